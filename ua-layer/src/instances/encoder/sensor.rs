//! The sensor with its preset and reference latch, and the probes (OPC 30143, 7.2 to 7.4).
//! Their positions are in measuring steps.

use std::sync::Arc;

use opcua::types::Variant;
use pnrt_profiles::encoder::{Command, Latch, Rejection};

use super::{Channel, values};
use crate::instances::builder::{Builder, Result};
use crate::instances::lock;
use crate::methods::Lock;

/// The path of a latch's object below the channel.
pub(super) fn owner(latch: Latch) -> &'static str {
    match latch {
        Latch::Reference => "Sensor",
        Latch::Probe1 => "Probes/Probe1",
        Latch::Probe2 => "Probes/Probe2",
    }
}

pub(super) fn add(builder: &mut Builder, channel: &Channel) -> Result<()> {
    let sensor = builder.member(&channel.path, "Sensor")?;
    builder.cyclic(&sensor, "PositionOffset", |view| Ok((values(view)?.offset as i64).into()))?;
    channel.command(builder, (&sensor, "PresetControl"), &channel.lock, |arguments| {
        arguments.first().and_then(whole).map(Command::Preset).ok_or(Rejection::Invalid)
    })?;
    for latch in Latch::ALL {
        if let Some((probes, name)) = owner(latch).split_once('/') {
            let probes = builder.member(&channel.path, probes)?;
            let probe = builder.member_as(&probes, "<Probex>", name, None)?;
            let lock = lock::add(builder, &probe, &channel.module.retained)?;
            add_latch(builder, channel, latch, (&probe, ""), &lock)?;
        } else {
            add_latch(builder, channel, latch, (&sensor, "Ref1"), &channel.lock)?;
        }
    }
    Ok(())
}

/// Adds the members of a latch to `object`, with names that start with `prefix`.
fn add_latch(
    builder: &mut Builder,
    channel: &Channel,
    latch: Latch,
    (object, prefix): (&str, &str),
    lock: &Arc<Lock>,
) -> Result<()> {
    builder.notifier(object)?;
    builder.cyclic(object, &format!("{prefix}LatchActive"), move |view| {
        Ok((values(view)?.latching >> latch as u8 & 1 != 0).into())
    })?;
    builder.cyclic(object, &format!("{prefix}LastLatchedPos"), move |view| {
        Ok((values(view)?.latched[latch as usize] as i64).into())
    })?;
    channel.command(builder, (object, &format!("{prefix}LatchStart")), lock, move |_| {
        Ok(Command::StartLatch(latch))
    })
}

/// A Number of any type, if it has no fraction. One that a Double cannot hold is beyond any range.
fn whole(number: &Variant) -> Option<i64> {
    number.as_f64().filter(|it| it.fract() == 0.0).map(|it| it as i64)
}
