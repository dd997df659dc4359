//! The content of the standard's records. This has no state, and only shows that of the machines.

pub mod ars;
pub mod diagnosis;
pub mod identification;
pub mod im;
pub mod io;
pub mod pdev;

use super::cm::{Ar, RealIdentification, RealSubmodule};
use crate::model::Address;
use crate::wire::record::Scope;
use crate::wire::status::Error;

/// What a Read asks about.
#[derive(Clone, Copy, Debug)]
pub struct Query<'a> {
    pub address: Address,
    pub index: u16,
    /// The caller's AR, or the one that an implicit read names.
    pub ar: Option<&'a Ar>,
}

impl Query<'_> {
    /// Says why the scope of the index does not exist.
    fn check_scope(self, real: &RealIdentification) -> Result<(), Error> {
        match Scope::of(self.index) {
            Scope::Subslot | Scope::Slot | Scope::Api => real.check_api(self.address.api),
            Scope::Ar if self.ar.is_none() => Err(Error::AR_UNKNOWN),
            Scope::Ar | Scope::Device => Ok(()),
        }
    }

    fn covers(self, address: Address) -> bool {
        let in_ar = || self.ar.is_some_and(|ar| ar.submodules().contains_key(&address));
        Scope::of(self.index).contains(self.address, address, in_ar)
    }

    /// The plugged submodules in its scope, by API, slot and subslot.
    fn submodules(self, real: &RealIdentification) -> Result<Vec<&RealSubmodule>, Error> {
        self.check_scope(real)?;
        let mut found = Vec::from_iter(real.iter().filter(|it| self.covers(it.plugged.address)));
        found.sort_by_key(|it| it.plugged.address);
        let names_a_slot = matches!(Scope::of(self.index), Scope::Subslot | Scope::Slot);
        if names_a_slot && found.is_empty() { Err(Error::INVALID_SLOT) } else { Ok(found) }
    }
}
