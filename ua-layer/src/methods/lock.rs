//! The lock of one object (OPC 10000-100, 7). It has no timer: each use sees whether it still holds.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use opcua::server::MonitoredItemHandle;
use opcua::sync::Mutex;
use opcua::types::StatusCode;

/// How long a lock lasts after its holder last used the object.
pub(crate) const MAX_INACTIVE_LOCK_TIME: Duration = Duration::from_secs(60);

// The results of the four methods.
const OK: i32 = 0;
const E_ALREADY_LOCKED: i32 = -1;
const E_NOT_LOCKED: i32 = -1;

/// The session behind a call.
#[derive(Clone)]
pub(crate) struct Caller {
    pub session: u32,
    /// The client's application URI.
    pub client: String,
    pub user: String,
    /// Whether it could still make the call.
    pub is_entitled: Arc<dyn Fn() -> bool + Send + Sync>,
}

/// What the properties of a lock show.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Status {
    pub locked: bool,
    pub client: String,
    pub user: String,
    pub remaining: Duration,
}

#[derive(Default)]
pub(crate) struct Lock {
    hold: Mutex<Option<Hold>>,
    /// The monitored items on the object's variables, each with its session.
    items: Mutex<HashMap<MonitoredItemHandle, u32>>,
}

struct Hold {
    holder: Caller,
    until: Instant,
}

/// A monitored item on one of the object's variables. Until it is dropped, the lock of its session
/// does not run out.
pub(crate) struct LockKeepAlive {
    lock: Arc<Lock>,
    item: MonitoredItemHandle,
}

impl LockKeepAlive {
    pub fn new(lock: Arc<Lock>, item: MonitoredItemHandle, session: u32) -> Self {
        lock.add_item(item, session, Instant::now());
        Self { lock, item }
    }

    /// Follows a transfer of the item's subscription.
    pub fn transfer_to(&self, session: u32) {
        self.lock.add_item(self.item, session, Instant::now());
    }
}

impl Drop for LockKeepAlive {
    fn drop(&mut self) {
        self.lock.remove_item(self.item, Instant::now());
    }
}

/// How many holds there are in the process.
static HOLDS: AtomicUsize = AtomicUsize::new(0);

impl Drop for Hold {
    fn drop(&mut self) {
        HOLDS.fetch_sub(1, Relaxed);
    }
}

impl Lock {
    /// If not, a Read need not look for the locks above its nodes.
    pub fn is_any_held() -> bool {
        HOLDS.load(Relaxed) > 0
    }

    /// InitLock. It refuses the holder too.
    pub fn init(&self, caller: &Caller, now: Instant) -> i32 {
        self.with(now, |hold| {
            if hold.is_some() {
                return E_ALREADY_LOCKED;
            }
            HOLDS.fetch_add(1, Relaxed);
            *hold = Some(Hold { holder: caller.clone(), until: now + MAX_INACTIVE_LOCK_TIME });
            OK
        })
    }

    /// RenewLock.
    pub fn renew(&self, caller: &Caller, now: Instant) -> i32 {
        self.admit(caller.session, now).map_or(E_NOT_LOCKED, |()| OK)
    }

    /// ExitLock.
    pub fn exit(&self, caller: &Caller, now: Instant) -> i32 {
        let own = self.with(now, |hold| hold.take_if(|h| h.holder.session == caller.session));
        own.map_or(E_NOT_LOCKED, |_| OK)
    }

    /// BreakLock.
    pub fn break_open(&self, now: Instant) -> i32 {
        self.with(now, Option::take).map_or(E_NOT_LOCKED, |_| OK)
    }

    /// Whether `session` holds the lock, which is then renewed.
    pub fn admit(&self, session: u32, now: Instant) -> Result<(), StatusCode> {
        self.with(now, |hold| match hold {
            None => Err(StatusCode::BadRequiresLock),
            Some(hold) if hold.holder.session != session => Err(StatusCode::BadLocked),
            Some(hold) => {
                hold.until = now + MAX_INACTIVE_LOCK_TIME;
                Ok(())
            }
        })
    }

    fn add_item(&self, item: MonitoredItemHandle, session: u32, now: Instant) {
        self.with(now, |_| self.items.lock().insert(item, session));
    }

    fn remove_item(&self, item: MonitoredItemHandle, now: Instant) {
        self.with(now, |_| self.items.lock().remove(&item));
    }

    pub fn status(&self, now: Instant) -> Status {
        self.with(now, |hold| match hold {
            None => Status::default(),
            Some(Hold { holder, until }) => Status {
                locked: true,
                client: holder.client.clone(),
                user: holder.user.clone(),
                remaining: until.duration_since(now),
            },
        })
    }

    /// Acts on the hold, after dropping one whose time or right has ended.
    fn with<T>(&self, now: Instant, act: impl FnOnce(&mut Option<Hold>) -> T) -> T {
        let mut hold = self.hold.lock();
        if let Some(hold) = &mut *hold
            && self.items.lock().values().any(|&session| session == hold.holder.session)
        {
            hold.until = now + MAX_INACTIVE_LOCK_TIME;
        }
        hold.take_if(|hold| now >= hold.until || !(hold.holder.is_entitled)());
        act(&mut hold)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn caller(session: u32) -> Caller {
        Caller {
            session,
            client: "urn:hmi".into(),
            user: "anna".into(),
            is_entitled: Arc::new(|| true),
        }
    }

    #[test]
    fn a_lock_ends_when_its_holder_has_been_inactive() {
        let (lock, start) = (Lock::default(), Instant::now());
        let (end, tick) = (start + MAX_INACTIVE_LOCK_TIME, Duration::from_millis(1));
        assert_eq!(lock.init(&caller(1), start), OK);
        // What others try does not keep it alive.
        assert_eq!(lock.init(&caller(2), end - tick), E_ALREADY_LOCKED);
        assert_eq!(lock.renew(&caller(2), end - tick), E_NOT_LOCKED);
        assert_eq!(lock.admit(2, end - tick), Err(StatusCode::BadLocked));
        assert_eq!(lock.status(end - tick).remaining, tick);
        assert_eq!(lock.renew(&caller(1), end), E_NOT_LOCKED);
        assert_eq!(lock.admit(1, end), Err(StatusCode::BadRequiresLock));
        assert_eq!(lock.status(end), Status::default());
        assert_eq!(lock.init(&caller(2), end), OK);
    }

    #[test]
    fn the_holder_renews_it_on_purpose_or_by_a_call() {
        let (lock, start) = (Lock::default(), Instant::now());
        let at = |steps: u32| start + MAX_INACTIVE_LOCK_TIME * 3 / 4 * steps;
        lock.init(&caller(1), at(0));
        assert_eq!(lock.renew(&caller(1), at(1)), OK);
        assert_eq!(lock.admit(1, at(2)), Ok(()));
        assert_eq!(lock.status(at(3)).remaining, MAX_INACTIVE_LOCK_TIME / 4);
    }

    #[test]
    fn only_the_holders_monitored_items_keep_it() {
        let (lock, start) = (Lock::default(), Instant::now());
        let at = |steps: u32| start + MAX_INACTIVE_LOCK_TIME / 2 * steps;
        let item = |id| MonitoredItemHandle { subscription_id: id, monitored_item_id: 1 };
        lock.init(&caller(1), at(0));
        lock.add_item(item(1), 1, at(1));
        lock.add_item(item(2), 2, at(1));
        lock.remove_item(item(1), at(10));
        assert!(lock.status(at(11)).locked);
        // An item that comes too late does not bring it back.
        lock.add_item(item(3), 1, at(12));
        assert!(!lock.status(at(12)).locked);
    }
}
