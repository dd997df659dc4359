//! Ctrl-C and its relatives, for the demo.

pub(super) use crate::Interrupt as Signals;
