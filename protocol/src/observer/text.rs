//! Events, statuses and differences in plain words. Text from the wire is quoted and escaped.

use std::fmt;

use super::{Change, Connection, Difference, End, Kind, Phase, Setting};
use crate::model::{Address, Direction};
use crate::wire::connect::{ArInfo, IdentInfo, ModuleState};
use crate::wire::cyclic::{ApduStatus, data_status};
use crate::wire::dcp::option;
use crate::wire::diagnosis::{Diagnosis, Severity, WHOLE_SUBMODULE, port_error};
use crate::wire::status::Status;

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lasting =
            |permanent: &bool| if *permanent { "permanently" } else { "until its next start" };
        match self {
            Self::Set(Setting::Name { name, permanent }) => {
                write!(f, "is told to take the name {name:?} {}", lasting(permanent))
            }
            Self::Set(Setting::Address { address, permanent }) => {
                write!(f, "is told to take the address {address} {}", lasting(permanent))
            }
            Self::Set(Setting::Signal) => write!(f, "is told to flash"),
            Self::Set(Setting::Reset { .. }) => write!(f, "is told to reset to factory settings"),
            Self::SetRefused { option, error } => {
                let what = match *option {
                    option::NAME => "the name",
                    option::IP | option::FULL_IP_SUITE => "the address",
                    _ => "a setting",
                };
                let why = match error {
                    1 | 2 => "it does not support that",
                    4 => "it lacks the resources",
                    6 => "it is in operation; end its connections first",
                    _ => "it cannot take that value",
                };
                write!(f, "refuses {what}: {why} (BlockError {error})")
            }
            Self::Phase(Phase::Requested) => write!(f, "the controller asks for a connection"),
            Self::Phase(Phase::Accepted) => write!(f, "the device accepts the connection"),
            Self::Phase(Phase::Parameterized) => {
                write!(f, "the controller has written all parameters")
            }
            Self::Phase(Phase::Ready) => write!(f, "the device is ready for data exchange"),
            Self::Phase(Phase::Joined) | Self::Recognized => {
                write!(f, "its frames have the addresses and length of an earlier start-up's")
            }
            Self::Unconfirmed => write!(
                f,
                "a start-up may have been missed, so the layout is only remembered and the values are uncertain"
            ),
            Self::Confirmed => write!(f, "the user has confirmed the remembered layout"),
            Self::Refused { status, record } => {
                let service = match status.0 >> 24 {
                    0xDB => "Connect",
                    0xDC => "Release",
                    0xDD => "a control call",
                    0xDE => "reading",
                    0xDF => "writing",
                    _ => "a call",
                };
                f.write_str(service)?;
                if let Some((address, index)) = record {
                    write!(f, " record {index:#06x} of {address}")?;
                }
                write!(f, " fails: {}", reason(*status))
            }
            Self::Alarm(alarm) => {
                let (name, address) =
                    (alarm_type(alarm.notification.alarm_type), alarm.notification.address);
                write!(f, "{name} alarm from {address}")?;
                match alarm.payload.split_first_chunk() {
                    Some((&[high @ ..0x80, low], data)) => {
                        write!(f, ", in the vendor's format 0x{high:02x}{low:02x}: {}", hex(data))
                    }
                    _ => Ok(()),
                }
            }
            Self::Diagnosis { address, diagnosis, appears } => {
                f.write_str(&diagnosis_change(*address, diagnosis, *appears, None))
            }
            Self::Stream { direction, frame_id, change } => {
                match direction {
                    Some(Direction::Input) => write!(f, "input frames")?,
                    Some(Direction::Output) => write!(f, "output frames")?,
                    None => write!(f, "frames {frame_id:#06x}")?,
                }
                write!(f, "{change}")
            }
            Self::Ended(end) => write!(f, "{end}"),
            Self::Aborted(status) => write!(f, "aborts a connection: {}", reason(*status)),
            Self::Retired(_) => write!(f, "the connection is no longer followed"),
        }
    }
}

