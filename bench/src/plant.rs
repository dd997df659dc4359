//! The frames of one controller with many devices, whose data change in every frame.

use std::io::Write;
use std::net::Ipv4Addr;
use std::time::Duration;

use pnrt_protocol::controller::{Project, pack};
use pnrt_protocol::wire::connect::{ArBlockRes, IocrBlockRes};
use pnrt_protocol::wire::cyclic::{Ioxs, TICK, data_status};
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::{Frame, Mac, PROFINET};
use pnrt_protocol::wire::rpc::{self, Call, Ndr, Packet, opnum, packet_type};
use pnrt_protocol::wire::{ByteOrder, Writer, block_type};

use crate::{DEMO, Result, config};

/// How many devices there are.
pub const STATIONS: u8 = 128;
/// A cycle of 2 ms.
const PERIOD: u16 = 64;
const CONTROLLER: u8 = 250;

/// How many frames a capture has.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// Of any kind.
    pub all: u64,
    /// With cyclic data.
    pub cyclic: u64,
}

/// The traffic of all devices.
pub struct Plant {
    /// The Connect of each, and its answer.
    pub start_ups: Vec<Vec<u8>>,
    streams: Vec<Stream>,
    cycle: u16,
}

/// A cyclic frame, and where its data are.
struct Stream {
    frame: Vec<u8>,
    changing: Vec<usize>,
}

/// Writes a pcap file of about so many bytes.
pub fn record(mut out: impl Write, bytes: u64) -> Result<Counts> {
    let little = || Writer::with_order(ByteOrder::Little);
    out.write_all(&little().u32(0xA1B2_C3D4).u16(2).u16(4).zeros(8).u32(0xFFFF).u32(1).finish())?;
    let (mut counts, mut written) = (Counts::default(), 0);
    let mut put = |time: Duration, frame: &[u8]| -> Result<u64> {
        let (seconds, length) = (1_700_000_000 + time.as_secs() as u32, frame.len() as u32);
        out.write_all(
            &little()
                .u32(seconds)
                .u32(time.subsec_micros())
                .u32(length)
                .u32(length)
                .bytes(frame)
                .finish(),
        )?;
        counts.all += 1;
        Ok(16 + u64::from(length))
    };

    let mut plant = Plant::new()?;
    for frame in &plant.start_ups {
        written += put(Duration::ZERO, frame)?;
    }
    let (mut time, mut cyclic) = (Duration::ZERO, 0);
    while written < bytes {
        time += TICK * PERIOD.into();
        for (place, frame) in (0..).zip(plant.next_cycle()) {
            written += put(time + Duration::from_micros(7) * place, frame)?;
            cyclic += 1;
        }
    }
    out.flush()?;
    Ok(Counts { cyclic, ..counts })
}

impl Plant {
    /// Each device is that of the demo.
    pub fn new() -> Result<Self> {
        let model = config(DEMO)?.station.model.clone();
        let (mut start_ups, mut streams) = (Vec::new(), Vec::new());
        for station in 1..=STATIONS {
            let project = Project {
                mac: mac(CONTROLLER),
                station: format!("device-{station}"),
                address: IpSuite::new(address(station), 24),
                ids: (model.identity.vendor_id, model.identity.device_id),
                plugged: model.default_plugged(),
                send_clock_factor: 32,
                reduction_ratio: PERIOD / 32,
                // Long, so that a sender that stalls does not make its stations go silent.
                data_hold: Duration::from_secs(1),
                order: ByteOrder::Little,
            };
            start_ups.extend(connect(&project, station, &mut streams));
        }
        Ok(Self { start_ups, streams, cycle: 0 })
    }

