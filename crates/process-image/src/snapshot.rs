//! Everything of one cycle, in one flat buffer.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytemuck::Pod;
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::cyclic::Ioxs;

use crate::SubmoduleLayout;
use crate::observed::Doubt;

/// The cycle's number and its time.
pub(crate) const HEADER_WORDS: usize = 2;
/// A submodule's status, and the cycle in which it last worked.
pub(crate) const PLACE_WORDS: usize = 2;

/// Telegram bytes, statuses and decoded values, all of the same cycle.
///
/// The methods take a [`SubmoduleLayout`] of the image that the snapshot came from.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) words: Box<[u64]>,
}

/// How a submodule's data travel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Status {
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

impl Status {
    /// Whether the data of `direction` are being exchanged and are valid.
    pub fn is_valid(&self, direction: Direction) -> bool {
        match direction {
            Direction::Input => self.exchanging && self.input_provider.is_good(),
            Direction::Output => self.output_valid,
        }
    }

    fn pack(self) -> u64 {
        let [high, low] = self.cycle_counter.to_be_bytes();
        u64::from_ne_bytes([
            self.exchanging.into(),
            u8::from(self.output_valid)
                | u8::from(self.output_failed) << 1
                | u8::from(self.input_failed) << 2,
            self.input_provider.0,
            self.input_consumer.0,
            self.output_provider.0,
            self.output_consumer.0,
            high,
            low,
        ])
    }

    fn unpack(word: u64) -> Self {
        let bytes = word.to_ne_bytes();
        Self {
            exchanging: bytes[0] & 1 != 0,
            output_valid: bytes[1] & 1 != 0,
            input_failed: bytes[1] & 4 != 0,
            output_failed: bytes[1] & 2 != 0,
            input_provider: Ioxs(bytes[2]),
            input_consumer: Ioxs(bytes[3]),
            output_provider: Ioxs(bytes[4]),
            output_consumer: Ioxs(bytes[5]),
            cycle_counter: u16::from_be_bytes([bytes[6], bytes[7]]),
        }
    }
}

/// A submodule's part of a snapshot, to be written.
#[derive(Debug)]
pub struct Parts<'a> {
    /// The input telegram.
    pub input: &'a mut [u8],
    /// The output telegram.
    pub output: &'a mut [u8],
    /// The decoded values.
    pub values: &'a mut [u64],
}

impl Snapshot {
    pub(crate) fn blank(words: usize) -> Self {
        Self { words: vec![0; words].into() }
    }

    /// The number of the cycle since the device started, from 1; 0 in a blank snapshot.
    pub fn cycle(&self) -> u64 {
        self.words[0]
    }

    /// When the cycle's frames were due.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_nanos(self.words[1])
    }

    /// Sets the cycle's number and time.
    pub fn stamp(&mut self, cycle: u64, time: SystemTime) {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        self.words[..HEADER_WORDS].copy_from_slice(&[cycle, since_epoch.as_nanos() as u64]);
    }

    /// How the submodule's data travel.
    pub fn status(&self, place: &SubmoduleLayout) -> Status {
        Status::unpack(self.words[place.words.start])
    }

    /// Sets how the submodule's data travel.
    #[inline]
    pub fn set_status(&mut self, place: &SubmoduleLayout, status: Status) {
        self.words[place.words.start] = status.pack();
    }

    /// What a tap cannot be sure of in the submodule's part. It shares a word with the status.
    pub fn doubt(&self, place: &SubmoduleLayout) -> Doubt {
        const ALL: [Doubt; 4] = [Doubt::None, Doubt::Position, Doubt::Scaling, Doubt::Layout];
        ALL[usize::from(self.words[place.words.start].to_ne_bytes()[0] >> 1 & 3)]
    }

    /// Sets how an observed submodule's data travel, and what is in doubt.
    pub fn set_observed_status(&mut self, place: &SubmoduleLayout, status: Status, doubt: Doubt) {
        let mut bytes = status.pack().to_ne_bytes();
        bytes[0] |= (doubt as u8) << 1;
        self.words[place.words.start] = u64::from_ne_bytes(bytes);
    }

    /// The cycle that the submodule's part is from: this one, unless its connection is a slower one.
    pub fn worked(&self, place: &SubmoduleLayout) -> u64 {
        self.words[place.words.start + 1]
    }

    /// Sets the cycle that the submodule's part is from.
    pub fn set_worked(&mut self, place: &SubmoduleLayout, cycle: u64) {
        self.words[place.words.start + 1] = cycle;
    }

    /// The submodule's telegram of one direction.
    pub fn telegram(&self, place: &SubmoduleLayout, direction: Direction) -> &[u8] {
        let data: &[u8] = bytemuck::cast_slice(&self.words[place.words.clone()][PLACE_WORDS..]);
        match direction {
            Direction::Input => &data[..place.input_length],
            Direction::Output => {
                &data[place.input_length.next_multiple_of(8)..][..place.output_length]
            }
        }
    }

    /// The submodule's decoded values. `T` is the type that its function names.
    pub fn values<T: Pod>(&self, place: &SubmoduleLayout) -> &[T] {
        let end = place.words.end;
        bytemuck::try_cast_slice(&self.words[end - place.function.value_words()..end])
            .unwrap_or(&[])
    }

    /// Copies a submodule's part from a snapshot of another image, if it is the same submodule.
    pub fn copy_part(&mut self, place: &SubmoduleLayout, from: &Self, there: &SubmoduleLayout) {
        if Arc::ptr_eq(&place.plugged.submodule, &there.plugged.submodule) {
            self.words[place.words.clone()].copy_from_slice(&from.words[there.words.clone()]);
        }
    }

    /// The submodule's telegrams and values, to be written.
    #[inline]
    pub fn parts(&mut self, place: &SubmoduleLayout) -> Parts<'_> {
        let words = &mut self.words[place.words.clone()][PLACE_WORDS..];
        let (input, words) = words.split_at_mut(place.input_length.div_ceil(8));
        let (output, values) = words.split_at_mut(place.output_length.div_ceil(8));
        Parts {
            input: &mut bytemuck::cast_slice_mut(input)[..place.input_length],
            output: &mut bytemuck::cast_slice_mut(output)[..place.output_length],
            values,
        }
    }
}
