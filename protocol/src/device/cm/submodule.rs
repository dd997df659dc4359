//! A submodule as one AR expects it.

use std::collections::BTreeSet;

use crate::exchange::Placement;
use crate::wire::connect::ExpectedSubmodule;

/// The state of OWNSM: how far an AR has come with a submodule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ownership {
    /// It is missing or wrong.
    Absent,
    /// It is there, but another AR has or had it.
    Locked,
    /// It is ours and waits for PrmEnd: that of the start-up, or the one for this alarm.
    Parameterizing(Option<u16>),
    Ready,
}

#[derive(Debug)]
pub struct ArSubmodule {
    pub module_ident: u32,
    pub expected: ExpectedSubmodule,
    pub ownership: Ownership,
    /// The records that the AR has written since it got the submodule.
    pub written: BTreeSet<u16>,
    /// By direction.
    pub placements: [Placement; 2],
}

impl ArSubmodule {
    pub fn new(module_ident: u32, expected: ExpectedSubmodule) -> Self {
        let (written, placements) = Default::default();
        Self { module_ident, expected, ownership: Ownership::Absent, written, placements }
    }

    pub fn is_owned(&self) -> bool {
        matches!(self.ownership, Ownership::Parameterizing(_) | Ownership::Ready)
    }

    pub fn has(&self, property: u16) -> bool {
        self.expected.properties & property != 0
    }
}
