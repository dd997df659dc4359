//! CMDEV after the Connect: PrmEnd, the answer to ApplicationReady, and Release.

use std::net::{Ipv4Addr, SocketAddrV4};

use super::ContextManager;
use super::connect::parse_block;
use super::submodule::Ownership;
use crate::device::error::{Refusal, Result, bail, ensure};
use crate::device::{Env, Event};
use crate::model::Address;
use crate::rpc::Failure;
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{ControlBlock, command};
use crate::wire::rpc::Packet;
use crate::wire::status::{Abort, Error, Faulty};
use crate::wire::{Reader, Writer};

/// A PrmEnd that has been accepted, while its submodules still wait.
#[must_use]
pub struct PrmEnd {
    pub ar: usize,
    pub submodules: Vec<Address>,
    /// The sequence number and the submodule of the plug alarm that it follows.
    plug_alarm: Option<(u16, Address)>,
    response: Vec<u8>,
}

impl ContextManager {
    /// Checks a PrmEnd. What the controller has not written goes back to its default.
    pub fn begin_prm_end(
        &mut self,
        env: &mut Env,
        caller: Ipv4Addr,
        blocks: &[u8],
    ) -> Result<PrmEnd> {
        let kinds = [
            (block_type::PRM_END, Faulty::ControlConnect),
            (block_type::PLUG_PRM_END, Faulty::ControlPlug),
        ];
        let (ar, block_type, control) =
            self.control(env, caller, blocks, &kinds, command::PRM_END)?;
        let alarm = (block_type == block_type::PLUG_PRM_END).then_some(control.alarm_sequence);
        let plugged = self.ars[ar].accept_prm_end(alarm)?;
        let mut submodules = Vec::new();
        for (&address, submodule) in self.ars[ar].submodules() {
            let is_meant = plugged.is_none_or(|only| only == address);
            if is_meant && submodule.ownership == Ownership::Parameterizing(alarm) {
                if let Some(real) = self.real.get_mut(address) {
                    real.reset_parameters(&submodule.written);
                }
                env.host.parameterized(address, &submodule.written);
                submodules.push(address);
            }
        }
        let response = done(block_type, control);
        Ok(PrmEnd { ar, submodules, plug_alarm: alarm.zip(plugged), response })
    }

    /// Starts the exchange of the submodules' data, and gives the response.
    pub fn finish_prm_end(
        &mut self,
        PrmEnd { ar, submodules, plug_alarm, response }: PrmEnd,
    ) -> Vec<u8> {
        submodules.into_iter().for_each(|it| self.ars[ar].set_ownership(it, Ownership::Ready));
        self.exchange_outdated = true;
        let (alarm, plugged) = plug_alarm.unzip();
        let module_diff = self.module_diff(&self.ars[ar], plugged);
        self.ars[ar].call_application_ready(alarm, &module_diff);
        response
    }

    /// Takes what the controller says to ApplicationReady.
    pub fn handle_answer(
        &mut self,
        env: &mut Env,
        ar: usize,
        from: SocketAddrV4,
        packet: &Packet<'_>,
    ) {
        match self.ars[ar].handle_answer(env, from, packet) {
            Ok(false) => {}
            Ok(true) => {
                env.host.notify(Event::Ready(self.ars[ar].peer.clone()));
                self.claim(ar);
            }
            Err(failure) => {
                if let Failure::Refused(status) = failure {
                    self.log_book.add(env.now, self.ars[ar].uuid(), status);
                }
                self.abort(env, self.ars[ar].id, Abort::RPC_CONTROL);
            }
        }
    }

    pub fn release(&mut self, env: &mut Env, caller: Ipv4Addr, blocks: &[u8]) -> Result<Vec<u8>> {
        let kinds = [(block_type::RELEASE, Faulty::Release)];
        let (ar, block_type, control) =
            self.control(env, caller, blocks, &kinds, command::RELEASE)?;
        self.end(env, self.ars[ar].id, Abort::RELEASED.status(), false);
        Ok(done(block_type, control))
    }

    /// Checks a control block of one of the `kinds`, and finds its AR.
    fn control(
        &mut self,
        env: &Env,
        caller: Ipv4Addr,
        blocks: &[u8],
        kinds: &[(u16, Faulty)],
        command: u16,
    ) -> Result<(usize, u16, ControlBlock)> {
        let cut_short = |_| Refusal::new(Error::faulty(kinds[0].1, 1), "its block is cut short");
        let block = Reader::new(blocks).block().map_err(cut_short)?;
        let Some(&(block_type, kind)) = kinds.iter().find(|kind| kind.0 == block.block_type) else {
            bail!(Error::UNKNOWN_BLOCKS, "block type {:#06x} is not supported", block.block_type);
        };
        let control: ControlBlock = parse_block(&block, kind)?;
        let ar = self.called(env, caller, control.ar_uuid)?;
        let (session_key, faulty) =
            (self.ars[ar].request().ar.session_key, |it| Error::faulty(kind, it));
        ensure!(control.session_key == session_key, faulty(6), "the session key is wrong");
        ensure!(control.command == command, faulty(8), "the command does not fit the block");
        Ok((ar, block_type, control))
    }
}

fn done(block_type: u16, request: ControlBlock) -> Vec<u8> {
    let response = ControlBlock { command: command::DONE, properties: 0, ..request };
    Writer::new().block_with(block_type | RESPONSE, &response).finish()
}
