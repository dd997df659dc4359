//! CMDEV at a Connect: what gives way to the new AR, whether there is room, and the answer.

use std::net::Ipv4Addr;

use super::connect::ConnectRequest;
use super::{Ar, ContextManager};
use crate::device::error::{Result, bail, ensure};
use crate::device::pdev::Interface;
use crate::device::{Env, Event};
use crate::exchange::ArId;
use crate::model::Direction;
use crate::rpc::Request;
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{
    ANY_FRAME_ID, ArBlockReq, ArBlockRes, IocrBlockReq, IocrBlockRes, ar_properties,
};
use crate::wire::cyclic::{FRAME_IDS, TICK};
use crate::wire::ethernet::PROFINET;
use crate::wire::status::{Abort, Error, Service};
use crate::wire::{Reader, Writer, rpc};

impl ContextManager {
    pub fn connect(
        &mut self,
        env: &mut Env,
        interface: &Interface,
        call: &Request,
        blocks: &[u8],
    ) -> Result<Vec<u8>> {
        let admitted = ConnectRequest::parse(blocks, &self.limits)
            .and_then(|request| self.make_room(env, *call.peer.ip(), &request).map(|()| request));
        let mut request = admitted.inspect_err(|refusal| {
            let ar_uuid = Reader::new(blocks).skip(8).get().unwrap_or_default();
            self.log_book.add(env.now, ar_uuid, refusal.error.of(Service::Connect));
        })?;
        self.choose_frame_id(&mut request);
        let cycle = request.iocr(Direction::Input).map(|iocr| TICK * iocr.period());
        let is_free =
            |&it: &u16| self.ars.iter().flat_map(|ar| &ar.alarms).all(|cr| cr.reference() != it);
        let alarm_reference = (0..=u16::MAX).find(is_free);

        self.ar_count += 1;
        let ar = Ar::new(env.now, ArId(self.ar_count), interface, call, request, alarm_reference);
        env.host.notify(Event::Connected { peer: ar.peer.clone(), cycle });
        self.ars.push(ar);
        let ar = self.ars.len() - 1;
        self.claim(ar);
        let ar = &self.ars[ar];
        self.report_differences(env, ar);
        Ok(response(ar, interface, &self.module_diff(ar, None)))
    }

    /// Ends what the same controller has left behind, and checks that there is room.
    fn make_room(&mut self, env: &mut Env, caller: Ipv4Addr, request: &ConnectRequest) -> Result {
        while let Some(ar) = self.ars.iter().find(|ar| ar.is_replaced_by(env.now, caller, request))
        {
            // No ERR-RTA: the controller would take it for one of the new AR.
            self.end(env, ar.id, Abort::RERUN.status(), false);
        }
        if let Some(ar) = self.ars.iter().find(|ar| ar.uuid() == request.ar.ar_uuid) {
            bail!(Error::STATE_CONFLICT, "{} is connected with the same ARUUID", ar.peer);
        }
        let device_access = request.has(ar_properties::DEVICE_ACCESS);
        let of_its_kind = || self.ars.iter().filter(|ar| ar.is_device_access() == device_access);
        // A caller that names another controller's MAC address would have its input frames sent
        // there, and its output frames could pass for that controller's.
        let has_its_mac = |ar: &&Ar| {
            ar.request().ar.initiator_mac == request.ar.initiator_mac && ar.peer.address != caller
        };
        if let Some(ar) = of_its_kind().find(has_its_mac).filter(|_| !device_access) {
            bail!(Error::STATE_CONFLICT, "{} is connected with the same MAC address", ar.peer);
        }
        let count = of_its_kind().count();
        ensure!(
            count < self.limits.controllers.into(),
            Error::OUT_OF_AR_RESOURCES,
            "{count} connections of this kind are open; close one, or raise max_controllers"
        );
        Ok(())
    }

    /// Gives the output frames a FrameID of their class, unless the controller's will do.
    fn choose_frame_id(&self, request: &mut ConnectRequest) {
        let outputs = || self.ars.iter().flat_map(|ar| ar.request().iocr(Direction::Output));
        let in_use = |id| outputs().any(|iocr| iocr.frame_id == id);
        for iocr in request.iocrs.iter_mut().filter(|it| it.iocr_type == Direction::Output.code()) {
            if iocr.frame_id == ANY_FRAME_ID || in_use(iocr.frame_id) {
                let first = if iocr.properties & 0xF == 1 { 0xC000 } else { *FRAME_IDS.start() };
                iocr.frame_id = (first..=*FRAME_IDS.end()).find(|&id| !in_use(id)).unwrap_or(first);
            }
        }
    }
}

fn response(ar: &Ar, interface: &Interface, module_diff: &[u8]) -> Vec<u8> {
    let (request, mut writer) = (ar.request(), Writer::new());
    let ArBlockReq { ar_type, ar_uuid, session_key, .. } = request.ar;
    let (responder_mac, udp_rt_port) = (interface.mac(), PROFINET);
    let response = ArBlockRes { ar_type, ar_uuid, session_key, responder_mac, udp_rt_port };
    writer.block_with(block_type::AR | RESPONSE, &response);
    for &IocrBlockReq { iocr_type, reference, frame_id, .. } in &request.iocrs {
        let response = IocrBlockRes { iocr_type, reference, frame_id };
        writer.block_with(block_type::IOCR | RESPONSE, &response);
    }
    if let Some(alarms) = &ar.alarms {
        writer.block_with(block_type::ALARM_CR | RESPONSE, &alarms.response());
    }
    writer.bytes(module_diff);
    if request.rpc_port.is_some() {
        writer.block_with(block_type::AR_RPC | RESPONSE, &rpc::PORT);
    }
    if request.has(ar_properties::ADVANCED_STARTUP) {
        writer.block(block_type::AR_SERVER, |w| _ = w.put(&interface.name().to_owned()).align(4));
    }
    for vendor_block in &request.vendor_blocks {
        writer.block_with(block_type::AR_VENDOR | RESPONSE, vendor_block);
    }
    writer.finish()
}
