//! Everything of one cycle, in one flat buffer.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_profiles::signal::{Doubt, IoStatus, SubmoduleData};
use pnrt_protocol::wire::cyclic::Ioxs;

use crate::SubmoduleLayout;

/// The cycle's number and its time.
pub(crate) const HEADER_WORDS: usize = 2;
/// A submodule's status, and the cycle in which it last worked.
pub(crate) const STATUS_WORDS: usize = 2;

/// Telegram bytes, statuses and decoded values, all of the same cycle.
///
/// The methods take a [`SubmoduleLayout`] of the image that the snapshot came from.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(crate) words: Box<[u64]>,
}

/// The word for a status, with room for a [`Doubt`] in its first byte.
#[inline]
fn pack(status: IoStatus) -> u64 {
    let [high, low] = status.cycle_counter.to_be_bytes();
    u64::from_ne_bytes([
        status.exchanging.into(),
        u8::from(status.output_valid)
            | u8::from(status.output_failed) << 1
            | u8::from(status.input_failed) << 2,
        status.input_provider.0,
        status.input_consumer.0,
        status.output_provider.0,
        status.output_consumer.0,
        high,
        low,
    ])
}

#[inline]
fn unpack(word: u64) -> IoStatus {
    let bytes = word.to_ne_bytes();
    IoStatus {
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
    pub fn status(&self, submodule: &SubmoduleLayout) -> IoStatus {
        unpack(self.words[submodule.words.start])
    }

    /// Sets how the submodule's data travel.
    #[inline]
    pub fn set_status(&mut self, submodule: &SubmoduleLayout, status: IoStatus) {
        self.words[submodule.words.start] = pack(status);
    }

    /// What a tap cannot be sure of in the submodule's part. It shares a word with the status.
    fn doubt(&self, submodule: &SubmoduleLayout) -> Doubt {
        const ALL: [Doubt; 4] = [Doubt::None, Doubt::Position, Doubt::Scaling, Doubt::Layout];
        ALL[usize::from(self.words[submodule.words.start].to_ne_bytes()[0] >> 1 & 3)]
    }

    /// Whether a tap has the submodule's data by a layout that it only remembers.
    pub fn is_unconfirmed(&self, submodule: &SubmoduleLayout) -> bool {
        self.doubt(submodule) == Doubt::Layout
    }

    /// Sets how an observed submodule's data travel, and what is in doubt.
    pub fn set_observed_status(
        &mut self,
        submodule: &SubmoduleLayout,
        status: IoStatus,
        doubt: Doubt,
    ) {
        let mut bytes = pack(status).to_ne_bytes();
        bytes[0] |= (doubt as u8) << 1;
        self.words[submodule.words.start] = u64::from_ne_bytes(bytes);
    }

    /// The cycle that the submodule's part is from: this one, unless its connection is a slower one.
    pub fn worked(&self, submodule: &SubmoduleLayout) -> u64 {
        self.words[submodule.words.start + 1]
    }

    /// Sets the cycle that the submodule's part is from.
    pub fn set_worked(&mut self, submodule: &SubmoduleLayout, cycle: u64) {
        self.words[submodule.words.start + 1] = cycle;
    }

    /// The submodule's part, for its signals to be read from.
    #[inline]
    pub fn data(&self, submodule: &SubmoduleLayout) -> SubmoduleData<'_> {
        let words = &self.words[submodule.words.clone()][STATUS_WORDS..];
        let (input, words) = words.split_at(submodule.input_length.div_ceil(8));
        let (output, values) = words.split_at(submodule.output_length.div_ceil(8));
        let mut status = self.status(submodule);
        // Channels fail one by one.
        status.output_failed &= !submodule.has_channels;
        SubmoduleData {
            status,
            doubt: self.doubt(submodule),
            input: &bytemuck::cast_slice(input)[..submodule.input_length],
            output: &bytemuck::cast_slice(output)[..submodule.output_length],
            values,
        }
    }

    /// Copies a submodule's part from a snapshot of another image, if it is the same submodule.
    pub fn copy_part(&mut self, submodule: &SubmoduleLayout, from: &Self, there: &SubmoduleLayout) {
        if Arc::ptr_eq(&submodule.plugged.submodule, &there.plugged.submodule) {
            self.words[submodule.words.clone()].copy_from_slice(&from.words[there.words.clone()]);
        }
    }

    /// The submodule's telegrams and values, to be written.
    #[inline]
    pub fn parts(&mut self, submodule: &SubmoduleLayout) -> Parts<'_> {
        let words = &mut self.words[submodule.words.clone()][STATUS_WORDS..];
        let (input, words) = words.split_at_mut(submodule.input_length.div_ceil(8));
        let (output, values) = words.split_at_mut(submodule.output_length.div_ceil(8));
        Parts {
            input: &mut bytemuck::cast_slice_mut(input)[..submodule.input_length],
            output: &mut bytemuck::cast_slice_mut(output)[..submodule.output_length],
            values,
        }
    }
}
