//! A `[[module]]` of the type `encoder`.

use std::sync::Arc;

use pnrt_profiles::Offer;
use pnrt_profiles::encoder::{Encoder, TELEGRAMS, Telegram};
use pnrt_profiles::simulation::TurningShaft;

use super::Problem;
use super::table::{Table, Value};

pub(super) const KEYS: &[&str] = &["telegram", "steps_per_revolution", "revolutions", "simulate"];

pub(super) fn module(table: Table<'_>) -> Result<Offer, Problem> {
    let mut telegrams = Vec::new();
    for value in table.get("telegram").into_iter().flat_map(Value::items) {
        let numbers = TELEGRAMS.each_ref().map(|telegram| telegram.number.to_string()).join(", ");
        let telegram = Telegram::find(value.integer(1..=u16::MAX)?)
            .filter(|telegram| !telegrams.contains(telegram));
        telegrams.push(telegram.ok_or_else(|| {
            value.problem("is unknown or listed twice", format!("choose from: {numbers}"))
        })?);
    }
    if telegrams.is_empty() {
        telegrams.push(&TELEGRAMS[0]);
    }
    let steps_per_revolution = table.integer_or("steps_per_revolution", 1..=u32::MAX, 8192)?;
    let revolutions = table.integer_or("revolutions", 1..=u32::MAX, 4096)?;
    let sensor =
        table.optional("simulate", |value| {
            let rpm = value
                .table()?
                .allow(&[&["rpm"]])?
                .require("rpm", "60")?
                .number(-100_000.0..=100_000.0)?;
            Ok(Arc::new(TurningShaft {
                steps_per_second: rpm / 60.0 * f64::from(steps_per_revolution),
            }) as _)
        })?;
    let encoder = Encoder { steps_per_revolution, revolutions, sensor };
    if encoder.range() > 1 << 32 {
        return Err(table.problem(
            "`steps_per_revolution` times `revolutions` does not fit in 32 bits",
            "lower one of them",
        ));
    }
    Ok(encoder.offer(String::new(), &telegrams))
}
