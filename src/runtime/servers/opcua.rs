//! From the table `[opcua]` to its server.

use std::net::TcpListener;
use std::path::PathBuf;

use pnrt_monitor::status::{self, Monitor};
use pnrt_ua_layer::{Client, Options, Server};

use super::listener;
use crate::Error;
use crate::api::classified;
use crate::config::Opcua;

pub(super) struct Bound {
    listener: TcpListener,
    settings: Opcua,
    state_dir: Option<PathBuf>,
}

impl Bound {
    pub fn new(
        settings: &Opcua,
        state_dir: Option<PathBuf>,
        otherwise: &str,
    ) -> Result<Self, Error> {
        let listener = listener::bind(settings.listen, "OPC UA", "opcua", otherwise)?;
        Ok(Self { listener, settings: settings.clone(), state_dir })
    }

    pub fn start(self, monitor: &Monitor) -> Result<Server, Error> {
        let Self { listener, settings, state_dir } = self;
        let (name, stations) = (monitor.name().into(), monitor.stations.clone());
        let options = Options { listener, settings, state_dir, name, stations };
        let server = Server::start(options).map_err(classified)?;
        let (url, clients) = (server.url(), server.clients());
        monitor.opcua.set(move || status::OpcUa {
            url: url.clone(),
            clients: clients.list().into_iter().map(client).collect(),
        });
        tracing::info!("OPC UA on {}", server.url());
        Ok(server)
    }
}

fn client(client: Client) -> status::Client {
    let Client { application, application_uri, user, security_mode, since } = client;
    status::Client { application, application_uri, user, security_mode, since: status::Time(since) }
}