/// The rest of a sentence that begins with the frames.
impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Began(status) => write!(f, " begin: {}", frame_status(status)),
            Self::Gap { missing: 0 } => write!(f, ": the cycle counter jumps"),
            Self::Gap { missing: 1 } => write!(f, ": 1 is missing"),
            Self::Gap { missing } => write!(f, ": {missing} are missing"),
            Self::Status { before, now } => {
                write!(f, " now say {}; before, {}", frame_status(now), frame_status(before))
            }
            Self::Providers { good, count, first, is_certain } => {
                write!(f, ": the data of {first}")?;
                if count > 1 {
                    write!(f, " and {} more", count - 1)?;
                }
                let condition = if is_certain { "" } else { ", if the remembered layout holds" };
                write!(f, " turn {}{condition}", if good { "good" } else { "bad" })
            }
            Self::Stopped => write!(f, " stop"),
            Self::Resumed(pause) => write!(f, " come again after {pause:.3?}"),
        }
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Refused(status) => {
                write!(f, "the device refused the connection: {}", reason(status))
            }
            Self::Rejected(code) => write!(
                f,
                "the device rejected the call (RPC status {code:#010x}); it may be of another type than engineered"
            ),
            Self::Released => write!(f, "the controller released the connection"),
            Self::Aborted { by_device, status } => {
                let side = if by_device { "device" } else { "controller" };
                write!(f, "the {side} aborted the connection: {}", reason(status))
            }
            Self::Replaced => write!(f, "the controller sent a new Connect"),
            Self::Refuted => write!(
                f,
                "its frames contradicted the remembered layout, so they stay raw until the next start-up"
            ),
        }
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (module, ident) = (self.module_ident, self.ident);
        let identity = match (self.module_state(), self.ident_info()) {
            (ModuleState::NoModule, _) => Some("no module is plugged".into()),
            (ModuleState::Wrong, _) => Some(format!("the wrong module {module:#010x} is plugged")),
            (_, IdentInfo::NoSubmodule) => Some("no submodule is plugged".into()),
            (_, IdentInfo::Wrong) => Some(format!("the wrong submodule {ident:#010x} is plugged")),
            (ModuleState::Substitute, _) => Some(format!("module {module:#010x} stands in")),
            (_, IdentInfo::Substitute) => Some(format!("submodule {ident:#010x} stands in")),
            _ => None,
        };
        let owner = match self.ar_info() {
            ArInfo::Own => None,
            ArInfo::SuperordinatedLocked => Some("the device has locked it"),
            ArInfo::LockedByController => Some("another controller has it"),
            ArInfo::LockedBySupervisor => Some("an engineering tool has it"),
        };
        let severities = [
            Severity::Fault,
            Severity::MaintenanceDemanded,
            Severity::MaintenanceRequired,
            Severity::Advice,
        ];
        let worst = severities.into_iter().find(|&one| self.severities() & one as u16 != 0);
        let diagnosis = worst.map(|worst| format!("diagnosis at start-up: {}", severity(worst)));
        let parts =
            Vec::from_iter([identity, owner.map(String::from), diagnosis].into_iter().flatten());
        match parts.is_empty() {
            true => write!(f, "it is not ready (SubmoduleState {:#06x})", self.state),
            false => f.write_str(&parts.join("; ")),
        }
    }
}

impl Connection {
    /// Its state, in a word for programs.
    pub fn state_word(&self) -> &'static str {
        match (self.end.map(|(_, end)| end), self.phase) {
            (Some(End::Refused(_) | End::Rejected(_)), _) => "refused",
            (Some(End::Released), _) => "released",
            (Some(End::Aborted { .. }), _) => "aborted",
            (Some(End::Replaced), _) => "replaced",
            (Some(End::Refuted), _) => "refuted",
            _ if self.crs.iter().any(|cr| cr.stream.is_silent) => "silent",
            (_, Phase::Accepted | Phase::Parameterized) if !self.crs.is_empty() => "starting",
            _ if self.is_flowing() => "running",
            (_, Phase::Requested) => "unanswered",
            _ => "ready",
        }
    }

    /// Where its layout is from, in a word for programs.
    pub fn layout_word(&self) -> &'static str {
        match self.layout {
            None => "missing",
            _ if self.is_unconfirmed() => "earlier",
            _ if self.is_earlier => "confirmed",
            _ => "seen",
        }
    }
}

