//! Slows down the guessing of passwords.
//!
//! async-opcua does not say where a login comes from, so logins queue by user name.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use opcua::sync::Mutex;
use tokio::sync::Mutex as Queue;

/// How long a failed login keeps its answer, and the next login of that name, waiting.
const PENALTY: Duration = Duration::from_secs(1);

/// Logins that wait for their turn.
#[derive(Debug, Default)]
pub struct Throttle {
    names: Mutex<HashMap<String, Weak<Queue<()>>>>,
    /// One hash at a time, since each takes a core and 19 MiB.
    hashing: Queue<()>,
}

impl Throttle {
    /// Awaits `check` when it is the turn of this login.
    pub async fn attempt<T, E>(
        &self,
        name: &str,
        check: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let queue = self.queue(name);
        let _turn = queue.lock().await;
        let hashing = self.hashing.lock().await;
        let result = check.await;
        drop(hashing);
        if result.is_err() {
            tokio::time::sleep(PENALTY).await;
        }
        result
    }

    fn queue(&self, name: &str) -> Arc<Queue<()>> {
        let mut names = self.names.lock();
        names.retain(|_, queue| queue.strong_count() > 0);
        let queue = names.get(name).and_then(Weak::upgrade).unwrap_or_default();
        names.insert(name.into(), Arc::downgrade(&queue));
        queue
    }
}
