//! The start-up records: 0xBF00 of the profile, and 0x1001 for parameter control.

use std::collections::{BTreeMap, BTreeSet};

use pnrt_protocol::device::{RecordAccess, Refusal};
use pnrt_protocol::model::{DataType, Field, FieldType, ParameterRecord};
use pnrt_protocol::wire::status::Error;
use pnrt_protocol::wire::{Reader, Writer};

use super::{EncoderObject, Rejection};
use crate::ModuleContext;
use crate::encoder::parameters::control;
use crate::encoder::{Encoder, Parameters, Scaling, VelocityUnit, function};

const CONTROL: u16 = 0x1001;
const PARAMETERS: u16 = 0xBF00;
/// Where 0xBF00 has its fields. Scaling takes the bytes before them.
const TOLERANCE: usize = 17;
const VELOCITY_UNIT: usize = 18;
const REFERENCE: usize = 19;
const LINEAR: u8 = 0x40;

/// The records as they were last written. Those of a start-up take effect together, at its end.
#[derive(Debug, Default)]
pub(super) struct StartUp(BTreeMap<u16, Vec<u8>>);

/// The records of the access point, with the texts for an engineering tool.
pub(in crate::encoder) fn declared_records(encoder: &Encoder) -> Vec<ParameterRecord> {
    let (axis, factory) = (encoder.axis, Parameters::new(encoder));
    let choice = |name, field_type, names: &[&str]| {
        Field::new(name, 0, field_type).named((0u8..).zip(names.iter().copied()))
    };
    let area = |offset, length| FieldType::BitArea { offset, length };
    let bit = |bit: u8| FieldType::Bit(bit.trailing_zeros() as u8);
    let (off_on, on_off, writable) = (["Off", "On"], ["On", "Off"], ["Writable", "Read-only"]);
    let writers = ["Anyone", "Nobody", "Only the controller", "Only supervisors and OPC UA"];
    let control = vec![
        choice(
            "Parameters at start-up",
            area(0, 2),
            &["From this project", "As saved in the encoder"],
        ),
        choice("Who may change parameters", area(2, 3), &writers),
        choice(
            "Parameter control and saving (PNU 65005, 971)",
            bit(control::PROTECTS_ITSELF),
            &writable,
        ),
        choice("Reset and activation (PNU 972)", bit(control::PROTECTS_RESET), &writable),
    ];

    let (directions, units, speed) = match axis.is_linear() {
        true => (["Forward", "Backward"], "Scaling: measuring step (nm)", "mm/s"),
        false => {
            (["Clockwise", "Counter-clockwise"], "Scaling: measuring units per revolution", "rpm")
        }
    };
    // Where it is enough, tools are shown the low word alone, as by vendors' encoders.
    let range = match u32::try_from(axis.range()) {
        Ok(_) => (13, DataType::Unsigned32),
        Err(_) => (9, DataType::Unsigned64),
    };
    let velocity_units = ["Steps/s", "Steps/100 ms", "Steps/10 ms", speed, "N2/N4"];
    let (least, most) = Parameters::REFERENCE.into_inner();
    let parameters = vec![
        choice("Code sequence", bit(function::COUNTERCLOCKWISE), &directions),
        choice("Class 4 functionality", bit(function::CLASS_4), &off_on),
        choice("Preset affects G1_XIST1", bit(function::XIST1_IGNORES_PRESET), &on_off),
        choice("Scaling", bit(function::SCALING), &off_on),
        choice("Diagnosis alarms in compatibility mode", bit(function::ALARMS), &off_on),
        choice("Compatibility mode V3.1", bit(function::VERSION_4), &on_off),
        Field { changeable: false, ..choice("Encoder type", bit(LINEAR), &["Rotary", "Linear"]) },
        Field::new(units, 5, DataType::Unsigned32).allow(Parameters::allowed_units(axis)),
        Field::new("Scaling: total measuring range", range.0, range.1).allow(1..=axis.range()),
        Field::new(
            "Tolerated sign-of-life failures in compatibility mode",
            TOLERANCE,
            DataType::Unsigned8,
        ),
        Field::new("Velocity unit", VELOCITY_UNIT, DataType::Unsigned8)
            .named((0u8..).zip(velocity_units)),
        Field::new(format!("Velocity reference for N2/N4 ({speed})"), REFERENCE, DataType::Float32)
            .allow(-most..=-least)
            .allow(least..=most),
    ];
    let mut blank = vec![0; 31];
    // The last byte is the profile's version.
    (blank[TOLERANCE], blank[30]) = (factory.tolerance as u8, 42);
    let record = |index, name: &str, blank, fields| {
        let default = show(encoder, &factory, index, blank);
        ParameterRecord { fields, ..ParameterRecord::new(index, name, default) }
    };
    vec![
        record(CONTROL, "Parameter control (PNU 65005)", vec![0; 2], control),
        record(PARAMETERS, "Encoder parameters", blank, parameters),
    ]
}

