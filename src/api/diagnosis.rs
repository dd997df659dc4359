//! A channel diagnosis that the application raises.

use pnrt_protocol::wire::diagnosis::{self, Maintenance, WHOLE_SUBMODULE};

/// A channel diagnosis, for [`Submodule::diagnose`](crate::Submodule::diagnose).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Diagnosis(pub(super) diagnosis::Diagnosis);

/// How bad a [`Diagnosis`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Severity {
    /// It does not work.
    Fault,
    /// It works, and needs maintenance soon.
    MaintenanceDemanded,
    /// It works, and needs maintenance some time.
    MaintenanceRequired,
}

impl Diagnosis {
    /// A fault of the whole submodule, with one of the standard's ChannelErrorTypes or one of your
    /// own from 0x100 to 0x7FFF.
    pub const fn new(error_type: u16) -> Self {
        let (channel, maintenance) = (WHOLE_SUBMODULE, Maintenance::Fault);
        Self(diagnosis::Diagnosis {
            channel,
            properties: 0,
            maintenance,
            error_type,
            extended: None,
        })
    }

    /// The same of one channel, counted from 0.
    pub const fn channel(mut self, channel: u16) -> Self {
        self.0.channel = channel;
        self
    }

    /// The same with another severity.
    pub const fn severity(mut self, severity: Severity) -> Self {
        self.0.maintenance = match severity {
            Severity::Fault => Maintenance::Fault,
            Severity::MaintenanceDemanded => Maintenance::Demanded,
            Severity::MaintenanceRequired => Maintenance::Required,
        };
        self
    }

    /// The same with an ExtChannelErrorType and its value.
    pub const fn extended(mut self, error_type: u16, value: u32) -> Self {
        self.0.extended = Some((error_type, value));
        self
    }
}
