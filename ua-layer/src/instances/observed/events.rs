//! What a tap has seen happen, as events; a diagnosis as an alarm (OPC 30140, 6.3.4).

use std::sync::Arc;

use opcua::types::{ByteString, NodeId, ObjectTypeId};
use pnrt_process_image::observed::{Detail, NetworkEvent};
use pnrt_protocol::device::state::DiagnosisEntry;
use pnrt_protocol::wire::diagnosis::Specifier;

use crate::events::Event;
use crate::instances::builder::{Builder, Notification, Result};
use crate::instances::{alarms, device};
use crate::methods::Retained;
use crate::model::INSTANCES;

/// The severities of news, and of what someone should look into.
const NEWS: u16 = 100;
const WARNING: u16 = 600;

pub(super) fn add(builder: &mut Builder, station: &str, retained: &Retained) -> Result<()> {
    let id = |name| builder.model.id(name);
    let (plain, alarm) = (id("TapEventType")?, id("TapAlarmEventType")?);
    let condition = id("PnDiagnosisAlarmType")?;
    // Which ones a vendor's device can have is not known before they come.
    builder.alarms([station], &condition, Arc::new(|_| None))?;
    let (source, station, events) =
        (builder.notifier(station)?, station.to_owned(), retained.events.clone());
    builder.listen(None, move |notification, time, _| {
        let Notification::Network(NetworkEvent { text, is_warning, detail }) = notification else {
            return;
        };
        let event = |kind: &NodeId, severity| Event::new(kind, &source, time, severity, text);
        match detail {
            None => events.raise(event(&plain, if *is_warning { WARNING } else { NEWS })),
            Some(Detail::Alarm(it)) => events.raise(
                event(&alarm, NEWS)
                    .with("AlarmType", it.notification.alarm_type)
                    .with("API", it.notification.address.api)
                    .with("Slot", it.notification.address.slot)
                    .with("Subslot", it.notification.address.subslot)
                    .with("Data", ByteString::from(it.payload.clone())),
            ),
            Some(Detail::Diagnosis { finding, appears }) => {
                let specifier = if *appears { Specifier::Appears } else { Specifier::Disappears };
                let fields = device::fields(finding, specifier).into_iter();
                let fields = fields.filter(|(name, _)| *name != "Message");
                let base = event(&condition, alarms::severity(finding.diagnosis.severity()));
                let event = fields.fold(base, |event, (name, value)| event.with(name, value));
                let variable = format!("{station}/Diagnosis");
                let class = ObjectTypeId::MaintenanceConditionClassType;
                let report = alarms::condition(event, &variable, &name(finding), class)
                    .with("InputNode", NodeId::new(INSTANCES, variable));
                events.set_alarm(report, *appears, time);
            }
        }
    });
    Ok(())
}

/// The last step of a ConditionId: all that tells one diagnosis from another.
fn name(DiagnosisEntry { address, diagnosis, .. }: &DiagnosisEntry) -> String {
    let (direction, extended) =
        (diagnosis.properties >> 13, diagnosis.extended.unwrap_or_default().0);
    let (slot, subslot, channel) = (address.slot, address.subslot, diagnosis.channel);
    format!("{slot}_{subslot}_{channel}_{direction}_{:04X}_{extended:04X}", diagnosis.error_type)
}
