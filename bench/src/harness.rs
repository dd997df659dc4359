//! What is the same for all contestants: the link, the core, the priority and the controller.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, io, thread};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::signal::{SigSet, Signal, killpg};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use pnrt_bench::Result;
use pnrt_profiles::Station;
use pnrt_protocol::controller::{Controller, State};
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_rt_core::cyclic::Optimize;
use pnrt_rt_core::realtime;
use pnrt_rt_core::test_network::{Plc, Side, TestNetwork};
use serde_json::json;
use tempfile::TempDir;

use crate::report::Report;
use crate::wire::Recorder;

/// The SCHED_FIFO priority of all senders.
pub const PRIORITY: u8 = 80;
const START_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Harness {
    pub network: TestNetwork,
    /// The core of the senders. The benchmark itself and its controller keep off it.
    pub cpu: usize,
    pub folder: TempDir,
    /// Why the senders do not get their priority.
    pub priority_error: Option<String>,
    /// pnrt asks for this itself, and the others are to have it too.
    _idle_limit: Option<File>,
    all_cores: CpuSet,
    signals: SignalFd,
}

impl Harness {
    pub fn new(ports: Option<&[String]>, cpu: Option<usize>) -> Result<Self> {
        // Ctrl-C has to end the contestants too, and give the ports back.
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        signals.thread_block()?;
        let signals =
            SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        let network = match ports {
            Some([device, controller]) => TestNetwork::on_ports([device, controller])?,
            _ => TestNetwork::new()?,
        };
        let probe = move || realtime::pin(cpu).map(|cpu| (cpu, realtime::prioritize(PRIORITY)));
        let placed = thread::spawn(probe).join().ok().and_then(std::result::Result::ok);
        let (cpu, priority) =
            placed.ok_or("that core is missing or not open to us; name another --cpu")?;
        let priority_error = priority.err().map(|error| error.to_string());
        let _idle_limit = Optimize::default().idle_latency().and_then(realtime::limit_idle_latency);
        let all_cores = sched_getaffinity(Pid::from_raw(0))?;
        realtime::avoid(cpu);
        let harness = Self {
            network,
            cpu,
            folder: tempfile::tempdir()?,
            priority_error,
            _idle_limit,
            all_cores,
            signals,
        };
        harness.shell("ip link set lo up")?;
        Ok(harness)
    }

    /// Adds the machine and its settings to the report.
    pub fn describe(&self, report: &mut Report) -> Result<()> {
        let read = |path: &str| fs::read_to_string(path).unwrap_or_default().trim().to_owned();
        let (cpus, cpu) = (read("/proc/cpuinfo"), self.cpu);
        let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let ports = [Side::Device, Side::Controller].map(|side| self.network.interface(side));
        let settings = [
            ("processor", model.map_or(env::consts::ARCH, |(_, model)| model).into()),
            ("cores", read("/sys/devices/system/cpu/online")),
            ("isolated cores", read("/sys/devices/system/cpu/isolated")),
            ("virtual", cpus.contains(" hypervisor").to_string()),
            ("Linux", read("/proc/sys/kernel/osrelease")),
            ("PREEMPT_RT", read("/proc/sys/kernel/version").contains("PREEMPT_RT").to_string()),
            (
                "governor",
                read(&format!("/sys/devices/system/cpu/cpu{cpu}/cpufreq/scaling_governor")),
            ),
            ("idle driver", read("/sys/devices/system/cpu/cpuidle/current_driver")),
            ("sched_rt_runtime_us", read("/proc/sys/kernel/sched_rt_runtime_us")),
            ("load before", read("/proc/loadavg").split(' ').next().unwrap_or_default().into()),
            ("senders' core", cpu.to_string()),
            (
                "senders' priority",
                self.priority_error.clone().unwrap_or(format!("SCHED_FIFO {PRIORITY}")),
            ),
            ("link", ports.join(" to ")),
            ("timestamps", Recorder::open(self)?.source().into()),
        ];
        let rows = settings.map(|(name, value)| vec![json!(name), json!(value)]);
        report.table("machine", "The machine", &[("name", "Setting"), ("value", "Value")], &rows)
    }

