//! The table of parameters by their numbers (PNU).

use std::net::Ipv4Addr;
use std::time::{Duration, SystemTime};

use pnrt_protocol::device::state::State;
use pnrt_protocol::model::DataType::{
    self, Float32, Integer32, Integer64, Unsigned16, Unsigned32, Unsigned64,
};
use pnrt_protocol::model::Number;
use pnrt_protocol::wire::dcp::IpSuite;

use super::EncoderObject;
use crate::encoder::parameters::control;
use crate::encoder::{
    API, Axis, Condition, Conditions, Entry, Logbook, Parameters, Scaling, VelocityUnit, function,
};
use crate::profidrive::parameter_access::{BLOCK, Error, PARAMETERS};

/// All that parameters are read from.
pub(super) struct Source<'a> {
    pub object: &'a EncoderObject,
    pub device: Option<&'a State>,
    pub now: Duration,
}

pub(super) enum Read {
    Simple(fn(&Source) -> Number),
    Array(fn(&Source) -> Vec<Number>),
    /// An array of octets that is given whole unless a part is asked for.
    Octets(fn(&Source) -> Vec<u8>),
}

pub(super) enum Write {
    Never,
    /// Takes effect at once.
    Now(fn(&mut Parameters, Axis, Number) -> Result<(), Error>),
    /// Takes effect with PNU 972.
    Staged(fn(&mut Scaling, Axis, Number) -> Result<(), Error>),
    Control,
    Save,
    Reset,
    ClearFaults,
}

/// The parameter that has the texts of the faults.
pub(super) const FAULT_TEXTS: u16 = 951;
pub(super) const OCTETS: DataType = DataType::OctetString(1);

/// In ascending order.
#[rustfmt::skip]
pub(super) static TABLE: [(u16, DataType, Read, Write); 37] = {
    use Read::*;
    use Write::*;
    [
        (922, Unsigned16, Simple(|s| s.object.telegram.map_or(0, |it| it.number).into()), Never),
        (925, Unsigned16, Simple(|s| s.active().tolerance.into()), Now(set_tolerance)),
        (944, Unsigned16, Simple(|s| s.object.logbook.changes.into()), Never),
        (945, Unsigned16, Array(|s| s.faults(|it| it.condition.code().into())), Never),
        (946, Unsigned16, Array(fault_list), Never),
        (947, Unsigned16, Array(|s| s.faults(|it| it.condition.code().into())), Never),
        (948, Unsigned32, Array(|s| s.faults(|it| seconds(it.coming))), Never),
        (949, Unsigned32, Array(|s| s.faults(|it| it.condition.sensor_error().unwrap_or(0).into())), Never),
        (950, Unsigned16, Array(|_| numbers([Logbook::SHAPE.0, Logbook::SHAPE.1 as u8])), Never),
        (FAULT_TEXTS, Unsigned16, Array(fault_list), Never),
        (952, Unsigned16, Simple(|s| s.object.logbook.situations.into()), ClearFaults),
        (964, Unsigned16, Array(|s| s.identification(&[s.objects()])), Never),
        (965, OCTETS, Octets(|s| vec![0x3D, if s.active().has(function::VERSION_4) { 42 } else { 31 }]), Never),
        (971, Unsigned16, Simple(|_| 0.into()), Save),
        (972, Unsigned16, Simple(|_| 0.into()), Reset),
        (974, Unsigned16, Array(|_| numbers([BLOCK as u16, PARAMETERS.into(), 0])), Never),
        (975, Unsigned16, Array(|s| s.identification(&[5, 0xF000, s.object.id().into()])), Never),
        (979, Unsigned32, Array(sensor_format), Never),
        (980, Unsigned16, Array(|_| numbers(TABLE.iter().map(|row| row.0).chain([0]))), Never),
        (60000, Float32, Simple(|s| s.active().velocity_reference.into()), Now(set_reference)),
        (60001, Unsigned16, Simple(|s| (s.active().velocity_unit as u8).into()), Now(set_unit)),
        (61000, OCTETS, Octets(|s| s.device.map_or(Vec::new(), |it| it.name.clone().into())), Never),
        (61001, Unsigned32, Simple(|s| s.address(|it| it.address)), Never),
        (61002, OCTETS, Octets(|s| s.device.map_or([0; 6], |it| it.mac.0).into()), Never),
        (61003, Unsigned32, Simple(|s| s.address(|it| it.gateway)), Never),
        (61004, Unsigned32, Simple(|s| s.address(|it| it.mask)), Never),
        (65000, Integer32, Simple(|s| s.active().preset.into()), Now(set_preset)),
        (65001, Unsigned32, Array(operating_status), Never),
        (65002, Integer64, Simple(|s| s.active().preset.into()), Now(set_preset)),
        (65003, Integer64, Array(|s| numbers([0x0003_0101].into_iter().chain(s.scaling()))), Never),
        (65004, Unsigned32, Simple(|s| s.staged().function.into()), Staged(set_function)),
        (65005, Unsigned16, Simple(|s| s.active().control.into()), Control),
        (65006, Unsigned32, Simple(|s| s.staged().units.into()), Staged(set_units)),
        (65007, Unsigned32, Simple(|s| s.staged().range.into()), Staged(set_range)),
        (65008, Unsigned64, Simple(|s| s.staged().units.into()), Staged(set_units)),
        (65009, Unsigned64, Simple(|s| s.staged().range.into()), Staged(set_range)),
        (65010, Unsigned32, Simple(|s| s.operating_time().into()), Never),
    ]
};

