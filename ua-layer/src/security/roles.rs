//! What the roles allow.

use std::collections::BTreeSet;

use opcua::types::{MethodId, NodeId};
use pnrt_access::Role;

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
