//! Puts the signals of each cycle in the segment's ring.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::fence;
use std::time::SystemTime;

use pnrt_process_image::{Layout, Snapshot, StationHandle};

use crate::cells::Cells;
use crate::naming::Naming;
use crate::segment::{RECORD_HEAD, STOPPED, Segment};
use crate::selector::Selector;
use crate::{Error, GOOD, Signals, memory};

/// The one writer of a segment.
#[derive(Debug)]
pub struct Publisher {
    pub(crate) segment: Arc<Segment>,
    pub(crate) selector: Selector,
    record: Box<[u64]>,
    /// The place of the LED's status in the record.
    led: Option<usize>,
    is_blank: bool,
}

impl Publisher {
    /// For a station that is only observed, with the signals of `layout`.
    pub fn observing(layout: &Layout) -> Result<(Self, Signals), Error> {
        let naming = Naming::of_layout(layout);
        let publisher = Self::new(Arc::new(Segment::create(&naming)?), &naming, None);
        let signals = Signals::local(publisher.segment.clone(), None);
        Ok((publisher, signals))
    }

    pub(crate) fn new(segment: Arc<Segment>, naming: &Naming, cells: Option<Arc<Cells>>) -> Self {
        let signals = &naming.catalog.signals;
        let selector = Selector::new(naming, &Vec::from_iter(0..signals.len()), cells);
        let record = [&[0; RECORD_HEAD], &*selector.blank].concat().into();
        let led = naming.led.map(|index| RECORD_HEAD + signals[index].word);
        Self { segment, selector, record, led, is_blank: false }
    }

    /// Publishes a cycle, if anybody reads. When the last reader has gone it publishes once that
    /// nothing is good, so that the next does not find old values.
    pub fn publish(&mut self, layout: &Layout, snapshot: &Snapshot, is_lit: bool) {
        let is_read = self.segment.readers.load(Relaxed) > 0;
        if std::mem::replace(&mut self.is_blank, !is_read) && !is_read {
            return;
        }
        let set = &mut self.record[RECORD_HEAD..];
        match is_read {
            true => self.selector.pick(layout, snapshot, set),
            false => set.copy_from_slice(&self.selector.blank),
        }
        if let Some(at) = self.led {
            self.record[at..][..2].copy_from_slice(&[GOOD, is_lit.into()]);
        }
        self.push(snapshot, 0);
    }

    /// Publishes that the station has stopped, with the substitute values of its outputs.
    pub fn finish(&mut self, station: &StationHandle) {
        self.selector.follow_substitutes(station);
        self.record[RECORD_HEAD..].copy_from_slice(&self.selector.blank);
        self.push(&station.image().latest(), STOPPED);
    }

    fn push(&mut self, snapshot: &Snapshot, flags: u64) {
        let time = snapshot.time().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.record[..RECORD_HEAD].copy_from_slice(&[
            snapshot.cycle(),
            time.as_nanos() as u64,
            flags,
        ]);
        let ring = self.segment.ring();
        ring.push(&self.record);
        // A waiter counts itself and then looks at the ring, so one of us sees the other.
        fence(SeqCst);
        if self.segment.waiters.load(Relaxed) > 0 {
            memory::wake(ring.counter());
        }
    }
}
