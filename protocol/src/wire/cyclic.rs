//! Cyclic frames: the status bytes inside and behind the IO data.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::{Malformed, Reader, Wire, Writer};

/// The FrameIDs of RT_CLASS_1 and RT_CLASS_2.
pub const FRAME_IDS: RangeInclusive<u16> = 0x8000..=0xFBFF;
/// The unit of send clocks and cycle counters.
pub const TICK: Duration = Duration::from_nanos(31_250);
/// No watchdog waits longer.
pub const MAX_DATA_HOLD: Duration = Duration::from_millis(1920);
/// The least DataLength, which fills a minimal frame.
pub const MIN_DATA_LENGTH: u16 = 40;

/// Bits of DataStatus.
pub mod data_status {
    /// Clear: backup.
    pub const PRIMARY: u8 = 0x01;
    pub const DATA_VALID: u8 = 0x04;
    /// Clear: the provider is in STOP.
    pub const RUN: u8 = 0x10;
    /// StationProblemIndicator. Clear: a submodule has a fault.
    pub const NO_PROBLEM: u8 = 0x20;
    /// A healthy provider in RUN.
    pub const NORMAL: u8 = PRIMARY | DATA_VALID | RUN | NO_PROBLEM;
}

super::wire_struct! {
    /// The last four bytes of a cyclic frame.
    #[derive(Copy)]
    pub struct ApduStatus {
        pub cycle_counter: u16,
        pub data_status: u8,
        pub transfer_status: u8,
    }
}

/// A provider status (IOPS) or consumer status (IOCS).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ioxs(pub u8);

impl Ioxs {
    /// The data are valid.
    pub const GOOD: Self = Self(0x80);
    /// Bad, as found by the submodule.
    pub const BAD_BY_SUBSLOT: Self = Self(0x00);
    /// Bad, as found by the module.
    pub const BAD_BY_SLOT: Self = Self(0x20);
    /// Bad, as found by the IO-Device.
    pub const BAD_BY_DEVICE: Self = Self(0x40);
    /// Bad, as found by the IO-Controller.
    pub const BAD_BY_CONTROLLER: Self = Self(0x60);

    /// Whether the DataState bit says good.
    pub fn is_good(self) -> bool {
        self.0 & 0x80 != 0
    }

    /// Who found the data bad: 0 subslot, 1 slot, 2 IO-Device, 3 IO-Controller.
    pub fn instance(self) -> u8 {
        (self.0 >> 5) & 3
    }
}

impl Wire for Ioxs {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.get().map(Self)
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.0);
    }
}