    /// The frames of the next cycle: inputs and outputs of each device.
    pub fn next_cycle(&mut self) -> impl Iterator<Item = &[u8]> {
        self.cycle = self.cycle.wrapping_add(1);
        let cycle = self.cycle;
        self.streams.iter_mut().map(move |Stream { frame, changing }| {
            changing.iter().for_each(|&at| frame[at] = cycle as u8);
            let counter = frame.len() - 4;
            frame[counter..][..2].copy_from_slice(&cycle.wrapping_mul(PERIOD).to_be_bytes());
            &frame[..]
        })
    }
}

fn mac(station: u8) -> Mac {
    Mac([2, 0, 0, 0, 0, station])
}

fn address(station: u8) -> Ipv4Addr {
    Ipv4Addr::new(192, 168, 0, station)
}

/// The Connect and its answer. Adds the connection's two streams.
fn connect(project: &Project, station: u8, streams: &mut Vec<Stream>) -> [Vec<u8>; 2] {
    let mut request = project.connect(1);
    request.ar.ar_uuid = rpc::object_uuid(station.into(), 0, 1);
    request.iocrs[0].frame_id += u16::from(station);
    let ar = ArBlockRes {
        ar_type: request.ar.ar_type,
        ar_uuid: request.ar.ar_uuid,
        session_key: 1,
        responder_mac: mac(station),
        udp_rt_port: PROFINET,
    };
    let mut response = Writer::new();
    response.block_with(block_type::AR | block_type::RESPONSE, &ar);
    let placements = pack(&project.plugged).0;
    for (way, (iocr, (from, to))) in
        request.iocrs.iter().zip([(station, CONTROLLER), (CONTROLLER, station)]).enumerate()
    {
        let frame_id = request.iocrs[0].frame_id + 0x100 * way as u16;
        let answer =
            IocrBlockRes { iocr_type: iocr.iocr_type, reference: iocr.reference, frame_id };
        response.block_with(block_type::IOCR | block_type::RESPONSE, &answer);
        let data = vec![Ioxs::GOOD.0; iocr.data_length.into()];
        let payload =
            &Writer::new().u16(frame_id).bytes(&data).u16(0).u8(data_status::NORMAL).u8(0).finish();
        let frame = Frame {
            destination: mac(to),
            source: mac(from),
            tag: Some(0xC000),
            ether_type: PROFINET,
            payload,
        }
        .encode();
        let start = frame.len() - 4 - data.len();
        let data = placements.iter().filter_map(|placement| placement[way].data.clone());
        streams.push(Stream { changing: data.flatten().map(|at| start + at).collect(), frame });
    }
    let call = Call {
        object: rpc::object_uuid(1, project.ids.1, project.ids.0),
        interface: rpc::DEVICE_INTERFACE,
        activity: ar.ar_uuid,
        server_boot: 0,
        interface_version: 1,
        sequence: 0,
        opnum: opnum::CONNECT,
    };
    let packet = |packet_type, lead, blocks: &[u8]| {
        let (order, flags) = (project.order, rpc::flags::IDEMPOTENT);
        let body = &Ndr { lead, maximum: 4096, blocks }.encode(order);
        Packet { packet_type, flags, order, call, fragment: 0, serial: 0, body }.encode()
    };
    [
        datagram(CONTROLLER, station, &packet(packet_type::REQUEST, 4096, &request.encode())),
        datagram(station, CONTROLLER, &packet(packet_type::RESPONSE, 0, &response.finish())),
    ]
}

/// Without checksums, as a capture on the sender has it.
fn datagram(from: u8, to: u8, data: &[u8]) -> Vec<u8> {
    let length = 8 + data.len() as u16;
    let mut ip = Writer::new();
    ip.u16(0x4500)
        .u16(20 + length)
        .u32(0)
        .u8(64)
        .u8(17)
        .u16(0)
        .put(&address(from))
        .put(&address(to));
    let payload = &ip.u16(rpc::PORT).u16(rpc::PORT).u16(length).u16(0).bytes(data).finish();
    Frame { destination: mac(to), source: mac(from), tag: None, ether_type: 0x0800, payload }
        .encode()
}
