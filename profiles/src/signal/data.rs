//! A submodule's data of one cycle, and when they count.

use bytemuck::Pod;
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::cyclic::Ioxs;

use super::Quality;

/// Stands for the IOxS in frames that a tap does not get. Its bits are reserved, and it is bad.
pub const UNSEEN: Ioxs = Ioxs(0x1E);

/// How a submodule's data travel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IoStatus {
    /// Whether a controller exchanges data with the submodule. The IOxS are bad if not.
    pub exchanging: bool,
    /// Whether the outputs count: the controller is in RUN and their IOPS is good.
    pub output_valid: bool,
    /// Whether the IOPS is bad since the source of an input has failed.
    pub input_failed: bool,
    /// Whether the IOCS is bad since the device cannot write an output to its hardware.
    pub output_failed: bool,
    /// The device's IOPS for the input data.
    pub input_provider: Ioxs,
    /// The controller's IOCS for the input data.
    pub input_consumer: Ioxs,
    /// The controller's IOPS for the output data.
    pub output_provider: Ioxs,
    /// The device's IOCS for the output data.
    pub output_consumer: Ioxs,
    /// CycleCounter of the frame that carried the input data.
    pub cycle_counter: u16,
}

impl IoStatus {
    /// Whether the data of `direction` are being exchanged and are valid.
    #[inline]
    pub fn is_valid(&self, direction: Direction) -> bool {
        match direction {
            Direction::Input => self.exchanging && self.input_provider.is_good(),
            Direction::Output => self.output_valid,
        }
    }
}

/// What a tap cannot be sure of in a submodule's values. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    /// Nothing.
    None,
    /// A position.
    Position,
    /// The scaling of a position and a velocity.
    Scaling,
    /// Everything: the layout is only remembered, so the data may be those of another submodule.
    Layout,
}

/// A submodule's part of a snapshot.
#[derive(Clone, Copy, Debug)]
pub struct SubmoduleData<'a> {
    /// How its data travel.
    pub status: IoStatus,
    /// What is in doubt.
    pub doubt: Doubt,
    /// The input telegram.
    pub input: &'a [u8],
    /// The output telegram.
    pub output: &'a [u8],
    /// What its cyclic handler has decoded.
    pub values: &'a [u64],
}

impl<'a> SubmoduleData<'a> {
    /// The telegram of one direction, whatever its status.
    #[inline]
    pub fn telegram(&self, direction: Direction) -> &'a [u8] {
        match direction {
            Direction::Input => self.input,
            Direction::Output => self.output,
        }
    }

    /// How its data travel, if a controller exchanges them.
    #[inline]
    pub fn exchanged(&self) -> Result<IoStatus, Quality> {
        Some(self.status).filter(|it| it.exchanging).ok_or(Quality::NO_COMMUNICATION)
    }

    /// The telegram of one direction, if its provider stands by it.
    #[inline]
    pub fn provided(&self, direction: Direction) -> Result<&'a [u8], Quality> {
        let status = self.exchanged()?;
        match [status.input_provider, status.output_provider][direction as usize] {
            _ if status.output_failed && direction == Direction::Output => {
                Err(Quality::DEVICE_FAILURE)
            }
            _ if status.is_valid(direction) => Ok(self.telegram(direction)),
            UNSEEN => Err(Quality::NO_COMMUNICATION),
            _ => Err(Quality::OUT_OF_SERVICE),
        }
    }

    /// One of the decoded values, whatever the status. `T` is the type that the profile writes.
    #[inline]
    pub fn value<T: Pod>(&self, index: u16) -> Option<&'a T> {
        bytemuck::try_cast_slice(self.values).ok()?.get(usize::from(index))
    }

    /// The same if it counts. The device makes these values, so they count while its inputs do.
    /// Of a sensor that has failed they tell by themselves.
    #[inline]
    pub fn decoded<T: Pod>(&self, index: u16) -> Result<&'a T, Quality> {
        if !self.exchanged()?.input_failed {
            self.provided(Direction::Input)?;
        }
        self.value(index).ok_or(Quality::NO_DATA)
    }

    /// The data as the device's own applications see them. For these, inputs count with or without
    /// a controller, and they know signal by signal which writer or driver has failed.
    #[must_use]
    pub fn within_device(mut self) -> Self {
        let (exchanging, input_provider) = (true, Ioxs::GOOD);
        self.status = IoStatus { exchanging, input_provider, output_failed: false, ..self.status };
        self
    }
}
