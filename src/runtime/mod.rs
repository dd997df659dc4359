//! What a process runs: the threads and servers that all its stations share.

mod conflicts;
mod diagnosis;
mod process;
mod servers;
mod substitutes;
mod watch;

use std::sync::Arc;

use pnrt_rt_core::test_network::TestNetwork;
pub(crate) use process::{Process, Started};
pub use servers::{ANOTHER_PORT, BoundServers, Servers, unusable_files};
pub use substitutes::Substitutes;
pub use watch::watch;

use crate::{Device, Error, ErrorKind, Running};

/// Several devices at work in one process. Dropping it stops them all.
///
/// They share one cyclic thread, one OPC UA server, one status page and one MQTT publisher. The
/// servers have the name of the first device, and keep their users, certificates and events in its
/// state directory.
///
/// ```no_run
/// use pnrt::{Device, Runtime};
///
/// let saw = Device::load("saw.toml")?.interface("eth1");
/// let press = Device::load("press.toml")?.interface("eth2");
/// let runtime = Runtime::start([saw, press])?;
/// println!("{}", runtime.device("saw")?.is_connected());
/// # Ok::<(), pnrt::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping it stops the devices"]
pub struct Runtime {
    pub(crate) devices: Vec<Running>,
}

#[derive(Debug, thiserror::Error)]
#[error("there is no device {name:?}; name one of: {}", .all.join(", "))]
struct UnknownDevice {
    name: String,
    all: Vec<String>,
}

impl Runtime {
    /// Starts all of the devices, or none. They answer on the network when this returns.
    ///
    /// Each needs a name, an interface and a state directory of its own. They have to agree on
    /// `[opcua]`, `[web]` and `[mqtt]`, and on `cpu`, `priority` and `optimize` under `[realtime]`.
    pub fn start(devices: impl IntoIterator<Item = Device>) -> Result<Self, Error> {
        Self::start_in(devices.into_iter().collect(), None)
    }

    /// The demo's device is in a `network` of its own, and its servers are not.
    #[doc(hidden)]
    pub fn start_in(devices: Vec<Device>, network: Option<&TestNetwork>) -> Result<Self, Error> {
        let process = Arc::new(Process::start(devices, network)?);
        let devices = (0..process.devices.len()).map(|index| Running::new(process.clone(), index));
        Ok(Self { devices: devices.collect() })
    }

    /// Its devices, in the order in which they were given.
    pub fn devices(&self) -> &[Running] {
        &self.devices
    }

    /// The device with this configured name.
    pub fn device(&self, name: &str) -> Result<&Running, Error> {
        self.devices.iter().find(|it| it.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let all = self.devices.iter().map(|it| it.name().into()).collect();
            Error::new(ErrorKind::NotFound, UnknownDevice { name: name.into(), all })
        })
    }

    /// Says why the devices have stopped by themselves, if they have: a thread has died.
    pub fn check(&self) -> Result<(), Error> {
        self.devices.iter().try_for_each(Running::check)
    }

    /// Stops each device as [`Running::stop`] does. It is the same as dropping it.
    pub fn stop(self) {}
}
