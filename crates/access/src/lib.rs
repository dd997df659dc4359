//! Who gets into a server. The status page and OPC UA share all of this.
//!
//! [`Users`] and their [`Role`]s are in the state directory. [`Throttle`] slows down the guessing of
//! passwords, and [`ConnectionLimiter`] bounds the connections. [`secrets`] reads the files with
//! certificates, keys and passwords.

#![forbid(unsafe_code)]

mod connections;
mod roles;
pub mod secrets;
mod throttle;
mod users;

pub use connections::{ConnectionLimiter, Peer};
pub use roles::{Role, UnknownRole};
pub use throttle::Throttle;
pub use users::{MAX_NAME, User, UserError, Users};

/// The host name of this machine, in lower case.
pub fn machine_name() -> String {
    match gethostname::gethostname().to_str() {
        Some(name) if !name.is_empty() && name.is_ascii() => name.to_lowercase(),
        _ => "localhost".into(),
    }
}
