//! Sets up async-opcua and runs it on a thread of its own.

use std::net::{SocketAddr, TcpListener};

use opcua::server::ServerBuilder;
use opcua::server::address_space::AddressSpace;
use opcua::server::node_manager::ServerContext;
use opcua::server::node_manager::memory::{
    CoreNodeManagerBuilder, InMemoryNodeManager, InMemoryNodeManagerBuilder,
};
use opcua::types::BuildInfo;
use pnrt_image::CurrentImage;
use tokio::runtime::Runtime;
use tracing::subscriber::NoSubscriber;

use crate::Error;
use crate::manager::Manager;
use crate::model::Model;

const PRODUCT: &str = "pnrt";
const PRODUCT_URI: &str = "urn:pnrt";
/// The shortest publishing interval. async-opcua wakes this often, even without clients.
const PUBLISHING_MS: u16 = 20;

/// What a [`Server`] needs.
#[derive(Debug)]
pub struct Options {
    /// Where clients connect. They are anonymous and nothing is encrypted.
    pub listener: TcpListener,
    /// What is served.
    pub image: CurrentImage,
}

/// A running OPC UA server. Dropping it closes all connections and ends its thread.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    _runtime: Runtime,
}

impl Server {
    /// Starts the server. Clients can connect when this returns.
    pub fn start(Options { listener, image }: Options) -> Result<Self, Error> {
        let address = listener.local_addr()?;
        let application_uri = format!("{PRODUCT_URI}:server:{}", image.get().layout().station);
        let model = Model::load(&application_uri)?;
        let namespaces = model.namespaces.clone();
        let mut space = AddressSpace::new();
        let manager = Manager::new(model, image, &mut space)?;
        let hand_over = move |context: ServerContext, theirs: &mut AddressSpace| {
            let mut type_tree = context.type_tree.write();
            for (_, uri) in &namespaces {
                type_tree.namespaces_mut().add_namespace(uri);
            }
            *theirs = space;
            manager
        };
        // Without async-opcua's diagnostics manager, which would list each namespace once more.
        let builder = settings(address, application_uri)
            .without_node_managers()
            .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
            .with_node_manager(InMemoryNodeManagerBuilder::new(hand_over));

        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("pnrt-opcua")
            .enable_all()
            .build()?;
        let _entered = runtime.enter();
        // Building logs an error about the certificate that SecurityPolicy None does not need.
        let built = tracing::subscriber::with_default(NoSubscriber::new(), || builder.build());
        let (server, handle) = built.map_err(Error::Settings)?;
        let manager = handle.node_managers().get_of_type::<InMemoryNodeManager<Manager>>();
        let manager = manager.ok_or_else(|| Error::Settings("no node manager".into()))?;

        // async-opcua never sets this, but connections inherit it from the listener.
        socket2::SockRef::from(&listener).set_tcp_nodelay(true)?;
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        runtime.spawn(async move {
            if let Err(error) = server.run_with(listener).await {
                tracing::error!("the OPC UA server has stopped: {error}");
            }
        });
        runtime.spawn(async move {
            manager.inner().run(manager.address_space(), handle.subscriptions()).await;
        });
        Ok(Self { address, _runtime: runtime })
    }

    /// The endpoint's URL, such as `opc.tcp://127.0.0.1:4840`.
    pub fn url(&self) -> String {
        format!("opc.tcp://{}", self.address)
    }
}

fn settings(address: SocketAddr, application_uri: String) -> ServerBuilder {
    let host = match address {
        SocketAddr::V4(address) => address.ip().to_string(),
        SocketAddr::V6(address) => format!("[{}]", address.ip()),
    };
    let mut builder = ServerBuilder::new_anonymous(PRODUCT)
        .application_uri(application_uri)
        .product_uri(PRODUCT_URI)
        .build_info(BuildInfo {
            product_uri: PRODUCT_URI.into(),
            product_name: PRODUCT.into(),
            software_version: env!("CARGO_PKG_VERSION").into(),
            ..BuildInfo::default()
        })
        .discovery_urls(vec![format!("opc.tcp://{address}")])
        .host(host)
        .port(address.port())
        // async-opcua always makes its certificate folders, unless that is impossible.
        .pki_dir("/dev/null")
        .subscription_poll_interval_ms(PUBLISHING_MS.into());
    let limits = &mut builder.limits_mut().subscriptions;
    // Any other minimum would wake the sampler of namespace 0 that often.
    limits.min_sampling_interval_ms = 0.0;
    limits.min_publishing_interval_ms = PUBLISHING_MS.into();
    builder
}
