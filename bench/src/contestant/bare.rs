//! The floor: a loop that wakes, spins and sends, with no protocol behind its frame.
//!
//! A controller's wake-ups and frames change how fast cores come out of idle and what is in their
//! caches, so the loop has a stand-in for one.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use pnrt_bench::{Result, connection};
use pnrt_protocol::exchange::{Cr, Provider};
use pnrt_rt_core::clock::{Clock, Monotonic, WAKE_MARGIN};
use pnrt_rt_core::lab::Side;
use pnrt_rt_core::net::{self, Frames, Interface, Mode, PacketSocket, Path, Port};
use pnrt_rt_core::realtime;

use super::{Arena, Sender};

pub struct Bare {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
    path: Path,
}

impl Bare {
    pub fn start(arena: &Arena) -> Result<Self> {
        let (options, connection) =
            (arena.options(), connection(&arena.config.station, arena.ticks));
        let (mut port, path) = arena.lab.inside(Side::Device, || {
            net::open(&Interface::open(&options.interface)?, options.mode)
        })?;
        let mut far_end = arena.lab.inside(Side::Controller, || {
            PacketSocket::open(&Interface::open(Side::Controller.interface())?, Frames::Profinet)
        })?;

        let mut bare = Self { stop: Arc::default(), threads: Vec::new(), path };
        let margin = WAKE_MARGIN.min(arena.cycle() / 2);
        bare.spawn(move |stop| {
            // What is refused here is refused to the device too, and the report says so.
            _ = realtime::pin(options.cpu);
            _ = realtime::prioritize(options.priority);
            send_cyclically(&mut *port, &connection.input, margin, stop);
        })?;
        arena.shuffle_phase();
        // Like the built-in controller: an ordinary thread on any core, which does not spin.
        bare.spawn(move |stop| {
            send_cyclically(&mut far_end, &connection.output, Duration::ZERO, stop)
        })?;
        Ok(bare)
    }

    fn spawn(&mut self, work: impl FnOnce(&AtomicBool) + Send + 'static) -> Result<()> {
        let stop = self.stop.clone();
        self.threads.push(thread::Builder::new().spawn(move || work(&stop))?);
        Ok(())
    }
}

fn send_cyclically(port: &mut dyn Port, cr: &Cr, margin: Duration, stop: &AtomicBool) {
    let (mut provider, clock) = (Provider::new(cr), Monotonic::start());
    while !stop.load(Relaxed) {
        let deadline = provider.deadline();
        clock.sleep_until(deadline.saturating_sub(margin));
        // Unread frames would fill the ring, and the kernel would drop the rest at less cost.
        port.receive(&mut |_| {});
        let sent_at = clock.spin_until(deadline);
        port.send(provider.frame());
        port.flush();
        // The device's rule after a stall: no frame within half a cycle of the one before.
        provider.skip_past(sent_at + cr.cycle() / 2);
    }
}

impl Sender for Bare {
    fn mode(&self) -> Mode {
        self.path.mode
    }
}

impl Drop for Bare {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        // A panic has been printed already.
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}
