//! The peak resident memory of `pnrt demo`.

use std::env;
use std::process::{Command, Stdio};

use nix::sys::resource::{UsageWho, getrusage};
use nix::unistd::geteuid;
use pnrt_bench::Result;

/// In bytes. The kernel keeps one peak for all children, so this must come before any other.
pub fn peak_of_demo() -> Result<u64> {
    let pnrt = env::current_exe()?.with_file_name("pnrt");
    if !pnrt.is_file() {
        return Err(format!("{} is missing; scripts/bench builds it", pnrt.display()).into());
    }
    // The demo's OPC UA port may be taken on the machine's own loopback.
    let output = Command::new("unshare")
        .args((!geteuid().is_root()).then_some("--map-root-user"))
        .args(["--net", "sh", "-c", r#"ip link set lo up && exec "$0" demo --seconds 5"#])
        .arg(pnrt)
        .stdout(Stdio::null())
        .output()
        .map_err(|error| format!("cannot run unshare: {error}; install util-linux"))?;
    if !output.status.success() {
        let log = String::from_utf8_lossy(&output.stderr);
        return Err(format!("the demo failed ({}):\n{}", output.status, log.trim_end()).into());
    }
    Ok(u64::try_from(getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss())? * 1024)
}
