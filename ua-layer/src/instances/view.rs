//! What a variable sees of a snapshot, and when that counts as Good.

use std::any::Any;
use std::sync::Arc;

use opcua::types::{DataValue, StatusCode, Variant};
use pnrt_process_image::quality::Quality;
use pnrt_process_image::{Snapshot, StationHandle, Status, SubmoduleLayout};
use pnrt_profiles::ModuleKey;
use pnrt_protocol::model::Direction;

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

/// One submodule in one cycle.
pub(super) struct View<'a> {
    pub snapshot: &'a Snapshot,
    pub place: &'a SubmoduleLayout,
    pub structures: &'a Structures,
    pub current: &'a StationHandle,
}

impl View<'_> {
    /// What changes seldom in the submodule's equipment, as it stands now.
    pub fn summary<T: Any + Send + Sync>(&self) -> Result<Arc<T>, StatusCode> {
        self.current.summary(ModuleKey::of(&self.place.plugged)).ok_or(
            match self.current.is_observed() {
                true => StatusCode::BadNoData,
                false => StatusCode::BadWaitingForInitialData,
            },
        )
    }

    pub fn status(&self) -> Result<Status, StatusCode> {
        self.snapshot.exchanged(self.place).map_err(code)
    }

    pub fn telegram(&self, direction: Direction) -> Result<&[u8], StatusCode> {
        self.snapshot.provided(self.place, direction).map_err(code)
    }

    pub fn decoded<T: bytemuck::Pod>(&self, index: u16) -> Result<T, StatusCode> {
        self.snapshot.decoded(self.place, index).map_err(code)
    }
}
