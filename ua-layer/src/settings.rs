//! What the configuration says about the server, and the names that follow from it.

use std::net::{IpAddr, SocketAddr};

use pnrt_access::machine_name;

use crate::{Identity, Limits};

pub(crate) const PRODUCT: &str = "pnrt";
pub(crate) const PRODUCT_URI: &str = "urn:pnrt";

/// The server's part of the configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// Where it listens.
    pub listen: SocketAddr,
    /// Names and addresses under which clients know it. The first is in the endpoints' URL.
    pub host_names: Vec<String>,
    /// Whether a client may read without a user.
    pub allow_anonymous: bool,
    /// Whether there is an endpoint without security, for anonymous clients.
    pub allow_unencrypted: bool,
    /// How much clients may ask.
    pub limits: Limits,
    /// What is served of remote IO.
    pub rio_profile: RioProfile,
}

/// The server profiles of OPC 30142.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RioProfile {
    /// Channels without groups.
    Base,
    /// Groups with their arrays and bit fields, without channels.
    Group,
    /// Groups with channels, without arrays and bit fields.
    GroupedChannels,
    /// All of them.
    #[default]
    FullGroupedChannels,
}

impl RioProfile {
    /// The end of its URI.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Base => "PNRIO/Server/Base",
            Self::Group => "PNRIO/Server/Group",
            Self::GroupedChannels => "PNRIO/Server/GroupedChannels",
            Self::FullGroupedChannels => "PNRIO/Server/FullGroupedChannels",
        }
    }
}

impl Settings {
    /// What a certificate made now for the server of `station` would say.
    pub fn identity(&self, station: &str) -> Identity {
        let listens_on_all = self.listen.ip().is_unspecified();
        let addresses = if listens_on_all { machine_addresses() } else { vec![self.listen.ip()] };
        let names = (self.host_names.iter().cloned())
            .chain(addresses.iter().map(IpAddr::to_string))
            .chain([machine_name(), "localhost".into()]);
        let mut hosts = Vec::new();
        for name in names {
            if !hosts.contains(&name) {
                hosts.push(name);
            }
        }
        Identity { uri: format!("{PRODUCT_URI}:server:{station}"), hosts }
    }

    /// The host in the endpoints' URL.
    pub(crate) fn host(&self) -> String {
        match self.host_names.first() {
            Some(name) => name.clone(),
            None if self.listen.ip().is_unspecified() => machine_name(),
            None => self.listen.ip().to_string(),
        }
    }
}

fn machine_addresses() -> Vec<IpAddr> {
    let interfaces = nix::ifaddrs::getifaddrs().into_iter().flatten();
    let addresses = interfaces.filter_map(|interface| {
        let address = interface.address?;
        let v6 = address.as_sockaddr_in6().map(|address| address.ip());
        let v6 = v6.filter(|address| !address.is_unicast_link_local()).map(IpAddr::from);
        v6.or(address.as_sockaddr_in().map(|address| address.ip().into()))
    });
    addresses.collect()
}
