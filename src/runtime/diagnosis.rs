//! The diagnosis reporter: it tells controllers of sources, outputs and a disk that fail and return.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pnrt_process_image::{Component, Image, SpawnError, Worker};
use pnrt_protocol::device::Device;
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance, WHOLE_SUBMODULE};
use pnrt_rt_core::LinuxHost;
use pnrt_signals::Failures;

use super::Started;

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Between two reports, so that a source that flickers does not flood a controller with alarms.
const REPORT_INTERVAL: Duration = Duration::from_millis(500);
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

/// Reports for all of the devices, until the result is dropped.
pub(super) fn report(devices: Vec<Started>) -> Result<Worker, SpawnError> {
    let mut reporters = Vec::from_iter(devices.into_iter().map(|device| Reporter {
        device,
        reported: Arc::default(),
        seen: None,
        paused_until: Instant::now(),
    }));
    Worker::spawn("pnrt-diagnosis", move |stop| {
        while !stop.load(Relaxed) {
            reporters.iter_mut().for_each(Reporter::poll);
            std::thread::park_timeout(POLL_INTERVAL);
        }
    })
}

struct Reporter {
    device: Started,
    reported: Arc<Report>,
    /// What `reported` was made from: the hub's changes, whether the disk had failed, and the modules.
    seen: Option<((u64, bool), Arc<Image>)>,
    paused_until: Instant,
}

impl Reporter {
    fn poll(&mut self) {
        let Started { hub, handle, .. } = &self.device;
        let has_failed =
            |it: &Path| handle.image.health().has_trouble(Component::Storage, it.display());
        let is_unwritable = handle.state_dir.as_deref().is_some_and(has_failed);
        let (state, plugged) = ((hub.changes(), is_unwritable), handle.image.image());
        let is_known =
            self.seen.as_ref().is_some_and(|(old, it)| *old == state && Arc::ptr_eq(it, &plugged));
        if is_known || Instant::now() < self.paused_until {
            return;
        }
        let access_point = plugged.layout().submodules.first().map(|it| it.plugged.address);
        let unwritable = access_point.filter(|_| is_unwritable);
        let found = Arc::new(Report { sources: hub.failures(plugged.layout()), unwritable });
        if found != self.reported {
            self.paused_until = Instant::now() + REPORT_INTERVAL;
        }
        let before = std::mem::replace(&mut self.reported, found.clone());
        self.seen = (!found.sources.is_transient).then_some((state, plugged));
        handle.with_device(move |device, now| apply(device, now, &before, &found));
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
fn apply(device: &mut Device<LinuxHost>, now: Duration, before: &Report, found: &Report) {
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
    before.bad.difference(&found.bad).for_each(|address| device.return_of_submodule(now, *address));
}
