//! The capabilities that async-opcua answers by itself, and gives no way to set.

use std::time::SystemTime;

use opcua::server::CreateMonitoredItem;
use opcua::server::node_manager::{ParsedReadValueId, ReadNode};
use opcua::types::{AttributeId, DataValue, TimestampsToReturn, VariableId, Variant};

use crate::RioProfile;
use crate::events::MAX_RETURNED;
use crate::sampler::{data_value, select};

/// Below `http://opcfoundation.org/UA-Profile/`. The manual says why there are no more.
const PROFILES: &[&str] = &[
    "Transport/uatcp-uasc-uabinary",
    "Server/NanoEmbeddedDevice2017",
    "Server/ComplexTypes2017",
    "Server/DataAccess",
    "Server/Methods",
    "Server/StandardEventSubscription",
    "PNENC/Server/Detector",
    "PNENC/Server/DetectorMonitor",
];

fn value(target: &ParsedReadValueId, rio: RioProfile) -> Option<Variant> {
    use VariableId::*;
    let id = target.node_id.as_variable_id().ok();
    Some(match id.filter(|_| target.attribute_id == AttributeId::Value)? {
        Server_ServerCapabilities_ServerProfileArray => {
            let (rio, uri) = (rio.name(), |it| format!("http://opcfoundation.org/UA-Profile/{it}"));
            Vec::from_iter(PROFILES.iter().chain([&rio]).map(uri)).into()
        }
        // A Duration, which async-opcua serves as a UInt32.
        Server_ServerCapabilities_MinSupportedSampleRate => 0.0.into(),
        HistoryServerCapabilities_AccessHistoryEventsCapability => true.into(),
        HistoryServerCapabilities_MaxReturnEventValues => MAX_RETURNED.into(),
        _ => return None,
    })
}

/// Replaces async-opcua's answer to a Read.
pub(crate) fn correct_read(node: &mut ReadNode, timestamps: TimestampsToReturn, rio: RioProfile) {
    use TimestampsToReturn::{Both, Server, Source};
    if let Some(value) = value(node.node(), rio) {
        let [source, server] = [Source, Server]
            .map(|wanted| [wanted, Both].contains(&timestamps).then(SystemTime::now));
        node.set_result(data_value(select(value, &node.node().index_range), source, server));
    }
}

/// Replaces the first value of a monitored item, which is also its last.
pub(crate) fn correct_item(item: &mut CreateMonitoredItem, rio: RioProfile) {
    if let Some(value) = value(item.item_to_monitor(), rio) {
        item.set_initial_value(DataValue::new_now(value));
    }
}
