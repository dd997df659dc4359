//! The servers that show the stations of a process, be they devices or what a tap has found:
//! `pnrt status`, the status page, MQTT and OPC UA.

#[cfg(feature = "monitoring")]
mod listener;
#[cfg(feature = "monitoring")]
mod monitoring;
#[cfg(feature = "opcua")]
mod opcua;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use pnrt_monitor::status::socket::Responder;
use pnrt_monitor::status::{Gsdml, Monitor};

use crate::Error;
use crate::config::{Monitoring, Opcua, Problem};

/// The usual remedy if another program is to keep the port of OPC UA.
pub const ANOTHER_PORT: &str = "set another `listen` under [opcua]";

#[derive(Debug, thiserror::Error)]
#[error("cannot start a server: {0}; check the limits on threads and open files")]
struct CannotStart(#[source] io::Error);

/// Warnings of certificates, keys and passwords that a start would refuse. They are no errors, since
/// a configuration is often checked on another machine, or by a user who may not read them.
#[cfg_attr(not(feature = "monitoring"), allow(unused_variables))]
pub fn unusable_files(settings: &Monitoring) -> Vec<Problem> {
    #[cfg(feature = "monitoring")]
    return monitoring::unusable_files(settings);
    #[cfg(not(feature = "monitoring"))]
    Vec::new()
}

/// Servers that have their ports and files, and no thread yet. They are made before the stations
/// start, so that a port in use or a missing file leaves nothing half set up.
pub struct BoundServers {
    #[cfg(feature = "opcua")]
    opcua: Option<opcua::Bound>,
    #[cfg(feature = "monitoring")]
    monitoring: monitoring::Bound,
}

/// Servers at work. They stop when this is dropped.
pub struct Servers(Vec<Box<dyn Send + Sync>>);

impl BoundServers {
    /// `state_dir` has their users, certificates and events. `otherwise` is the remedy if another
    /// program is to keep the port of OPC UA.
    #[cfg_attr(not(feature = "opcua"), allow(unused_variables))]
    pub fn bind(
        opcua: Option<&Opcua>,
        monitoring: &Monitoring,
        state_dir: Option<PathBuf>,
        gsdml: Option<Gsdml>,
        otherwise: &'static str,
    ) -> Result<Self, Error> {
        #[cfg(not(feature = "monitoring"))]
        if monitoring.mqtt.is_some() || monitoring.web.as_ref().is_some_and(|web| web.is_named) {
            tracing::warn!(
                "[web] and [mqtt] do nothing, since pnrt was built without its feature `monitoring`"
            );
        }
        Ok(Self {
            #[cfg(feature = "opcua")]
            opcua: opcua
                .map(|it| opcua::Bound::new(it, state_dir.clone(), otherwise))
                .transpose()?,
            #[cfg(feature = "monitoring")]
            monitoring: monitoring::Bound::new(monitoring, state_dir.as_deref(), gsdml)?,
        })
    }

    /// Has them show the stations of `monitor`.
    pub fn start(self, monitor: &Arc<Monitor>) -> Result<Servers, Error> {
        let mut servers = Servers(Vec::new());
        servers.keep(Responder::start(monitor.clone()))?;
        #[cfg(feature = "monitoring")]
        self.monitoring.start(monitor, &mut servers)?;
        #[cfg(feature = "opcua")]
        if let Some(opcua) = self.opcua {
            servers.0.push(Box::new(opcua.start(monitor)?));
        }
        Ok(servers)
    }
}

impl Servers {
    /// Has one more server run along with them, if it has started.
    pub fn keep(&mut self, server: io::Result<impl Send + Sync + 'static>) -> Result<(), Error> {
        self.0.push(Box::new(server.map_err(|error| Error::other(CannotStart(error)))?));
        Ok(())
    }
}
