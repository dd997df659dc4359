//! What a variable sees of a snapshot, and when that counts as Good.

use std::any::Any;
use std::sync::Arc;

use opcua::types::{DataValue, StatusCode, Variant};
use pnrt_image::observed::UNSEEN;
use pnrt_image::{CurrentImage, Place, Snapshot, Status};
use pnrt_profiles::Seat;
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

/// One submodule in one cycle.
pub(super) struct View<'a> {
    pub snapshot: &'a Snapshot,
    pub place: &'a Place,
    pub structures: &'a Structures,
    pub current: &'a CurrentImage,
}

impl View<'_> {
    /// What changes seldom in the submodule's equipment, as it stands now.
    pub fn summary<T: Any + Send + Sync>(&self) -> Result<Arc<T>, StatusCode> {
        self.current.summary(Seat::of(&self.place.plugged)).ok_or(
            match self.current.is_observed() {
                true => StatusCode::BadNoData,
                false => StatusCode::BadWaitingForInitialData,
            },
        )
    }

    /// How the data travel, if a controller exchanges them.
    pub fn status(&self) -> Result<Status, StatusCode> {
        let status = self.snapshot.status(self.place);
        if status.exchanging { Ok(status) } else { Err(StatusCode::BadNoCommunication) }
    }

    /// The data of one direction, if their provider stands by them.
    pub fn telegram(&self, direction: Direction) -> Result<&[u8], StatusCode> {
        let status = self.status()?;
        match [status.input_provider, status.output_provider][direction as usize] {
            _ if status.is_valid(direction) => Ok(self.snapshot.telegram(self.place, direction)),
            UNSEEN => Err(StatusCode::BadNoCommunication),
            _ => Err(StatusCode::BadOutOfService),
        }
    }

    /// One of the decoded values. The device makes them, so they count while its inputs do.
    pub fn decoded<T: bytemuck::Pod>(&self, index: u16) -> Result<T, StatusCode> {
        self.telegram(Direction::Input)?;
        let values = self.snapshot.values(self.place);
        values.get(usize::from(index)).copied().ok_or(StatusCode::BadInternalError)
    }
}
