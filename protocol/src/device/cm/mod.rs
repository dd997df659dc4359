//! Context management: all ARs, and the real submodules that they share.
//!
//! An [`Ar`] runs the machines of one connection. The [`ContextManager`] decides what concerns
//! several: who may connect, who owns a submodule, and who hears its alarms. Others can only read
//! ARs and submodules. An `ar: usize` is a position in [`ContextManager::ars`].

mod admission;
mod alarms;
mod ar;
mod connect;
mod control;
mod diagnoses;
mod log_book;
mod module_diff;
mod ownership;
mod parameters;
mod real;
mod submodule;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

pub use ar::Ar;
use log_book::LogBook;
pub use real::{RealIdentification, RealSubmodule};
use uuid::Uuid;

use super::alarm::AlarmCr;
use super::error::Result;
use super::{Env, Event, Refusal};
use crate::exchange::{ArId, Exchange};
use crate::model::{DeviceModel, Limits};
use crate::wire::status::{Abort, Error, Status};

#[derive(Debug)]
pub struct ContextManager {
    limits: Limits,
    real: RealIdentification,
    /// The oldest first.
    ars: Vec<Ar>,
    /// How many ARs there have been.
    ar_count: u64,
    log_book: LogBook,
    /// Whether the host has yet to hear of a change to submodules or ARs.
    exchange_outdated: bool,
}

impl ContextManager {
    pub fn new(model: Arc<DeviceModel>) -> Self {
        Self {
            limits: model.limits,
            real: RealIdentification::new(model),
            ars: Vec::new(),
            ar_count: 0,
            log_book: LogBook::default(),
            exchange_outdated: true,
        }
    }

    pub fn real(&self) -> &RealIdentification {
        &self.real
    }

    pub fn ars(&self) -> &[Ar] {
        &self.ars
    }

    pub fn log_book(&self) -> &LogBook {
        &self.log_book
    }

    /// The caller's AR, whose activity timer starts anew. Others' ARs are unknown to it.
    pub fn called(&mut self, env: &Env, caller: Ipv4Addr, uuid: Uuid) -> Result<usize> {
        let ar = self.ars.iter().position(|ar| ar.uuid() == uuid && ar.peer.address == caller);
        let ar =
            ar.ok_or_else(|| Refusal::new(Error::AR_UNKNOWN, "it names no open connection"))?;
        self.ars[ar].note_activity(env.now);
        Ok(ar)
    }

    pub fn handle_first_frame(&mut self, id: ArId) {
        self.ars.iter_mut().filter(|ar| ar.id == id).for_each(Ar::handle_first_frame);
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.ars.iter().filter_map(Ar::deadline).min()
    }

    pub fn handle_timeout(&mut self, env: &mut Env) {
        let expired =
            self.ars.iter_mut().filter_map(|ar| Some((ar.id, ar.handle_timeout(env).err()?)));
        for (id, reason) in Vec::from_iter(expired) {
            self.abort(env, id, reason);
        }
    }

    /// Ends a step: the cyclic side hears of all changes, and then calls and alarms go out.
    pub fn transmit(&mut self, env: &mut Env) {
        // A controller that cannot keep up must not miss a diagnosis: it reads all anew when it returns.
        while let Some(ar) =
            self.ars.iter().find(|ar| ar.alarms.iter().any(AlarmCr::has_overflowed))
        {
            self.abort(env, ar.id, Abort::OUT_OF_MEMORY);
        }
        self.update_exchange(env);
        self.ars.iter_mut().for_each(|ar| ar.transmit(env));
    }

    pub fn update_exchange(&mut self, env: &mut Env) {
        if std::mem::take(&mut self.exchange_outdated) {
            env.state_outdated = true;
            let peer = |ar: &Ar| (ar.request().ar.initiator_mac, ar.peer.address);
            env.host.set_peers(&Vec::from_iter(self.ars.iter().map(peer)));
            env.host.exchange(&Exchange {
                plugged: self.real.iter().map(|real| real.plugged.clone()).collect(),
                substitutes: self.real.iter().map(|real| real.substitute.clone()).collect(),
                connections: self.ars.iter().filter_map(|ar| ar.connection(&self.real)).collect(),
            });
        }
    }

    /// Ends an AR, and tells the controller why.
    pub fn abort(&mut self, env: &mut Env, id: ArId, reason: Abort) {
        for alarms in self.ars.iter().filter(|ar| ar.id == id).flat_map(|ar| &ar.alarms) {
            alarms.send_error(reason.status(), env);
        }
        self.end(env, id, reason.status(), false);
    }

    pub fn abort_all(&mut self, env: &mut Env) {
        while let Some(ar) = self.ars.last() {
            self.abort(env, ar.id, Abort::INSTANCE_CLOSED);
        }
    }

    /// Ends an AR, and offers its submodules to the others.
    fn end(&mut self, env: &mut Env, id: ArId, status: Status, by_peer: bool) {
        let Some(ar) = self.ars.extract_if(.., |ar| ar.id == id).next() else { return };
        self.exchange_outdated = true;
        if status != Abort::RELEASED.status() {
            self.log_book.add(env.now, ar.uuid(), status);
        }
        env.host.notify(Event::Ended { peer: ar.peer, status, by_peer });
        // A device that shuts down has nothing to hand over.
        if status != Abort::INSTANCE_CLOSED.status() || by_peer {
            self.offer_to_waiting();
        }
    }
}
