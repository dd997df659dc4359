//! PA's status byte: which one a channel sends, and what each means by OPC 30142, tables 13 to 16.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::wire::EMBEDDED;
use super::{ChannelValues, Profile};

/// Bit 0 of a status that is not classic.
const SIMULATED: u8 = 0x01;
/// In each of OPC 30142's enumerations.
const UNSPECIFIED: u8 = 255;

/// Which status bytes a PA channel uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum StatusMode {
    /// Restricted to NE 107: table 13.
    Condensed = 0,
    /// With detailed information: table 14.
    Detailed = 1,
    /// Those of PA Profile 3 devices: table 15.
    Classic = 2,
}

/// Why a process value is what it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Good,
    AboveLimit,
    BelowLimit,
    /// In the overrange or the underrange.
    Beyond,
    OutOfRange,
    Fault,
    Substitute,
    LastValid,
    /// There has been no valid value yet.
    Initial,
    Manual,
    OutOfService,
}

impl Condition {
    /// The status byte, or the qualifier bit.
    pub fn status(self, profile: Profile) -> u8 {
        let (qualifier, bytes) = match self {
            Self::Good => (1, [0x80, 0x80, 0x80]),
            Self::AboveLimit => (1, [0x80, 0x80, 0x8A]),
            Self::BelowLimit => (1, [0x80, 0x80, 0x89]),
            Self::Beyond => (1, [0x78, 0x78, 0x54]),
            Self::OutOfRange => (0, [0x24, 0x28, 0x10]),
            Self::Fault => (0, [0x24, 0x24, 0x10]),
            Self::Substitute => (0, [0x24, 0x48, 0x48]),
            Self::LastValid => (0, [0x24, 0x48, 0x44]),
            Self::Initial => (0, [0x24, 0x4C, 0x4C]),
            Self::Manual => (0, [0x3C, 0x9C, 0xD8]),
            Self::OutOfService => (0, [0x3C, 0x20, 0x1C]),
        };
        if let Profile::Pa(mode) = profile { bytes[mode as usize] } else { qualifier }
    }
}

impl ChannelValues {
    /// Whether an output that nobody has forced drives what its controller asks for.
    pub fn follows(&self, profile: Profile) -> bool {
        self.status == u32::from(Condition::Good.status(profile))
    }
}

/// Whether a status byte says that its value must not be used.
pub(super) fn is_bad(status: u8) -> bool {
    status >> 6 == 0
}

#[doc(hidden)]
impl StatusMode {
    /// Whether a controller asks with `status` for an output's fail-safe state.
    pub(super) fn initiates_fail_safe(self, status: u8) -> bool {
        status & EMBEDDED == 0xA0 || self == Self::Classic && status & EMBEDDED == 0xE0
    }

    /// The status that a simulated value goes out with. Where there is no bit for that, as in a
    /// digital channel's byte, another status takes its place.
    pub(super) fn simulated(self, status: u8, is_analog: bool) -> u8 {
        let is_good = status >> 7 == 1;
        match self {
            Self::Classic if is_bad(status) => status,
            Self::Classic => 0x60,
            _ if is_analog => status & EMBEDDED | SIMULATED,
            Self::Condensed if is_good => 0x3C,
            Self::Detailed if is_good => 0xBC,
            _ => status & EMBEDDED,
        }
    }

    /// What a status byte means. One that the table does not list has the quality of its two
    /// highest bits, and nothing more is said of it.
    #[doc(hidden)]
    pub fn grade(self, status: u8) -> Grade {
        self.listed(status).unwrap_or_else(|| {
            let code = [BAD, UNCERTAIN, GOOD, GOOD][usize::from(status >> 6)];
            Grade { code, specifier: UNSPECIFIED, qualifier: UNSPECIFIED }
        })
    }

    /// What a status byte means, if the table lists it.
    #[doc(hidden)]
    pub fn listed(self, status: u8) -> Option<Grade> {
        match self {
            Self::Condensed => condensed(status),
            Self::Detailed => detailed(status),
            Self::Classic => classic(status),
        }
    }
}

/// A status as OPC UA shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grade {
    /// The StatusCode.
    pub code: u32,
    /// Of RioSpecifierEnumeration: NE 107.
    pub specifier: u8,
    /// Of RioQualifierEnumeration.
    pub qualifier: u8,
}

