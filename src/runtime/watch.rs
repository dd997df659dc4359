//! The thread that looks after the disk, and logs what dies, hangs and comes back.
//!
//! Values go bad without it, so it may wait for the disk or the log.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_process_image::{Component, Health, SpawnError, Worker};

const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// Drop the result before what it watches, or it takes an orderly end for a death.
pub fn watch(health: Arc<Health>, state_dirs: Vec<PathBuf>) -> Result<Worker, SpawnError> {
    Worker::spawn("pnrt-watch", move |stop| {
        let mut logged = Component::ALL.map(|_| None);
        while !stop.load(Relaxed) {
            for folder in &state_dirs {
                health.set_trouble(
                    Component::Storage,
                    folder.display(),
                    pnrt_store::trouble(folder),
                );
            }
            for (part, logged) in Component::ALL.into_iter().zip(&mut logged) {
                let (trouble, name) = (health.trouble(part), part.name());
                match &trouble {
                    Some(text) if trouble != *logged => tracing::error!("{text}"),
                    Some(_) => {}
                    None => match health.take_silence(part) {
                        Some(time) => {
                            tracing::warn!("{name} works again, after {time:.1?} of silence")
                        }
                        None if logged.is_some() => tracing::info!("{name} works again"),
                        None => {}
                    },
                }
                *logged = trouble;
            }
            std::thread::park_timeout(POLL_INTERVAL);
        }
    })
}
