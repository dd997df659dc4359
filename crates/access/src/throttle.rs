//! Slows down the guessing of passwords.
//!
//! async-opcua does not say where a login comes from, so logins queue by user name.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Mutex as Queue;
use tokio::task::spawn_blocking;

use crate::{User, UserError};

/// How long a failed login keeps its answer, and the next login of that name, waiting.
const PENALTY: Duration = Duration::from_secs(1);

/// Logins that wait for their turn.
#[derive(Debug, Default)]
pub struct Throttle {
    names: Mutex<HashMap<String, Weak<Queue<()>>>>,
    /// One hash at a time, since each takes a core and 19 MiB.
    hashing: Arc<Queue<()>>,
}

impl Throttle {
    /// Awaits `check` when it is the turn of this login. One that is dropped before has cost nothing;
    /// after that it runs to its end, so hanging up spares nobody the penalty.
    pub async fn attempt(
        &self,
        name: &str,
        check: impl FnOnce() -> Result<User, UserError> + Send + 'static,
    ) -> Result<User, UserError> {
        let turn = self.queue(name).lock_owned().await;
        let hashing = self.hashing.clone().lock_owned().await;
        let attempt = tokio::spawn(async move {
            let result = spawn_blocking(check).await.unwrap_or_else(|error| Err(error.into()));
            drop(hashing);
            if result.is_err() {
                tokio::time::sleep(PENALTY).await;
            }
            drop(turn);
            result
        });
        attempt.await?
    }

    fn queue(&self, name: &str) -> Arc<Queue<()>> {
        let mut names = self.names.lock();
        names.retain(|_, queue| queue.strong_count() > 0);
        let queue = names.get(name).and_then(Weak::upgrade).unwrap_or_default();
        names.insert(name.into(), Arc::downgrade(&queue));
        queue
    }
}
