//! What has happened to a station lately, for any number of readers. The cyclic thread has no part
//! in it.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use pnrt_protocol::device::Event;
use pnrt_protocol::device::state::DiagnosisEntry;
use pnrt_protocol::model::Address;
use pnrt_protocol::observer::{Change, End, Kind};
use pnrt_protocol::wire::diagnosis::Diagnosis;

const ENTRIES: usize = 100;
const ABORTS: usize = 10;

/// One thing that has happened.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// When; of one that repeats, the last time.
    pub time: SystemTime,
    /// In plain words.
    pub text: String,
    /// Whether someone should look into it.
    pub is_warning: bool,
    /// How often it has happened in a row.
    pub count: u64,
    /// What it is about.
    pub topic: Topic,
}

/// What an [`Entry`] is about.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Topic {
    /// A connection has ended, though nobody meant it to.
    Abort,
    /// A connection was refused or released, or its frames have stopped.
    Outage,
    /// Its texts are empty unless the station's layout lacks them.
    Diagnosis {
        finding: DiagnosisEntry,
        appears: bool,
    },
    Other,
}

impl Topic {
    fn diagnosis(address: Address, diagnosis: Diagnosis, appears: bool) -> Self {
        let (message, help) = Default::default();
        Self::Diagnosis { finding: DiagnosisEntry { address, diagnosis, message, help }, appears }
    }
}

impl Entry {
    /// What a device tells.
    pub fn of_device(time: SystemTime, event: &Event) -> Self {
        let topic = match *event {
            Event::Ended { .. } if event.is_warning() => Topic::Abort,
            Event::Ended { .. } => Topic::Outage,
            Event::Refused { ref request, .. } if request.starts_with("Connect") => Topic::Outage,
            Event::Diagnosis { address, diagnosis, appears, .. } => {
                Topic::diagnosis(address, diagnosis, appears)
            }
            _ => Topic::Other,
        };
        Self { time, text: event.to_string(), is_warning: event.is_warning(), count: 1, topic }
    }

    /// What an observer has seen.
    pub fn observed(time: SystemTime, kind: &Kind) -> Self {
        let topic = match *kind {
            Kind::Ended(End::Aborted { .. } | End::Replaced) | Kind::Aborted(_)
                if kind.is_warning() =>
            {
                Topic::Abort
            }
            Kind::Ended(_) | Kind::Aborted(_) | Kind::Stream { change: Change::Stopped, .. } => {
                Topic::Outage
            }
            Kind::Diagnosis { address, diagnosis, appears } => {
                Topic::diagnosis(address, diagnosis, appears)
            }
            _ => Topic::Other,
        };
        Self { time, text: kind.to_string(), is_warning: kind.is_warning(), count: 1, topic }
    }
}

/// The latest entries, the oldest first.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// Of any topic.
    pub entries: VecDeque<Entry>,
    /// Kept apart, so that a flood of alarms does not push them out.
    pub aborts: VecDeque<Entry>,
    /// All aborts since the start.
    pub abort_count: u64,
    /// The latest abort or outage.
    pub outage: Option<Entry>,
}

impl History {
    fn add(&mut self, mut entry: Entry) {
        let push = |entries: &mut VecDeque<Entry>, most, entry| {
            entries.drain(..entries.len().saturating_sub(most - 1));
            entries.push_back(entry);
        };
        if entry.topic == Topic::Abort {
            self.abort_count += 1;
            push(&mut self.aborts, ABORTS, entry.clone());
        }
        if matches!(entry.topic, Topic::Abort | Topic::Outage) {
            self.outage = Some(entry.clone());
        }
        let is_same = |last: &mut Entry| last.topic == entry.topic && last.text == entry.text;
        entry.count += self.entries.pop_back_if(is_same).map_or(0, |last| last.count);
        push(&mut self.entries, ENTRIES, entry);
    }
}

type Follower = Box<dyn FnMut(&Entry) + Send>;

/// A [`History`], and those who follow it.
#[derive(Default)]
pub struct HistoryLog(Mutex<(History, Vec<Follower>)>);

impl HistoryLog {
    /// Adds an entry.
    pub fn add(&self, entry: Entry) {
        let (history, followers) = &mut *self.lock();
        followers.iter_mut().for_each(|follower| follower(&entry));
        history.add(entry);
    }

    /// A copy of the history.
    pub fn get(&self) -> History {
        self.lock().0.clone()
    }

    /// Gives `follower` the entries that are kept, and from then on every new one. It runs on the
    /// thread that adds them, so it has to be quick and must not ask for the history.
    pub fn follow(&self, mut follower: impl FnMut(&Entry) + Send + 'static) {
        let (history, followers) = &mut *self.lock();
        history.entries.iter().for_each(&mut follower);
        followers.push(Box::new(follower));
    }

    fn lock(&self) -> MutexGuard<'_, (History, Vec<Follower>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for HistoryLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HistoryLog").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(text: impl ToString, topic: Topic) -> Entry {
        let (time, text) = (SystemTime::UNIX_EPOCH, text.to_string());
        Entry { time, text, is_warning: true, count: 1, topic }
    }

    #[test]
    fn aborts_outlast_a_flood_and_are_all_counted() {
        let mut history = History::default();
        (0..12).for_each(|number| history.add(entry(number, Topic::Abort)));
        (0..1000).for_each(|number| history.add(entry(number, Topic::Other)));
        assert_eq!((history.abort_count, history.aborts.len()), (12, ABORTS));
        assert_eq!((&*history.aborts[0].text, &*history.outage.unwrap().text), ("2", "11"));
        assert_eq!((&*history.entries[0].text, history.entries.len()), ("900", ENTRIES));
    }

    #[test]
    fn what_repeats_takes_one_entry() {
        let mut history = History::default();
        ["a", "a", "a", "b", "a"].iter().for_each(|text| history.add(entry(text, Topic::Outage)));
        assert_eq!(Vec::from_iter(history.entries.iter().map(|entry| entry.count)), [3, 1, 1]);
    }
}
