//! Times `pnrt decode` beside tshark on a generated capture, and weighs it at two lengths.
//! `docs/decode.md` describes the method.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::process::{self, ChildStdout, Command, ExitCode, Stdio};
use std::time::Instant;

use clap::Parser;
use pnrt_bench::{Result, children_peak_megabytes, plant, sibling, verdict};
use serde_json::Value;

const SPEED_TARGET: f64 = 20.0;
/// The most that memory may grow for ten times the length.
const GROWTH_TARGET: f64 = 1.1;

/// Times `pnrt decode` beside tshark on a generated capture. Fails if a target is missed.
#[derive(Debug, Parser)]
struct Args {
    /// The length of the capture; memory is also measured at a tenth of it
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(10..))]
    megabytes: u32,
}

/// A file that is gone afterwards.
struct TempFile(PathBuf);

impl Drop for TempFile {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.0);
    }
}

fn main() -> ExitCode {
    pnrt_bench::exit_code(run(&Args::parse()))
}

/// Whether both targets hold.
fn run(args: &Args) -> Result<bool> {
    let pnrt = sibling("pnrt")?;
    let file = TempFile(pnrt.with_file_name(format!("decode-{}.pcap", process::id())));
    let bytes = u64::from(args.megabytes) * 1_000_000;
    let generate =
        |bytes| -> Result<_> { plant::record(BufWriter::new(File::create(&file.0)?), bytes) };
    println!(
        "| Program | Capture, MB | Frames | Seconds | Peak memory, MB |\n|---|---:|---:|---:|---:|"
    );
    let row = |name, bytes: u64, frames, seconds: f64| -> Result<f64> {
        // The kernel keeps one peak for all children, so they run from the smallest up.
        let peak = children_peak_megabytes()?;
        println!("| {name} | {} | {frames} | {seconds:.2} | {peak:.1} |", bytes / 1_000_000);
        Ok(peak)
    };

    let short = generate(bytes / 10)?;
    let short_peak =
        row("pnrt decode", bytes / 10, short.all, decode(&pnrt, &file.0, short.cyclic)?)?;
    let long = generate(bytes)?;
    let ours = decode(&pnrt, &file.0, long.cyclic)?;
    let growth = row("pnrt decode", bytes, long.all, ours)? / short_peak;
    let theirs = tshark(&file.0, long.cyclic)?;
    row("tshark", bytes, long.all, theirs)?;

    let (is_fast, is_flat) = (theirs / ours >= SPEED_TARGET, growth <= GROWTH_TARGET);
    println!(
        "\n{:.1} times as fast as tshark; at least {SPEED_TARGET}: {}",
        theirs / ours,
        verdict(is_fast)
    );
    println!(
        "{growth:.2} times the memory for ten times the length; at most {GROWTH_TARGET}: {}",
        verdict(is_flat)
    );
    Ok(is_fast && is_flat)
}

fn decode(pnrt: &Path, capture: &Path, cyclic: u64) -> Result<f64> {
    timed(Command::new(pnrt).args(["decode", "--json"]).arg(capture), cyclic, |output| {
        let report: Value = serde_json::from_reader(output)?;
        let connections = report["connections"].as_array().into_iter().flatten();
        Ok(connections
            .flat_map(|one| ["input_frames", "output_frames"].map(|key| one[key].as_u64()))
            .flatten()
            .sum())
    })
}

/// One line for each frame, which is the least that makes tshark dissect.
fn tshark(capture: &Path, cyclic: u64) -> Result<f64> {
    timed(Command::new("tshark").args(["-n", "-r"]).arg(capture), cyclic, |output| {
        output.lines().try_fold(0, |count, line| Ok(count + u64::from(line?.contains(" RTC"))))
    })
}

/// The seconds that a program takes, which must find all `cyclic` frames.
fn timed(
    command: &mut Command,
    cyclic: u64,
    count: impl FnOnce(BufReader<ChildStdout>) -> Result<u64>,
) -> Result<f64> {
    let name = command.get_program().display().to_string();
    let start = Instant::now();
    let child = command.stdout(Stdio::piped()).spawn();
    let mut child =
        child.map_err(|error| format!("cannot run {name}: {error}; build or install it"))?;
    let found = count(BufReader::new(child.stdout.take().ok_or("no pipe")?));
    let (status, seconds) = (child.wait()?, start.elapsed().as_secs_f64());
    match found? {
        found if found == cyclic && status.success() => Ok(seconds),
        found => Err(format!("{name} ({status}) found {found} of {cyclic} cyclic frames").into()),
    }
}
