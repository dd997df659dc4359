//! Keeps the kernel from speaking on an interface that only listens.

use std::fs;

use nix::ifaddrs::{InterfaceAddress, getifaddrs};

/// Without these the kernel would introduce itself by IPv6, and answer ARP for the addresses of
/// the machine's other interfaces.
const SETTINGS: [(&str, &str, &str); 2] =
    [("ipv6", "disable_ipv6", "1"), ("ipv4", "arp_ignore", "8")];

/// An interface on which the kernel has nothing to say. Dropping this leaves it as it was found.
#[derive(Debug, Default)]
pub(super) struct SilenceGuard {
    /// The files that were changed, with what they held.
    changed: Vec<(String, String)>,
    /// Why the kernel may speak all the same.
    pub warnings: Vec<String>,
}

impl SilenceGuard {
    /// Call it before the interface is set up. One that has an address is in use, and left alone.
    pub fn new(name: &str) -> Self {
        let all = getifaddrs().into_iter().flatten();
        let own = Vec::from_iter(all.filter(|entry| entry.interface_name == name));
        let mut this = Self::default();
        if let Some(address) = own.iter().find_map(address) {
            this.warnings.push(format!(
                "{name} has the address {address}, so this machine may send on it; use an interface without one for a mirror port"
            ));
            return this;
        }
        for (family, key, value) in SETTINGS {
            let path = format!("/proc/sys/net/{family}/conf/{name}/{key}");
            // A kernel without IPv6 lacks the file.
            let Some(old) = fs::read_to_string(&path).ok().filter(|old| old.trim() != value) else {
                continue;
            };
            match fs::write(&path, value) {
                Ok(()) => this.changed.push((path, old)),
                Err(error) => this.warnings.push(format!(
                    "the kernel may send on {name}, since {path} cannot be set: {error}; give pnrt CAP_NET_ADMIN, or write {value} to it"
                )),
            }
        }
        this
    }
}

/// The address of an entry, unless it is one that IPv6 gives every interface.
fn address(entry: &InterfaceAddress) -> Option<String> {
    let address = entry.address?;
    let v6 = address.as_sockaddr_in6().map(|it| it.ip()).filter(|it| !it.is_unicast_link_local());
    v6.map(|it| it.to_string()).or(address.as_sockaddr_in().map(|it| it.ip().to_string()))
}

impl Drop for SilenceGuard {
    fn drop(&mut self) {
        for (path, old) in &self.changed {
            _ = fs::write(path, old);
        }
    }
}
