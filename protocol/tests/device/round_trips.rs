//! What a parser has taken is the same once it is written and read again. The fuzzers check that too.

use std::fmt::Debug;

use pnrt_protocol::wire::alarm::{AlarmAck, Notification, Rta};
use pnrt_protocol::wire::connect::*;
use pnrt_protocol::wire::dcp::Pdu;
use pnrt_protocol::wire::diagnosis::Diagnosis;
use pnrt_protocol::wire::ethernet::Frame;
use pnrt_protocol::wire::lldp::Lldpdu;
use pnrt_protocol::wire::record::RecordHeader;
use pnrt_protocol::wire::rpc::{Ndr, Packet};
use pnrt_protocol::wire::{Reader, Wire, Writer};

/// Tells how many layers of it could be read.
pub fn frame(bytes: &[u8]) -> usize {
    let Ok(frame) = Frame::parse(bytes) else { return 0 };
    assert_eq!(frame.encode()[..bytes.len()], *bytes);
    if let Ok(pdu) = Pdu::parse(&frame) {
        let again = pdu.frame(frame.source, frame.destination, frame.tag);
        assert_eq!(Pdu::parse(&Frame::parse(&again).unwrap()), Ok(pdu));
    } else if let Ok(rta) = Rta::parse(&frame) {
        assert_eq!(Rta::parse(&Frame { payload: &rta.encode(), ..frame }), Ok(rta));
        blocks(rta.data);
    } else if let Ok(pdu) = Lldpdu::parse(frame.payload) {
        // A farewell is written without its options, and bytes that are no text grow.
        let texts = [&pdu.port_description, &pdu.system_name, &pdu.system_description];
        if pdu.ttl > 0 && texts.iter().all(|text| text.len() <= 255) {
            assert_eq!(Lldpdu::parse(&pdu.encode()), Ok(pdu));
        }
    } else {
        return 1;
    }
    2
}

/// Tells how many layers of it could be read.
pub fn datagram(bytes: &[u8]) -> usize {
    let Ok(packet) = Packet::parse(bytes) else { return 0 };
    assert_eq!(Packet::parse(&packet.encode()), Ok(packet));
    let Ok(ndr) = Ndr::parse(packet.body, packet.order) else { return 1 };
    let maximum = ndr.maximum.max(ndr.blocks.len() as u32);
    assert_eq!(Ndr::parse(&ndr.encode(packet.order), packet.order), Ok(Ndr { maximum, ..ndr }));
    blocks(ndr.blocks);
    2
}

/// Each block is tried as every type.
pub fn blocks(bytes: &[u8]) {
    let mut reader = Reader::new(bytes);
    while let Ok(block) = reader.block() {
        structure::<AlarmAck>(block.body);
        structure::<AlarmCrBlockReq>(block.body);
        structure::<ArBlockReq>(block.body);
        structure::<ControlBlock>(block.body);
        structure::<IocrBlockReq>(block.body);
        structure::<Notification>(block.body);
        structure::<RecordHeader>(block.body);
        structure::<Vec<ApiDiff>>(block.body);
        structure::<Vec<ExpectedModule>>(block.body);
        for structure in [0x8000, 0x8002, 0x8003] {
            diagnosis(block.body, structure);
        }
    }
}

fn structure<T: Wire + PartialEq + Debug>(bytes: &[u8]) {
    if let Ok(value) = Reader::new(bytes).get::<T>() {
        assert_eq!(Reader::new(&Writer::new().put(&value).finish()).get(), Ok(value));
    }
}

fn diagnosis(bytes: &[u8], structure: u16) {
    let read = |bytes, structure| Diagnosis::read(&mut Reader::new(bytes), structure);
    let Ok((diagnosis, Some(specifier))) = read(bytes, structure) else { return };
    let mut writer = Writer::new();
    diagnosis.write(&mut writer, specifier);
    // The qualified form always has an extended type.
    let extended = diagnosis.extended.or(diagnosis.qualifier().map(|_| (0, 0)));
    let expected = (Diagnosis { extended, ..diagnosis }, Some(specifier));
    assert_eq!(read(&writer.finish(), diagnosis.structure()), Ok(expected));
}
