//! The values of earlier cycles, from the image's ring.

use std::time::SystemTime;

use super::Values;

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
                cycles.push(Values { instances: self.instances.clone(), snapshot, time });
            }
        }
        cycles.reverse();
        cycles.push(self);
        History { cycles, overtaken }
    }
}
