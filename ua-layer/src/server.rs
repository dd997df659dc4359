//! Sets up async-opcua and runs it on a thread of its own.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;

use opcua::server::ServerBuilder;
use opcua::server::address_space::AddressSpace;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::{
    CoreNodeManager, CoreNodeManagerBuilder, InMemoryNodeManagerBuilder,
    InMemoryNodeManagerImplBuilder,
};
use opcua::types::BuildInfo;
use pnrt_process_image::{Component, Stations};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tracing::subscriber::NoSubscriber;

use crate::events::{self, Events};
use crate::manager::Manager;
use crate::methods::Retained;
use crate::model::Model;
use crate::relay::Relay;
use crate::security::{Access, Guard};
use crate::settings::{PRODUCT, PRODUCT_URI};
use crate::{Clients, Error, Settings, publish_timer};

/// What a [`Server`] needs.
#[derive(Debug)]
pub struct Options {
    /// Where clients connect, bound to the address of `settings`.
    pub listener: TcpListener,
    /// Who may connect, and how much they may ask.
    pub settings: Settings,
    /// That of the first station. It has users, certificates, tags and events; without one there are no secure endpoints.
    pub state_dir: Option<PathBuf>,
    /// The end of its application URI.
    pub name: String,
    /// What is served.
    pub stations: Stations,
}

/// A running OPC UA server. Dropping it closes all connections and ends its thread.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    clients: Clients,
    _runtime: Runtime,
    /// After the runtime, so that it is dropped when no more events can come.
    _events: CloseOnDrop,
}

struct CloseOnDrop(Arc<Events>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl std::fmt::Debug for CloseOnDrop {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("Events")
    }
}

impl Server {
    /// Starts the server. Clients can connect when this returns.
    pub fn start(
        Options { listener, settings, state_dir, name, stations }: Options,
    ) -> Result<Self, Error> {
        let (address, health) = (listener.local_addr()?, stations.health().clone());
        let identity = settings.identity(&name);
        let access = Arc::new(Access::open(&settings, &identity, state_dir.as_deref())?);
        let mut model = Model::load(&identity.uri)?;
        model.rio_profile = settings.rio_profile;
        let first = stations.since(0).first().map(|it| it.image().layout().station.clone());
        let retained = Retained::open(state_dir.as_deref(), first.unwrap_or_default())?;
        let events = retained.events.clone();
        let manager = Manager::new(model, stations, retained)?;
        let limits = settings.limits;
        let core = move |context: ServerContext, space: &mut AddressSpace| {
            let core = CoreNodeManagerBuilder.build(context, space);
            limits.publish(space);
            core
        };
        let mut builder = describe(identity.uri, &settings.host(), address.port());
        limits.apply(builder.limits_mut());
        // Without async-opcua's diagnostics manager, which would list each namespace once more.
        let builder = access
            .apply(builder)
            .without_node_managers()
            .with_node_manager(Guard::around(
                InMemoryNodeManagerBuilder::new(core),
                &access,
                &events,
                &settings,
            ))
            .with_node_manager(Guard::around(|_| manager, &access, &events, &settings));

        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("pnrt-opcua")
            .enable_all()
            .build()?;
        let _entered = runtime.enter();
        // Without a state directory, building logs an error about the missing certificate.
        let built = tracing::subscriber::with_default(NoSubscriber::new(), || builder.build());
        let (server, handle) = built.map_err(Error::Settings)?;
        events::install(handle.info());
        let managers = handle.node_managers();
        let found = Guard::find::<Manager>(managers).zip(Guard::find::<CoreNodeManager>(managers));
        let (manager, core) = found.ok_or_else(|| Error::Settings("no node manager".into()))?;
        manager.set_core(core.address_space().clone());

        let (mut tasks, clients) = (JoinSet::new(), access.clients.clone());
        let inner = prepare(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?)?;
        let allow_unencrypted = settings.allow_unencrypted;
        let relay = Relay { inner: inner.local_addr()?, limits, allow_unencrypted };
        tasks.spawn(relay.run(prepare(listener)?, handle.info().clone(), clients.clone()));
        let subscriptions = access.subscriptions.clone();
        tasks.spawn(async move {
            if let Err(error) = publish_timer::run(server.run_with(inner), &subscriptions).await {
                tracing::error!("the OPC UA server has stopped: {error}");
            }
        });
        tasks.spawn({
            let (events, access) = (events.clone(), access.clone());
            async move { events.run(&handle, &access).await }
        });
        let subscriptions = access.subscriptions.clone();
        tasks.spawn(async move { manager.run(&subscriptions).await });
        tasks.spawn(access.follow());
        // All end with the first, or subscribers would keep values that nobody samples any more.
        runtime.spawn(async move {
            tokio::select! {
                _ = tasks.join_next() => {}
                () = health.heartbeat(Component::OpcUa).keep(tokio::time::sleep) => {}
            }
        });
        Ok(Self { address, clients, _runtime: runtime, _events: CloseOnDrop(events) })
    }

    /// Its sessions, as they come and go.
    pub fn clients(&self) -> Clients {
        self.clients.clone()
    }

    /// The endpoint's URL, such as `opc.tcp://127.0.0.1:4840`.
    pub fn url(&self) -> String {
        format!("opc.tcp://{}", self.address)
    }
}

fn prepare(listener: TcpListener) -> std::io::Result<tokio::net::TcpListener> {
    // async-opcua never sets this, but connections inherit it from the listener.
    socket2::SockRef::from(&listener).set_tcp_nodelay(true)?;
    listener.set_nonblocking(true)?;
    tokio::net::TcpListener::from_std(listener)
}

fn describe(application_uri: String, host: &str, port: u16) -> ServerBuilder {
    let host = if host.contains(':') { format!("[{host}]") } else { host.into() };
    let mut builder = ServerBuilder::new()
        .application_name(PRODUCT)
        .application_uri(application_uri)
        .product_uri(PRODUCT_URI)
        .build_info(BuildInfo {
            product_uri: PRODUCT_URI.into(),
            product_name: PRODUCT.into(),
            software_version: env!("CARGO_PKG_VERSION").into(),
            ..BuildInfo::default()
        })
        .discovery_urls(vec![format!("opc.tcp://{host}:{port}")])
        .host(host)
        .port(port)
        .subscription_poll_interval_ms(publish_timer::TICK.as_millis() as u64);
    let limits = &mut builder.limits_mut().subscriptions;
    // Any other minimum would wake the sampler of namespace 0 that often.
    limits.min_sampling_interval_ms = 0.0;
    limits.min_publishing_interval_ms = publish_timer::TICK.as_millis() as f64;
    builder
}
