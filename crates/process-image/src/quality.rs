//! When a value in a snapshot counts. OPC UA, MQTT and the status page all go by these rules.

use bytemuck::Pod;
use pnrt_profiles::Function;
use pnrt_profiles::encoder::{EncoderValues, State};
use pnrt_profiles::rio::{Cause, ChannelValues, Grade, StatusMode, ValueType, Wire};
use pnrt_protocol::model::{Direction, QualityFormat};

use crate::observed::{Doubt, Line, UNSEEN};
use crate::{Snapshot, Status, SubmoduleLayout};

/// A StatusCode of OPC UA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quality(pub u32);

impl Quality {
    /// Nothing is the matter.
    pub const GOOD: Self = Self(0);
    /// A tap cannot be sure of it.
    pub const UNCERTAIN: Self = Self(0x4000_0000);
    /// No controller exchanges the data.
    pub const NO_COMMUNICATION: Self = Self(0x8031_0000);
    /// Their provider marks them invalid, or a sensor is parked.
    pub const OUT_OF_SERVICE: Self = Self(0x808D_0000);
    /// An encoder has no position.
    pub const SENSOR_FAILURE: Self = Self(0x808C_0000);
    /// An output cannot be written to its hardware.
    pub const DEVICE_FAILURE: Self = Self(0x808B_0000);
    /// The value is no finite number.
    pub const OUT_OF_RANGE: Self = Self(0x803C_0000);
    /// A tap cannot tell it from the frames.
    pub const NO_DATA: Self = Self(0x809B_0000);

    /// `good`, `uncertain` or `bad`.
    pub fn word(self) -> &'static str {
        ["good", "uncertain", "bad", "bad"][self.0 as usize >> 30]
    }

    /// The same, but no better than uncertain if it `is_doubtful`.
    #[must_use]
    pub fn doubted(self, is_doubtful: bool) -> Self {
        if is_doubtful && self.0 < Self::UNCERTAIN.0 { Self::UNCERTAIN } else { self }
    }

    fn is_bad(self) -> bool {
        self.0 >> 31 != 0
    }
}

/// A number from a telegram, unless it is infinite or NaN.
pub fn finite(number: f64) -> Result<f64, Quality> {
    if number.is_finite() { Ok(number) } else { Err(Quality::OUT_OF_RANGE) }
}

/// A decoded number, unless it is the NaN of a tap that cannot tell it.
pub fn known(number: f64) -> Result<f64, Quality> {
    finite(number).or(Err(Quality::NO_DATA))
}

impl Snapshot {
    /// Whether a tap has the submodule's data by a layout that it only remembers.
    pub fn is_unconfirmed(&self, place: &SubmoduleLayout) -> bool {
        self.doubt(place) == Doubt::Layout
    }

    /// How a submodule's data travel, if a controller exchanges them.
    pub fn exchanged(&self, place: &SubmoduleLayout) -> Result<Status, Quality> {
        Some(self.status(place)).filter(|it| it.exchanging).ok_or(Quality::NO_COMMUNICATION)
    }

    /// Its data of one direction, if their provider stands by them.
    pub fn provided(
        &self,
        place: &SubmoduleLayout,
        direction: Direction,
    ) -> Result<&[u8], Quality> {
        let status = self.exchanged(place)?;
        // Channels fail one by one.
        let has_failed = status.output_failed && !matches!(place.function, Function::RemoteIo(_));
        match [status.input_provider, status.output_provider][direction as usize] {
            _ if has_failed && direction == Direction::Output => Err(Quality::DEVICE_FAILURE),
            _ if status.is_valid(direction) => Ok(self.telegram(place, direction)),
            UNSEEN => Err(Quality::NO_COMMUNICATION),
            _ => Err(Quality::OUT_OF_SERVICE),
        }
    }

