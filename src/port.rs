//! Takes the port of a server, or says what to do about it.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

/// Binds `address`, the `listen` of a configuration's `table`, to serve `what`. `otherwise` is
/// what to do if the program that has the port is to keep it.
pub(crate) fn bind(
    address: SocketAddr,
    what: &str,
    table: &str,
    otherwise: &str,
) -> Result<TcpListener, String> {
    TcpListener::bind(address).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrNotAvailable => {
                "name an address that this machine has already, or 0.0.0.0 for all".into()
            }
            ErrorKind::PermissionDenied => {
                format!("set `listen` under [{table}] to a port from 1024 on")
            }
            _ => format!("stop the program that has the port, or {otherwise}"),
        };
        format!("cannot serve {what} on {address}: {error}; {remedy}")
    })
}
