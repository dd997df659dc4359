//! The way from a module's nodes to its acyclic handler.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use opcua::types::StatusCode;
use pnrt_process_image::StationHandle;
use pnrt_profiles::{Command, ModuleKey, Summary};
use tokio::task::spawn_blocking;

use crate::methods::Retained;

/// What the instances of one module need beside the builder.
#[derive(Clone)]
pub(super) struct ModuleHandle {
    pub retained: Arc<Retained>,
    pub station: StationHandle,
    pub key: ModuleKey,
}

impl ModuleHandle {
    pub fn summary(&self) -> Option<Summary> {
        self.station.modules().summary(self.key)
    }

    /// Has the module carry out `command`. Its reply comes once a Read would show the effect.
    pub async fn call<T: Send + 'static>(
        self,
        command: impl FnOnce(Sender<T>) -> Command + Send + 'static,
    ) -> Result<T, StatusCode> {
        let reply = spawn_blocking(move || self.station.command(self.key, command)).await;
        reply.ok().flatten().ok_or(StatusCode::BadUnexpectedError)
    }
}
