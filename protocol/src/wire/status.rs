//! PNIOStatus: the answer to a call, and the reason for an abort.

use std::fmt;

use super::{Malformed, Reader, Wire, Writer};

/// ErrorCode, ErrorDecode, ErrorCode1 and ErrorCode2, from the high byte down.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Status(pub u32);

/// ErrorCode: the service that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Rta = 0xCF,
    AlarmAck = 0xDA,
    Connect = 0xDB,
    Release = 0xDC,
    Control = 0xDD,
    Read = 0xDE,
    Write = 0xDF,
}

/// An error apart from its service: ErrorDecode, ErrorCode1 and ErrorCode2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error(u8, u8, u8);

impl Error {
    pub const READ_FAILED: Self = Self::access(0xA0);
    pub const WRITE_FAILED: Self = Self::access(0xA1);
    pub const NOT_SUPPORTED: Self = Self::access(0xA9);
    pub const INVALID_INDEX: Self = Self::access(0xB0);
    pub const WRITE_LENGTH: Self = Self::access(0xB1);
    pub const INVALID_SLOT: Self = Self::access(0xB2);
    pub const INVALID_API: Self = Self::access(0xB4);
    pub const ACCESS_STATE_CONFLICT: Self = Self::access(0xB5);
    pub const ACCESS_DENIED: Self = Self::access(0xB6);
    pub const INVALID_PARAMETER: Self = Self::access(0xB8);

    pub const ARGS_LENGTH_INVALID: Self = Self::cmrpc(0);
    pub const UNKNOWN_BLOCKS: Self = Self::cmrpc(1);
    pub const IOCR_MISSING: Self = Self::cmrpc(2);
    pub const WRONG_ALARM_CR_COUNT: Self = Self::cmrpc(3);
    pub const OUT_OF_AR_RESOURCES: Self = Self::cmrpc(4);
    pub const AR_UNKNOWN: Self = Self::cmrpc(5);
    pub const STATE_CONFLICT: Self = Self::cmrpc(6);
    pub const OUT_OF_CR_RESOURCES: Self = Self::cmrpc(7);
    pub const OUT_OF_MEMORY: Self = Self::cmrpc(8);

    pub const ALARM_TYPE_NOT_SUPPORTED: Self = Self(0x81, 0x3C, 0);

    const fn access(code: u8) -> Self {
        Self(0x80, code, 0)
    }

    const fn cmrpc(code: u8) -> Self {
        Self(0x81, 0x40, code)
    }

    /// Field number `field` of `block` is wrong. BlockType is field 0, BlockLength field 1.
    pub const fn faulty(block: Faulty, field: u8) -> Self {
        Self(0x81, block as u8, field)
    }

    pub const fn of(self, service: Service) -> Status {
        Status(u32::from_be_bytes([service as u8, self.0, self.1, self.2]))
    }
}

/// ErrorCode1 for a block with a wrong field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Faulty {
    Ar = 1,
    Iocr = 2,
    ExpectedSubmodule = 3,
    AlarmCr = 4,
    Mcr = 6,
    ArRpc = 7,
    Record = 8,
    ControlConnect = 20,
    ControlPlug = 21,
    Release = 40,
}

/// Why an AR ends: ErrorCode2 of an ERR-RTA.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abort(pub u8);

macro_rules! aborts {
    ($($name:ident = $code:literal, $text:literal;)*) => {
        impl Abort {
            $(pub const $name: Self = Self($code);)*
        }

        impl fmt::Display for Abort {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($code => f.write_str($text),)*
                    code => write!(f, "abort code {code}"),
                }
            }
        }
    };
}

aborts! {
    SEQUENCE = 1, "alarm frames were out of sequence";
    INSTANCE_CLOSED = 2, "the station is shutting down";
    OUT_OF_MEMORY = 3, "more alarms were waiting than the queue holds";
    ADD_CR = 4, "the cyclic frames could not be set up";
    DATA_HOLD = 5, "no valid cyclic frame came within the watchdog time";
    ACTIVITY_TIMEOUT = 6, "the controller stayed silent for longer than its activity timeout";
    ALARM_OPEN = 7, "the alarm channel could not be opened";
    ALARM_SEND = 8, "an alarm was never confirmed";
    ALARM_ACK_SEND = 9, "the acknowledgement of an alarm was never confirmed";
    ALARM_TOO_LONG = 10, "an alarm was too long";
    ALARM_ERROR = 11, "the partner sent an error on the alarm channel";
    RPC_CALL = 12, "ApplicationReady was never answered";
    REQUESTED = 13, "the application asked for it";
    RERUN = 14, "the controller connected anew";
    RELEASED = 15, "the controller released it";
    DEACTIVATED = 16, "the device was deactivated in the controller";
    REMOVED = 17, "the connection was removed";
    PROTOCOL_VIOLATION = 18, "the partner broke the protocol";
    NAME_RESOLUTION = 19, "the station name could not be resolved";
    RPC_BIND = 20, "the partner's RPC server could not be reached";
    RPC_CONNECT = 21, "the Connect failed";
    RPC_READ = 22, "reading a record failed";
    RPC_WRITE = 23, "writing a record failed";
    RPC_CONTROL = 24, "a control call was refused";
    EARLY_PLUG = 25, "a module was pulled or plugged during start-up";
    API_REMOVED = 26, "its application process was removed";
    LINK_DOWN = 27, "the link went down";
    MULTICAST = 28, "a multicast address could not be registered";
    NOT_SYNCHRONIZED = 29, "the station is not synchronized";
    WRONG_TOPOLOGY = 30, "the topology is not as engineered";
    RENAMED = 31, "the station was given another name";
    FACTORY_RESET = 32, "the station was reset to factory settings";
}

impl Abort {
    const CLASS: u32 = 0xCF81_FD00;

    pub const fn status(self) -> Status {
        Status(Self::CLASS | self.0 as u32)
    }
}

impl Status {
    pub const OK: Self = Self(0);

    /// The reason, if this is the status of an ERR-RTA.
    pub fn abort(self) -> Option<Abort> {
        (self.0 & !0xFF == Abort::CLASS).then_some(Abort(self.0 as u8))
    }

    /// Whether it ends a connection on purpose: by a release, or because a station shuts down.
    pub fn is_orderly_end(self) -> bool {
        matches!(self.abort(), Some(Abort::RELEASED | Abort::INSTANCE_CLOSED))
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [code, decode, code1, code2] = self.0.to_be_bytes();
        write!(f, "{code:02X} {decode:02X} {code1:02X} {code2:02X}")
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Wire for Status {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.get().map(Self)
    }

    fn write(&self, writer: &mut Writer) {
        writer.u32(self.0);
    }
}
