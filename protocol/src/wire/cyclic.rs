//! Cyclic frames: the status bytes inside and behind the IO data.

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
