//! The well-known roles of OPC UA, and what they allow.

use std::collections::BTreeSet;
use std::str::FromStr;

use opcua::types::{MethodId, NodeId};

use crate::model::path_of;

/// The methods that need no role. These concern only the caller's own subscriptions.
const OPEN_METHODS: [MethodId; 4] = [
    MethodId::Server_GetMonitoredItems,
    MethodId::Server_ResendData,
    MethodId::ConditionType_ConditionRefresh,
    MethodId::ConditionType_ConditionRefresh2,
];
/// How the paths of the other open methods end: those that only read a logbook (OPC 30143, 7.5).
const OPEN_PATHS: [&str; 4] = [
    "/Logbook/GetFilteredLogbookEntries",
    "/Logbook/GetCurrentFaultSituation",
    "/Logbook/GetHistoricFaultSituation",
    "/Logbook/GetActiveDiagnosis",
];

/// A well-known role that a user can be given. Every session may read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs)]
pub enum Role {
    Observer,
    Operator,
    Engineer,
    Supervisor,
    ConfigureAdmin,
    SecurityAdmin,
}

impl Role {
    const ALL: [Self; 6] = [
        Self::Observer,
        Self::Operator,
        Self::Engineer,
        Self::Supervisor,
        Self::ConfigureAdmin,
        Self::SecurityAdmin,
    ];

    /// Its name on the command line and in the database.
    pub fn name(self) -> &'static str {
        match self {
            Self::Observer => "observer",
            Self::Operator => "operator",
            Self::Engineer => "engineer",
            Self::Supervisor => "supervisor",
            Self::ConfigureAdmin => "configure-admin",
            Self::SecurityAdmin => "security-admin",
        }
    }
}

impl FromStr for Role {
    type Err = String;

    /// Takes the standard's spelling too, such as `SecurityAdmin`.
    fn from_str(text: &str) -> Result<Self, String> {
        let letters = |text: &str| text.trim().replace(['-', '_'], "").to_lowercase();
        let role = Self::ALL.into_iter().find(|role| letters(role.name()) == letters(text));
        role.ok_or_else(|| format!("use one of: {}", Self::ALL.map(Self::name).join(", ")))
    }
}

/// OPC 30142, 6.7 and OPC 30143, 6.6: a method needs Operator, and no other role stands in for it.
pub(super) fn may_call(roles: &BTreeSet<Role>, method: &NodeId) -> bool {
    roles.contains(&Role::Operator)
        || OPEN_METHODS.iter().any(|&open| *method == NodeId::from(open))
        || path_of(method).is_some_and(|path| OPEN_PATHS.iter().any(|open| path.ends_with(open)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_operator_may_call_the_stations_methods() {
        let method = NodeId::new(6, "station/1/2/Encoder/SetApplicationTag");
        let allowed = Role::ALL.into_iter().filter(|&role| may_call(&[role].into(), &method));
        assert_eq!(Vec::from_iter(allowed), [Role::Operator]);
        assert!(!may_call(&BTreeSet::new(), &method));
        assert!(may_call(&BTreeSet::new(), &MethodId::Server_ResendData.into()));
    }
}
