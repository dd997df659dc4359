//! Channel diagnosis, as alarms and records carry it.

use super::{Malformed, Reader, Writer};

/// The channel number that stands for the whole submodule.
pub const WHOLE_SUBMODULE: u16 = 0x8000;

/// The standard's ChannelErrorTypes for ports, each with its ExtChannelErrorTypes.
pub mod port_error {
    pub const LINK_DOWN: (u16, u16) = (0x8000, 0x8000);
    pub const MAU_TYPE: (u16, u16) = (0x8000, 0x8001);
    pub const PEER_STATION: (u16, u16) = (0x8001, 0x8000);
    pub const PEER_PORT: (u16, u16) = (0x8001, 0x8001);
    pub const PEER_MAU_TYPE: (u16, u16) = (0x8001, 0x8003);
    pub const NO_PEER: (u16, u16) = (0x8001, 0x8005);
}

/// How bad a diagnosis is. The discriminant is its bit in SubmoduleState.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Advice = 0x08,
    MaintenanceRequired = 0x10,
    MaintenanceDemanded = 0x20,
    Fault = 0x40,
}

/// Whether a diagnosis comes or goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Specifier {
    Appears = 1,
    Disappears = 2,
    /// Others of the same severity remain on the channel.
    DisappearsOthersRemain = 3,
}

/// The Maintenance field of ChannelProperties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Maintenance {
    Fault,
    Required,
    Demanded,
    /// QualifiedChannelQualifier: one bit from 3 to 31, the higher the worse.
    Qualified(u32),
}

/// One active diagnosis of a submodule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diagnosis {
    pub channel: u16,
    /// The Type, Accumulative and Direction fields of ChannelProperties.
    pub properties: u16,
    pub maintenance: Maintenance,
    pub error_type: u16,
    /// ExtChannelErrorType and ExtChannelAddValue.
    pub extended: Option<(u16, u32)>,
}

/// What tells one diagnosis of a submodule from the others: channel, properties, ChannelErrorType
/// and ExtChannelErrorType.
pub type Key = (u16, u16, u16, Option<u16>);

impl Diagnosis {
    pub fn key(&self) -> Key {
        (self.channel, self.properties, self.error_type, self.extended.map(|extended| extended.0))
    }

    /// Whether both are the same diagnosis, perhaps with another severity or value.
    pub fn is_same(&self, other: &Self) -> bool {
        self.key() == other.key()
    }

    pub fn severity(&self) -> Severity {
        match self.maintenance {
            Maintenance::Fault | Maintenance::Qualified(0x0800_0000..) => Severity::Fault,
            Maintenance::Demanded | Maintenance::Qualified(0x2_0000..) => {
                Severity::MaintenanceDemanded
            }
            Maintenance::Required | Maintenance::Qualified(0x80..) => Severity::MaintenanceRequired,
            Maintenance::Qualified(_) => Severity::Advice,
        }
    }

    /// Its bits in MaintenanceStatus.
    pub fn maintenance_status(&self) -> u32 {
        let qualifier = self.qualifier().unwrap_or(0);
        match self.severity() {
            Severity::MaintenanceRequired => qualifier | 1,
            Severity::MaintenanceDemanded => qualifier | 2,
            Severity::Advice | Severity::Fault => qualifier,
        }
    }

    /// UserStructureIdentifier: plain, extended or qualified channel diagnosis.
    pub fn structure(&self) -> u16 {
        match (self.maintenance, self.extended) {
            (Maintenance::Qualified(_), _) => 0x8003,
            (_, Some(_)) => 0x8002,
            (_, None) => 0x8000,
        }
    }

    /// The whole of ChannelProperties.
    pub fn channel_properties(&self, specifier: Specifier) -> u16 {
        let maintenance = match self.maintenance {
            Maintenance::Fault => 0,
            Maintenance::Required => 1,
            Maintenance::Demanded => 2,
            Maintenance::Qualified(_) => 3,
        };
        self.properties & 0xE1FF | maintenance << 9 | (specifier as u16) << 11
    }

    /// QualifiedChannelQualifier.
    pub fn qualifier(&self) -> Option<u32> {
        if let Maintenance::Qualified(bits) = self.maintenance { Some(bits) } else { None }
    }

    /// The next entry of a list with this UserStructureIdentifier. It has no specifier if it says
    /// that all diagnosis of its channel has gone.
    pub fn read(
        reader: &mut Reader<'_>,
        structure: u16,
    ) -> Result<(Self, Option<Specifier>), Malformed> {
        let (channel, properties, error_type): (_, u16, _) =
            (reader.get()?, reader.get()?, reader.get()?);
        let (extended, qualifier) = match structure {
            0x8000 => (None, 0),
            0x8002 => (Some((reader.get()?, reader.get()?)), 0),
            0x8003 => (Some((reader.get()?, reader.get()?)), reader.get()?),
            _ => return Err(Malformed),
        };
        let maintenance = match properties >> 9 & 3 {
            0 => Maintenance::Fault,
            1 => Maintenance::Required,
            2 => Maintenance::Demanded,
            _ => Maintenance::Qualified(qualifier),
        };
        let specifier =
            [Specifier::Appears, Specifier::Disappears, Specifier::DisappearsOthersRemain]
                .into_iter()
                .find(|&specifier| specifier as u16 == properties >> 11 & 3);
        let properties = properties & 0xE1FF;
        Ok((Self { channel, properties, maintenance, error_type, extended }, specifier))
    }

    pub fn write(&self, writer: &mut Writer, specifier: Specifier) {
        let (properties, qualifier) = (self.channel_properties(specifier), self.qualifier());
        writer.u16(self.channel).u16(properties).u16(self.error_type);
        if let Some((error_type, value)) = self.extended.or(qualifier.map(|_| (0, 0))) {
            writer.u16(error_type).u32(value);
        }
        if let Some(qualifier) = qualifier {
            writer.u32(qualifier);
        }
    }
}