impl Grade {
    /// That of FA's qualifier bit: table 16.
    pub fn of_bit(is_good: bool) -> Self {
        let code = if is_good { GOOD } else { BAD };
        Self { code, specifier: UNSPECIFIED, qualifier: UNSPECIFIED }
    }

    /// Of RioQualityEnumeration, which counts as the StatusCode's severity does.
    pub fn quality(self) -> u8 {
        (self.code >> 30) as u8
    }
}

const GOOD: u32 = 0;
const UNCERTAIN: u32 = 0x4000_0000;
const BAD: u32 = 0x8000_0000;

const NORMAL: u8 = 0;
const FAILURE: u8 = 1;
const FUNCTION_CHECK: u8 = 2;
const MAINTENANCE_REQUEST: u8 = 3;
const OUT_OF_SPECIFICATION: u8 = 4;

fn condensed(status: u8) -> Option<Grade> {
    match status {
        0x24..=0x27 | 0x3C..=0x3F | 0x78..=0x7B | 0x80 | 0xA4..=0xAB => detailed(status),
        0x81 => Some(Grade { code: 0x00DC_0000, specifier: FUNCTION_CHECK, qualifier: status }),
        0x82 => Some(Grade { code: GOOD, specifier: NORMAL, qualifier: status }),
        _ => None,
    }
}

fn detailed(status: u8) -> Option<Grade> {
    let (code, specifier) = match status {
        0x00 | 0x24..=0x2B => (BAD, FAILURE),
        0x08..=0x0B => (0x808A_0000, FAILURE),
        0x20..=0x23 => (0x808D_0000, FAILURE),
        0x3C..=0x3F => (BAD, FUNCTION_CHECK),
        0x48..=0x4B => (0x4091_0000, FAILURE),
        0x4C..=0x4F => (0x4092_0000, FUNCTION_CHECK),
        0x68..=0x6B => (UNCERTAIN, MAINTENANCE_REQUEST),
        0x78..=0x7B => (UNCERTAIN, OUT_OF_SPECIFICATION),
        0x80..=0x83 | 0xBC..=0xBF => (GOOD, NORMAL),
        0x9C..=0x9F => (0x0096_0000, NORMAL),
        0xA0 => (0x0408_0000, NORMAL),
        0xA4..=0xAB => (GOOD, MAINTENANCE_REQUEST),
        _ => return None,
    };
    // The enumeration is the status byte without its update bit.
    Some(Grade { code, specifier, qualifier: status & !0x02 })
}

fn classic(status: u8) -> Option<Grade> {
    let (code, qualifier) = match status & EMBEDDED {
        0x00 => (BAD, 0x00),
        0x04 => (0x8089_0000, 0x00),
        0x08 => (0x808A_0000, 0x08),
        0x0C => (0x808B_0000, 0x00),
        0x10 => (0x808C_0000, 0x00),
        0x14 => (0x8005_0000, 0x00),
        0x18 => (0x8031_0000, 0x00),
        0x1C => (0x808D_0000, 0x20),
        0x40 => (UNCERTAIN, 0x78),
        0x44 => (0x4090_0000, 0x78),
        0x48 => (0x4091_0000, 0x48),
        0x4C => (0x4092_0000, 0x4C),
        0x50 => (0x4093_0000, 0x78),
        0x54 => (0x4094_0000, 0x78),
        0x58 => (0x4095_0000, 0x78),
        0x5C => (0x420F_0000, 0x78),
        // The table breaks off at UNCERTAIN_NO_MAINTENANCE_; one name goes on from there.
        0x60 => (0x4209_0000, 0x79),
        0x64 => (0x420A_0000, 0x78),
        0x80 | 0x84 | 0x90 => (GOOD, 0x80),
        0x88 | 0x8C | 0x94 | 0x98 => (0x0407_0000, 0x80),
        0xA0 | 0xE0 if status & !EMBEDDED == 0 => (0x0408_0000, 0xA0),
        0xA4 => (GOOD, 0xA4),
        0xC0 => (0x0409_0000, 0x80),
        0xC4 => (0x0401_0000, 0x80),
        0xC8 => (0x0402_0000, 0x80),
        0xCC => (0x0403_0000, 0x80),
        0xD4 => (0x0404_0000, 0x80),
        0xD8 => (0x0096_0000, 0x9C),
        _ => return None,
    };
    Some(Grade { code, specifier: UNSPECIFIED, qualifier })
}
