//! How other threads have something done on the service thread.

use std::sync::{Arc, Weak, mpsc};
use std::time::Duration;

use nix::sys::eventfd::EventFd;
use pnrt_process_image::StationHandle;
use pnrt_protocol::device::Device;

use super::{LinuxHost, Task, settle};

/// It does not keep the service thread alive.
#[derive(Clone, Debug)]
pub(crate) struct ServiceHandle {
    pub(crate) tasks: Weak<mpsc::Sender<Task>>,
    pub(crate) bell: Arc<EventFd>,
}

impl ServiceHandle {
    /// Runs `task` with the device and the time, and waits. `None` if the thread has ended.
    pub(crate) fn call<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Device<LinuxHost>, Duration) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, result) = mpsc::channel();
        let task = Box::new(move |device: &mut _, now| _ = sender.send(task(device, now)));
        self.tasks.upgrade()?.send(task).ok()?;
        self.bell.write(1).ok()?;
        result.recv().ok()
    }

    /// Takes the commands that readers of `image` have for equipment.
    pub(crate) fn serve_commands(self, image: &StationHandle) {
        image.serve_commands(move |seat, command| {
            self.call(move |device, now| {
                let inventory = &mut device.host().inventory;
                inventory.take_notices();
                inventory.with(seat, command);
                settle(device, now);
            });
        });
    }
}
