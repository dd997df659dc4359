//! The logbook and its methods (OPC 30143, 7.5 and 10.1).

use std::future::ready;
use std::time::SystemTime;

use opcua::types::{
    DateTime, DateTimeUtc, LocalizedText, StatusCode, Variant, VariantScalarTypeId,
};
use pnrt_profiles::Summary;
use pnrt_profiles::encoder::{Command, Condition, Entry, Logbook};

use super::Channel;
use crate::instances::builder::{Builder, Result};
use crate::instances::view::Value;
use crate::methods::Refusal;
use crate::model::Structures;

/// The bits of LogbookFilterOptions.
const GOING: u8 = 1;
const ACKNOWLEDGED: u8 = 2;
/// What a filter takes for "don't care".
const ANY_SITUATION: u8 = 255;
const UNSPECIFIED: i32 = 255;

/// Picks from all entries by a method's arguments, whose types are the declared ones.
type Query = fn(Vec<Entry>, &[Variant]) -> Result<Vec<Entry>, Refusal>;

/// They are open to all users, who cannot all lock, and so they need no lock.
const QUERIES: [(&str, Query); 4] = [
    ("GetFilteredLogbookEntries", filtered),
    ("GetCurrentFaultSituation", |all, _| only(all, |it| it.acknowledged.is_none())),
    ("GetHistoricFaultSituation", historic),
    ("GetActiveDiagnosis", |all, _| only(all, Entry::is_active)),
];

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<()> {
    let logbook = builder.member(&channel.path, "Logbook")?;
    builder.notifier(&logbook)?;
    builder.fixed(&logbook, "LogbookSize", Logbook::SIZE as u16)?;
    builder.cyclic(&logbook, "LogEntries", |view| {
        array(view.structures, &view.summary(Summary::encoder)?.logbook.latest_first())
    })?;
    channel.command(builder, (&logbook, "DeleteLogbook"), &channel.lock, |_| {
        Ok(Command::DeleteLogbook)
    })?;
    for (name, query) in QUERIES {
        let (module, structures) = (channel.module.clone(), builder.model.structures.clone());
        let run = move |arguments: &[Variant]| {
            let summary = module.summary().and_then(Summary::encoder);
            let all = summary.ok_or(StatusCode::BadUnexpectedError)?.logbook.latest_first();
            Ok(vec![array(&structures, &query(all, arguments)?)?])
        };
        builder.method(&logbook, name, None, move |_, arguments| ready(run(&arguments)))?;
    }
    Ok(())
}

fn only(mut entries: Vec<Entry>, fits: impl Fn(&Entry) -> bool) -> Result<Vec<Entry>, Refusal> {
    entries.retain(fits);
    Ok(entries)
}

/// Refuses the call unless each argument is in its range.
fn require(are_in_range: &[bool]) -> Result<(), Refusal> {
    let status = |&fits: &bool| if fits { StatusCode::Good } else { StatusCode::BadOutOfRange };
    match are_in_range.contains(&false) {
        true => Err(Refusal::Arguments(are_in_range.iter().map(status).collect())),
        false => Ok(()),
    }
}

fn filtered(all: Vec<Entry>, arguments: &[Variant]) -> Result<Vec<Entry>, Refusal> {
    use Variant::{Byte, Double, Int32};
    let &[Byte(options), Byte(situation), Int32(kind), Int32(code), Double(millis)] = arguments
    else {
        return Err(StatusCode::BadInternalError.into());
    };
    let condition = u16::try_from(code).ok().and_then(Condition::from_code);
    require(&[
        options <= GOING | ACKNOWLEDGED,
        true,
        matches!(kind, 0 | 1 | UNSPECIFIED),
        code == 0 || condition.is_some(),
        millis >= 0.0,
    ])?;
    let now = SystemTime::now();
    let age = |it: &Entry| now.duration_since(it.coming).unwrap_or_default().as_secs_f64() * 1e3;
    only(all, |it| {
        (options & GOING == 0 || it.going.is_some())
            && (options & ACKNOWLEDGED == 0 || it.acknowledged.is_some())
            && [ANY_SITUATION, it.situation].contains(&situation)
            && [UNSPECIFIED, event_type(it.condition)].contains(&kind)
            && condition.is_none_or(|condition| condition == it.condition)
            && (millis == 0.0 || age(it) <= millis)
    })
}

fn historic(all: Vec<Entry>, arguments: &[Variant]) -> Result<Vec<Entry>, Refusal> {
    let &[Variant::Byte(situation)] = arguments else {
        return Err(StatusCode::BadInternalError.into());
    };
    require(&[situation <= all.iter().map(|it| it.situation).max().unwrap_or(0)])?;
    only(all, |it| it.situation == situation && it.going.is_some())
}

/// As EventTypeEnumeration: FAULT or WARNING.
pub(super) fn event_type(condition: Condition) -> i32 {
    condition.is_warning().into()
}

/// An entry as LogEntryDataType.
pub(super) fn structure(structures: &Structures, entry: &Entry) -> Value {
    let time = |time: Option<SystemTime>| {
        time.map_or(DateTime::ymd(1900, 1, 1), |time| DateTimeUtc::from(time).into()).into()
    };
    let fields = [
        ("FaultSituationNumber", entry.situation.into()),
        ("EventNumber", entry.number.into()),
        ("EventType", event_type(entry.condition).into()),
        ("EventCode", i32::from(entry.condition.code()).into()),
        ("EventText", LocalizedText::new("en", entry.condition.text()).into()),
        ("EventComing", time(Some(entry.coming))),
        ("EventGoing", time(entry.going)),
        ("EventAcknowledged", time(entry.acknowledged)),
    ];
    Ok(structures.structure("LogEntryDataType", &fields)?.into())
}

fn array(structures: &Structures, entries: &[Entry]) -> Value {
    let items = entries.iter().map(|entry| structure(structures, entry));
    Ok((VariantScalarTypeId::ExtensionObject, items.collect::<Result<Vec<_>, _>>()?).into())
}
