//! The blocks of Connect, Control and Release.

use uuid::Uuid;

use super::ethernet::Mac;
use super::{Malformed, Reader, Wire, Writer, wire_struct};
use crate::model::{Address, Direction};

pub mod ar_type {
    pub const CONTROLLER: u16 = 0x0001;
    /// With [`DEVICE_ACCESS`](super::ar_properties::DEVICE_ACCESS), a connection for records only.
    pub const SUPERVISOR: u16 = 0x0006;
    pub const RT_CLASS_3: u16 = 0x0010;
    pub const SYSTEM_REDUNDANCY: u16 = 0x0020;
}

pub mod ar_properties {
    pub const STATE: u32 = 0x7;
    pub const ACTIVE: u32 = 0x1;
    pub const SUPERVISOR_TAKEOVER: u32 = 0x8;
    /// Set: the controller itself writes the parameters.
    pub const CONTROLLER_PARAMETERIZES: u32 = 0x10;
    pub const DEVICE_ACCESS: u32 = 0x100;
    pub const COMPANION_AR: u32 = 0x600;
    pub const TIME_AWARE: u32 = 1 << 28;
    pub const ADVANCED_STARTUP: u32 = 1 << 30;
}

pub mod submodule_properties {
    /// 0 no IO, 1 input, 2 output, 3 both.
    pub const TYPE: u16 = 0x03;
    pub const REDUCE_INPUT: u16 = 0x08;
    pub const REDUCE_OUTPUT: u16 = 0x10;
    pub const DISCARD_IOXS: u16 = 0x20;
}

pub mod command {
    pub const PRM_END: u16 = 0x01;
    pub const APPLICATION_READY: u16 = 0x02;
    pub const RELEASE: u16 = 0x04;
    pub const DONE: u16 = 0x08;
}

/// The FrameID with which a controller leaves the choice to the device.
pub const ANY_FRAME_ID: u16 = 0xFFFF;

impl Direction {
    /// As IOCRType and DataDescription have it.
    pub fn code(self) -> u16 {
        match self {
            Self::Input => 1,
            Self::Output => 2,
        }
    }

    pub fn opposite(self) -> Self {
        match self {
            Self::Input => Self::Output,
            Self::Output => Self::Input,
        }
    }
}

impl Wire for Address {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { api: reader.get()?, slot: reader.get()?, subslot: reader.get()? })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u32(self.api).u16(self.slot).u16(self.subslot);
    }
}

