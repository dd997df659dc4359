//! The thread that does for the signals what the cycle must not: it tells controllers of sources,
//! outputs and a disk that fail and return, reports panics, and frees what writers leave behind.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pnrt_process_image::{Component, StationHandle};
use pnrt_protocol::device::Device;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance, WHOLE_SUBMODULE};
use pnrt_rt_core::{LinuxHost, Runtime};
use pnrt_signals::{Failures, Hub};

use super::event::Subscribers;
use super::{Event, panic_message};

const TURN: Duration = Duration::from_millis(100);
/// Between two reports, so that a source that flickers does not flood a controller with alarms.
const PAUSE: Duration = Duration::from_millis(500);
/// The standard's ChannelErrorType "Error".
const ERROR: u16 = 0x0009;
/// In ChannelProperties.
const INPUT: u16 = 0x2000;
const OUTPUT: u16 = 0x4000;
/// On the device access point, while the state directory takes no writes.
const UNWRITABLE: Diagnosis = Diagnosis {
    channel: WHOLE_SUBMODULE,
    properties: 0,
    maintenance: Maintenance::Demanded,
    error_type: ERROR,
    extended: None,
};

pub(super) fn run(
    hub: &Hub,
    runtime: &Runtime,
    image: &StationHandle,
    subscribers: &Subscribers,
    stop: &AtomicBool,
) {
    let (mut told, mut seen) = (Arc::new(Report::default()), None);
    let mut quiet_until = Instant::now();
    while !stop.load(Relaxed) {
        hub.free_ended_feeds();
        for payload in hub.callback_faults.take_panics() {
            let message = panic_message(&*payload);
            tracing::error!(
                "a closure in the cycle has panicked: {message}; its inputs are bad until a restart"
            );
            subscribers.tell(&Event::Panicked { message });
        }
        let is_unwritable = image.health().trouble(Component::Storage).is_some();
        let (state, plugged) = ((hub.changes(), is_unwritable), image.get());
        let is_known =
            seen.as_ref().is_some_and(|(old, it)| *old == state && Arc::ptr_eq(it, &plugged));
        if !is_known && Instant::now() >= quiet_until {
            let access_point = plugged.layout().places.first().map(|it| it.plugged.address);
            let unwritable = access_point.filter(|_| is_unwritable);
            let found = Arc::new(Report { sources: hub.failures(plugged.layout()), unwritable });
            if found != told {
                quiet_until = Instant::now() + PAUSE;
            }
            let before = std::mem::replace(&mut told, found.clone());
            seen = (!found.sources.is_transient).then_some((state, plugged));
            runtime.with_device(move |device, now| tell(device, now, &before, &found));
        }
        std::thread::park_timeout(TURN);
    }
}

/// What controllers are to know.
#[derive(Default, PartialEq)]
struct Report {
    sources: Failures,
    /// Where [`UNWRITABLE`] stands.
    unwritable: Option<Address>,
}

/// Diagnoses that stand are set again, since a submodule that was plugged anew has none.
fn tell(device: &mut Device<LinuxHost>, now: Duration, before: &Report, found: &Report) {
    let disk = found.unwritable.or(before.unwritable);
    let disk = disk.map(|address| (address, UNWRITABLE, found.unwritable.is_some()));
    let (before, found) = (&before.sources, &found.sources);
    let sources =
        before.failed.union(&found.failed).map(|finding @ &(address, channel, is_output)| {
            let (maintenance, error_type) = (Maintenance::Fault, ERROR);
            let properties = if is_output { OUTPUT } else { INPUT };
            let diagnosis =
                Diagnosis { channel, properties, maintenance, error_type, extended: None };
            (address, diagnosis, found.failed.contains(finding))
        });
    device.set_diagnoses(now, &Vec::from_iter(sources.chain(disk)));
    before.bad.difference(&found.bad).for_each(|address| device.tell_return(now, *address));
}