    /// One of its decoded values. The device makes them, so they count while its inputs do.
    /// Of a sensor that has failed they tell by themselves.
    pub fn decoded<T: Pod>(&self, place: &SubmoduleLayout, index: u16) -> Result<T, Quality> {
        if !self.exchanged(place)?.input_failed {
            self.provided(place, Direction::Input)?;
        }
        self.values(place).get(usize::from(index)).copied().ok_or(Quality::NO_DATA)
    }

    /// An encoder's values, if its sensor measures.
    pub fn measured(&self, place: &SubmoduleLayout) -> Result<EncoderValues, Quality> {
        match self.decoded::<EncoderValues>(place, 0)? {
            values if values.valid != 0 => Ok(values),
            values if values.state >= State::Parking as u32 => Err(Quality::OUT_OF_SERVICE),
            _ => Err(Quality::SENSOR_FAILURE),
        }
    }
}

/// The process value of a remote IO channel (OPC 30142, 6.8).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProcessValue {
    /// Where it is.
    pub wire: Wire,
    /// Which table explains its status: FA's without one.
    pub mode: Option<StatusMode>,
    /// The scale that a tap's configuration gives it.
    line: Option<Line>,
}

impl ProcessValue {
    /// Those that a submodule lists in one direction.
    pub fn all(
        place: &SubmoduleLayout,
        direction: Direction,
        mode: Option<StatusMode>,
    ) -> Vec<Self> {
        let data = place.plugged.submodule.data(direction);
        let line = |offset| {
            place.measures.iter().find(|it| (it.direction, it.offset) == (direction, offset))?.line
        };
        let wires = Wire::all(data, direction).into_iter().zip(&data.channels);
        wires
            .map(|(wire, channel)| Self { wire, mode, line: line(channel.bits.start / 8) })
            .collect()
    }

    /// That of the telegram, unless the value is scaled.
    pub fn value_type(self) -> ValueType {
        self.line.map_or(self.wire.value_type, |_| ValueType::Float32)
    }

    /// The status as it is in the telegram, and what it means. The device's own channels know more
    /// where the telegram has no status, no bit to mark a simulation, or the controller's status for an
    /// output that cannot be written.
    pub fn status(
        self,
        snapshot: &Snapshot,
        place: &SubmoduleLayout,
    ) -> Result<(u8, Grade), Quality> {
        let Self { wire, mode, .. } = self;
        let own = snapshot.values::<ChannelValues>(place).get(usize::from(wire.number));
        let is_unwritable = own.is_some_and(|values| values.causes.has(Cause::Unwritable));
        let status = match wire.format.filter(|_| !is_unwritable) {
            Some(_) => wire.status(snapshot.provided(place, wire.status_direction)?),
            None => snapshot.exchanged(place).map(|_| Some(own.map_or(1, |it| it.status as u8)))?,
        };
        let status = status.ok_or(Quality::NO_DATA)?;
        let is_simulated = wire.format == Some(QualityFormat::EmbeddedStatus)
            && wire.direction == Direction::Input
            && own.is_some_and(|values| values.causes.has(Cause::Simulation));
        let grade = mode.map(|mode| mode.grade(status | u8::from(is_simulated)));
        Ok((status, grade.unwrap_or(Grade::of_bit(status != 0))))
    }

    /// The value in the telegram, whatever its status.
    pub fn raw(self, snapshot: &Snapshot, place: &SubmoduleLayout) -> Result<f64, Quality> {
        let value = self.wire.value(snapshot.provided(place, self.wire.direction)?);
        let value = value.ok_or(Quality::NO_DATA)?;
        Ok(self.line.map_or(value, |line| line.at(value)))
    }

    /// Value, status and grade, unless the status is Bad or the value is no number.
    pub fn read(
        self,
        snapshot: &Snapshot,
        place: &SubmoduleLayout,
    ) -> Result<(f64, u8, Grade), Quality> {
        let (status, grade) = self.status(snapshot, place)?;
        if Quality(grade.code).is_bad() {
            return Err(Quality(grade.code));
        }
        Ok((finite(self.raw(snapshot, place)?)?, status, grade))
    }
}
