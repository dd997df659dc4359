//! What happens to a device, for the application.

use std::collections::HashSet;
use std::net::Ipv4Addr;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use pnrt_protocol::device::Event as Inner;

/// How many events wait for a receiver.
const BACKLOG: usize = 1024;

/// Something that has happened to a device. A `controller` is a station name from the wire.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Event {
    /// A controller has connected. Its parameters follow, and then `Run` or `Stop`.
    #[non_exhaustive]
    Connected { controller: String, address: Ipv4Addr, cycle: Duration },
    /// Its connection has ended: released in good order, or aborted.
    #[non_exhaustive]
    Disconnected { controller: String, is_abort: bool, reason: String },
    /// Its CPU is in RUN.
    #[non_exhaustive]
    Run { controller: String },
    /// Its CPU is in STOP, so its outputs are not valid.
    #[non_exhaustive]
    Stop { controller: String },
    /// The device has been given a name.
    #[non_exhaustive]
    Named { name: String },
    /// The device has been given an address, or with 0.0.0.0 has lost it.
    #[non_exhaustive]
    Addressed { address: Ipv4Addr, mask: Ipv4Addr, gateway: Ipv4Addr },
    /// An engineering tool asks the device to show where it is.
    #[non_exhaustive]
    Signal {},
    /// An engineering tool has reset settings to the factory's; `what` says which, in words.
    #[non_exhaustive]
    Reset { what: String },
    /// A closure of [`Device::on_cycle`](crate::Device::on_cycle) has panicked, and is not run again.
    #[non_exhaustive]
    Panicked { message: String },
}

/// Those who listen.
#[derive(Debug, Default)]
pub(super) struct Subscribers(Mutex<Vec<SyncSender<Event>>>);

impl Subscribers {
    pub fn subscribe(&self) -> Receiver<Event> {
        let (sender, receiver) = sync_channel(BACKLOG);
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(sender);
        receiver
    }

    pub fn send(&self, event: &Event) {
        let mut senders = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        senders.retain(|sender| match sender.try_send(event.clone()) {
            Ok(()) => true,
            Err(TrySendError::Disconnected(_)) => false,
            Err(TrySendError::Full(_)) => {
                tracing::warn!("the application has lost an event, since {BACKLOG} wait for it");
                true
            }
        });
    }
}

/// Turns the device's events into the application's.
#[derive(Debug, Default)]
pub(super) struct Translator {
    /// The controllers that are connected, and those that have yet to show RUN or STOP.
    connected: HashSet<(String, Ipv4Addr)>,
    starting: HashSet<(String, Ipv4Addr)>,
}

impl Translator {
    pub fn translate(&mut self, event: &Inner) -> Option<Event> {
        Some(match event.clone() {
            Inner::Connected { peer, cycle: Some(cycle) } => {
                self.connected.insert((peer.name.clone(), peer.address));
                self.starting.insert((peer.name.clone(), peer.address));
                Event::Connected { controller: peer.name, address: peer.address, cycle }
            }
            // The device does not mention a controller that is in RUN from its first frame.
            Inner::Ready(peer) => {
                Event::Run { controller: self.starting.take(&(peer.name, peer.address))?.0 }
            }
            Inner::RunState { peer, running } => {
                self.starting.remove(&(peer.name.clone(), peer.address));
                let controller = peer.name;
                if running { Event::Run { controller } } else { Event::Stop { controller } }
            }
            Inner::Ended { peer, .. } => {
                let key = (peer.name, peer.address);
                self.starting.remove(&key);
                let controller = self.connected.take(&key)?.0;
                Event::Disconnected {
                    controller,
                    is_abort: event.is_warning(),
                    reason: event.to_string(),
                }
            }
            Inner::Named { name, .. } => Event::Named { name },
            Inner::Addressed { address: it, .. } => {
                Event::Addressed { address: it.address, mask: it.mask, gateway: it.gateway }
            }
            Inner::Signal => Event::Signal {},
            Inner::Reset(what) => Event::Reset { what: what.into() },
            _ => return None,
        })
    }
}
