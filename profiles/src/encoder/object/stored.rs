//! The stored format, which `docs/encoder.md` describes. A later release may append to a value.

use std::time::{Duration, SystemTime};

use pnrt_protocol::wire::{Malformed, Reader, Writer};

use crate::encoder::count::{Count, Loss};
use crate::encoder::position::{PresetOffset, Retained, Scale};
use crate::encoder::{
    Condition, Encoder, Entry, Logbook, MAX_RANGE, Parameters, Scaling, VelocityUnit,
};

pub(super) const PARAMETERS: &str = "parameters";
pub(super) const POSITION: &str = "position";
pub(super) const LOGBOOK: &str = "logbook";

/// Stands for a time that has not come.
const NEVER: u64 = u64::MAX;

/// No sensor gets further, and the arithmetic has room for that.
fn is_sound(count: &i128) -> bool {
    count.unsigned_abs() >> 90 == 0
}

/// The start of a value that holds for one kind of sensor only.
fn sensor(encoder: &Encoder) -> Writer {
    let mut writer = Writer::new();
    writer.u32(encoder.axis.units()).put(&encoder.axis.range());
    writer
}

fn is_of_sensor(encoder: &Encoder, reader: &mut Reader<'_>) -> Result<bool, Malformed> {
    Ok((reader.get()?, reader.get()?) == (encoder.axis.units(), encoder.axis.range()))
}

pub(super) fn parameters(encoder: &Encoder, it: &Parameters) -> Vec<u8> {
    let mut writer = sensor(encoder);
    writer.u8(it.scaling.function).put(&it.scaling.units).put(&it.scaling.range);
    writer.u16(it.tolerance).u8(it.velocity_unit as u8).u32(it.velocity_reference.to_bits());
    writer.put(&it.preset.to_be_bytes()).put(&it.shifts);
    writer.u32(it.damping[0].to_bits()).u32(it.damping[1].to_bits()).u8(it.control).finish()
}

/// `None` if they do not fit the encoder as it is configured now.
pub(super) fn read_parameters(
    encoder: &Encoder,
    value: &[u8],
) -> Result<Option<Parameters>, Malformed> {
    let reader = &mut Reader::new(value);
    let is_ours = is_of_sensor(encoder, reader)?;
    let parameters = Parameters {
        scaling: Scaling { function: reader.get()?, units: reader.get()?, range: reader.get()? },
        tolerance: reader.get()?,
        velocity_unit: *VelocityUnit::ALL.get(usize::from(reader.get::<u8>()?)).ok_or(Malformed)?,
        velocity_reference: f32::from_bits(reader.get()?),
        preset: i64::from_be_bytes(reader.get()?),
        shifts: reader.get()?,
        damping: [reader.get()?, reader.get()?].map(f32::from_bits),
        control: reader.get()?,
        is_dynamic: false,
    };
    Ok((is_ours && parameters.check(encoder).is_ok()).then_some(parameters))
}

pub(super) fn position(encoder: &Encoder, retained: Retained, operated: Duration) -> Vec<u8> {
    let mut writer = sensor(encoder);
    writer.u32(operated.as_secs().try_into().unwrap_or(u32::MAX));
    // One that began damaged, just within the bound, must not make the next start fail.
    let count = retained.count.steps.filter(is_sound);
    writer.u8(count.is_some().into()).put(&count.unwrap_or(0).to_be_bytes());
    let none = PresetOffset { scale: Scale { numerator: 0, denominator: 0, range: 0 }, offset: 0 };
    let PresetOffset { scale, offset } = retained.preset_offset.unwrap_or(none);
    writer.put(&scale.numerator.to_be_bytes()).put(&scale.denominator.to_be_bytes());
    writer.put(&scale.range).put(&offset);
    let Count { has_laps, series, loss, .. } = retained.count;
    if has_laps || series != 0 || loss.is_some() {
        writer.u8(has_laps.into()).u8(loss.map_or(0, |it| it as u8)).put(&series);
    }
    writer.finish()
}

