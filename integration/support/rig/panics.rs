//! Panics on the product's threads, by way of what any program can hand them.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use std::{io, thread};

use pnrt::Running;
use pnrt_process_image::Announcement;
use pnrt_profiles::encoder::EncoderObject;
use pnrt_profiles::{CyclicHandler, Job, ModuleKey};

/// The names of the threads that panic at their next line in the log.
static DOOMED: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// It panics when it is run, or if it is told to when it is dropped.
struct Bug(bool);

impl Job for Bug {
    fn run(&mut self, _: &mut dyn CyclicHandler, _: Duration) {
        panic!("an injected bug");
    }
}

impl Drop for Bug {
    fn drop(&mut self) {
        assert!(!self.0, "an injected bug");
    }
}

/// Sends the log to standard error, past [`DOOMED`].
pub fn log() {
    let writer = || {
        let is_own = |name: &mut String| thread::current().name() == Some(name);
        drop(Bug(DOOMED.lock().is_ok_and(|mut all| all.extract_if(.., is_own).count() > 0)));
        io::stderr()
    };
    tracing_subscriber::fmt().with_writer(writer).init();
}

/// The cycle needs an encoder in slot 1 for it.
pub fn inject(running: &Running, part: &str) {
    let current = &running.handle().image;
    let image = current.get();
    let mut seats = image.layout().places.iter().map(|place| ModuleKey::of(&place.plugged));
    let seat = seats.find(|seat| seat.slot == 1).unwrap_or(ModuleKey { slot: 0, module: 0 });
    match part {
        "cycle" => {
            current
                .command(seat, |_: &mut EncoderObject, site| drop(site.run(Box::new(Bug(false)))));
        }
        "opcua" => {
            let (time, event) = (SystemTime::now(), Arc::new(Bug(true)));
            current.announce(Announcement { seat, time, event });
        }
        _ => _ = DOOMED.lock().map(|mut all| all.push(format!("pnrt-{part}"))),
    }
}
