//! Models of the sources that `build.rs` names. The first word of each record tells the second.

#![cfg(test)]
#![allow(dead_code)]

use std::sync::Arc;
use std::time::Duration;

use loom::sync::atomic::AtomicU64;
use loom::thread;

use cells::Cells;
use feed::{Claim, Feed, WriterOptions};
use ring::Ring;

// Where the feed looks for the ring.
extern crate self as pnrt_process_image;

/// That of the shared memory.
const RING_DEPTH: usize = 4;

mod ring {
    include!(concat!(env!("OUT_DIR"), "/ring.rs"));
}

mod feed {
    include!(concat!(env!("OUT_DIR"), "/feed.rs"));
}

/// All that a feed asks of a signal.
struct Signal;

impl Signal {
    fn words(&self) -> usize {
        2
    }
}

mod cells {
    /// The set that was stored last. It is empty if the inputs have failed.
    #[derive(Default)]
    pub struct Cells(pub std::cell::RefCell<Option<Vec<u64>>>);

    impl Cells {
        pub fn store<T>(&self, _: T, set: &[u64]) {
            self.0.replace(Some(set.into()));
        }
    }
}

/// Every order in which threads are preempted up to three times.
fn model(check: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(check);
}

fn memory(depth: usize) -> Arc<Box<[AtomicU64]>> {
    Arc::new(Ring::allocate(2, depth))
}

fn ring(words: &[AtomicU64]) -> Ring<'_> {
    Ring::new(words, 2, words.len() / 3)
}

#[test]
fn a_reader_gets_the_record_that_it_asks_for_or_none() {
    model(|| {
        // Two slots, so that the third record overwrites the first.
        let (words, mut record) = (memory(2), [0; 2]);
        ring(&words).push(&[1; 2]);
        let theirs = words.clone();
        let writer = thread::spawn(move || (2..=3).for_each(|it| ring(&theirs).push(&[it; 2])));
        // The first may be there no longer, and the second not yet.
        for number in [1, 2] {
            if ring(&words).read(number, 0..2, &mut record) {
                assert_eq!(record, [number; 2]);
            }
        }
        writer.join().unwrap();
        let is_held = |number| ring(&words).read(number, 0..2, &mut record);
        assert_eq!([1, 2, 3, 4].map(is_held), [false, true, true, false]);
    });
}

#[test]
fn a_set_is_whole_also_when_the_writer_laps_its_reader() {
    model(|| {
        let words = memory(RING_DEPTH);
        ring(&words).push(&[1; 2]);
        let theirs = words.clone();
        let write = move || (2..=RING_DEPTH as u64 + 1).for_each(|it| ring(&theirs).push(&[it; 2]));
        let writer = thread::spawn(write);
        let mut set = [0; 2];
        if let Some(count) = ring(&words).latest(0..2, &mut set) {
            assert_eq!(set, [count; 2]);
        }
        writer.join().unwrap();
    });
}

#[test]
fn a_writer_that_has_gone_leaves_its_last_set_or_else_failed_inputs() {
    for (keep, left) in [(true, vec![2; 2]), (false, vec![])] {
        model(move || {
            let (words, claim, cells) =
                (memory(RING_DEPTH), Claim::new(String::new()), Cells::default());
            let mut feed = Feed::new(
                &claim,
                words.clone(),
                vec![Signal],
                WriterOptions { timeout: None, keep },
            );
            let writer = thread::spawn(move || {
                (1..=2).for_each(|it| ring(&words).push(&[it; 2]));
                drop(claim);
            });
            let is_there = feed.take(Duration::ZERO, &cells);
            writer.join().unwrap();
            // The cycle drops a feed as soon as it has ended.
            assert!(!is_there || !feed.take(Duration::ZERO, &cells));
            assert_eq!(cells.0.take().as_ref(), Some(&left));
        });
    }
}
