//! How a checked Connect becomes an AR: what gives way to it, whether there is room, and the answer.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use uuid::Uuid;

use super::ar::{Ar, Phase};
use super::calls::{Refusal, ensure};
use super::connect::ConnectRequest;
use super::rta::AlarmCr;
use super::{Device, Event, Host, Peer};
use crate::exchange::ArId;
use crate::model::Direction;
use crate::rpc::{Client, Request};
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{ANY_FRAME_ID, ArBlockRes, IocrBlockRes, ar_properties};
use crate::wire::cyclic::{FRAME_IDS, TICK};
use crate::wire::ethernet::PROFINET;
use crate::wire::status::{Abort, Error, Service};
use crate::wire::{Reader, Writer, rpc};

/// The longest that a Connect can be under way. A controller takes longer than this to restart.
const LONGEST_DELAY: Duration = Duration::from_secs(2);

impl<H: Host> Device<H> {
    pub(super) fn connect(&mut self, call: &Request, blocks: &[u8]) -> Result<Vec<u8>, Refusal> {
        let caller = *call.peer.ip();
        let admitted = ConnectRequest::parse(blocks, &self.setup.model.limits)
            .and_then(|request| self.make_room(caller, &request).map(|()| request));
        let mut request = admitted.inspect_err(|refusal| {
            let ar_uuid = Reader::new(blocks).skip(8).get().unwrap_or_default();
            self.log(ar_uuid, refusal.error.of(Service::Connect));
        })?;
        self.choose_frame_id(&mut request);

        self.ar_count += 1;
        let (own_mac, object) = (self.setup.mac, request.ar.initiator_object);
        let mut activity = Writer::new();
        activity.u32(self.setup.boot_time).u32(self.ar_count as u32).u16(0x8000).put(&own_mac);
        let activity = Uuid::from_slice(&activity.finish()).unwrap_or_default();
        let reference = (0..=u16::MAX)
            .find(|&r| !self.ars.iter().flat_map(|ar| &ar.alarms).any(|a| a.reference() == r));
        let alarms = request.alarm_cr.clone().zip(reference);
        let ar = Ar {
            id: ArId(self.ar_count),
            peer: Peer { name: request.ar.station_name.clone(), address: caller },
            own_mac,
            phase: Phase::Parameterizing,
            receiving: false,
            heard: self.now,
            client: Client::new(object, rpc::CONTROLLER_INTERFACE, activity, call.order),
            calls: VecDeque::new(),
            alarms: alarms.map(|(cr, reference)| {
                AlarmCr::new(cr, reference, own_mac, request.ar.initiator_mac)
            }),
            plug_alarms: BTreeMap::new(),
            named_object: None,
            request,
        };
        let cycle = ar.request.iocr(Direction::Input).map(|iocr| TICK * iocr.period());
        self.host.notify(Event::Connected { peer: ar.peer.clone(), cycle });
        self.ars.push(ar);
        let ar = self.ars.len() - 1;
        self.claim(ar);
        self.report_differences(ar);
        Ok(self.connect_response(&self.ars[ar]))
    }

