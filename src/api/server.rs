//! The OPC UA server, where the cargo feature `opcua` has built it in.

use std::path::PathBuf;

use pnrt_monitor::status::Monitor;

use super::Error;
use crate::config::Opcua;

/// What to do `otherwise` about a port in use.
pub const ANOTHER_PORT: &str = "set another `listen` under [opcua]";

/// The server's port, if there is to be a server.
#[cfg(feature = "opcua")]
pub struct Port(Option<(std::net::TcpListener, Opcua)>);

#[cfg(feature = "opcua")]
impl Port {
    /// Takes the port. `otherwise` is the remedy if another program is to keep it.
    pub fn bind(settings: Option<Opcua>, otherwise: &str) -> Result<Self, Error> {
        let Some(settings) = settings else { return Ok(Self(None)) };
        let listener = crate::port::bind(settings.listen, "OPC UA", "opcua", otherwise);
        Ok(Self(Some((listener.map_err(Error::other)?, settings))))
    }

    /// Serves until the result is dropped.
    pub fn serve(
        self,
        state_dir: Option<PathBuf>,
        monitor: &Monitor,
    ) -> Result<Box<dyn Send + Sync>, Error> {
        let Some((listener, settings)) = self.0 else { return Ok(Box::new(())) };
        let (name, stations) = (monitor.name().into(), monitor.stations.clone());
        let options = pnrt_ua_layer::Options { listener, settings, state_dir, name, stations };
        let server = pnrt_ua_layer::Server::start(options).map_err(Error::other)?;
        let (url, clients) = (server.url(), server.clients());
        monitor.opcua.set(move || pnrt_monitor::status::OpcUa {
            url: url.clone(),
            clients: clients.list().into_iter().map(client).collect(),
        });
        tracing::info!("OPC UA on {}", server.url());
        Ok(Box::new(server))
    }
}

#[cfg(feature = "opcua")]
fn client(client: pnrt_ua_layer::Client) -> pnrt_monitor::status::Client {
    let pnrt_ua_layer::Client { application, application_uri, user, security_mode, since } = client;
    let since = pnrt_monitor::status::Time(since);
    pnrt_monitor::status::Client { application, application_uri, user, security_mode, since }
}

#[cfg(not(feature = "opcua"))]
#[allow(missing_docs)]
pub struct Port;

#[cfg(not(feature = "opcua"))]
#[allow(missing_docs)]
impl Port {
    pub fn bind(_: Option<Opcua>, _: &str) -> Result<Self, Error> {
        Ok(Self)
    }

    pub fn serve(self, _: Option<PathBuf>, _: &Monitor) -> Result<Box<dyn Send + Sync>, Error> {
        Ok(Box::new(()))
    }
}
