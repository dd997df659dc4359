//! The signals of one device: who may write which, and which have failed.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use pnrt_process_image::{Layout, StationHandle};
use pnrt_profiles::Station;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::WHOLE_SUBMODULE;
use rtrb::RingBuffer;

use crate::cells::{Cell, Cells};
use crate::error::SignalError;
use crate::feed::{Claim, Feed, Lease, Words};
use crate::naming::{Entry, Naming, key};
use crate::segment::Segment;
use crate::selector::{is_consumed, is_provided};
use crate::{CallbackFaults, Catalog, Cyclic, Error, Publisher, Signal, Signals, WriterOptions};

/// Room for writers that have gone, until the cyclic thread has seen that.
const SPARE_FEEDS: usize = 256;

/// The signals of one device.
#[derive(Debug)]
pub struct Hub {
    /// What has gone wrong with callbacks.
    pub callback_faults: CallbackFaults,
    pub(crate) naming: Naming,
    pub(crate) cells: Arc<Cells>,
    pub(crate) segment: Arc<Segment>,
    /// Once the device has started.
    pub(crate) station: OnceLock<StationHandle>,
    /// By signal.
    leases: Mutex<Vec<Option<Arc<Lease>>>>,
    feeds: Mutex<Feeds>,
}

#[derive(Debug)]
struct Feeds {
    arriving: rtrb::Producer<Feed>,
    leaving: rtrb::Consumer<Feed>,
    /// How many more may be sent before one has come back.
    room: usize,
}

/// What controllers have to be told of the signals.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Failures {
    /// The channels whose source or driver has failed, each with whether it is an output.
    pub failed: BTreeSet<(Address, u16, bool)>,
    /// The submodules whose IOPS or IOCS is bad.
    pub bad: BTreeSet<Address>,
    /// Whether one of these failures is over already, so that the next failures will differ.
    pub is_transient: bool,
}

impl Hub {
    /// Names the signals of `station`.
    pub fn new(station: &Station) -> Result<(Arc<Self>, Cyclic), Error> {
        let naming = Naming::of_device(station);
        let (signals, cells) =
            (&naming.catalog.signals, Arc::new(Cells::new(naming.catalog.all_words())));
        let room = signals.iter().filter(|it| it.is_writable).count() + SPARE_FEEDS;
        let ((arriving, arrivals), (departures, leaving)) =
            (RingBuffer::new(room), RingBuffer::new(room));
        let hub = Arc::new(Self {
            callback_faults: CallbackFaults::default(),
            segment: Arc::new(Segment::create(&naming)?),
            station: OnceLock::new(),
            leases: vec![None; signals.len()].into(),
            feeds: Feeds { arriving, leaving, room }.into(),
            naming,
            cells,
        });
        Ok((hub.clone(), Cyclic::new(hub, arrivals, departures)))
    }

    /// Its signals.
    pub fn catalog(&self) -> &Catalog {
        &self.naming.catalog
    }

    /// A handle for its signals. From now on each cycle is published.
    pub fn signals(self: &Arc<Self>) -> Signals {
        Signals::local(self.segment.clone(), Some(self.clone()))
    }

    /// Says where to find the substitute values that controllers set.
    pub fn follow(&self, station: StationHandle) {
        _ = self.station.set(station);
    }

    /// Tells readers that the device has stopped. The cyclic thread must have ended.
    pub fn finish(&self, station: &StationHandle) {
        self.publisher().finish(station);
    }

    pub(crate) fn publisher(&self) -> Publisher {
        Publisher::new(self.segment.clone(), &self.naming, Some(self.cells.clone()))
    }

    /// Gives all of these inputs to `holder`, or none.
    pub(crate) fn claim(
        &self,
        inputs: &[usize],
        holder: String,
    ) -> Result<(Claim, Vec<Signal>), Error> {
        let (mut leases, claim) = (lock(&self.leases), Claim::new(holder));
        let mut take = |&index: &usize| {
            let signal = self.catalog().writable(index)?;
            let error = match leases[index].as_ref().filter(|lease| !lease.has_ended()) {
                Some(lease) if Arc::ptr_eq(lease, &claim.0) => {
                    SignalError::NamedTwice(signal.name.clone())
                }
                Some(lease) => SignalError::Claimed {
                    signal: signal.name.clone(),
                    holder: lease.holder.clone(),
                },
                None => {
                    leases[index] = Some(claim.0.clone());
                    return Ok(signal.clone());
                }
            };
            Err(Error::from(error))
        };
        let signals = inputs.iter().map(&mut take).collect::<Result<_, _>>()?;
        Ok((claim, signals))
    }

    /// Has the cyclic thread take `inputs` from a ring, for which `memory` is told the words of a set.
    pub(crate) fn feed(
        &self,
        inputs: &[usize],
        options: WriterOptions,
        holder: String,
        memory: impl FnOnce(usize) -> Result<Words, Error>,
    ) -> Result<(Claim, Words), Error> {
        let (claim, signals) = self.claim(inputs, holder)?;
        let words = memory(self.catalog().words(inputs))?;
        self.free_ended_feeds();
        let mut feeds = lock(&self.feeds);
        feeds.room = feeds.room.checked_sub(1).ok_or(SignalError::TooManyWriters)?;
        _ = feeds.arriving.push(Feed::new(&claim, words.clone(), signals, options));
        Ok((claim, words))
    }

    /// Frees what writers have left behind.
    pub fn free_ended_feeds(&self) {
        let mut feeds = lock(&self.feeds);
        while feeds.leaving.pop().is_ok() {
            feeds.room += 1;
        }
    }

    /// A number that changes when the failures may have.
    pub fn changes(&self) -> u64 {
        self.cells.changes()
    }

    /// How the signals of the plugged submodules stand. A failure since the last call counts too.
    pub fn failures(&self, layout: &Layout) -> Failures {
        let mut failures = Failures::default();
        for submodule in &layout.submodules {
            let address = submodule.plugged.address;
            for Entry { index, row, .. } in
                self.naming.submodules.get(&key(&submodule.plugged)).into_iter().flatten()
            {
                let signal = &self.catalog().signals[*index];
                let mut cell = self.cells.get(signal.word);
                if self.cells.take_failure(signal.word) && cell != Cell::Failed {
                    (cell, failures.is_transient) = (Cell::Failed, true);
                }
                if cell == Cell::Failed {
                    let channel = row.channel.unwrap_or(WHOLE_SUBMODULE);
                    failures.failed.insert((address, channel, signal.is_output));
                }
                let is_good = match signal.is_output {
                    true => is_consumed(cell, row),
                    false => {
                        row.item().is_none() || !signal.is_writable || is_provided(cell, submodule)
                    }
                };
                if !is_good {
                    failures.bad.insert(address);
                }
            }
        }
        failures
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
