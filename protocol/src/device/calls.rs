//! From RPC packets to the services that they call.

use std::net::{Ipv4Addr, SocketAddrV4};

use uuid::Uuid;

use super::{Device, Host, Socket, records};
use crate::rpc::Request;
use crate::wire::epm;
use crate::wire::rpc::{self, Ndr, Packet, Reject, opnum};
use crate::wire::status::{Error, Service, Status};

/// The device's number among those of its type in one host.
pub(super) const INSTANCE: u16 = 1;

/// Why a call is refused: the code for the wire, and plain words for the log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// For the wire.
    pub error: Error,
    /// For the log.
    pub reason: String,
}

/// Returns a [`Refusal`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $error:expr, $($reason:tt)+) => {
        if !$condition {
            return Err(Refusal::new($error, format!($($reason)+)));
        }
    };
}
pub(super) use ensure;

impl Refusal {
    /// A refusal with this code and reason.
    pub fn new(error: Error, reason: impl ToString) -> Self {
        Self { error, reason: reason.to_string() }
    }
}

impl<H: Host> Device<H> {
    pub(super) fn handle_rpc(&mut self, socket: Socket, from: SocketAddrV4, bytes: &[u8]) {
        let Ok(packet) = Packet::parse(bytes) else { return };
        if let Some(ar) = self.ars.iter().position(|ar| ar.is_answered_by(from, &packet)) {
            return self.handle_answer(ar, from, &packet);
        }
        if socket != Socket::RpcServer {
            return;
        }
        let outcome = self.server.handle(self.now, from, &packet);
        if let Some(reply) = outcome.reply {
            self.host.send_datagram(socket, from, &reply);
        }
        if let Some(request) = outcome.request {
            let answer = match request.call.interface {
                rpc::DEVICE_INTERFACE => self.call(&request),
                epm::INTERFACE => self.map_endpoint(&request),
                _ => Err(Reject::UnknownInterface),
            };
            self.update_exchange();
            let reply = self.server.answer(self.now, &request, answer);
            self.host.send_datagram(socket, from, &reply);
        }
    }

    pub(super) fn object_uuid(&self) -> Uuid {
        let identity = &self.setup.model.identity;
        rpc::object_uuid(INSTANCE, identity.device_id, identity.vendor_id)
    }

    fn call(&mut self, request: &Request) -> Result<Vec<u8>, Reject> {
        let service = match request.call.opnum {
            opnum::CONNECT => Service::Connect,
            opnum::RELEASE => Service::Release,
            opnum::READ | opnum::READ_IMPLICIT => Service::Read,
            opnum::WRITE => Service::Write,
            opnum::CONTROL => Service::Control,
            _ => return Err(Reject::OperationOutOfRange),
        };
        let caller = *request.peer.ip();
        let ndr = Ndr::parse(&request.body, request.order);
        let maximum = ndr.map_or(0, |ndr| ndr.lead);
        let ok = |blocks| (Status::OK, blocks);
        let result = ndr
            .map_err(|_| {
                Refusal::new(Error::ARGS_LENGTH_INVALID, "the lengths in its NDR header are wrong")
            })
            .and_then(|Ndr { blocks, .. }| match service {
                Service::Connect => self.connect(request, blocks).map(ok),
                Service::Release => self.release(caller, blocks).map(ok),
                Service::Control => self.control(caller, blocks).map(ok),
                Service::Write => self.write(caller, blocks),
                _ => self.read(caller, request.call.opnum == opnum::READ_IMPLICIT, blocks, maximum),
            });
        let (status, blocks) = result.unwrap_or_else(|refusal| {
            let status = self.refuse(service, "", caller, refusal);
            (status, records::refusal_header(service, status, ndr.map_or(&[], |ndr| ndr.blocks)))
        });
        Ok(Ndr { lead: status.0, maximum, blocks: &blocks }.encode(request.order))
    }

    /// Logs a refusal, and gives its status.
    pub(super) fn refuse(
        &mut self,
        service: Service,
        detail: &str,
        caller: Ipv4Addr,
        refusal: Refusal,
    ) -> Status {
        let status = refusal.error.of(service);
        self.refused(
            format!("{service:?}{detail} from {caller}"),
            format!("{} ({status})", refusal.reason),
        );
        status
    }

    fn map_endpoint(&self, request: &Request) -> Result<Vec<u8>, Reject> {
        match request.call.opnum {
            epm::LOOKUP => {
                let lookup = epm::Lookup::parse(&request.body, request.order)
                    .map_err(|_| Reject::ProtocolError)?;
                let (object, address) = (self.object_uuid(), self.address.address);
                let annotation = format!("{} {}", self.type_columns(), self.revision_columns());
                Ok(epm::Endpoint { object, address, annotation }.answer(&lookup, request.order))
            }
            epm::LOOKUP_HANDLE_FREE => Ok(epm::HANDLE_FREED.into()),
            _ => Err(Reject::OperationOutOfRange),
        }
    }

    /// The product in the fixed columns that tools cut apart again.
    pub(super) fn type_columns(&self) -> String {
        let identity = &self.setup.model.identity;
        format!("{:<25.25} {:<20.20}", identity.product, identity.order_id)
    }

    pub(super) fn revision_columns(&self) -> String {
        let identity = &self.setup.model.identity;
        let [major, minor, patch] = identity.software_revision;
        format!("{:>5} V{major:>3}{minor:>3}{patch:>3}", identity.hardware_revision)
    }
}
