//! What makes a thread a real-time one: its core, its priority and locked memory.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::mman::{MlockAllFlags, mlockall};
use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};
use nix::unistd::Pid;
use thread_priority::{RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};

use crate::error::{Context, Error};

/// The stack that the cyclic thread touches before it starts.
const STACK: usize = 128 * 1024;
const CAP_IPC_LOCK: u32 = 14;
const THIS_THREAD: Pid = Pid::from_raw(0);

fn cores(set: &CpuSet) -> impl DoubleEndedIterator<Item = usize> {
    (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true))
}

/// Pins the calling thread to `cpu`, and gives that core's number. Without a wish it takes the last
/// isolated core, or else the last core.
pub fn pin(cpu: Option<usize>) -> Result<usize, Error> {
    let pin = |cpu| {
        let mut set = CpuSet::new();
        set.set(cpu).and_then(|()| sched_setaffinity(THIS_THREAD, &set)).map(|()| cpu)
    };
    let allowed = sched_getaffinity(THIS_THREAD).context("find the CPU cores")?;
    let last = cores(&allowed).next_back().unwrap_or(0);
    let isolated = fs::read_to_string("/sys/devices/system/cpu/isolated").unwrap_or_default();
    let isolated = isolated.trim().rsplit([',', '-']).next().and_then(|cpu| cpu.parse().ok());
    match cpu {
        Some(cpu) => pin(cpu).map_err(|_| Error::Core { cpu, other: last }),
        None => isolated
            .ok_or(Errno::ENOENT)
            .and_then(pin)
            .or_else(|_| pin(last))
            .context("pin the cyclic thread"),
    }
}

/// Keeps the calling thread, and those that it starts, off the core `cpu`, unless it has no other.
pub fn avoid(cpu: usize) {
    if let Ok(mut set) = sched_getaffinity(THIS_THREAD) {
        // The kernel refuses an empty set.
        _ = set.unset(cpu).and_then(|()| sched_setaffinity(THIS_THREAD, &set));
    }
}

/// Gives the calling thread SCHED_FIFO at `priority`, and faults its stack in.
pub fn prioritize(priority: u8) -> Result<(), Error> {
    std::hint::black_box([0u8; STACK]);
    // Real-time threads have no timer slack; this helps one that stays ordinary.
    _ = nix::sys::prctl::set_timerslack(1);
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let value = priority.try_into().map_err(|_| Error::Priority(priority))?;
    let thread = thread_priority::thread_native_id();
    thread_priority::set_thread_priority_and_policy(
        thread,
        ThreadPriority::Crossplatform(value),
        policy,
    )
    .map_err(|_| Error::Scheduling(priority))
}

/// Keeps all cores out of idle states that take longer than `latency` to leave, for as long as the
/// file is open. `None` without the right to, which only root has by default.
pub fn limit_idle_latency(latency: Duration) -> Option<File> {
    let mut file = File::options().write(true).open("/dev/cpu_dma_latency").ok()?;
    file.write_all(&(latency.as_micros() as i32).to_ne_bytes()).ok()?;
    Some(file)
}

/// Locks what the process has now, code included, and what it touches later. Call it before
/// starting threads, whose unused stacks would otherwise be faulted in whole.
pub fn lock_memory() -> Result<(), Error> {
    let is_unlimited =
        getrlimit(Resource::RLIMIT_MEMLOCK).is_ok_and(|(limit, _)| limit == RLIM_INFINITY);
    // Under a limit, locking future memory would turn into failed allocations some day.
    if !(is_unlimited || capabilities(Path::new("/")) >> CAP_IPC_LOCK & 1 != 0) {
        return Err(Error::MemoryLimit);
    }
    mlockall(MlockAllFlags::MCL_CURRENT)
        .and_then(|()| {
            mlockall(
                MlockAllFlags::MCL_FUTURE | MlockAllFlags::from_bits_retain(nix::libc::MCL_ONFAULT),
            )
        })
        .needs("CAP_IPC_LOCK", "lock memory")
}

/// The bits of the capabilities that the process has over the machine, not only in a user namespace
/// of its own. `root` is where `proc` is.
pub fn capabilities(root: &Path) -> u64 {
    let read = |path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let status = read("proc/self/status");
    let effective = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    let is_contained = read("proc/self/uid_map")
        .split_whitespace()
        .nth(2)
        .is_some_and(|count| count != "4294967295");
    effective.filter(|_| !is_contained).unwrap_or(0)
}
