//! A channel's process value and status, as they are in the telegram.

use pnrt_protocol::model::{Direction, QualityFormat, Submodule};

use super::{
    Cause, ChannelValues, Grade, GroupProfile, Kind, Profile, StatusMode, ValueType, Wire,
};
use crate::signal::{Annotation, LinearScale, Quality, Reading, SubmoduleData, Value};

/// The process value of a remote IO channel (OPC 30142, 6.8).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProcessValue {
    /// Where it is.
    pub wire: Wire,
    /// Which table explains its status: FA's without one.
    mode: Option<StatusMode>,
    /// The scale that a tap's configuration gives it.
    scale: Option<LinearScale>,
}

impl ProcessValue {
    /// Those that a submodule lists in one direction.
    pub(super) fn all(
        submodule: &Submodule,
        direction: Direction,
        profile: &GroupProfile,
    ) -> Vec<Self> {
        let data = submodule.data(direction);
        let mode = if let Profile::Pa(mode) = profile.group.profile { Some(mode) } else { None };
        let scale = |offset| Annotation::find(&profile.annotations, direction, offset)?.scale;
        let wires = Wire::all(data, direction).into_iter().zip(&data.channels);
        wires.map(|(wire, it)| Self { wire, mode, scale: scale(it.bits.start / 8) }).collect()
    }

    /// That of its channel.
    pub fn kind(self) -> Kind {
        let Wire { value_type, direction, .. } = self.wire;
        Kind { is_pa: self.mode.is_some(), is_analog: value_type.is_analog(), direction }
    }

    /// That of the telegram, unless the value is scaled.
    pub fn value_type(self) -> ValueType {
        self.scale.map_or(self.wire.value_type, |_| ValueType::Float32)
    }

    /// The status as it is in the telegram, and what it means. The device's own channels know more
    /// where the telegram has no status, no bit to mark a simulation, or the controller's status for an
    /// output that cannot be written.
    pub fn status(self, data: &SubmoduleData<'_>) -> Result<(u8, Grade), Quality> {
        let Self { wire, mode, .. } = self;
        let own = data.value::<ChannelValues>(wire.number);
        let is_unwritable = own.is_some_and(|values| values.causes.has(Cause::Unwritable));
        let status = match wire.format.filter(|_| !is_unwritable) {
            Some(_) => wire.status(data.provided(wire.status_direction)?),
            None => data.exchanged().map(|_| Some(own.map_or(1, |it| it.status as u8)))?,
        };
        let status = status.ok_or(Quality::NO_DATA)?;
        let is_simulated = wire.format == Some(QualityFormat::EmbeddedStatus)
            && wire.direction == Direction::Input
            && own.is_some_and(|values| values.causes.has(Cause::Simulation));
        let grade = mode.map(|mode| mode.grade(status | u8::from(is_simulated)));
        Ok((status, grade.unwrap_or(Grade::of_bit(status != 0))))
    }

    /// The value in the telegram, whatever its status.
    pub fn raw(self, data: &SubmoduleData<'_>) -> Result<f64, Quality> {
        let value = self.wire.value(data.provided(self.wire.direction)?);
        let value = value.ok_or(Quality::NO_DATA)?;
        Ok(self.scale.map_or(value, |scale| scale.at(value)))
    }

    /// Value, status and grade, unless the status is Bad or the value is no number.
    pub fn read(self, data: &SubmoduleData<'_>) -> Result<(f64, u8, Grade), Quality> {
        let (status, grade) = self.status(data)?;
        if Quality(grade.code).is_bad() {
            return Err(Quality(grade.code));
        }
        let value = Some(self.raw(data)?).filter(|it| it.is_finite());
        Ok((value.ok_or(Quality::OUT_OF_RANGE)?, status, grade))
    }

    /// The same as a signal has it.
    pub(super) fn reading(self, data: &SubmoduleData<'_>) -> Reading<'static> {
        let quality = self.read(data).map_or_else(|bad| bad, |(.., grade)| Quality(grade.code));
        let value = self.wire.value(data.telegram(self.wire.direction)).filter(|it| it.is_finite());
        let value = value.map(|raw| self.scale.map_or(raw, |scale| scale.at(raw)));
        let number = |value| match self.scale {
            Some(_) => Value::Number(f64::into(value)),
            None => Value::Number(self.wire.value_type.number(value)),
        };
        Reading { value: value.map(number), quality }
    }
}
