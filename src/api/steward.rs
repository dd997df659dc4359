//! The thread that does for the signals what the cycle must not: it tells controllers of sources
//! that fail and return, reports panics, and frees what writers leave behind.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pnrt_image::CurrentImage;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance};
use pnrt_rt_core::Runtime;
use pnrt_signals::{Findings, Hub};

use super::event::Audience;
use super::{Event, panic_message};

const TURN: Duration = Duration::from_millis(20);
/// The standard's ChannelErrorType "Error".
const SOURCE_FAILED: u16 = 0x0009;
/// In ChannelProperties.
const INPUT: u16 = 0x2000;

pub(super) fn run(
    hub: &Hub,
    runtime: &Mutex<Runtime>,
    image: &CurrentImage,
    audience: &Audience,
    stop: &AtomicBool,
) {
    let (mut told, mut seen) = (Arc::new(Findings::default()), None);
    while !stop.load(Relaxed) {
        hub.tidy();
        for payload in hub.mishaps.take_panics() {
            let message = panic_message(&*payload);
            tracing::error!(
                "a closure in the cycle has panicked: {message}; its inputs are bad until a restart"
            );
            audience.tell(&Event::Panicked { message });
        }
        let (changes, plugged) = (hub.changes(), image.get());
        if !seen.as_ref().is_some_and(|(count, it)| *count == changes && Arc::ptr_eq(it, &plugged))
        {
            let found = Arc::new(hub.findings(plugged.layout()));
            let before = std::mem::replace(&mut told, found.clone());
            runtime.lock().unwrap_or_else(PoisonError::into_inner).with_device(
                move |device, now| {
                    // Those that stand are set again, since a submodule that was plugged anew has none.
                    for finding @ &(address, channel) in before.failed.union(&found.failed) {
                        let diagnosis = Diagnosis {
                            channel,
                            properties: INPUT,
                            maintenance: Maintenance::Fault,
                            error_type: SOURCE_FAILED,
                            extended: None,
                        };
                        _ = device.set_diagnosis(
                            now,
                            address,
                            diagnosis,
                            found.failed.contains(finding),
                        );
                    }
                    before
                        .bad
                        .difference(&found.bad)
                        .for_each(|address| device.tell_return(now, *address));
                },
            );
            seen = Some((changes, plugged));
        }
        std::thread::park_timeout(TURN);
    }
}
