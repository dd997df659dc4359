//! The programs that are measured.

use std::path::PathBuf;
use std::{env, fs};

use nix::sys::resource::{UsageWho, getrusage};

use crate::Result;

/// A program that is beside this one.
pub fn sibling(name: &str) -> Result<PathBuf> {
    Ok(env::current_exe()?.with_file_name(name))
}

/// The peak resident memory of a running process.
pub fn peak_megabytes(pid: impl std::fmt::Display) -> Result<f64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kilobytes = line.ok_or("a contestant has ended")?.trim_end_matches("kB").trim();
    Ok(kilobytes.parse::<f64>()? * 1024.0 / 1e6)
}

/// The peak resident memory of the largest child that has ended so far.
pub fn children_peak_megabytes() -> Result<f64> {
    Ok(getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 * 1024.0 / 1e6)
}
