//! CMRPC: from RPC packets to the services that they call. The calls under way are the state of an
//! [`rpc::Server`](Server).

mod read;
mod write;

use std::net::{Ipv4Addr, SocketAddrV4};

use super::cm::ContextManager;
use super::error::Result;
use super::pdev::{INSTANCE, PhysicalDevice};
use super::storage::Storage;
use super::{Env, Refusal, Socket};
use crate::rpc::{Request, Server};
use crate::wire::record::{HEADER_LENGTH, RecordHeader};
use crate::wire::rpc::{self, Ndr, Packet, Reject, opnum};
use crate::wire::status::{Error, Faulty, Service, Status};
use crate::wire::{Malformed, Reader, epm};

/// The status and the blocks of a response.
type Response = Result<(Status, Vec<u8>)>;

/// The machines that a call can reach, lent for one datagram.
pub struct Services<'a> {
    pub env: &'a mut Env,
    pub cm: &'a mut ContextManager,
    pub pdev: &'a mut PhysicalDevice,
    pub storage: &'a mut Storage,
}

impl Services<'_> {
    pub fn handle(mut self, server: &mut Server, socket: Socket, from: SocketAddrV4, bytes: &[u8]) {
        let Ok(packet) = Packet::parse(bytes) else { return };
        if let Some(ar) = self.cm.ars().iter().position(|ar| ar.is_answered_by(from, &packet)) {
            return self.cm.handle_answer(self.env, ar, from, &packet);
        }
        if socket != Socket::RpcServer {
            return;
        }
        server.set_connected(self.cm.ars().iter().map(|ar| ar.peer.address));
        let outcome = server.handle(self.env.now, from, &packet);
        if let Some(reply) = outcome.reply {
            self.env.host.send_datagram(socket, from, &reply);
        }
        if let Some(request) = outcome.request {
            let answer = match request.call.interface {
                rpc::DEVICE_INTERFACE => self.call(&request),
                epm::INTERFACE => self.map_endpoint(&request),
                _ => Err(Reject::UnknownInterface),
            };
            self.cm.update_exchange(self.env);
            let reply = server.answer(self.env.now, &request, answer);
            self.env.host.send_datagram(socket, from, &reply);
        }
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
        let (maximum, blocks) = ndr.map_or((0, &[][..]), |ndr| (ndr.lead, ndr.blocks));
        let ok = |blocks| (Status::OK, blocks);
        let response = match service {
            _ if ndr.is_err() => Err(Refusal::new(
                Error::ARGS_LENGTH_INVALID,
                "the lengths in its NDR header are wrong",
            )),
            Service::Connect => {
                self.cm.connect(self.env, &self.pdev.interface, request, blocks).map(ok)
            }
            Service::Release => self.cm.release(self.env, caller, blocks).map(ok),
            Service::Control => self.prm_end(caller, blocks).map(ok),
            Service::Write => self.write(caller, blocks),
            _ => self.read(caller, request.call.opnum == opnum::READ_IMPLICIT, blocks, maximum),
        };
        let (status, blocks) = response.unwrap_or_else(|refusal| {
            let status = self.refuse(service, "", caller, refusal);
            (status, refusal_header(service, status, blocks))
        });
        Ok(Ndr { lead: status.0, maximum, blocks: &blocks }.encode(request.order))
    }

    fn prm_end(&mut self, caller: Ipv4Addr, blocks: &[u8]) -> Result<Vec<u8>> {
        let prm_end = self.cm.begin_prm_end(self.env, caller, blocks)?;
        // In between, so that a diagnosis which this finds travels in the ModuleDiffBlock alone.
        self.forget_port_settings(prm_end.ar, &prm_end.submodules);
        Ok(self.cm.finish_prm_end(prm_end))
    }

    /// Logs a refusal, and gives its status.
    fn refuse(
        &mut self,
        service: Service,
        detail: &str,
        caller: Ipv4Addr,
        refusal: Refusal,
    ) -> Status {
        let (status, request) =
            (refusal.error.of(service), format!("{service:?}{detail} from {caller}"));
        self.env.refused(request, format!("{} ({status})", refusal.reason));
        status
    }

    fn map_endpoint(&self, request: &Request) -> Result<Vec<u8>, Reject> {
        let interface = &self.pdev.interface;
        match request.call.opnum {
            epm::LOOKUP => {
                let lookup = epm::Lookup::parse(&request.body, request.order)
                    .map_err(|_| Reject::ProtocolError)?;
                let identity = &interface.identity;
                let object = rpc::object_uuid(INSTANCE, identity.device_id, identity.vendor_id);
                let (address, annotation) =
                    (interface.address().address, interface.description(false));
                Ok(epm::Endpoint { object, address, annotation }.answer(&lookup, request.order))
            }
            epm::LOOKUP_HANDLE_FREE => Ok(epm::HANDLE_FREED.into()),
            _ => Err(Reject::OperationOutOfRange),
        }
    }
}

fn faulty_header(_: Malformed) -> Refusal {
    Refusal::new(Error::faulty(Faulty::Record, 1), "its header or its length is wrong")
}

/// The blocks of the answer to a Read or Write that was refused as a whole. Even that has a header.
fn refusal_header(service: Service, status: Status, request: &[u8]) -> Vec<u8> {
    // What can be read of the request's header is repeated.
    let padded = [&request[..request.len().min(HEADER_LENGTH)], &[0; HEADER_LENGTH]].concat();
    match (service, Reader::new(&padded).skip(6).get::<RecordHeader>()) {
        (Service::Read, Ok(header)) => header.read_response(&[]),
        (Service::Write, Ok(header)) => header.write_response(status, &[]),
        _ => Vec::new(),
    }
}