pub(super) fn numbers(values: impl IntoIterator<Item = impl Into<Number>>) -> Vec<Number> {
    values.into_iter().map(Into::into).collect()
}

fn seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
}

impl Source<'_> {
    fn active(&self) -> &Parameters {
        &self.object.parameters
    }

    fn staged(&self) -> Scaling {
        self.object.staged.unwrap_or(self.active().scaling)
    }

    /// The offset, the measuring units and the measuring range in effect.
    fn scaling(&self) -> [u64; 3] {
        let (active, axis) = (self.active(), self.object.encoder.axis);
        [self.object.retained.offset(&active.scale(axis)), active.units(axis), active.range(axis)]
    }

    fn faults(&self, field: fn(&Entry) -> u64) -> Vec<Number> {
        numbers(self.object.logbook.buffer().into_iter().map(|entry| entry.map_or(0, field)))
    }

    fn address(&self, part: fn(&IpSuite) -> Ipv4Addr) -> Number {
        self.device.map_or(0, |device| part(&device.address).to_bits()).into()
    }

    fn objects(&self) -> u16 {
        self.device.map_or(1, |device| device.im.keys().filter(|it| it.api == API).count() as u16)
    }

    /// Vendor, device and version, a date that we do not have, and `more`.
    fn identification(&self, more: &[u16]) -> Vec<Number> {
        let identity = self.device.map(|device| device.identity.clone()).unwrap_or_default();
        let [major, minor, _] = identity.software_revision.map(u16::from);
        let common = [identity.vendor_id, identity.device_id, major * 100 + minor.min(99), 0, 0];
        numbers(common.iter().chain(more).copied())
    }

    /// In tenths of an hour.
    fn operating_time(&self) -> u64 {
        self.object.persistence.operating_time(self.now).as_secs() / 360
    }
}

/// By fault number, which is the fault's code.
fn fault_list(_: &Source) -> Vec<Number> {
    numbers((0..0x120).map(|code| Condition::from_code(code).map_or(0, Condition::code)))
}

fn sensor_format(source: &Source) -> Vec<Number> {
    const VALID: u64 = 1 << 31;
    let (active, encoder, telegram) =
        (source.active(), &source.object.encoder, source.object.telegram);
    let is_wide = telegram.is_some_and(|it| it.is_wide());
    let kind = [encoder.axis.is_linear(), !encoder.is_incremental, is_wide];
    let kind = kind.into_iter().rev().fold(0, |bits, bit| bits << 1 | u64::from(bit));
    let shifts = if telegram.is_some_and(|it| it.has_interface()) { active.shifts } else { [0; 2] };
    let (units, revolutions) = (active.units(encoder.axis), active.revolutions(encoder));
    let format = [0x5112, VALID | kind, units, shifts[0].into(), shifts[1].into(), revolutions];
    numbers(format.into_iter().chain([0; 5]))
}

fn operating_status(source: &Source) -> Vec<Number> {
    let (active, present, all) = (source.active(), source.object.faults.present, Conditions::all());
    let head = [0x000C_0102, active.scaling.function.into(), present.faults(), all.faults()];
    let head = head.into_iter().chain([present.warnings(), all.warnings(), 0x0402]).map(u64::from);
    let velocity = [active.velocity_unit as u64, active.velocity_reference.to_bits().into()];
    numbers(head.chain([source.operating_time()]).chain(source.scaling()).chain(velocity))
}

/// The number as a `T`, if that `fits`.
fn limited<T: TryFrom<i128>>(number: Number, fits: impl FnOnce(&T) -> bool) -> Result<T, Error> {
    number.integer().and_then(|it| T::try_from(it).ok()).filter(fits).ok_or(Error::OutOfLimits)
}

fn set_tolerance(it: &mut Parameters, _: Axis, number: Number) -> Result<(), Error> {
    limited(number, |_| true).map(|value| it.tolerance = value)
}

fn set_reference(it: &mut Parameters, _: Axis, number: Number) -> Result<(), Error> {
    it.velocity_reference = number.float() as f32;
    Parameters::REFERENCE
        .contains(&it.velocity_reference.abs())
        .then_some(())
        .ok_or(Error::OutOfLimits)
}

fn set_unit(it: &mut Parameters, _: Axis, number: Number) -> Result<(), Error> {
    let unit = VelocityUnit::ALL.get(limited::<usize>(number, |_| true)?);
    unit.map(|&unit| it.velocity_unit = unit).ok_or(Error::OutOfLimits)
}

fn set_preset(it: &mut Parameters, axis: Axis, number: Number) -> Result<(), Error> {
    limited(number, |&value| it.allows_preset(axis, value)).map(|value| it.preset = value)
}

pub(super) fn set_control(it: &mut Parameters, number: Number) -> Result<(), Error> {
    it.control = limited(number, |&bits| bits <= 0x7F)?;
    (it.control & !control::ALL == 0).then_some(()).ok_or(Error::NotAllowed)
}

fn set_function(it: &mut Scaling, _: Axis, number: Number) -> Result<(), Error> {
    limited(number, |&bits| bits <= function::ALL).map(|bits| it.function = bits)
}

fn set_units(it: &mut Scaling, axis: Axis, number: Number) -> Result<(), Error> {
    limited(number, |units| Parameters::allowed_units(axis).contains(units))
        .map(|units| it.units = units)
}

fn set_range(it: &mut Scaling, axis: Axis, number: Number) -> Result<(), Error> {
    limited(number, |range| (1..=axis.range()).contains(range)).map(|range| it.range = range)
}
