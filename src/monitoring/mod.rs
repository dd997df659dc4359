//! Starts what shows a device or a tap: `pnrt status`, the status page and the MQTT publisher.
//! `watch` checks the disk, and logs the trouble that they show.

#[cfg(feature = "monitoring")]
mod network;
mod watch;

use std::path::Path;
use std::sync::Arc;

use pnrt_monitor::status::socket::Responder;
use pnrt_monitor::status::{FramePath, Mode, Monitor};
use pnrt_protocol::gsdml;
use pnrt_rt_core::Runtime;
pub use watch::watch;

use crate::api::gsdml_files;
use crate::config::{Config, Monitoring, Problem};

/// Makes the device's GSDML, or says why it cannot.
pub(crate) type Gsdml = Box<dyn Fn() -> Result<gsdml::File, String> + Send + Sync>;

/// It stops when it is dropped.
pub(crate) type Service = Box<dyn Send + Sync>;

pub(crate) fn of_device(runtime: &Runtime, interface: &str) -> Arc<Monitor> {
    let (image, path) = (runtime.image(), runtime.path());
    let name = image.get().layout().station.clone();
    let monitor = Monitor::new(Mode::Device, name, interface.into(), image.into());
    monitor
        .path
        .set(move || path.get().map(|it| FramePath { mode: it.mode.word(), text: it.to_string() }));
    monitor
}

/// Warnings of certificates, keys and passwords that a start would refuse. They are no errors, since
/// a configuration is often checked on another machine, or by a user who may not read them.
#[cfg_attr(not(feature = "monitoring"), allow(unused_variables))]
pub fn check(settings: &Monitoring) -> Vec<Problem> {
    #[cfg(feature = "monitoring")]
    let messages = network::unusable_files(settings);
    #[cfg(not(feature = "monitoring"))]
    let messages = Vec::<String>::new();
    messages.iter().map(|it| Problem::of_message(it)).collect()
}

/// All that can fail by the user's doing. It comes before the device or the tap, so that a port in
/// use or a missing file leaves nothing half set up.
pub struct Prepared {
    #[cfg(feature = "monitoring")]
    network: network::Prepared,
}

impl Prepared {
    /// Takes the port and reads the files. It starts no thread.
    #[cfg_attr(not(feature = "monitoring"), allow(unused_variables))]
    pub fn new(
        settings: &Monitoring,
        state_dir: Option<&Path>,
        gsdml: Option<Gsdml>,
    ) -> Result<Self, String> {
        #[cfg(not(feature = "monitoring"))]
        if settings.mqtt.is_some() || settings.web.as_ref().is_some_and(|web| web.is_named) {
            tracing::warn!(
                "[web] and [mqtt] do nothing, since pnrt was built without its feature `monitoring`"
            );
        }
        Ok(Self {
            #[cfg(feature = "monitoring")]
            network: network::Prepared::new(settings, state_dir, gsdml)?,
        })
    }

    pub fn for_device(config: &Config, state_dir: Option<&Path>) -> Result<Self, String> {
        let (station, twin) = (config.station.clone(), config.gsdml.clone());
        let gsdml = move || match gsdml_files(&station, twin.as_deref()) {
            Ok(mut files) => Ok(files.swap_remove(0)),
            Err(error) => Err(error.to_string()),
        };
        Self::new(&config.monitoring, state_dir, Some(Box::new(gsdml)))
    }

    pub fn start(self, monitor: &Arc<Monitor>) -> Result<Vec<Service>, String> {
        let start = || {
            let responder: Service = Box::new(Responder::start(monitor.clone())?);
            let services = [responder].into_iter();
            #[cfg(feature = "monitoring")]
            let services = services.chain(self.network.start(monitor)?);
            std::io::Result::Ok(services.collect())
        };
        start().map_err(|error| {
            format!("cannot start a server: {error}; check the limits on threads and open files")
        })
    }
}
