//! Peak resident memory.

use std::process::{Command, Stdio};

use pnrt_bench::{Result, children_peak_megabytes, sibling};

use crate::report::{Report, figure};

const TARGET_MEGABYTES: f64 = 64.0;

/// Weighs `pnrt demo`. The kernel keeps one peak for all children, so this must come before any other.
pub fn run(report: &mut Report) -> Result<()> {
    let pnrt = sibling("pnrt")?;
    if !pnrt.is_file() {
        return Err(format!("{} is missing; scripts/bench builds it", pnrt.display()).into());
    }
    // The demo's OPC UA port may be taken on the machine's own loopback.
    let output = Command::new("unshare")
        .args(["--net", "sh", "-c", r#"ip link set lo up && exec "$0" demo --seconds 5"#])
        .arg(pnrt)
        .stdout(Stdio::null())
        .output()
        .map_err(|error| format!("cannot run unshare: {error}; install util-linux"))?;
    if !output.status.success() {
        let log = String::from_utf8_lossy(&output.stderr);
        return Err(format!("the demo failed ({}):\n{}", output.status, log.trim_end()).into());
    }
    let megabytes = children_peak_megabytes()?;
    report.table(
        "memory",
        "The demo",
        &[("peak_mb", "Peak memory, MB")],
        &[vec![megabytes.into()]],
    )?;
    let what = format!("under {TARGET_MEGABYTES} MB");
    report.target(&what, &format!("{} MB", figure(megabytes)), megabytes < TARGET_MEGABYTES)
}
