//! How other threads deal with the device's equipment: summaries, announcements and commands.

use std::any::Any;
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock, mpsc};
use std::time::{Duration, Instant, SystemTime};

use pnrt_profiles::{AcyclicHandler, ModuleContext, ModuleKey, Shared};
use pnrt_protocol::model::{Address, Substitute};

use crate::StationHandle;

/// The announcements that wait for a reader. Beyond these the older half goes.
const BACKLOG: usize = 1 << 16;
/// Longer than the longest cycle of a connection.
const PATIENCE: Duration = Duration::from_secs(3);

/// Something for a piece of equipment to do, on its own thread.
pub type Command = Box<dyn FnOnce(&mut dyn AcyclicHandler, &mut dyn ModuleContext) + Send>;

/// Something that has happened to a piece of equipment.
#[derive(Clone, Debug)]
pub struct Announcement {
    /// To which.
    pub seat: ModuleKey,
    /// When.
    pub time: SystemTime,
    /// What, in a type of that equipment.
    pub event: Shared,
}

#[derive(Default)]
pub(crate) struct Desk {
    summaries: RwLock<HashMap<ModuleKey, Shared>>,
    substitutes: RwLock<BTreeMap<Address, Substitute>>,
    /// With the number of those that were lost.
    announcements: Mutex<(VecDeque<Announcement>, u64)>,
    serve: OnceLock<Box<dyn Fn(ModuleKey, Command) + Send + Sync>>,
}

impl fmt::Debug for Desk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Desk").finish_non_exhaustive()
    }
}

impl StationHandle {
    /// The latest summary of a piece of equipment, if it is a `T`.
    pub fn summary<T: Any + Send + Sync>(&self, seat: ModuleKey) -> Option<Arc<T>> {
        let summaries = self.desk.summaries.read().unwrap_or_else(PoisonError::into_inner);
        summaries.get(&seat)?.clone().downcast().ok()
    }

    /// Puts another summary in its place.
    pub fn publish_summary(&self, seat: ModuleKey, summary: Shared) {
        self.desk.summaries.write().unwrap_or_else(PoisonError::into_inner).insert(seat, summary);
    }

    /// What the output data of a submodule are while the controller's are invalid.
    pub fn substitute(&self, address: Address) -> Substitute {
        let all = self.desk.substitutes.read().unwrap_or_else(PoisonError::into_inner);
        all.get(&address).cloned().unwrap_or_default()
    }

    /// Says that for all that are plugged.
    pub fn publish_substitutes(&self, all: BTreeMap<Address, Substitute>) {
        *self.desk.substitutes.write().unwrap_or_else(PoisonError::into_inner) = all;
    }

    /// The next `most` announcements, and how many before them were lost.
    pub fn take_announcements(&self, most: usize) -> (Vec<Announcement>, u64) {
        let (queue, lost) =
            &mut *self.desk.announcements.lock().unwrap_or_else(PoisonError::into_inner);
        (queue.drain(..most.min(queue.len())).collect(), std::mem::take(lost))
    }

    /// Adds an announcement.
    pub fn announce(&self, announcement: Announcement) {
        let (queue, lost) =
            &mut *self.desk.announcements.lock().unwrap_or_else(PoisonError::into_inner);
        if queue.len() == BACKLOG {
            *lost += queue.drain(..BACKLOG / 2).count() as u64;
        }
        queue.push_back(announcement);
    }

    /// Says once who carries out commands. `serve` returns when the summary shows the effect, and
    /// drops a command for what is not plugged.
    pub fn serve_commands(&self, serve: impl Fn(ModuleKey, Command) + Send + Sync + 'static) {
        _ = self.desk.serve.set(Box::new(serve));
    }

    /// Has `command` carried out, and waits until summary and snapshot show its effect. `None` if
    /// no `E` is plugged there, or the device has stopped.
    pub fn command<E: AcyclicHandler, T: Send + 'static>(
        &self,
        seat: ModuleKey,
        command: impl FnOnce(&mut E, &mut dyn ModuleContext) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, result) = mpsc::channel();
        let command: Command = Box::new(move |equipment, site| {
            let equipment: &mut dyn Any = equipment;
            _ = equipment.downcast_mut().map(|equipment| sender.send(command(equipment, site)));
        });
        self.desk.serve.get()?(seat, command);
        let result = result.try_recv().ok()?;
        let (before, start) = (self.get().latest().cycle(), Instant::now());
        while !self.has_worked(seat, before) && start.elapsed() < PATIENCE {
            std::thread::sleep(Duration::from_millis(1));
        }
        Some(result)
    }

    fn has_worked(&self, seat: ModuleKey, after: u64) -> bool {
        let image = self.get();
        let place = image.layout().equipment(seat).map(|index| &image.layout().places[index]);
        place.is_none_or(|place| image.latest().worked(place) > after)
    }
}
