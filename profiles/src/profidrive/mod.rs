//! What the profiles that build on PROFIdrive share: parameter access, the sign-of-life, and the
//! logbook with its fault buffer.

mod logbook;
pub(crate) mod parameter_access;
mod sign_of_life;

pub use logbook::{Condition, Entry, Logbook};
pub(crate) use sign_of_life::SignOfLife;