/// Bytes as pairs of hexadecimal digits.
pub fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xF]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

/// What DataStatus and TransferStatus say.
pub fn frame_status(status: ApduStatus) -> String {
    let lacks = |bit| status.data_status & bit == 0;
    let words = [
        (true, if lacks(data_status::RUN) { "STOP" } else { "RUN" }),
        (lacks(data_status::DATA_VALID), "data invalid"),
        (lacks(data_status::PRIMARY), "backup"),
        (lacks(data_status::NO_PROBLEM), "station problem"),
        (status.transfer_status != 0, "damaged on the way"),
    ];
    let words = Vec::from_iter(words.into_iter().filter_map(|(holds, word)| holds.then_some(word)));
    format!("{} ({:#04x})", words.join(", "), status.data_status)
}

/// What a PNIOStatus means, and its code.
pub fn reason(status: Status) -> String {
    if let Some(abort) = status.abort() {
        return format!("{abort} ({status})");
    }
    let text = match status.0.to_be_bytes() {
        [_, 0x80, 0xA2, _] => "the module has failed",
        [_, 0x80, 0xA7 | 0xC2, _] => "the device is busy",
        [_, 0x80, 0xA8, _] => "the record has the wrong version",
        [_, 0x80, 0xA9, _] => "the device does not support it",
        [_, 0x80, 0xA0..=0xAF, _] => "the device's application reports an error",
        [_, 0x80, 0xB0, _] => "there is no such record",
        [_, 0x80, 0xB1, _] => "the record has the wrong length",
        [_, 0x80, 0xB2, _] => "there is no such slot or subslot",
        [_, 0x80, 0xB4, _] => "there is no such API",
        [_, 0x80, 0xB5, _] => "the device's state does not allow it",
        [_, 0x80, 0xB6, _] => "access is denied",
        [_, 0x80, 0xB7 | 0xB8, _] => "a value in the record is not allowed",
        [_, 0x80, 0xC0..=0xCF, _] => "the device lacks the resources",
        [_, 0x81, 1, _] => "it does not take this kind of connection, or its start-up mode",
        [_, 0x81, 2, 7] => "it does not support the RT class",
        [_, 0x81, 2, 8] => "it does not take the length of the IO data",
        [_, 0x81, 2, 10 | 11] => "it does not support the send clock or the update time",
        [_, 0x81, 2, 15 | 16] => "it does not support the watchdog time",
        [_, 0x81, 2, _] => "it does not take the layout of the cyclic frames",
        [_, 0x81, 3, _] => "it does not take the expected modules; check the GSDML's version",
        [_, 0x81, 4, _] => "it does not take the settings for alarms",
        [_, 0x81, 5..=40, _] => "it finds a block of the request faulty",
        [_, 0x81, 0x40, 1] => {
            "the request has a block that it does not know, as for IRT or redundancy"
        }
        [_, 0x81, 0x40, 0 | 2 | 3] => "the request is incomplete",
        [_, 0x81, 0x40, 4] => "it takes no more connections; another controller may hold it",
        [_, 0x81, 0x40, 5] => "it does not know the connection",
        [_, 0x81, 0x40, 6] => "its state does not allow it",
        [_, 0x81, 0x40, 7 | 8] => "it lacks the resources",
        _ => return format!("status {status}"),
    };
    format!("{text} ({status})")
}

