//! How other threads have something done on the acyclic thread.

use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use nix::sys::eventfd::EventFd;
use pnrt_process_image::StationHandle;
use pnrt_protocol::device::Device;

use super::{LinuxHost, Task, apply_changes};

/// It does not keep the acyclic thread alive.
#[derive(Clone, Debug)]
pub(crate) struct AcyclicHandle {
    pub(crate) tasks: Weak<mpsc::Sender<Task>>,
    pub(crate) waker: Arc<EventFd>,
}

impl AcyclicHandle {
    /// Runs `task` with the device and the time, and waits. `None` if the thread has ended.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Device<LinuxHost>, Duration) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, result) = mpsc::channel();
        let task = Box::new(move |device: &mut _, now| _ = sender.send(task(device, now)));
        self.tasks.upgrade()?.send(task).ok()?;
        self.waker.write(1).ok()?;
        result.recv().ok()
    }

    /// Takes the commands that readers of `station` have for its modules.
    pub(crate) fn serve_commands(self, station: &StationHandle) {
        station.modules().receive_commands(move |module, command| {
            self.call(move |device, now| {
                let modules = &mut device.host().modules;
                modules.take_events();
                modules.with(module, |handler, context| handler.command(context, command));
                apply_changes(device, now);
            });
        });
    }
}
