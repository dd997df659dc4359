//! The events of a station, on their way to one reader.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use pnrt_profiles::{ModuleEvent, ModuleKey};

use crate::observed::NetworkEvent;

/// The events that can wait. Beyond these the older half goes.
const BACKLOG: usize = 1 << 16;

/// Something that has happened.
#[derive(Clone, Debug)]
pub enum StationEvent {
    /// To one of its modules.
    Module(ModuleKey, ModuleEvent),
    /// On the network, where a tap has seen it.
    Network(Box<NetworkEvent>),
}

/// Events with their times, and the number of those that were lost.
#[derive(Debug, Default)]
pub struct EventQueue(Mutex<(VecDeque<(SystemTime, StationEvent)>, u64)>);

impl EventQueue {
    /// Adds one.
    pub fn push(&self, time: SystemTime, event: StationEvent) {
        let (queue, lost) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if queue.len() == BACKLOG {
            *lost += queue.drain(..BACKLOG / 2).count() as u64;
        }
        queue.push_back((time, event));
    }

    /// The next `most` events, and how many before them were lost.
    pub fn take(&self, most: usize) -> (Vec<(SystemTime, StationEvent)>, u64) {
        let (queue, lost) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        (queue.drain(..most.min(queue.len())).collect(), std::mem::take(lost))
    }
}
