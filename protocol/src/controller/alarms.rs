//! Answers alarms, since a device aborts a connection whose controller does not.

use crate::wire::alarm::{AlarmAck, Notification, Rta, RtaHeader};
use crate::wire::block_type::RESPONSE;
use crate::wire::ethernet::Frame;
use crate::wire::status::Status;
use crate::wire::{Malformed, Reader, Writer};

/// The AlarmAck for an alarm. It is the transport's acknowledgement too, so the device repeats the
/// alarm if it gets lost, and nothing has to be remembered here.
pub(super) fn acknowledge(frame: &Frame<'_>, rta: &Rta<'_>) -> Result<Vec<u8>, Malformed> {
    let Rta { priority, header, data } = *rta;
    let Notification { alarm_type, address, specifier, .. } =
        Reader::new(data).block_of(priority.block_type())?.parse()?;
    let ack = AlarmAck { alarm_type, address, specifier, status: Status::OK };
    let data = &Writer::new().block_with(priority.block_type() | RESPONSE, &ack).finish();
    let header = RtaHeader {
        destination: header.source,
        source: header.destination,
        // The one after the last that the device has had.
        send_sequence: match header.ack_sequence {
            0xFFFE => 0xFFFF,
            last => last.wrapping_add(1) & 0x7FFF,
        },
        ack_sequence: header.send_sequence,
        ..header
    };
    let payload = &Rta { priority, header, data }.encode();
    Ok(Frame { destination: frame.source, source: frame.destination, payload, ..*frame }.encode())
}
