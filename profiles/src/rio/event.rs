//! What can be the matter with a channel, as PROFINET diagnosis and as OPC 30142's events.

use bytemuck::{Pod, Zeroable};
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance, Severity};

use super::{ChannelGroup, Policy, ValueType};

/// Something that comes and goes on a channel. Several can stand at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub enum Cause {
    WireBreak,
    ShortCircuit,
    Supply,
    Load,
    Overflow,
    Underflow,
    /// The value is bad, and no check that is switched on tells why.
    Failed,
    HighLimit,
    LowLimit,
    Simulation,
    Manual,
    OutOfService,
    /// An output's signal does not get to its terminal.
    Unwritable,
}

impl Cause {
    /// All of them.
    pub const ALL: [Self; 13] = [
        Self::WireBreak,
        Self::ShortCircuit,
        Self::Supply,
        Self::Load,
        Self::Overflow,
        Self::Underflow,
        Self::Failed,
        Self::HighLimit,
        Self::LowLimit,
        Self::Simulation,
        Self::Manual,
        Self::OutOfService,
        Self::Unwritable,
    ];

    /// Severity, ChannelErrorType and text.
    fn row(self) -> (Severity, Option<u16>, &'static str) {
        use Severity::*;
        match self {
            Self::WireBreak => (Fault, Some(0x06), "Wire break"),
            Self::ShortCircuit => (Fault, Some(0x01), "Short circuit"),
            Self::Supply => (Fault, Some(0x11), "Supply voltage missing"),
            Self::Load => (Fault, Some(0x02), "Load voltage missing"),
            Self::Overflow => (Fault, Some(0x07), "Signal above its overrange"),
            Self::Underflow => (Fault, Some(0x08), "Signal below its underrange"),
            Self::Failed => (Fault, None, "No valid value"),
            Self::HighLimit => (MaintenanceDemanded, Some(0x07), "High limit exceeded"),
            Self::LowLimit => (MaintenanceDemanded, Some(0x08), "Low limit exceeded"),
            Self::Simulation => (MaintenanceRequired, Some(0x0A), "Simulation active"),
            Self::Manual => (Advice, None, "Manual mode"),
            Self::OutOfService => (Advice, None, "Out of service"),
            Self::Unwritable => (Fault, None, "Output cannot be written"),
        }
    }

    /// Which of OPC 30142's four bands it is in.
    pub fn severity(self) -> Severity {
        self.row().0
    }

    /// What it is, in a few words.
    pub fn text(self) -> &'static str {
        self.row().2
    }
}

/// A set of [`Cause`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Causes(pub(super) u32);

impl Causes {
    /// Whether `cause` is in it.
    pub fn has(self, cause: Cause) -> bool {
        self.0 >> cause as u32 & 1 == 1
    }

    /// Whether it has none.
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn add(&mut self, cause: Cause, holds: bool) {
        self.0 |= u32::from(holds) << cause as u32;
    }
}

/// What a group's cycle reports: all that stands on a channel, whenever that has changed.
#[derive(Clone, Copy, Debug)]
pub(super) struct CyclicEvent {
    pub(super) channel: u16,
    pub(super) causes: Causes,
}

/// RioChannelDiagnosisStatusEnumeration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum DiagnosisStatus {
    HighLimitExceeded = 0,
    LowLimitExceeded = 1,
    SimulationActive = 2,
    ModeChanged = 3,
    SubstituteValueUsed = 4,
    QualifierBad = 5,
    OutOfService = 6,
}

/// RioChannelDiagnosisReasonEnumeration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Reason {
    Appears = 1,
    Disappears = 2,
    /// Others of the same severity remain on the channel.
    DisappearsOthersRemain = 3,
}

/// What a group raises when a cause comes or goes. Channel and cause tell one from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelEvent {
    /// RioChannelNumber, which is also the channel's number in PROFINET.
    pub channel: u16,
    /// With severity and text.
    pub cause: Cause,
    /// It goes with the status that it came with.
    pub status: DiagnosisStatus,
    /// Whether it comes or goes.
    pub reason: Reason,
    /// What the controller is told, if anything.
    pub diagnosis: Option<Diagnosis>,
}

impl ChannelEvent {
    /// Whether it comes.
    pub fn appears(&self) -> bool {
        self.reason == Reason::Appears
    }

    /// What `channel` of `group` raises when `cause` comes.
    pub fn appearing(group: &ChannelGroup, channel: u16, cause: Cause, policy: Policy) -> Self {
        let status = match cause {
            _ if !group.profile.is_pa() => DiagnosisStatus::QualifierBad,
            Cause::HighLimit | Cause::Overflow => DiagnosisStatus::HighLimitExceeded,
            Cause::LowLimit | Cause::Underflow => DiagnosisStatus::LowLimitExceeded,
            Cause::Simulation => DiagnosisStatus::SimulationActive,
            Cause::Manual => DiagnosisStatus::ModeChanged,
            Cause::OutOfService | Cause::Unwritable => DiagnosisStatus::OutOfService,
            _ if policy == Policy::ActualValue => DiagnosisStatus::OutOfService,
            _ => DiagnosisStatus::SubstituteValueUsed,
        };
        let width = match group.value_type {
            ValueType::Boolean => 1,
            ValueType::Int16 | ValueType::UInt16 => 5,
            _ => 6,
        };
        let direction = match group.kind(channel).direction {
            Direction::Input => 1,
            Direction::Output => 2,
        };
        let diagnosis = cause.row().1.map(|error_type| Diagnosis {
            channel,
            properties: direction << 13 | width,
            maintenance: match cause.severity() {
                Severity::Fault => Maintenance::Fault,
                Severity::MaintenanceDemanded => Maintenance::Demanded,
                _ => Maintenance::Required,
            },
            error_type,
            extended: None,
        });
        Self { channel, cause, status, reason: Reason::Appears, diagnosis }
    }
}
