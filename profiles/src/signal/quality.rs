//! Whether a value counts.

/// A StatusCode of OPC UA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quality(pub u32);

impl Quality {
    /// Nothing is the matter.
    pub const GOOD: Self = Self(0);
    /// A tap cannot be sure of it.
    pub const UNCERTAIN: Self = Self(0x4000_0000);
    /// Bad, for no cause that is known.
    pub const BAD: Self = Self(0x8000_0000);
    /// No controller exchanges the data.
    pub const NO_COMMUNICATION: Self = Self(0x8031_0000);
    /// Their provider marks them invalid, or a sensor is parked.
    pub const OUT_OF_SERVICE: Self = Self(0x808D_0000);
    /// A sensor gives no value.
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
        if is_doubtful && self.is_good() { Self::UNCERTAIN } else { self }
    }

    /// Whether the value can be relied on.
    pub fn is_good(self) -> bool {
        self.0 < Self::UNCERTAIN.0
    }

    /// Whether the value must not be used.
    pub fn is_bad(self) -> bool {
        self.0 >> 31 != 0
    }
}

/// Good, unless it is the error.
impl<T> From<Result<T, Self>> for Quality {
    fn from(result: Result<T, Self>) -> Self {
        result.err().unwrap_or(Self::GOOD)
    }
}
