//! Equipment that already runs: captures go in, and their story or their signals come out.

#![forbid(unsafe_code)]

pub mod capture;
pub mod catalog;
pub mod csv;
pub mod signals;
pub mod story;
