//! Takes the TCP port of a server, or says what to do about it.

use std::io;
use std::net::{SocketAddr, TcpListener};

use crate::Error;
use crate::api::kind_of_io;

#[derive(Debug, thiserror::Error)]
#[error("cannot serve {what} on {address}: {source}; {remedy}")]
struct CannotListen {
    what: &'static str,
    address: SocketAddr,
    source: io::Error,
    remedy: String,
}

/// Binds `address`, the `listen` of a configuration's `table`, to serve `what`. `otherwise` is
/// what to do if the program that has the port is to keep it.
pub(super) fn bind(
    address: SocketAddr,
    what: &'static str,
    table: &str,
    otherwise: &str,
) -> Result<TcpListener, Error> {
    TcpListener::bind(address).map_err(|source| {
        let remedy = match source.kind() {
            io::ErrorKind::AddrNotAvailable => {
                "name an address that this machine has already, or 0.0.0.0 for all".into()
            }
            io::ErrorKind::PermissionDenied => {
                format!("set `listen` under [{table}] to a port from 1024 on")
            }
            _ => format!("stop the program that has the port, or {otherwise}"),
        };
        Error::new(kind_of_io(&source), CannotListen { what, address, source, remedy })
    })
}
