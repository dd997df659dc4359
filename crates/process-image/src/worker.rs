//! A thread that ends with its owner.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Release;
use std::thread::{self, JoinHandle};

/// The system has refused a thread.
#[derive(Debug, thiserror::Error)]
#[error("cannot start a thread: {0}")]
pub struct SpawnError(#[from] std::io::Error);

/// A thread that is asked to stop, and waited for, when this is dropped.
#[derive(Debug)]
pub struct Worker {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// Starts `work`, which is to end soon after its flag is set. It is unparked for that.
    pub fn spawn(
        name: &str,
        work: impl FnOnce(&AtomicBool) + Send + 'static,
    ) -> Result<Self, SpawnError> {
        let stop = Arc::new(AtomicBool::new(false));
        let seen = stop.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || work(&seen));
        Ok(Self { stop, thread: Some(thread?) })
    }

    /// Unparks the thread.
    pub fn wake(&self) {
        self.thread.iter().for_each(|thread| thread.thread().unpark());
    }

    /// Whether the thread still runs.
    pub fn is_alive(&self) -> bool {
        self.thread.as_ref().is_some_and(|thread| !thread.is_finished())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // A thread may take a last look at what its owner has written before.
        self.stop.store(true, Release);
        self.wake();
        // A panic has been printed already.
        _ = self.thread.take().map(JoinHandle::join);
    }
}