    /// Sleeps, and fails if the user has asked to stop.
    pub fn pause(&self, time: Duration) -> Result<()> {
        thread::sleep(time);
        self.signals.read_signal()?.map_or(Ok(()), |_| Err("interrupted".into()))
    }

    /// Waits until `done` gives something.
    pub fn until<T>(&self, mut done: impl FnMut() -> Option<T>) -> Result<Option<T>> {
        let start = Instant::now();
        while start.elapsed() < START_TIMEOUT {
            if let Some(result) = done() {
                return Ok(Some(result));
            }
            self.pause(Duration::from_millis(5))?;
        }
        Ok(None)
    }

    /// Runs `work` in the device's namespace.
    pub fn on_device<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> Result<T> {
        Ok(self.network.inside(Side::Device, || Ok(work()))??)
    }

    /// Runs a line of shell in the device's namespace.
    pub fn shell(&self, line: &str) -> Result<()> {
        let mut command = Command::new("sh");
        command.args(["-c", line]).env("INTERFACE", self.network.interface(Side::Device));
        let status = self.on_device(|| command.status())?;
        if status.success() { Ok(()) } else { Err(format!("`{line}` has failed").into()) }
    }

    /// Starts a program in the device's namespace, with all cores open to it.
    pub fn spawn(&self, name: &str, command: &mut Command) -> Result<Process> {
        let log = self.folder.path().join(format!("{name}.log"));
        let file = File::create(&log)?;
        command.current_dir(&self.folder).process_group(0).stdin(Stdio::null());
        command.stdout(file.try_clone()?).stderr(file);
        let child = self.on_device(|| {
            sched_setaffinity(Pid::from_raw(0), &self.all_cores)?;
            SigSet::empty().thread_set_mask()?;
            command.spawn()
        });
        let program = command.get_program().display();
        let child = child
            .map_err(|error| format!("cannot run {program}: {error}; scripts/bench sets all up"))?;
        Ok(Process { child, log })
    }

    /// Takes `station` to data exchange with the built-in controller. `None` if it does not get there.
    pub fn connect(
        &self,
        station: &Station,
        ticks: u16,
        mut program: impl FnMut(&mut Controller) + Send + 'static,
    ) -> Result<Option<Plc>> {
        let (tell, running) = mpsc::sync_channel(1);
        self.shuffle_phase(ticks);
        let plc = self.network.start_plc(station, ticks, move |plc, _| {
            if plc.state() == State::Running {
                _ = tell.try_send(());
                program(plc);
            }
        })?;
        Ok(self.until(|| running.try_recv().ok())?.map(|()| plc))
    }

    /// Comes before a controller starts. When in the cycle it wakes matters to the sender, and
    /// must not follow from how long that sender takes to start.
    pub fn shuffle_phase(&self, ticks: u16) {
        let nanos = RandomState::new().hash_one(()) % (TICK * ticks.into()).as_nanos() as u64;
        thread::sleep(Duration::from_nanos(nanos));
    }
}

/// A running program. Dropping it kills it, with its children.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    /// All that it has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into()
    }

    /// Waits until it has printed `words`, and gives the rest of that line.
    pub fn expect(&self, harness: &Harness, words: &str) -> Result<String> {
        let line = harness
            .until(|| Some(self.log().split_once(words)?.1.split_once('\n')?.0.to_owned()))?;
        Ok(line.ok_or_else(|| format!("a program has not started:\n{}", self.log()))?)
    }

    /// The CPU time of all its threads.
    pub fn cpu_time(&self) -> Result<Duration> {
        Ok(nix::time::clock_getcpuclockid(self.pid())?.now()?.into())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = killpg(self.pid(), Signal::SIGKILL);
        _ = self.child.wait();
    }
}