pub(super) fn read_position(
    encoder: &Encoder,
    value: &[u8],
) -> Result<(Retained, Duration), Malformed> {
    let reader = &mut Reader::new(value);
    let is_ours = is_of_sensor(encoder, reader)?;
    let operated = Duration::from_secs(reader.get::<u32>()?.into());
    let (has_count, count) = (reader.get::<u8>()? != 0, i128::from_be_bytes(reader.get()?));
    let [numerator, denominator] = [reader.get()?, reader.get()?].map(i64::from_be_bytes);
    let (range, offset): (u64, u64) = (reader.get()?, reader.get()?);
    if !is_sound(&count) || range > MAX_RANGE || offset >= range.max(1) {
        return Err(Malformed);
    }
    let preset_offset = (range != 0)
        .then_some(PresetOffset { scale: Scale { numerator, denominator, range }, offset });
    let mut count = Count { steps: has_count.then_some(count), ..Count::default() };
    match reader.get::<u8>() {
        Ok(has_laps) => {
            let loss: u8 = reader.get()?;
            // The reason of a later release is a loss all the same.
            let known = Loss::ALL.into_iter().find(|it| *it as u8 == loss);
            count.loss = (loss != 0).then(|| known.unwrap_or(Loss::WriteFailed));
            (count.has_laps, count.series) = (has_laps != 0, reader.get()?);
        }
        Err(Malformed) => {
            let lap = encoder.axis.range();
            count.has_laps = !encoder.axis.is_linear()
                && preset_offset.is_some_and(|it| it.scale.counts_laps(lap));
        }
    }
    if !is_ours {
        let is_lost = preset_offset.is_some() || count.loss == Some(Loss::OtherSensor);
        let count = Count { loss: is_lost.then_some(Loss::OtherSensor), ..Count::default() };
        return Ok((Retained { count, preset_offset: None }, operated));
    }
    Ok((Retained { count, preset_offset }, operated))
}

/// What has not gone is stored as if it went `now`. The next run enters it anew, if it finds it.
pub(super) fn logbook(logbook: &Logbook, now: SystemTime) -> Vec<u8> {
    let micros = |time: SystemTime| {
        time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros() as u64
    };
    let mut writer = Writer::new();
    writer.u32(logbook.last_number).u16(logbook.changes).u16(logbook.situations);
    writer.u16(logbook.entries.len() as u16);
    for entry in &logbook.entries {
        writer.u8(entry.situation).u32(entry.number).u16(entry.condition.code());
        writer.put(&micros(entry.coming)).put(&micros(entry.going.unwrap_or(now)));
        writer.put(&entry.acknowledged.map_or(NEVER, micros));
    }
    writer.finish()
}

pub(super) fn read_logbook(value: &[u8]) -> Result<Logbook, Malformed> {
    /// The year 9999 is the last of OPC UA.
    const LATEST: u64 = 253_402_300_799_000_000;
    let time = |micros: u64| {
        (micros <= LATEST).then(|| SystemTime::UNIX_EPOCH + Duration::from_micros(micros))
    };
    let reader = &mut Reader::new(value);
    let (last_number, changes, situations) = (reader.get()?, reader.get()?, reader.get()?);
    let count = usize::from(reader.get::<u16>()?);
    let entry = |_| {
        Ok(Entry {
            situation: Some(reader.get()?).filter(|&it| it < Logbook::SHAPE.0).ok_or(Malformed)?,
            number: reader.get()?,
            condition: Condition::from_code(reader.get()?).ok_or(Malformed)?,
            coming: time(reader.get()?).ok_or(Malformed)?,
            going: Some(time(reader.get()?).ok_or(Malformed)?),
            acknowledged: time(reader.get()?),
        })
    };
    let entries = (0..count).map(entry).collect::<Result<_, _>>()?;
    (count <= Logbook::SIZE)
        .then_some(Logbook { entries, last_number, changes, situations })
        .ok_or(Malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_that_has_left_its_bound_is_forgotten_and_fails_no_start() {
        let (encoder, last) = (Encoder::default(), (1 << 90) - 1);
        let read_back = |count| {
            let count = Count { steps: Some(count), ..Count::default() };
            let value = position(&encoder, Retained { count, preset_offset: None }, Duration::ZERO);
            read_position(&encoder, &value).unwrap().0.count.steps
        };
        assert_eq!([last, last + 1, -last - 1].map(read_back), [Some(last), None, None]);
    }
}
