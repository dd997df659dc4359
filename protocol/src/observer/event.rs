//! What an observer has to tell. [`text`](super::text) puts it in words.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Connection, End, Phase, Setting};
use crate::exchange::ArId;
use crate::model::{Address, Direction};
use crate::wire::alarm::{Notification, Priority};
use crate::wire::cyclic::ApduStatus;
use crate::wire::diagnosis::Diagnosis;
use crate::wire::ethernet::Mac;
use crate::wire::status::Status;

/// The most events that wait, which is more than a single frame can cause.
const MAX_EVENTS: usize = 8192;

/// Something that has happened.
#[derive(Clone, Debug)]
pub struct Event {
    /// When it was seen.
    pub time: Duration,
    /// The device; without a connection, the station that it is about.
    pub station: Mac,
    /// The controller or tool at the other end.
    pub peer: Option<Mac>,
    /// Where it belongs, if that is known.
    pub connection: Option<ArId>,
    /// What it is.
    pub kind: Kind,
}

/// The kinds of events.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Kind {
    /// The peer asks for a setting by DCP.
    Set(Setting),
    /// The station has refused one, with this BlockError.
    SetRefused { option: u16, error: u8 },
    /// A connection has begun or come further. At `Ready` its layout and records are complete.
    Phase(Phase),
    /// A connection whose request was missed has been given an earlier layout.
    Recognized,
    /// A start-up may have been missed, so the connection's layout is only remembered.
    Unconfirmed,
    /// The user has said that this layout still holds.
    Confirmed,
    /// A call has failed; if it was for a record, for this submodule and index.
    Refused { status: Status, record: Option<(Address, u16)> },
    /// The device has sent an alarm.
    Alarm(Box<Alarm>),
    /// A diagnosis has come or gone, by an alarm or a record.
    Diagnosis { address: Address, diagnosis: Diagnosis, appears: bool },
    /// Something in a stream. One that belongs to no connection has no direction.
    Stream { direction: Option<Direction>, frame_id: u16, change: Change },
    /// A connection has ended.
    Ended(End),
    /// The station has aborted a connection that is not known.
    Aborted(Status),
    /// The observer no longer follows this connection. This is its last event.
    Retired(Box<Connection>),
}

/// What happens in a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Change {
    /// Its first frame.
    Began(ApduStatus),
    /// The cycle counter has skipped so many frames, or with 0 has gone back.
    Gap { missing: u64 },
    /// DataStatus or TransferStatus has changed.
    Status { before: ApduStatus, now: ApduStatus },
    /// The IOPS of so many submodules has turned good, or bad. By an unconfirmed layout that is
    /// not certain.
    Providers { good: bool, count: usize, first: Address, is_certain: bool },
    /// No frame has come for longer than its consumer waits. The event has the last one's time.
    Stopped,
    /// Frames come again after so long.
    Resumed(Duration),
}

/// An alarm notification.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alarm {
    /// Its channel.
    pub priority: Priority,
    /// Its type and its submodule.
    pub notification: Notification,
    /// From the UserStructureIdentifier on; may be empty.
    pub payload: Vec<u8>,
}

impl Kind {
    /// Whether someone should look into it.
    pub fn is_warning(&self) -> bool {
        match self {
            Self::SetRefused { .. } | Self::Refused { .. } | Self::Unconfirmed => true,
            Self::Diagnosis { appears, .. } => *appears,
            Self::Stream { change, .. } => {
                matches!(
                    change,
                    Change::Gap { .. } | Change::Stopped | Change::Providers { good: false, .. }
                )
            }
            Self::Ended(End::Aborted { status, .. }) | Self::Aborted(status) => {
                !status.is_orderly_end()
            }
            Self::Ended(end) => *end != End::Released,
            _ => false,
        }
    }
}

/// A queue that never grows.
#[derive(Debug)]
pub(super) struct Events {
    pub(super) queue: VecDeque<Event>,
    pub(super) lost: u64,
}

impl Events {
    pub(super) fn new() -> Self {
        Self { queue: VecDeque::with_capacity(MAX_EVENTS), lost: 0 }
    }

    pub(super) fn push(&mut self, event: Event) {
        match self.queue.len() < MAX_EVENTS {
            true => self.queue.push_back(event),
            false => self.lost += 1,
        }
    }
}
