//! Devices that already run: frames go in, and a report, their signals or the image of each
//! station come out.

#![forbid(unsafe_code)]

pub mod capture;
pub mod catalog;
pub mod csv;
pub mod live;
pub mod report;
pub mod signals;
