//! Panics on the product's threads, by way of what any program can hand them.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use std::{io, thread};

use pnrt::Running;
use pnrt_process_image::StationEvent;
use pnrt_process_image::observed::NetworkEvent;
use pnrt_profiles::config::{CommonKeys, ModuleConfig, Result};
use pnrt_profiles::signal::Signal;
use pnrt_profiles::{Cycle, CyclicHandler, PluggableModule, SubmoduleProfile, Summary};
use pnrt_protocol::model::{DataItem, DataType, Module, Submodule, Subslot};

/// The names of the threads that panic at their next line in the log.
static DOOMED: Mutex<Vec<String>> = Mutex::new(Vec::new());
static IS_CYCLE_DOOMED: AtomicBool = AtomicBool::new(false);

/// A `[[module]]` with `type = "bug"`, whose cyclic handler panics once the cycle is doomed.
#[derive(Debug, serde::Deserialize, schemars::JsonSchema)]
pub struct Bug {}

impl ModuleConfig for Bug {
    const TYPES: &[&str] = &["bug"];
    type Shared = ();

    fn module(&self, _: CommonKeys<'_>, _: &mut ()) -> Result<PluggableModule> {
        let input = [DataItem::new("zero", DataType::Unsigned8)].into_iter().collect();
        let subslots = vec![Subslot::fixed(1, Submodule { input, ..Submodule::default() })];
        let module = Module { ident: 0xB06, subslots, ..Module::default() };
        let profiles = [((1, 0), Arc::new(Self {}) as _)].into();
        Ok(PluggableModule { profiles, ..PluggableModule::passive(module) })
    }
}

impl SubmoduleProfile for Bug {
    fn signals(&self, _: &Submodule, _: Option<&Summary>) -> Vec<Signal> {
        Vec::new()
    }

    fn cyclic_handler(&self) -> Option<Box<dyn CyclicHandler>> {
        Some(Box::new(Self {}))
    }
}

impl CyclicHandler for Bug {
    fn step(&mut self, _: Cycle<'_>) {
        assert!(!IS_CYCLE_DOOMED.load(Relaxed), "an injected bug");
    }
}

/// Sends the log to standard error, past [`DOOMED`].
pub fn log() {
    let writer = || {
        let is_own = |name: &mut String| thread::current().name() == Some(name);
        let is_doomed = DOOMED.lock().is_ok_and(|mut all| all.extract_if(.., is_own).count() > 0);
        assert!(!is_doomed, "an injected bug");
        io::stderr()
    };
    tracing_subscriber::fmt().with_writer(writer).init();
}

pub fn inject(running: &Running, part: &str) {
    IS_CYCLE_DOOMED.fetch_or(part == "cycle", Relaxed);
    _ = DOOMED.lock().map(|mut all| all.push(format!("pnrt-{part}")));
    if part == "opcua" {
        // The server logs that it has lost some of these.
        let event = NetworkEvent { text: String::new(), is_warning: false, detail: None };
        let (station, event) = (&running.handle().image, StationEvent::Network(event.into()));
        (0..200_000).for_each(|_| station.events().push(SystemTime::now(), event.clone()));
    }
}
