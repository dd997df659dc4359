//! A value that one thread replaces whole, and that others copy.

use std::sync::{PoisonError, RwLock};

/// It is cheap to clone, as an `Arc` is.
#[derive(Debug, Default)]
pub(crate) struct Published<T>(RwLock<T>);

impl<T: Clone> Published<T> {
    pub fn new(value: T) -> Self {
        Self(value.into())
    }

    pub fn get(&self) -> T {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Gives the value before.
    pub fn replace(&self, value: T) -> T {
        std::mem::replace(&mut self.0.write().unwrap_or_else(PoisonError::into_inner), value)
    }
}
