//! Equipment that already runs: frames go in, and their story, their signals or the image of each
//! station come out.

#![forbid(unsafe_code)]

pub mod capture;
pub mod catalog;
pub mod csv;
pub mod live;
pub mod signals;
pub mod story;