/// The name of an AlarmType.
pub fn alarm_type(code: u16) -> String {
    const NAMES: [&str; 19] = [
        "diagnosis",
        "process",
        "pull",
        "plug",
        "status",
        "update",
        "redundancy",
        "controlled-by-supervisor",
        "released",
        "wrong-submodule",
        "return-of-submodule",
        "diagnosis-disappears",
        "multicast",
        "port",
        "synchronization",
        "isochronous-mode",
        "network-component",
        "time",
        "frame-packing",
    ];
    match (code, NAMES.get(usize::from(code).wrapping_sub(1))) {
        (_, Some(name)) => (*name).into(),
        (0x1E, _) => "upload".into(),
        (0x1F, _) => "pull-module".into(),
        _ => format!("type {code:#06x}"),
    }
}

/// A severity's name.
pub fn severity(severity: Severity) -> &'static str {
    match severity {
        Severity::Fault => "fault",
        Severity::MaintenanceDemanded => "maintenance demanded",
        Severity::MaintenanceRequired => "maintenance required",
        Severity::Advice => "advice",
    }
}

/// That a diagnosis comes or goes. `known` is the vendor's text for it.
pub fn diagnosis_change(
    address: Address,
    diagnosis: &Diagnosis,
    appears: bool,
    known: Option<&str>,
) -> String {
    let (severity, verb) = (severity(diagnosis.severity()), if appears { "comes" } else { "goes" });
    format!("{address}: {severity} {verb}: {}", diagnosis_text(diagnosis, known))
}

/// What a diagnosis says, and on which channel. `known` is the vendor's text for it.
pub fn diagnosis_text(diagnosis: &Diagnosis, known: Option<&str>) -> String {
    let mut code = format!("error type {:#06x}", diagnosis.error_type);
    code.extend(diagnosis.extended.map(|(extended, _)| format!("/{extended:#06x}")));
    let text = known.or(error_type(diagnosis)).map_or(code.clone(), |it| format!("{it} ({code})"));
    match diagnosis.channel {
        WHOLE_SUBMODULE => text,
        channel => format!("{text} on channel {channel}"),
    }
}

/// What the standard says of a diagnosis' error type.
pub fn error_type(diagnosis: &Diagnosis) -> Option<&'static str> {
    let of_port =
        diagnosis.extended.and_then(|(extended, _)| port_text((diagnosis.error_type, extended)));
    of_port.or(match diagnosis.error_type {
        0x01 => Some("short circuit"),
        0x02 => Some("undervoltage"),
        0x03 => Some("overvoltage"),
        0x04 => Some("overload"),
        0x05 => Some("overtemperature"),
        0x06 => Some("wire break"),
        0x07 => Some("upper limit exceeded"),
        0x08 => Some("lower limit exceeded"),
        0x09 => Some("error"),
        0x0A => Some("simulation active"),
        0x0F => Some("parameter missing"),
        0x10 => Some("parameter fault"),
        0x11 => Some("power supply fault"),
        0x12 => Some("fuse blown"),
        0x14 => Some("ground fault"),
        0x15 => Some("reference point lost"),
        0x16 => Some("process event lost"),
        0x17 => Some("threshold warning"),
        0x18 => Some("output disabled"),
        0x19 => Some("safety event"),
        0x1A => Some("external fault"),
        0x1F => Some("temporary fault"),
        0x8000 => Some("no data can be sent"),
        0x8001 => Some("the neighbour is not as engineered"),
        0x8002 => Some("the redundant ring is not as engineered"),
        0x8003 => Some("synchronization is not as engineered"),
        _ => None,
    })
}

fn port_text(error: (u16, u16)) -> Option<&'static str> {
    Some(match error {
        port_error::LINK_DOWN => "the link is down",
        port_error::MAU_TYPE => "speed or duplex is not as engineered",
        port_error::PEER_STATION => "the neighbour is not the engineered station",
        port_error::PEER_PORT => "the cable is in another port of the neighbour than engineered",
        port_error::PEER_MAU_TYPE => "the neighbour has another speed or duplex",
        port_error::NO_PEER => "the engineered neighbour is missing",
        _ => return None,
    })
}
