//! The way from a method to the equipment that it acts on.

use std::sync::Arc;

use opcua::types::StatusCode;
use pnrt_process_image::{StationHandle, SubmoduleLayout};
use pnrt_profiles::{AcyclicHandler, ModuleContext, ModuleKey};
use tokio::task::spawn_blocking;

use crate::methods::Retained;

/// What the instances of one piece of equipment need beside the builder.
#[derive(Clone)]
pub(super) struct Remote {
    pub retained: Arc<Retained>,
    pub current: StationHandle,
    pub seat: ModuleKey,
}

impl Remote {
    pub fn new(retained: &Arc<Retained>, current: &StationHandle, place: &SubmoduleLayout) -> Self {
        let (retained, current) = (retained.clone(), current.clone());
        Self { retained, current, seat: ModuleKey::of(&place.plugged) }
    }

    /// Runs `command` on the equipment's thread. It is done once a Read would show its effect.
    pub async fn call<E: AcyclicHandler, T: Send + 'static>(
        self,
        command: impl FnOnce(&mut E, &mut dyn ModuleContext) -> T + Send + 'static,
    ) -> Result<T, StatusCode> {
        let result = spawn_blocking(move || self.current.command(self.seat, command)).await;
        result.ok().flatten().ok_or(StatusCode::BadInvalidState)
    }
}
