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
    /// Tells for each address whether the scope of the index takes it in.
    fn scope(self, real: &RealIdentification) -> Result<impl Fn(Address) -> bool, Error> {
        let (scope, asked) = (Scope::of(self.index), self.address);
        match scope {
            Scope::Subslot | Scope::Slot | Scope::Api => real.check_api(asked.api)?,
            Scope::Ar if self.ar.is_none() => return Err(Error::AR_UNKNOWN),
            Scope::Ar | Scope::Device => {}
        }
        Ok(move |address: Address| match scope {
            Scope::Subslot => address == asked,
            Scope::Slot => (address.api, address.slot) == (asked.api, asked.slot),
            Scope::Ar => self.ar.is_some_and(|ar| ar.submodules().contains_key(&address)),
            Scope::Api => address.api == asked.api,
            Scope::Device => true,
        })
    }

    /// The plugged submodules in its scope, by API, slot and subslot.
    fn submodules(self, real: &RealIdentification) -> Result<Vec<&RealSubmodule>, Error> {
        let in_scope = self.scope(real)?;
        let mut found = Vec::from_iter(real.iter().filter(|it| in_scope(it.plugged.address)));
        found.sort_by_key(|it| it.plugged.address);
        let names_a_slot = matches!(Scope::of(self.index), Scope::Subslot | Scope::Slot);
        if names_a_slot && found.is_empty() { Err(Error::INVALID_SLOT) } else { Ok(found) }
    }
}