wire_struct! {
    pub struct ArBlockReq {
        pub ar_type: u16,
        pub ar_uuid: Uuid,
        pub session_key: u16,
        pub initiator_mac: Mac,
        pub initiator_object: Uuid,
        pub properties: u32,
        /// In units of 100 ms.
        pub activity_timeout_factor: u16,
        pub udp_rt_port: u16,
        pub station_name: String,
    }

    pub struct ArBlockRes {
        pub ar_type: u16,
        pub ar_uuid: Uuid,
        pub session_key: u16,
        pub responder_mac: Mac,
        pub udp_rt_port: u16,
    }

    pub struct IocrBlockReq {
        pub iocr_type: u16,
        pub reference: u16,
        pub ether_type: u16,
        /// The low four bits are the RT class.
        pub properties: u32,
        pub data_length: u16,
        pub frame_id: u16,
        pub send_clock_factor: u16,
        pub reduction_ratio: u16,
        pub phase: u16,
        pub sequence: u16,
        pub frame_send_offset: u32,
        pub watchdog_factor: u16,
        pub data_hold_factor: u16,
        pub tag_header: u16,
        pub multicast_mac: Mac,
        pub apis: Vec<IocrApi>,
    }

    pub struct IocrApi {
        pub api: u32,
        /// Where data of this direction begin. Their IOPS follows them.
        pub data_objects: Vec<FrameObject>,
        /// Where the IOCS for data of the other direction are.
        pub iocs: Vec<FrameObject>,
    }

    pub struct FrameObject {
        pub slot: u16,
        pub subslot: u16,
        pub offset: u16,
    }

    pub struct IocrBlockRes {
        pub iocr_type: u16,
        pub reference: u16,
        pub frame_id: u16,
    }

    pub struct AlarmCrBlockReq {
        pub alarm_cr_type: u16,
        pub ether_type: u16,
        /// Bit 0: only the low priority is used. Bit 1: over UDP.
        pub properties: u32,
        /// In units of 100 ms.
        pub timeout_factor: u16,
        pub retries: u16,
        pub alarm_reference: u16,
        pub max_alarm_data_length: u16,
        pub tag_header_high: u16,
        pub tag_header_low: u16,
    }

    pub struct AlarmCrBlockRes {
        pub alarm_cr_type: u16,
        pub alarm_reference: u16,
        pub max_alarm_data_length: u16,
    }

    /// An ExpectedSubmoduleBlockReq is a list of these.
    pub struct ExpectedModule {
        pub api: u32,
        pub slot: u16,
        pub ident: u32,
        pub properties: u16,
        pub submodules: Vec<ExpectedSubmodule>,
    }

    pub struct DataDescription {
        pub direction: u16,
        pub length: u16,
        pub length_iocs: u8,
        pub length_iops: u8,
    }

    /// A ModuleDiffBlock is a list of these.
    pub struct ApiDiff {
        pub api: u32,
        pub modules: Vec<ModuleDiff>,
    }

    pub struct ModuleDiff {
        pub slot: u16,
        /// Of the real module.
        pub ident: u32,
        /// A [`ModuleState`].
        pub state: u16,
        pub submodules: Vec<SubmoduleDiff>,
    }

    pub struct SubmoduleDiff {
        pub subslot: u16,
        /// Of the real submodule.
        pub ident: u32,
        /// See [`submodule_state`].
        pub state: u16,
    }

    /// PrmEnd, ApplicationReady and Release, and the answers to them.
    #[derive(Copy)]
    pub struct ControlBlock {
        pub reserved: u16,
        pub ar_uuid: Uuid,
        pub session_key: u16,
        /// After a plug alarm, that alarm's sequence number.
        pub alarm_sequence: u16,
        pub command: u16,
        pub properties: u16,
    }
}

impl ControlBlock {
    pub fn new(ar_uuid: Uuid, session_key: u16, command: u16) -> Self {
        Self { reserved: 0, ar_uuid, session_key, alarm_sequence: 0, command, properties: 0 }
    }
}

impl IocrBlockReq {
    /// The time between two frames, in [`TICK`](super::cyclic::TICK)s.
    pub fn period(&self) -> u32 {
        u32::from(self.send_clock_factor) * u32::from(self.reduction_ratio)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExpectedSubmodule {
    pub subslot: u16,
    pub ident: u32,
    pub properties: u16,
    /// Two if the submodule has both directions, otherwise one.
    pub data: Vec<DataDescription>,
}

impl ExpectedSubmodule {
    /// The length of the data in one direction. A submodule without IO has inputs of length 0.
    pub fn length(&self, direction: Direction) -> Option<usize> {
        let data = self.data.iter().find(|data| data.direction == direction.code())?;
        Some(data.length.into())
    }
}

impl Wire for ExpectedSubmodule {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let (subslot, ident, properties) = (reader.get()?, reader.get()?, reader.get()?);
        let count = if properties & submodule_properties::TYPE == 3 { 2 } else { 1 };
        let data = (0..count).map(|_| reader.get()).collect::<Result<_, _>>()?;
        Ok(Self { subslot, ident, properties, data })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u16(self.subslot).u32(self.ident).u16(self.properties);
        self.data.iter().for_each(|data| data.write(writer));
    }
}

/// How the real module compares with the expected one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ModuleState {
    NoModule = 0,
    Wrong = 1,
    Proper = 2,
    Substitute = 3,
}

/// How the real submodule compares with the expected one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IdentInfo {
    Ok = 0,
    Substitute = 1,
    Wrong = 2,
    NoSubmodule = 3,
}

/// Who has the submodule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArInfo {
    Own = 0,
    SuperordinatedLocked = 2,
    LockedByController = 3,
    LockedBySupervisor = 4,
}

/// SubmoduleState. `diagnosis` holds the bits for advice, maintenance and fault.
pub fn submodule_state(ident: IdentInfo, ar: ArInfo, diagnosis: u16) -> u16 {
    0x8000 | (ident as u16) << 11 | (ar as u16) << 7 | diagnosis
}
