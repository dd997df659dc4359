//! The floor: a loop that wakes, spins and sends, with no protocol behind its frame.
//!
//! A controller's wake-ups and frames change how fast cores come out of idle and what is in their
//! caches, so the loop has a stand-in for one.

use std::env;
use std::process::Command;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use clap::ValueEnum;
use pnrt_bench::{Result, connection, station};
use pnrt_protocol::exchange::{Cr, Provider};
use pnrt_rt_core::clock::{Clock, Monotonic};
use pnrt_rt_core::net::{self, Interface, Mode, Port};
use pnrt_rt_core::realtime;
use pnrt_rt_core::test_network::Side;

use super::{Sender, Size};
use crate::harness::{Harness, PRIORITY};

const MARGIN: Duration = Duration::from_micros(60);

pub fn start(harness: &Harness, size: Size, ticks: u16) -> Result<Sender> {
    let [device, controller] =
        [Side::Device, Side::Controller].map(|side| harness.network.mac(side));
    let mut command = Command::new(env::current_exe()?);
    command.args(["--floor", harness.network.interface(Side::Device), &format!("{size:?}")]);
    command.args([ticks.to_string(), harness.cpu.to_string(), controller.to_string()]);
    let process = harness.spawn("floor", &mut command)?;
    let path = Some(process.expect(harness, "sending on ")?);

    let (mut port, _) = harness.network.inside(Side::Controller, || {
        net::open(
            &Interface::open(harness.network.interface(Side::Controller))?,
            Some(Mode::Packet),
        )
    })?;
    let output = connection(&*station(&size.modules())?, ticks).output;
    let (output, alive) = (Cr { source: controller, destination: device, ..output }, Arc::new(()));
    let watched = Arc::downgrade(&alive);
    harness.shuffle_phase(ticks);
    // Like the built-in controller: an ordinary thread, which does not spin.
    thread::spawn(move || send(&mut *port, &output, Duration::ZERO, || watched.strong_count() > 0));
    Ok(Sender { _controller: Box::new(alive), process, path })
}

/// The process that [`start`] starts.
pub fn run(arguments: &[String]) -> Result<bool> {
    let [interface, size, ticks, cpu, controller] = arguments else {
        return Err("--floor is for the benchmark itself".into());
    };
    let modules = Size::from_str(size, true)?.modules();
    let mut input = connection(&*station(&modules)?, ticks.parse()?).input;
    let interface = Interface::open(interface)?;
    input.source = interface.mac();
    for (byte, digits) in input.destination.0.iter_mut().zip(controller.split([':', '-'])) {
        *byte = u8::from_str_radix(digits, 16)?;
    }
    let (mut port, path) = net::open(&interface, None)?;
    // What is refused here is refused to the device too, and the report says so.
    _ = (
        realtime::lock_memory(),
        realtime::pin(Some(cpu.parse()?)),
        realtime::prioritize(PRIORITY),
    );
    println!("sending on {}", path.mode);
    send(&mut *port, &input, MARGIN.min(input.cycle() / 2), || true);
    Ok(true)
}

fn send(port: &mut dyn Port, cr: &Cr, margin: Duration, goes_on: impl Fn() -> bool) {
    let (mut provider, clock) = (Provider::new(cr), Monotonic::start());
    while goes_on() {
        let deadline = provider.deadline();
        clock.sleep_until(deadline.saturating_sub(margin));
        // Unread frames would fill the ring, and the kernel would drop the rest at less cost.
        port.receive(&mut |_, _| {});
        port.stage(provider.frame());
        let sent_at = clock.spin_until(deadline);
        port.flush();
        port.progress();
        // The device's rule after a stall: no frame within half a cycle of the one before.
        provider.skip_past(sent_at + cr.cycle() / 2);
    }
}
