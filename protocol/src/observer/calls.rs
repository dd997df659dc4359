//! RPC: each request and each answer once, and whole.

use std::time::Duration;

use uuid::Uuid;

use super::table::Table;
use super::udp::Node;
use super::{End, Kind, Observer};
use crate::rpc::Incoming;
use crate::wire::rpc::{
    CONTROLLER_INTERFACE, Call, DEVICE_INTERFACE, Ndr, Packet, opnum, packet_type,
};
use crate::wire::status::Status;
use crate::wire::{Malformed, Reader};

/// The longest pause before a packet is sent again. After a restart a PLC may use the same
/// activity and sequence number for a new call.
const RETRANSMISSION: Duration = Duration::from_secs(10);

/// Those that are not whole yet, by activity, sequence number and packet type.
pub(super) type Messages = Table<(Uuid, u32, u8), Incoming>;

/// A request or an answer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Message<'a> {
    pub(super) call: Call,
    pub(super) device: Node,
    pub(super) controller: Node,
    pub(super) is_request: bool,
    /// OK in a request.
    pub(super) status: Status,
    pub(super) blocks: &'a [u8],
}

impl Observer {
    pub(super) fn handle_rpc(
        &mut self,
        from: Node,
        to: Node,
        packet: &Packet<'_>,
    ) -> Result<(), Malformed> {
        use packet_type::{FAULT, REJECT, REQUEST, RESPONSE};
        let (call, is_request) = (packet.call, packet.packet_type == REQUEST);
        if ![DEVICE_INTERFACE, CONTROLLER_INTERFACE].contains(&call.interface)
            || ![REQUEST, RESPONSE, FAULT, REJECT].contains(&packet.packet_type)
        {
            return Ok(());
        }
        let key = (call.activity, call.sequence, packet.packet_type);
        self.messages.expire(self.now, &key, RETRANSMISSION);
        let added = self.messages.entry(self.now, key, Incoming::default).add(packet);
        let Some(body) = added.transpose() else { return Ok(()) };
        self.messages.remove(&key);
        let body = body.map_err(|_| Malformed)?;
        if self.is_repeated((key, from.address, to.address, &body), RETRANSMISSION) {
            return Ok(());
        }
        if matches!(packet.packet_type, FAULT | REJECT) {
            let code = Reader::with_order(&body, packet.order).get()?;
            if let Some(ar) = self.asked_by(&call) {
                self.end(ar, End::Rejected(code));
            }
            return Ok(());
        }

        let ndr = Ndr::parse(&body, packet.order)?;
        let to_device = is_request == (call.interface == DEVICE_INTERFACE);
        let (controller, device) = if to_device { (from, to) } else { (to, from) };
        let status = if is_request { Status::OK } else { Status(ndr.lead) };
        let message = &Message { call, device, controller, is_request, status, blocks: ndr.blocks };
        match (call.opnum, is_request) {
            (opnum::CONNECT, true) => self.connect_request(message),
            (opnum::CONNECT, false) => self.connect_response(message),
            (opnum::WRITE, true) => self.write_request(message),
            (opnum::WRITE, false) => self.write_response(message),
            (opnum::READ | opnum::READ_IMPLICIT, false) => self.read_response(message),
            (opnum::CONTROL | opnum::RELEASE, _) => self.control(message),
            _ => Ok(()),
        }
    }

    /// Tells that a call has failed, in the connection `ar` if that is known.
    pub(super) fn refusal(&mut self, ar: Option<usize>, message: &Message<'_>, kind: Kind) {
        self.emit(ar, message.device.mac, Some(message.controller.mac), kind);
    }
}