/// Writes `it` over the bytes of a record, as far as those reach.
fn show(encoder: &Encoder, it: &Parameters, index: u16, mut record: Vec<u8>) -> Vec<u8> {
    let mut writer = Writer::new();
    if index == CONTROL {
        writer.u8(it.control);
    } else {
        let tolerance = record.get(TOLERANCE).filter(|_| it.has(function::VERSION_4)).copied();
        writer.u8(it.scaling.function | if encoder.axis.is_linear() { LINEAR } else { 0 });
        writer.put(&it.scaling.units).put(&it.scaling.range);
        writer.u8(tolerance.unwrap_or(it.tolerance.try_into().unwrap_or(u8::MAX)));
        writer.u8(it.velocity_unit as u8).u32(it.velocity_reference.to_bits());
    }
    record.iter_mut().zip(writer.finish()).for_each(|(byte, value)| *byte = value);
    record
}

/// `it` as a record changes it. The result has yet to be checked.
fn take(mut it: Parameters, index: u16, record: &[u8]) -> Option<Parameters> {
    let reader = &mut Reader::new(record);
    let first: u8 = reader.get().ok()?;
    if index == CONTROL {
        return Some(Parameters { control: first, ..it });
    }
    let (units, range) = (reader.get().ok()?, reader.get().ok()?);
    it.scaling = Scaling { function: first & function::ALL, units, range };
    let [tolerance, unit] = reader.get().ok()?;
    if !it.has(function::VERSION_4) {
        it.tolerance = tolerance.into();
    }
    it.velocity_unit = *VelocityUnit::ALL.get(usize::from(unit))?;
    // Before V4.2 these bytes were reserved.
    match reader.get().unwrap_or(0) {
        0 if it.velocity_unit != VelocityUnit::Normalized => {}
        bits => it.velocity_reference = f32::from_bits(bits),
    }
    Some(it)
}

impl Parameters {
    /// What the record 0xBF00 of any encoder says, unchecked, and whether that is a linear one.
    pub fn of_record(record: &[u8]) -> Option<(Self, bool)> {
        let parameters = take(Self::new(&Encoder::default()), PARAMETERS, record)?;
        Some((parameters, record.first()? & LINEAR != 0))
    }
}

impl EncoderObject {
    /// The record, if it is one of the two. A vendor's module may lack it, or use 0x1001 otherwise.
    fn declared(&self, access: RecordAccess) -> Option<&ParameterRecord> {
        let access_point = self.access_point.as_ref().filter(|it| it.address == access.address)?;
        let record = access_point.submodule.records.iter().find(|it| it.index == access.index)?;
        matches!((record.index, record.default.len()), (CONTROL, 2) | (PARAMETERS, REFERENCE..))
            .then_some(record)
    }

    /// The parameters in effect; during a start-up, what has been written.
    pub(super) fn read_start_up(&self, access: RecordAccess) -> Option<Vec<u8>> {
        let default = &self.declared(access)?.default;
        Some(match self.start_up.0.get(&access.index).cloned() {
            Some(written) if access.is_starting => written,
            written => {
                let record = written.unwrap_or_else(|| default.clone());
                show(&self.encoder, &self.parameters, access.index, record)
            }
        })
    }

    pub(super) fn write_start_up(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        data: &[u8],
    ) -> Option<Result<(), Refusal>> {
        self.declared(access)?;
        let result = self.write_parameters(context, access, data);
        Some(result.map(|()| _ = self.start_up.0.insert(access.index, data.into())))
    }

    fn write_parameters(
        &mut self,
        context: &mut dyn ModuleContext,
        access: RecordAccess,
        data: &[u8],
    ) -> Result<(), Refusal> {
        let invalid = |reason| Refusal::new(Error::INVALID_PARAMETER, reason);
        let wanted = take(self.parameters, access.index, data)
            .ok_or_else(|| invalid("the velocity unit is none of 0 to 4".into()))?;
        if access.is_starting {
            return wanted.fitted(&self.encoder).check(&self.encoder).map_err(invalid);
        }
        wanted.check(&self.encoder).map_err(invalid)?;
        let is_writable = match access.index {
            CONTROL => self.parameters.control & control::PROTECTS_ITSELF == 0,
            _ => self.parameters.is_writable(access.is_supervisor),
        };
        let result = if is_writable {
            self.adopt(context, wanted, false)
        } else {
            Err(Rejection::Protected)
        };
        result.map_err(|_| Refusal::new(Error::ACCESS_DENIED, "PNU 65005 protects the parameters"))
    }

    /// What the controller's records make of `it`. They were checked when they came.
    pub(super) fn started_from(&self, it: Parameters) -> Parameters {
        let apply = |it, index| take(it, index, self.start_up.0.get(&index)?);
        let it = apply(it, CONTROL).unwrap_or(it);
        match it.control & control::STARTS_FROM_SAVED {
            0 => apply(it, PARAMETERS).unwrap_or(it).fitted(&self.encoder),
            _ => Parameters { control: it.control, is_dynamic: it.is_dynamic, ..self.saved },
        }
    }

    pub(super) fn finish_start_up(
        &mut self,
        context: &mut dyn ModuleContext,
        written: &BTreeSet<u16>,
    ) {
        self.start_up.0.retain(|index, _| written.contains(index));
        let wanted = self.started_from(self.parameters);
        if wanted.shifts != self.parameters.shifts {
            let (before, after) = (self.parameters.shifts, wanted.shifts);
            context.warn(&format!(
                "the PLC's start-up changes the shift factors from {before:?} to {after:?}"
            ));
        }
        _ = self.adopt(context, wanted, false);
        self.staged = None;
        self.in_cycle(context, |cyclic| cyclic.position.load_counter());
    }
}
