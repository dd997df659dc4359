//! The way from a method to the equipment that it acts on.

use std::sync::Arc;

use opcua::types::StatusCode;
use pnrt_process_image::{CurrentImage, Place};
use pnrt_profiles::{Equipment, Seat, Site};
use tokio::task::spawn_blocking;

use crate::methods::Retained;

/// What the instances of one piece of equipment need beside the builder.
#[derive(Clone)]
pub(super) struct Remote {
    pub retained: Arc<Retained>,
    pub current: CurrentImage,
    pub seat: Seat,
}

impl Remote {
    pub fn new(retained: &Arc<Retained>, current: &CurrentImage, place: &Place) -> Self {
        let (retained, current) = (retained.clone(), current.clone());
        Self { retained, current, seat: Seat::of(&place.plugged) }
    }

    /// Runs `command` on the equipment's thread. It is done once a Read would show its effect.
    pub async fn call<E: Equipment, T: Send + 'static>(
        self,
        command: impl FnOnce(&mut E, &mut dyn Site) -> T + Send + 'static,
    ) -> Result<T, StatusCode> {
        let result = spawn_blocking(move || self.current.command(self.seat, command)).await;
        result.ok().flatten().ok_or(StatusCode::BadInvalidState)
    }
}
