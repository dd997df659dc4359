//! Models of the sources that `build.rs` names. The first word of each record tells the second.

#![cfg(test)]
#![allow(dead_code)]

use std::sync::Arc;
use std::time::Duration;

use loom::sync::atomic::AtomicU64;
use loom::thread;

use cells::Cells;
use feed::{Claim, Feed, Terms};
use ring::{DEPTH, Ring, ring_words};

mod image_ring {
    include!(concat!(env!("OUT_DIR"), "/image_ring.rs"));

    #[test]
    fn a_reader_gets_the_snapshot_that_it_asks_for_or_none() {
        super::model(|| {
            // Two slots, so that the third snapshot overwrites the first.
            let ring = std::sync::Arc::new(Ring::with_depth(3, 2));
            let writer = ring.clone();
            let writer =
                loom::thread::spawn(move || (0..3).for_each(|it| writer.push(&[it + 10; 2])));
            let (number, mut record) = (ring.len().saturating_sub(1), [0; 2]);
            if ring.read(number, &mut record) {
                assert_eq!(record, [number + 10; 2]);
            }
            writer.join().unwrap();
            assert!(ring.read(2, &mut record) && !ring.read(0, &mut record));
        });
    }
}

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

fn memory() -> Arc<Vec<AtomicU64>> {
    Arc::new((0..ring_words(2)).map(|_| AtomicU64::new(0)).collect())
}

#[test]
fn a_set_is_whole_also_when_the_writer_laps_its_reader() {
    model(|| {
        let words = memory();
        Ring::new(&words, 2).push(&[1; 2]);
        let theirs = words.clone();
        let write =
            move || (2..=DEPTH as u64 + 1).for_each(|it| Ring::new(&theirs, 2).push(&[it; 2]));
        let writer = thread::spawn(write);
        let mut set = [0; 2];
        if let Some(count) = Ring::new(&words, 2).latest(0..2, &mut set) {
            assert_eq!(set, [count; 2]);
        }
        writer.join().unwrap();
    });
}

#[test]
fn a_writer_that_has_gone_leaves_its_last_set_or_else_failed_inputs() {
    for (keep, left) in [(true, vec![2; 2]), (false, vec![])] {
        model(move || {
            let (words, claim, cells) = (memory(), Claim::new(String::new()), Cells::default());
            let mut feed =
                Feed::new(&claim, words.clone(), vec![Signal], Terms { timeout: None, keep });
            let writer = thread::spawn(move || {
                (1..=2).for_each(|it| Ring::new(&words, 2).push(&[it; 2]));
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
