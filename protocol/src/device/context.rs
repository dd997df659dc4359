//! The life of an AR after its Connect: PrmEnd, ApplicationReady, and Release or abort.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use uuid::Uuid;

use super::ar::{Ar, Phase, Stage};
use super::calls::{Refusal, ensure};
use super::connect::whole;
use super::{Device, Event, Host, Socket};
use crate::exchange::ArId;
use crate::rpc::Failure;
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{ControlBlock, command};
use crate::wire::rpc::Packet;
use crate::wire::status::{Abort, Error, Faulty, Status};
use crate::wire::{Reader, Writer};

impl<H: Host> Device<H> {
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
        let plugged = alarm.and_then(|sequence| ar.plug_alarms.get_mut(&sequence)?.pop_front());
        let is_meant = |address| plugged.is_none_or(|only| only == address);
        let waiting =
            ar.members().iter().filter(|(_, member)| member.stage == Stage::Parameterizing(alarm));
        let waiting = Vec::from_iter(waiting.map(|(&it, _)| it).filter(|&it| is_meant(it)));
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

        let diff = self.module_diff(&self.ars[index], is_meant);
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