    /// Ends what the same controller has left behind, and checks that there is room.
    fn make_room(&mut self, caller: Ipv4Addr, request: &ConnectRequest) -> Result<(), Refusal> {
        let (now, device_access) = (self.now, request.has(ar_properties::DEVICE_ACCESS));
        let is_left_behind = |ar: &&Ar| {
            let (old, new) = (&ar.request.ar, &request.ar);
            let overlaps =
                || request.members.keys().any(|address| ar.members().contains_key(address));
            let never_started = ar.phase != Phase::Ready || !ar.receiving;
            // A lower session key is that of an earlier attempt whose Connect comes late, unless the
            // controller has had the time to restart and count anew.
            let is_late = old.session_key.wrapping_sub(new.session_key).cast_signed() > 0
                && (ar.receiving || now < ar.heard + LONGEST_DELAY);
            (old.initiator_mac, old.initiator_object) == (new.initiator_mac, new.initiator_object)
                && ar.peer.address == caller
                && if old.ar_uuid == new.ar_uuid { !is_late } else { never_started && overlaps() }
        };
        while let Some(ar) = self.ars.iter().find(is_left_behind) {
            // No ERR-RTA: the controller would take it for one of the new AR.
            self.end(ar.id, Abort::RERUN.status(), false);
        }
        let twin = self.ars.iter().find(|ar| ar.request.ar.ar_uuid == request.ar.ar_uuid);
        if let Some(Ar { peer, .. }) = twin {
            return Err(Refusal::new(
                Error::STATE_CONFLICT,
                format!("{peer} is connected with the same ARUUID"),
            ));
        }
        // A caller that names another controller's MAC address would have its input frames sent
        // there, and its output frames could pass for that controller's.
        let has_its_mac = |ar: &&Ar| {
            let (mac, is_cyclic) = (ar.request.ar.initiator_mac, !ar.is_device_access());
            is_cyclic && mac == request.ar.initiator_mac && ar.peer.address != caller
        };
        if let Some(Ar { peer, .. }) = self.ars.iter().find(has_its_mac).filter(|_| !device_access)
        {
            return Err(Refusal::new(
                Error::STATE_CONFLICT,
                format!("{peer} is connected with the same MAC address"),
            ));
        }
        let count = self.ars.iter().filter(|ar| ar.is_device_access() == device_access).count();
        ensure!(
            count < self.setup.model.limits.controllers.into(),
            Error::OUT_OF_AR_RESOURCES,
            "{count} connections of this kind are open; close one, or raise max_controllers"
        );
        Ok(())
    }

    /// Gives the output frames a FrameID of their class, unless the controller's will do.
    fn choose_frame_id(&self, request: &mut ConnectRequest) {
        let in_use = |id| {
            self.ars
                .iter()
                .flat_map(|ar| ar.request.iocr(Direction::Output))
                .any(|iocr| iocr.frame_id == id)
        };
        for iocr in
            request.iocrs.iter_mut().filter(|iocr| iocr.iocr_type == Direction::Output.code())
        {
            if iocr.frame_id == ANY_FRAME_ID || in_use(iocr.frame_id) {
                let first = if iocr.properties & 0xF == 1 { 0xC000 } else { *FRAME_IDS.start() };
                iocr.frame_id = (first..=*FRAME_IDS.end()).find(|&id| !in_use(id)).unwrap_or(first);
            }
        }
    }

    fn connect_response(&self, ar: &Ar) -> Vec<u8> {
        let request = &ar.request;
        let mut writer = Writer::new();
        let (ar_type, ar_uuid, session_key) =
            (request.ar.ar_type, request.ar.ar_uuid, request.ar.session_key);
        let response = ArBlockRes {
            ar_type,
            ar_uuid,
            session_key,
            responder_mac: ar.own_mac,
            udp_rt_port: PROFINET,
        };
        writer.block_with(block_type::AR | RESPONSE, &response);
        for iocr in &request.iocrs {
            let response = IocrBlockRes {
                iocr_type: iocr.iocr_type,
                reference: iocr.reference,
                frame_id: iocr.frame_id,
            };
            writer.block_with(block_type::IOCR | RESPONSE, &response);
        }
        if let Some(alarms) = &ar.alarms {
            writer.block_with(block_type::ALARM_CR | RESPONSE, &alarms.response());
        }
        writer.bytes(&self.module_diff(ar, |_| true));
        if request.rpc_port.is_some() {
            writer.block_with(block_type::AR_RPC | RESPONSE, &rpc::PORT);
        }
        if request.has(ar_properties::ADVANCED_STARTUP) {
            writer.block(block_type::AR_SERVER, |w| _ = w.put(&self.name).align(4));
        }
        for vendor_block in &request.vendor_blocks {
            writer.block_with(block_type::AR_VENDOR | RESPONSE, vendor_block);
        }
        writer.finish()
    }
}
