//! Compiles the BPF program.

use std::env;
use std::error::Error;
use std::path::Path;
use std::process::Command;

const SOURCE: &str = "src/cyclic.bpf.c";

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={SOURCE}");
    println!("cargo::rerun-if-env-changed=CLANG");
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".into());
    let target = if env::var("CARGO_CFG_TARGET_ENDIAN")? == "big" { "bpfeb" } else { "bpfel" };
    let status = Command::new(&clang)
        .args([
            "-target",
            target,
            "-O2",
            "-g",
            "-fdebug-compilation-dir=.",
            "-Wall",
            "-c",
            SOURCE,
            "-o",
        ])
        .arg(Path::new(&env::var("OUT_DIR")?).join("cyclic.bpf.o"))
        .status()
        .map_err(|error| {
            format!("cannot run {clang} ({error}); install clang, or name it in CLANG")
        })?;
    if status.success() {
        Ok(())
    } else {
        Err(format!("{clang} could not compile {SOURCE}").into())
    }
}
