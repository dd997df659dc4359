//! The values of the latest and of earlier cycles, from the image's ring.

use std::sync::Arc;
use std::time::SystemTime;

use opcua::sync::Mutex;
use pnrt_process_image::{Image, Snapshot};

use super::Values;

/// The newest snapshot of one image with its edition, so that the requests of a cycle share a copy.
#[derive(Default)]
pub(super) struct Latest(Mutex<Option<(u64, Arc<Snapshot>)>>);

impl Latest {
    pub fn of(&self, image: &Image) -> Arc<Snapshot> {
        let (mut copy, edition) = (self.0.lock(), image.edition());
        copy.take_if(|(known, _)| *known != edition);
        copy.get_or_insert_with(|| (edition, Arc::new(image.latest()))).1.clone()
    }
}

/// Consecutive cycles, the oldest first.
pub(crate) struct History {
    pub cycles: Vec<Values>,
    /// The ring no longer held the cycle before the first, though it was asked for.
    pub overtaken: bool,
}

impl Values {
    /// The cycles after `since` that led up to this one, and this one in any case.
    pub fn history(self, since: SystemTime) -> History {
        let image = &self.instances.image;
        let (mut cycles, mut overtaken) = (Vec::new(), false);
        for number in (0..image.published()).rev() {
            let mut snapshot = image.blank();
            overtaken = !image.read(number, &mut snapshot);
            let time = snapshot.time();
            if overtaken || time <= since {
                break;
            }
            // A later time is from before the clock was set back.
            if snapshot.cycle() < self.snapshot.cycle() && time < self.time {
                let (instances, snapshot) = (self.instances.clone(), Arc::new(snapshot));
                cycles.push(Values { instances, snapshot, time });
            }
        }
        cycles.reverse();
        cycles.push(self);
        History { cycles, overtaken }
    }
}
