//! Finds the highest rate at which `pnrt tap` follows 128 stations without a loss. `docs/tap.md`
//! describes the method.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, ExitCode, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use clap::Parser;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use pnrt_bench::plant::{Plant, STATIONS};
use pnrt_bench::{DEMO, Result, config, peak_megabytes, sibling};
use pnrt_protocol::gsdml;
use pnrt_rt_core::net::{Frames, Interface, PacketSocket};
use pnrt_rt_core::test_network::{Side, TestNetwork};

/// In frames per second.
const GOAL: u32 = 150_000;
/// What the tap has not taken so long after the last frame counts as lost: its ring was hiding that
/// it is too slow.
const GRACE: Duration = Duration::from_millis(250);
/// For the server to make the nodes of all stations.
const SETTLE: Duration = Duration::from_secs(3);
const LOG_TIMEOUT: Duration = Duration::from_secs(120);

/// Finds the highest rate at which `pnrt tap` loses no frame. Fails if that is below the goal.
#[derive(Debug, Parser)]
struct Args {
    /// How long each rate is held
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// The frames per second to try, in order, until one fails or cannot be sent
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1000..),
          default_value = "50000,100000,155000,200000,300000,400000,600000,800000")]
    rates: Vec<u32>,
}

/// A folder that is gone afterwards.
struct TempFolder(PathBuf);

impl Drop for TempFolder {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(&self.0);
    }
}

fn main() -> ExitCode {
    pnrt_bench::exit_code(run(&Args::parse()))
}

/// Whether the goal is reached.
fn run(args: &Args) -> Result<bool> {
    let network = TestNetwork::new()?;
    let pnrt = sibling("pnrt")?;
    let folder = TempFolder(pnrt.with_file_name(format!("tap-{}", process::id())));
    let station = config(DEMO)?.station;
    let [file, _] = gsdml::files(&station.model, &station.name, "20000101");
    fs::create_dir(&folder.0)?;
    fs::write(folder.0.join(file.name), file.content)?;
    let socket = network.inside(Side::Controller, || {
        PacketSocket::open(&Interface::open(Side::Controller.interface())?, Frames::Lldp)
    })?;

    println!("| Frames/s | Sent | Lost | Tap's thread, % of a core | Peak memory, MB |");
    println!("|---:|---:|---:|---:|---:|");
    let (mut best, mut limit) = (0.0f64, "no higher rate was tried");
    for &rate in &args.rates {
        let mut tap = Tap::start(&network, &pnrt, &folder.0)?;
        let mut plant = Plant::new()?;
        plant.start_ups.iter().try_for_each(|frame| socket.send(frame))?;
        (0..STATIONS).try_for_each(|_| tap.line("described by").map(drop))?;
        thread::sleep(SETTLE);

        let (start, before, mut sent) = (Instant::now(), tap.busy()?, 0);
        while start.elapsed().as_secs() < args.seconds {
            let due = Duration::from_secs_f64(sent as f64 / f64::from(rate));
            thread::sleep(due.saturating_sub(start.elapsed()));
            for frame in plant.next_cycle() {
                socket.send(frame)?;
                sent += 1;
            }
        }
        let seconds = start.elapsed().as_secs_f64();
        let load = (tap.busy()? - before).as_secs_f64() / seconds * 100.0;
        let peak = peak_megabytes(tap.child.id())?;
        thread::sleep(GRACE);
        let (received, dropped) = tap.stop()?;
        let lost = dropped.max((sent + plant.start_ups.len() as u64).saturating_sub(received));
        let reached = sent as f64 / seconds;
        println!("| {reached:.0} | {sent} | {lost} | {load:.0} | {peak:.0} |");
        if lost > 0 {
            limit = "beyond that the tap loses frames";
            break;
        }
        best = best.max(reached);
        if reached < 0.95 * f64::from(rate) {
            limit = "the sender cannot do more";
            break;
        }
    }
    let holds = best >= GOAL.into();
    let verdict = pnrt_bench::verdict(holds);
    println!(
        "\n{STATIONS} stations without a loss at {best:.0} frames/s, and {limit}; the goal of {GOAL}: {verdict}"
    );
    Ok(holds)
}

/// `pnrt tap` with its server, and the lines of its log.
struct Tap {
    child: Child,
    log: Receiver<String>,
}

impl Tap {
    fn start(network: &TestNetwork, pnrt: &Path, folder: &Path) -> Result<Self> {
        let state = folder.join("state");
        let mut command = Command::new("sh");
        command.args(["-c", r#"ip link set lo up && exec "$0" tap "$@""#]).arg(pnrt);
        command.args(["--interface", Side::Device.interface(), "--gsdml"]).arg(folder);
        command.arg("--state-dir").arg(state).stderr(Stdio::piped());
        let mut child = network.inside(Side::Device, || Ok(command.spawn()))??;
        let (stderr, (sender, log)) = (child.stderr.take().ok_or("no pipe")?, mpsc::channel());
        let lines = BufReader::new(stderr).lines().map_while(|line| line.ok());
        thread::spawn(move || {
            lines.map(|line| sender.send(line)).take_while(|it| it.is_ok()).count()
        });
        let tap = Self { child, log };
        tap.line("OPC UA on")?;
        Ok(tap)
    }

    /// Waits for a line of the log with these `words`, and gives what follows them.
    fn line(&self, words: &str) -> Result<String> {
        let mut last = String::new();
        while let Ok(line) = self.log.recv_timeout(LOG_TIMEOUT) {
            match line.split_once(words) {
                Some((_, rest)) => return Ok(rest.into()),
                None => last = line,
            }
        }
        Err(format!("the tap never said {words:?}; its last line was: {last}").into())
    }

    /// The time that its thread for frames has run.
    fn busy(&self) -> Result<Duration> {
        for task in fs::read_dir(format!("/proc/{}/task", self.child.id()))? {
            let task = task?.path();
            if fs::read_to_string(task.join("comm")).is_ok_and(|name| name.trim() == "pnrt-tap") {
                let stat = fs::read_to_string(task.join("stat"))?;
                // User and system time, in hundredths of a second.
                let ticks: u64 = stat.split(' ').skip(13).take(2).flat_map(str::parse::<u64>).sum();
                return Ok(Duration::from_millis(10 * ticks));
            }
        }
        Err("the tap has no thread for frames".into())
    }

    /// The frames that it has received, and those that it has dropped.
    fn stop(&mut self) -> Result<(u64, u64)> {
        kill(Pid::from_raw(self.child.id().cast_signed()), Signal::SIGTERM)?;
        let counts = self.line("stopping; frames:")?;
        self.child.wait()?;
        let mut numbers = counts.split(' ').flat_map(str::parse);
        Ok(numbers.next().zip(numbers.next()).ok_or("the tap's last line has no counts")?)
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
