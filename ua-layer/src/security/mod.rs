//! Who gets in, and what they may do.
//!
//! `pki` keeps the certificates in the state directory, for the server and the
//! command line alike. `access` sets up the endpoints and answers logins. `guard` asks it again
//! before each request, and `roles` says who may call a method.

mod access;
mod certificate;
mod clients;
mod guard;
mod pki;
mod roles;

pub(crate) use access::{Access, user_name};
pub use certificate::{Certificate, Identity};
pub(crate) use clients::is_open;
pub use clients::{Client, Clients};
pub(crate) use guard::Guard;
pub use pki::{Pki, PkiError, TrustState};
