//! An object's Lock, of DI's LockingServicesType.

use std::future::ready;
use std::sync::Arc;
use std::time::Instant;

use opcua::types::Variant;

use super::builder::{Builder, Result, Source};
use crate::methods::{Caller, Lock, Retained, Status};

type Property = fn(Status) -> Variant;
type Action = fn(&Lock, &Caller, Instant) -> i32;

const PROPERTIES: [(&str, Property); 4] = [
    ("Locked", |status| status.locked.into()),
    ("LockingClient", |status| status.client.into()),
    ("LockingUser", |status| status.user.into()),
    ("RemainingLockTime", |status| (status.remaining.as_millis() as f64).into()),
];
const METHODS: [(&str, Action); 4] = [
    // Its argument, Context, is only for the log.
    ("InitLock", Lock::init),
    ("RenewLock", Lock::renew),
    ("ExitLock", Lock::exit),
    ("BreakLock", |lock, _, now| lock.break_open(now)),
];

/// Gives `owner` its Lock, and returns it for the methods in its scope. Locks are independent of
/// each other, also where one owner is a part of another.
pub(super) fn add(builder: &mut Builder, owner: &str, retained: &Retained) -> Result<Arc<Lock>> {
    let (object, lock) = (builder.member(owner, "Lock")?, retained.lock(owner));
    for (name, read) in PROPERTIES {
        let lock = lock.clone();
        let read = move || read(lock.status(Instant::now()));
        builder.variable(&object, name, Source::Live(Box::new(read)))?;
    }
    for (name, act) in METHODS {
        let lock = lock.clone();
        builder.method(&object, name, None, move |caller, _| {
            ready(Ok(vec![act(&lock, &caller, Instant::now()).into()]))
        })?;
    }
    Ok(lock)
}
