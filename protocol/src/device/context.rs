//! The life of an AR: Connect, PrmEnd, ApplicationReady, and Release or abort.

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use uuid::Uuid;

use super::ar::{Ar, Phase, Stage};
use super::calls::{Refusal, ensure};
use super::connect::{ConnectRequest, whole};
use super::rta::AlarmCr;
use super::{Device, Event, Host, Peer, Socket};
use crate::exchange::ArId;
use crate::model::{Address, Direction};
use crate::rpc::{Client, Failure, Request};
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{
    ANY_FRAME_ID, ArBlockRes, ControlBlock, IocrBlockRes, ar_properties, command,
};
use crate::wire::cyclic::{FRAME_IDS, TICK};
use crate::wire::ethernet::PROFINET;
use crate::wire::rpc::{self, Packet};
use crate::wire::status::{Abort, Error, Faulty, Service, Status};
use crate::wire::{Reader, Writer};

/// The network delays a datagram by less, and a controller takes longer to restart.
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
            // A Connect of an earlier attempt may come late. Its sender has no use for it any more.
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
        // Its frames would go to that controller, and could pass for those of its connection.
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

    /// The place of the caller's AR, whose activity timer starts anew. Others' ARs are unknown to it.
    pub(super) fn called(&mut self, caller: Ipv4Addr, ar_uuid: Uuid) -> Result<usize, Refusal> {
        let is_it = |ar: &Ar| ar.request.ar.ar_uuid == ar_uuid && ar.peer.address == caller;
        let ar = self.ars.iter().position(is_it);
        let ar =
            ar.ok_or_else(|| Refusal::new(Error::AR_UNKNOWN, "it names no open connection"))?;
        self.ars[ar].heard = self.now;
        Ok(ar)
    }

    /// Checks a control block of one of the `kinds`, and finds its AR.
    fn control_block(
        &mut self,
        caller: Ipv4Addr,
        blocks: &[u8],
        kinds: &[(u16, Faulty)],
        command: u16,
    ) -> Result<(usize, u16, ControlBlock), Refusal> {
        let block = Reader::new(blocks).block();
        let block = block
            .map_err(|_| Refusal::new(Error::faulty(kinds[0].1, 1), "its block is cut short"))?;
        let &(block_type, kind) =
            kinds.iter().find(|kind| kind.0 == block.block_type).ok_or_else(|| {
                Refusal::new(
                    Error::UNKNOWN_BLOCKS,
                    format!("block type {:#06x} is not supported", block.block_type),
                )
            })?;
        let control: ControlBlock = whole(&block, kind)?;
        let ar = self.called(caller, control.ar_uuid)?;
        let session_key = self.ars[ar].request.ar.session_key;
        ensure!(
            control.session_key == session_key,
            Error::faulty(kind, 6),
            "the session key is wrong"
        );
        ensure!(
            control.command == command,
            Error::faulty(kind, 8),
            "the command does not fit the block"
        );
        Ok((ar, block_type, control))
    }

    /// PrmEnd, after the start-up or after a plug alarm.
    pub(super) fn control(&mut self, caller: Ipv4Addr, blocks: &[u8]) -> Result<Vec<u8>, Refusal> {
        let kinds = [
            (block_type::PRM_END, Faulty::ControlConnect),
            (block_type::PLUG_PRM_END, Faulty::ControlPlug),
        ];
        let (index, block_type, control) =
            self.control_block(caller, blocks, &kinds, command::PRM_END)?;
        let alarm = (block_type == block_type::PLUG_PRM_END).then_some(control.alarm_sequence);
        let ar = &mut self.ars[index];
        let waiting =
            ar.members().iter().filter(|(_, member)| member.stage == Stage::Parameterizing(alarm));
        let waiting: Vec<Address> = waiting.map(|(&address, _)| address).collect();
        let plugged = alarm.and_then(|sequence| ar.plug_alarms.remove(&sequence));
        let announcement = if alarm.is_some() {
            ensure!(
                plugged.is_some(),
                Error::faulty(Faulty::ControlPlug, 7),
                "no plug alarm has that number"
            );
            block_type::PLUG_APPLICATION_READY
        } else {
            let in_time = ar.phase == Phase::Parameterizing && !ar.is_device_access();
            ensure!(in_time, Error::STATE_CONFLICT, "the connection does not wait for PrmEnd");
            block_type::APPLICATION_READY
        };
        // Before the stage changes, so that what this finds travels in the ModuleDiffBlock alone.
        self.forget_unwritten(index, &waiting);
        for (_, member) in self.ars[index]
            .members_mut()
            .iter_mut()
            .filter(|(a, _)| waiting.binary_search(a).is_ok())
        {
            member.stage = Stage::Ready;
        }
        self.exchange_outdated = true;

        let diff = self
            .module_diff(&self.ars[index], |address| plugged.is_none_or(|only| only == address));
        let ar = &mut self.ars[index];
        let ready = ar.control_block(command::APPLICATION_READY, alarm.unwrap_or(0));
        ar.calls.push_back(Writer::new().block_with(announcement, &ready).bytes(&diff).finish());
        ar.phase = ar.phase.max(Phase::Announcing);
        Ok(done(block_type, control))
    }

    /// Takes what the controller says to ApplicationReady.
    pub(super) fn handle_answer(&mut self, index: usize, from: SocketAddrV4, packet: &Packet<'_>) {
        let (ar, host) = (&mut self.ars[index], &mut self.host);
        let send = |datagram: Vec<u8>| host.send_datagram(Socket::RpcClient, from, &datagram);
        let Some(answer) = ar.client.handle(self.now, packet, send) else { return };
        ar.heard = self.now;
        let control = answer.map(|blocks| Reader::new(&blocks).block()?.parse::<ControlBlock>());
        match control {
            Ok(Ok(control)) if control.command == command::DONE => {
                if std::mem::replace(&mut ar.phase, Phase::Ready) != Phase::Ready {
                    self.host.notify(Event::Ready(ar.peer.clone()));
                    self.claim(index);
                }
            }
            other => {
                let id = ar.id;
                if let Err(Failure::Refused(status)) = other {
                    self.log(self.ars[index].request.ar.ar_uuid, status);
                }
                self.abort(id, Abort::RPC_CONTROL);
            }
        }
    }

    pub(super) fn release(&mut self, caller: Ipv4Addr, blocks: &[u8]) -> Result<Vec<u8>, Refusal> {
        let kinds = [(block_type::RELEASE, Faulty::Release)];
        let (ar, block_type, control) =
            self.control_block(caller, blocks, &kinds, command::RELEASE)?;
        self.end(self.ars[ar].id, Abort::RELEASED.status(), false);
        Ok(done(block_type, control))
    }

    pub(super) fn ar_timeout(&mut self) {
        let (now, host) = (self.now, &mut self.host);
        let expiry = |ar: &mut Ar| {
            let to = ar.controller_port();
            let call = ar
                .client
                .handle_timeout(now, |bytes| host.send_datagram(Socket::RpcClient, to, &bytes));
            let alarm =
                ar.alarms.as_mut().map_or(Ok(()), |alarms| alarms.handle_timeout(now, host));
            let silent = ar.activity_deadline().is_some_and(|deadline| deadline <= now);
            let reason = call.map_err(|_| Abort::RPC_CALL).and(alarm).err();
            Some((ar.id, reason.or(silent.then_some(Abort::ACTIVITY_TIMEOUT))?))
        };
        let expired: Vec<_> = self.ars.iter_mut().filter_map(expiry).collect();
        expired.into_iter().for_each(|(id, reason)| self.abort(id, reason));
    }

    /// Hears from the cyclic side that the first frame of a connection has come.
    pub fn handle_first_frame(&mut self, id: ArId) {
        self.ars.iter_mut().filter(|ar| ar.id == id).for_each(|ar| ar.receiving = true);
    }

    /// Hears from the cyclic side that a controller's CPU has gone to RUN, or to STOP.
    pub fn handle_run_state(&mut self, id: ArId, running: bool) {
        if let Some(ar) = self.ars.iter().find(|ar| ar.id == id) {
            self.host.notify(Event::RunState { peer: ar.peer.clone(), running });
        }
    }

    /// Hears from the cyclic side that the data hold timer of a connection has expired.
    pub fn handle_data_hold(&mut self, now: Duration, id: ArId) {
        self.step(now, |device| device.abort(id, Abort::DATA_HOLD));
    }

    /// Ends an AR, and tells the controller why.
    pub(super) fn abort(&mut self, id: ArId, reason: Abort) {
        if let Some(alarms) =
            self.ars.iter().find(|ar| ar.id == id).and_then(|ar| ar.alarms.as_ref())
        {
            alarms.send_error(reason.status(), &mut self.host);
        }
        self.end(id, reason.status(), false);
    }

    /// Ends an AR, and offers its submodules to the others.
    pub(super) fn end(&mut self, id: ArId, status: Status, by_peer: bool) {
        let Some(index) = self.ars.iter().position(|ar| ar.id == id) else { return };
        let ar = self.ars.remove(index);
        self.exchange_outdated = true;
        if status != Abort::RELEASED.status() {
            self.log(ar.request.ar.ar_uuid, status);
        }
        self.host.notify(Event::Ended { peer: ar.peer, status, by_peer });
        // A device that shuts down has nothing to hand over.
        if status != Abort::INSTANCE_CLOSED.status() || by_peer {
            self.offer_to_waiting();
        }
    }
}

fn done(block_type: u16, request: ControlBlock) -> Vec<u8> {
    let response = ControlBlock { command: command::DONE, properties: 0, ..request };
    Writer::new().block_with(block_type | RESPONSE, &response).finish()
}
