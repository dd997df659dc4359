//! What a variable sees of a snapshot, and when that counts as Good.

use opcua::types::{ByteString, DataValue, StatusCode, Variant};
use pnrt_process_image::StationHandle;
use pnrt_profiles::signal::{self, IoStatus, Kind, Quality, Reading, Signal, SubmoduleData};
use pnrt_profiles::{ModuleKey, Summary};
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::padded_text;

use crate::model::Structures;

/// A value, or the Bad status that stands in for it. It is plain Good unless it is [`graded`].
pub(crate) type Value = Result<Variant, StatusCode>;

/// `value` with any status. Another Good or an Uncertain one travels with it as a DataValue, which
/// no variable can have as its value.
pub(crate) fn graded(value: impl Into<Variant>, status: StatusCode) -> Value {
    match status {
        StatusCode::Good => Ok(value.into()),
        _ if status.is_bad() => Err(status),
        _ => {
            let (value, status) = (Some(value.into()), Some(status));
            Ok(Variant::DataValue(Box::new(DataValue { value, status, ..DataValue::null() })))
        }
    }
}

/// A value and its status, taken apart.
pub(crate) fn ungraded(value: Value) -> (Option<Variant>, StatusCode) {
    match value {
        Ok(Variant::DataValue(graded)) => (graded.value, graded.status.unwrap_or_default()),
        Ok(value) => (Some(value), StatusCode::Good),
        Err(status) => (None, status),
    }
}

/// `value`, but no better than Uncertain if it `is_doubtful`.
pub(super) fn doubted(value: Value, is_doubtful: bool) -> Value {
    if !is_doubtful {
        return value;
    }
    let (value, status) = ungraded(value);
    graded(value.unwrap_or_default(), code(Quality(status.bits()).doubted(true)))
}

/// A quality in the server's own type.
pub(super) fn code(quality: Quality) -> StatusCode {
    quality.0.into()
}

/// A reading as a value of that type.
pub(super) fn variant(reading: Reading<'_>, kind: Kind, is_text: bool) -> Value {
    let (value, quality) = reading.shown().map_err(code)?;
    let value: Variant = match value {
        signal::Value::Text(text) => text.into(),
        signal::Value::Bytes(bytes) if is_text => padded_text(bytes).into(),
        signal::Value::Bytes(bytes) => ByteString::from(bytes.to_vec()).into(),
        signal::Value::Number(number) => {
            let integer = number.integer().unwrap_or_default();
            match kind {
                Kind::Bool => (integer != 0).into(),
                Kind::U8 => (integer as u8).into(),
                Kind::U16 => (integer as u16).into(),
                Kind::U32 => (integer as u32).into(),
                Kind::U64 => (integer as u64).into(),
                Kind::I8 => (integer as i8).into(),
                Kind::I16 => (integer as i16).into(),
                Kind::I32 => (integer as i32).into(),
                Kind::I64 => (integer as i64).into(),
                Kind::F32 => (number.float() as f32).into(),
                Kind::F64 | Kind::Bytes => number.float().into(),
            }
        }
    };
    graded(value, code(quality))
}

/// Reads a signal of a table in its own type.
pub(super) fn reader(signal: Signal) -> impl Fn(&View) -> Value {
    move |view| variant(signal.read(&view.data), signal.kind, signal.is_text)
}

/// One submodule in one cycle.
pub(super) struct View<'a> {
    pub data: SubmoduleData<'a>,
    /// Whether it has had a cycle yet.
    pub has_worked: bool,
    pub module: ModuleKey,
    pub structures: &'a Structures,
    pub station: &'a StationHandle,
}

impl View<'_> {
    /// What changes seldom in its module, as it stands now.
    pub fn summary<T>(&self, of_profile: fn(Summary) -> Option<T>) -> Result<T, StatusCode> {
        let missing = match self.station.capabilities().has_handlers {
            true => StatusCode::BadWaitingForInitialData,
            false => StatusCode::BadNoData,
        };
        self.station.modules().summary(self.module).and_then(of_profile).ok_or(missing)
    }

    pub fn status(&self) -> Result<IoStatus, StatusCode> {
        self.data.exchanged().map_err(code)
    }

    pub fn telegram(&self, direction: Direction) -> Result<&[u8], StatusCode> {
        self.data.provided(direction).map_err(code)
    }

    /// A decoded value, while the submodule's inputs count.
    pub fn decoded<T: bytemuck::Pod>(&self, index: u16) -> Result<&T, StatusCode> {
        self.data.decoded(index).map_err(code)
    }

    /// The same for what is no process data, and so needs no controller.
    pub fn value<T: bytemuck::Pod>(&self, index: u16) -> Result<&T, StatusCode> {
        let value = self.data.value(index).filter(|_| self.has_worked);
        value.ok_or(StatusCode::BadWaitingForInitialData)
    }
}
