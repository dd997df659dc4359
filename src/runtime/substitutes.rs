//! The substitute values of Linux IO, for the service to write after a process that could not.
//!
//! A device under systemd keeps them in a file of that run. So they are those of the outputs that
//! it has driven, whatever has become of its configuration, and with what a controller has set.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;
use std::{env, fs, io};

use pnrt_process_image::Worker;
use pnrt_signals::linux_io::{Binding, Substitution};
use pnrt_signals::{Hub, Substitute};

use crate::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Those of the devices of a process.
#[derive(Default)]
pub struct Substitutes(Vec<(Substitution, Substitute)>);

impl Substitutes {
    /// Adds those of the outputs among the bindings.
    pub fn add(&mut self, bindings: &[Binding], hub: &Arc<Hub>) {
        let outputs = bindings.iter().filter_map(|binding| {
            let signal =
                Some(&hub.catalog().signals[binding.signals[0]]).filter(|it| it.is_output)?;
            let mut substitute = Substitute::new(hub, binding.signals[0]);
            let (name, backend, value) =
                (signal.to_string(), binding.backend.clone(), substitute.value());
            Some((Substitution { name, backend, value }, substitute))
        });
        self.0.extend(outputs);
    }

    /// Each output with its substitute value.
    pub fn all(&self) -> Vec<Substitution> {
        self.0.iter().map(|it| it.0.clone()).collect()
    }

    /// Under systemd, keeps the file `name` current until the result is dropped.
    pub fn record(mut self, name: &str) -> Result<Option<Worker>, Error> {
        let Some(file) = folder().map(|it| it.join(format!("{name}.json"))) else {
            return Ok(None);
        };
        self.update();
        self.save(&file);
        let follow = move |stop: &AtomicBool| {
            let mut is_last = self.0.is_empty();
            while !is_last {
                std::thread::park_timeout(POLL_INTERVAL);
                is_last = stop.load(Acquire);
                if self.update() {
                    self.save(&file);
                }
            }
        };
        Ok(Some(Worker::spawn("pnrt-substitute", follow)?))
    }

    /// Says whether one has changed.
    fn update(&mut self) -> bool {
        self.0.iter_mut().fold(false, |has_changed, (it, substitute)| {
            let before = std::mem::replace(&mut it.value, substitute.value());
            has_changed || before != it.value
        })
    }

    /// By way of a draft, since the process can be killed at any time.
    fn save(&self, file: &Path) {
        let save = || -> io::Result<()> {
            let draft = file.with_extension("new");
            file.parent().map_or(Ok(()), pnrt_store::make_private)?;
            fs::write(&draft, serde_json::to_vec(&self.all())?)?;
            fs::rename(draft, file)
        };
        if let Err(error) = save() {
            tracing::warn!(
                "cannot write {}: {error}; make room there, or outputs may get outdated substitute values after a crash",
                file.display()
            );
        }
    }

    /// Takes away what the devices of this run of the service have recorded. `None` if there is
    /// nothing, or nothing that this version can read.
    pub fn take_recorded() -> Option<Vec<Substitution>> {
        let folder = folder()?;
        let files = fs::read_dir(&folder).ok()?.flatten().map(|entry| entry.path());
        let read = |file| serde_json::from_slice::<Vec<Substitution>>(&fs::read(file).ok()?).ok();
        let files = files.filter(|file| file.extension().is_some_and(|it| it == "json"));
        let devices: Option<Vec<_>> = files.map(read).collect();
        _ = fs::remove_dir_all(folder);
        Some(devices.filter(|it| !it.is_empty())?.concat())
    }
}

/// systemd gives both variables to each command of one run of a unit.
fn folder() -> Option<PathBuf> {
    let runtime = env::split_paths(&env::var_os("RUNTIME_DIRECTORY")?).next()?;
    Some(runtime.join(format!("outputs-{}", env::var("INVOCATION_ID").ok()?)))
}
