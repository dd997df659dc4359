//! The bits of the control and status words, and the state that they show.

/// Bits of STW2_ENC.
pub mod stw2 {
    /// In telegram 89: the rising edge applies the preset.
    pub const PRESET: u16 = 0x0001;
    /// The rising edge closes the fault situation.
    pub const ACKNOWLEDGE: u16 = 0x0080;
    /// G1_STW counts only while this is set.
    pub const CONTROL_BY_PLC: u16 = 0x0400;
}

/// Bits of ZSW2_ENC.
pub mod zsw2 {
    /// In telegram 89: the preset has been applied.
    pub const PRESET_DONE: u16 = 0x0001;
    /// In telegram 89: position and velocity are measured.
    pub const VALID: u16 = 0x0006;
    /// A fault is present.
    pub const FAULT: u16 = 0x0008;
    /// A warning is present.
    pub const WARNING: u16 = 0x0080;
    /// The encoder is ready to be controlled.
    pub const CONTROL_REQUESTED: u16 = 0x0200;
}

/// Bits of G1_STW and G1_ZSW. From bit 12 on, the same bit of G1_ZSW is the answer.
pub mod g1 {
    /// In G1_STW: the functions that a command is for. In G1_ZSW: those that are running.
    pub const FUNCTIONS: u16 = 0x000F;
    /// In G1_STW: the command for reference mark search and measurement on the fly.
    pub const COMMAND: u16 = 0x0070;
    /// The command that starts functions.
    pub const ACTIVATE: u16 = 0x0010;
    /// The command that brings a function's value into G1_XIST2.
    pub const READ: u16 = 0x0020;
    /// The command that ends all functions. Those above it are reserved.
    pub const ABORT: u16 = 0x0030;
    /// In G1_STW: the functions are the edges of probes rather than reference marks.
    pub const MEASURE: u16 = 0x0080;
    /// In G1_ZSW: the function whose value is in G1_XIST2.
    pub const VALUES: u16 = 0x00F0;
    /// In G1_ZSW: probe 1 is deflected. The next bit is for probe 2.
    pub const PROBE: u16 = 0x0100;
    /// In G1_STW: the preset shifts the position rather than setting it.
    pub const PRESET_SHIFTS: u16 = 0x0800;
    /// In G1_ZSW: the acknowledgement was seen.
    pub const ACKNOWLEDGING: u16 = 0x0800;
    /// Set or shift the home position.
    pub const PRESET: u16 = 0x1000;
    /// The absolute position in G1_XIST2.
    pub const ABSOLUTE_POSITION: u16 = 0x2000;
    /// Park the sensor.
    pub const PARK: u16 = 0x4000;
    /// In G1_STW: acknowledge. In G1_ZSW: a sensor error, with its code in G1_XIST2.
    pub const ERROR: u16 = 0x8000;
}

/// `bits` if `condition` holds.
pub(super) const fn when(condition: bool, bits: u16) -> u16 {
    if condition { bits } else { 0 }
}

/// A state of the position feedback interface, numbered as in OPC 30143.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum State {
    #[default]
    NormalOperation,
    ErrorAcknowledgement,
    Error,
    ReferenceValue,
    WaitForReferenceMarks,
    SetShiftHomePosition,
    WaitForMeasuredValue,
    MeasuredValue,
    Parking,
    ParkingError,
    ParkingErrorAcknowledgement,
}

impl State {
    /// The state that G1_ZSW shows. The word does not say whether its functions are measurements.
    pub fn of(status: u16, is_measuring: bool) -> Self {
        let has = |bits| status & bits != 0;
        match () {
            _ if has(g1::PARK) && has(g1::ACKNOWLEDGING) => Self::ParkingErrorAcknowledgement,
            _ if has(g1::PARK) && has(g1::ERROR) => Self::ParkingError,
            _ if has(g1::PARK) => Self::Parking,
            _ if has(g1::ACKNOWLEDGING) => Self::ErrorAcknowledgement,
            _ if has(g1::ERROR) => Self::Error,
            _ if has(g1::PRESET) => Self::SetShiftHomePosition,
            _ if has(g1::VALUES) && is_measuring => Self::MeasuredValue,
            _ if has(g1::VALUES) => Self::ReferenceValue,
            _ if has(g1::FUNCTIONS) && is_measuring => Self::WaitForMeasuredValue,
            _ if has(g1::FUNCTIONS) => Self::WaitForReferenceMarks,
            _ => Self::NormalOperation,
        }
    }
}
