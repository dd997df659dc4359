//! The device of a configuration on `device0`, with an application that the tests play and an
//! allocator that watches the cyclic thread. Each line of standard input gets one line in answer.
//!
//! - `allocations`: how often the cyclic thread has allocated or freed.
//! - `allocate`: has a thread of the same name do so, to show that it would be noticed.
//! - `statistics`: the counts of cyclic frames.
//! - `overruns`: how often the closure has been slow.
//! - `break_cycle`, `break_opcua`, `break_web` or `break_mqtt`: a panic on that thread; see `panics`.
//! - `panic`, `exit` or `abort`: ends the process in that way.
//! - `pull`, `plug`, `fail` or `return`, then `API SLOT SUBSLOT`.
//! - `process API SLOT SUBSLOT LENGTH`: a process alarm with so many bytes.
//! - `appear` or `disappear`, then `API SLOT SUBSLOT CHANNEL ERROR MAINTENANCE [EXTENDED VALUE]`.
//!   MAINTENANCE is 0 for a fault, 1 for required, 2 for demanded, or else a qualifier.
//!
//! It has an OPC UA server and a state directory only if a second argument names that directory.
//! A third argument is the configuration of another device, which runs on `device1` without state.
//!
//! If the device has the signals `ping` and `pong`, a closure in the cycle answers one with the other,
//! and slot 2 has handlers for the records 7 and 8.

#![allow(unsafe_code)]

mod panics;
mod toy;

use std::alloc::{GlobalAlloc, Layout, System};
use std::error::Error;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{env, io, process, thread};

use nix::libc;
use pnrt::config::{Config, ModuleType};
use pnrt::{Device, Running, Runtime, Sample};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance};

const CYCLIC: &str = "pnrt-cyclic";

struct Watching(AtomicU64);

#[global_allocator]
static ALLOCATOR: Watching = Watching(AtomicU64::new(0));

impl Watching {
    fn note(&self) {
        let mut name = [0u8; 16];
        // SAFETY: the kernel writes at most 16 bytes, which `name` has.
        unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
        if name.starts_with(CYCLIC.as_bytes()) {
            self.0.fetch_add(1, Relaxed);
        }
    }
}

// SAFETY: all memory comes from, and goes back to, the system's allocator.
unsafe impl GlobalAlloc for Watching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.note();
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        self.note();
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Reads a configuration that may have the tests' own types of module.
fn load(path: &Path) -> Result<Config, pnrt::Error> {
    let more = [ModuleType::of::<toy::ScaleSettings>(), ModuleType::of::<panics::Bug>()];
    Ok(Config::load_with(path, &more)?)
}

fn main() -> Result<(), Box<dyn Error>> {
    if let [_, flag, config, folder] = &Vec::from_iter(env::args())[..]
        && flag == "--gsdml"
    {
        println!("{}", Device::of(load(config.as_ref())?)?.write_gsdml(folder)?.display());
        return Ok(());
    }
    let state_dir = env::args().nth(2);
    if state_dir.is_some() {
        panics::log()
    } else {
        pnrt::log_to_stderr()
    }
    let path = PathBuf::from(
        env::args().nth(1).ok_or("usage: pnrt-rig CONFIG [STATE-DIR [SECOND-CONFIG]]")?,
    );
    let mut config = load(&path)?;
    config.opcua = config.opcua.filter(|_| state_dir.is_some());
    let device = Device::of(config)?.interface("device0");
    let mut device = match state_dir {
        Some(folder) => device.state_dir(folder),
        None => device.without_state(),
    };
    if device.on_cycle("ping", "pong", answer).is_ok() {
        device.on_read(2, 1, 7, || Ok(b"seven".into()))?;
        device.on_read(2, 1, 8, || panic!("eight"))?;
    }
    let mut devices = vec![device.capture(path.with_extension("pcapng"), 10_000_000)];
    if let Some(second) = env::args().nth(3) {
        devices.push(Device::load(second)?.interface("device1").without_state());
    }
    let runtime = Runtime::start(devices)?;
    let running = &runtime.devices()[0];
    for line in io::stdin().lines() {
        println!("{}", obey(running, &line?).unwrap_or_else(|error| error.to_string()));
    }
    Ok(())
}

fn answer(ping: Sample<u32>) -> Option<u32> {
    let start = Instant::now();
    match &ping.value.to_be_bytes() {
        b"none" => return None,
        b"boom" => panic!("boom"),
        b"slow" => while start.elapsed() < Duration::from_micros(200) {},
        _ => {}
    }
    Some(ping.value)
}

fn obey(running: &Running, line: &str) -> Result<String, Box<dyn Error>> {
    let mut words = line.split_whitespace();
    let command = words.next().unwrap_or_default().to_owned();
    let numbers = words.map(str::parse).collect::<Result<Vec<u32>, _>>()?;
    let (address, rest) = match (command.as_str(), numbers.as_slice()) {
        ("allocations", []) => return Ok(ALLOCATOR.0.load(Relaxed).to_string()),
        ("statistics", []) => return Ok(running.handle().image.statistics().to_string()),
        ("overruns", []) => return Ok(running.closure_overruns().to_string()),
        (_, []) if let Some(part) = command.strip_prefix("break_") => {
            panics::inject(running, part);
            return Ok("ok".into());
        }
        ("panic", []) => std::panic::resume_unwind(Box::new(())),
        ("exit", []) => process::exit(3),
        ("abort", []) => process::abort(),
        ("allocate", []) => {
            let thread = thread::Builder::new().name(CYCLIC.into()).spawn(|| "ok".to_owned())?;
            return thread.join().map_err(|_| "it panicked".into());
        }
        (_, &[api, slot, subslot, ref rest @ ..]) => {
            (Address { api, slot: slot as u16, subslot: subslot as u16 }, rest.to_vec())
        }
        _ => return Err("unknown command".into()),
    };
    let Address { slot, subslot, .. } = address;
    match (command.as_str(), rest.as_slice()) {
        ("pull", []) => running.pull(slot, subslot)?,
        ("plug", []) => running.plug(slot, subslot)?,
        ("process", &[length]) => {
            running.process_alarm(slot, subslot, 0x0010, &vec![0xA5; length as usize])?
        }
        _ => beyond_the_api(running, command, address, rest)?,
    }
    Ok("ok".into())
}

fn beyond_the_api(
    running: &Running,
    command: String,
    address: Address,
    rest: Vec<u32>,
) -> Result<(), Box<dyn Error>> {
    let outcome = running.handle().with_device(move |device, now| {
        Some(match (command.as_str(), rest.as_slice()) {
            ("fail" | "return", []) => device.set_available(now, address, command == "return"),
            ("appear" | "disappear", &[channel, error_type, maintenance, ref extended @ ..]) => {
                let maintenance = match maintenance {
                    0 => Maintenance::Fault,
                    1 => Maintenance::Required,
                    2 => Maintenance::Demanded,
                    qualifier => Maintenance::Qualified(qualifier),
                };
                let extended =
                    extended.first_chunk().map(|&[error_type, value]| (error_type as u16, value));
                let (channel, error_type) = (channel as u16, error_type as u16);
                let diagnosis =
                    Diagnosis { channel, properties: 0x2000, maintenance, error_type, extended };
                device.set_diagnosis(now, address, diagnosis, command == "appear")
            }
            _ => return None,
        })
    });
    Ok(outcome.flatten().ok_or("unknown command")??)
}
