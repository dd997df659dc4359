//! Reading and writing sets of signals, in the device's process or in another.

use std::any::Any;
use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pnrt_process_image::Ring;

use crate::feed::Words;
use crate::segment::{RECORD_HEAD, STOPPED, Segment};
use crate::socket::Connection;
use crate::{Catalog, Error, Hub, RING_DEPTH, Terms};

/// A device that was killed or hangs wakes nobody, so a waiter looks for it this often.
const PATIENCE: Duration = Duration::from_millis(100);
/// Longer than the longest cycle of a connection.
const FIRST_CYCLE: Duration = Duration::from_secs(5);

/// The way to the signals of one station.
#[derive(Clone, Debug)]
pub struct Access {
    segment: Arc<Segment>,
    way: Way,
}

#[derive(Clone, Debug)]
enum Way {
    /// A station that is only observed has no hub.
    Local(Option<Arc<Hub>>),
    Remote(Arc<Connection>),
}

impl Access {
    pub(crate) fn local(segment: Arc<Segment>, hub: Option<Arc<Hub>>) -> Self {
        // For good; clients count in the bits below.
        segment.readers.fetch_or(1 << 31, Relaxed);
        Self { segment, way: Way::Local(hub) }
    }

    /// Connects to the socket of a device, and waits for its next cycle.
    pub fn connect(path: &Path) -> Result<Self, Error> {
        let (connection, segment) = Connection::open(path)?;
        // One cycle may have begun before the device knew of us.
        for _ in 0..2 {
            segment.wait(segment.ring().count(), FIRST_CYCLE);
        }
        Ok(Self { segment: segment.into(), way: Way::Remote(connection.into()) })
    }

    /// Its signals.
    pub fn catalog(&self) -> &Catalog {
        &self.segment.catalog
    }

    /// A reader for this set of signals.
    pub fn reader(&self, signals: &[usize]) -> Reader {
        let spans = signals.iter().flat_map(|&index| self.catalog().signals[index].span());
        let places: Box<[_]> =
            (0..RECORD_HEAD).chain(spans.map(|word| RECORD_HEAD + word)).collect();
        let record: Box<[u64]> = vec![0; places.len()].into();
        let mut reader = Reader {
            access: self.clone(),
            places,
            spare: record.clone(),
            record,
            seen: 0,
            is_stale: false,
        };
        reader.rest_from(RECORD_HEAD);
        reader
    }

    /// Claims this set of inputs. `holder` tells others who has them.
    pub fn writer(&self, inputs: &[usize], terms: Terms, holder: &str) -> Result<Writer, Error> {
        inputs.iter().try_for_each(|&index| self.catalog().writable(index).map(drop))?;
        let length = self.catalog().words(inputs);
        let (words, claim): (Words, Box<dyn Any + Send + Sync>) = match &self.way {
            Way::Local(Some(hub)) if length > 0 => {
                let memory = |words| Ok(Arc::new(Ring::allocate(words, RING_DEPTH)) as Words);
                let (claim, words) = hub.feed(inputs, terms, holder.into(), memory)?;
                (words, Box::new(claim))
            }
            Way::Remote(first) => {
                let (connection, map) = first.claim(self.catalog(), inputs, terms)?;
                (Arc::new(map), Box::new(connection))
            }
            Way::Local(_) => return Err(Error("a writer has no signal; name at least one".into())),
        };
        Ok(Writer { set: vec![0; length].into(), words, _claim: claim })
    }

    fn is_lost(&self) -> bool {
        matches!(&self.way, Way::Remote(connection) if connection.is_closed())
    }
}

/// A set of signals in one cycle.
#[derive(Clone, Copy, Debug)]
pub struct Snapshot<'a> {
    /// The cycle's number; 0 before the first.
    pub cycle: u64,
    /// Its time, in nanoseconds since 1970.
    pub time: u64,
    /// Whether the station has stopped for good.
    pub has_stopped: bool,
    /// The status and the value of each signal.
    pub set: &'a [u64],
}

/// Reads a set of signals, wait-free.
#[derive(Debug)]
pub struct Reader {
    access: Access,
    /// Where each word of `record` is in the segment's records.
    places: Box<[usize]>,
    record: Box<[u64]>,
    spare: Box<[u64]>,
    seen: u64,
    pub(crate) is_stale: bool,
}

impl Reader {
    /// The latest cycle. If the copy was overtaken time and again, it is the one that was read last.
    /// While the cycle stands still, nothing in it is good.
    pub fn read(&mut self) -> Snapshot<'_> {
        self.is_stale = self.access.segment.is_stale();
        let ring = self.access.segment.ring();
        if ring.count() != self.seen
            && let Some(count) = ring.latest(self.places.iter().copied(), &mut self.spare)
        {
            std::mem::swap(&mut self.record, &mut self.spare);
            self.seen = count;
        }
        if self.record[2] & STOPPED == 0 && self.access.is_lost() {
            self.rest_from(2);
        } else if self.record[2] & STOPPED == 0 && self.is_stale {
            self.rest_from(RECORD_HEAD);
        }
        let (head, set) = self.record.split_at(RECORD_HEAD);
        Snapshot { cycle: head[0], time: head[1], has_stopped: head[2] & STOPPED != 0, set }
    }

    /// Takes the words from this one on out of the record of rest.
    fn rest_from(&mut self, first: usize) {
        let words = self.record.iter_mut().zip(&self.places).skip(first);
        words.for_each(|(word, &at)| *word = self.access.segment.rest[at]);
    }

    /// Waits for a cycle after the one that was read last, or for that one to go stale. `false` if
    /// neither comes in time, or the station's stop has been read.
    pub fn wait(&self, timeout: Duration) -> bool {
        let start = Instant::now();
        if self.record[2] & STOPPED != 0 {
            return false;
        }
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            let has_news = self.access.segment.wait(self.seen, left.min(PATIENCE))
                || self.access.is_lost()
                || !self.is_stale && self.access.segment.is_stale();
            if has_news || left <= PATIENCE {
                return has_news;
            }
        }
    }
}

/// Writes a set of inputs, wait-free. Dropping it gives them up.
pub struct Writer {
    /// The status and the value of each signal, as the next commit sends them.
    pub set: Box<[u64]>,
    words: Words,
    _claim: Box<dyn Any + Send + Sync>,
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("set", &self.set).finish_non_exhaustive()
    }
}

impl Writer {
    /// Hands the set to the next cycle.
    pub fn commit(&mut self) {
        Ring::new((*self.words).as_ref(), self.set.len(), RING_DEPTH).push(&self.set);
    }
}
