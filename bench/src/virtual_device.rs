//! The cyclic thread without the kernel: its clock is virtual, and its port is memory.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_process_image::{Image, Layout};
use pnrt_profiles::encoder::{Signal, g1, stw2};
use pnrt_profiles::rio::GroupProfile;
use pnrt_profiles::{Companion, Station};
use pnrt_protocol::exchange::{Exchange, Provider};
use pnrt_protocol::model::{Direction, Substitute};
use pnrt_protocol::wire::cyclic::{Ioxs, data_status};
use pnrt_protocol::wire::ethernet::MAX_FRAME;
use pnrt_rt_core::clock::{Clock, Virtual};
use pnrt_rt_core::cyclic::Engine;
use pnrt_rt_core::net::{Arrival, Port, Progress, Receiver};

use crate::connection;

/// A cycle of 1 ms.
pub const TICKS: u16 = 32;

/// A device in data exchange, whose turns can be timed.
pub struct VirtualDevice {
    engine: Engine,
    image: Arc<Image>,
    clock: Virtual,
    sent: Arc<AtomicU64>,
    turns: u64,
}

impl VirtualDevice {
    /// With the default modules of `station`.
    pub fn new(station: &Station) -> Self {
        let plugged = station.model.default_plugged();
        let exchange = Exchange {
            substitutes: vec![Substitute::Zero; plugged.len()],
            plugged,
            connections: vec![connection(station, TICKS)],
        };
        let port = MemoryPort::new(station, &exchange);
        let sent = port.sent.clone();
        let (engine, image) = Engine::fixed(Box::new(port), station, &exchange);
        // The engine leaves out a frame that is due at time zero.
        let clock = Virtual::default();
        clock.sleep_until(exchange.connections[0].input.cycle());
        Self { engine, image, clock, sent, turns: 0 }
    }

    /// One cycle.
    pub fn turn(&mut self) {
        self.engine.turn(&self.clock);
        self.turns += 1;
        // The engine sleeps again if its margin has shrunk meanwhile.
        if self.sent.load(Relaxed) < self.turns {
            self.engine.turn(&self.clock);
        }
    }

    /// An engine that ignores its frames would be fast, too.
    pub fn check(&self) {
        assert_eq!(self.sent.load(Relaxed), self.turns, "each turn sends a frame");
        let snapshot = self.image.latest();
        let mut stamp = None;
        for submodule in &self.image.layout().submodules {
            assert!(snapshot.status(submodule).is_valid(Direction::Input));
            if let Some(&last) = snapshot.data(submodule).telegram(Direction::Output).last() {
                assert!(snapshot.status(submodule).is_valid(Direction::Output));
                stamp = Some(last);
            }
        }
        assert_eq!(stamp, Some((self.turns - 1) as u8), "the outputs are this turn's frame's");
    }
}

/// A controller in RUN that has one new frame whenever it is asked.
struct MemoryPort {
    outputs: Provider,
    /// The last byte of output data, which counts the frames.
    stamp: usize,
    /// Stands for the send ring.
    ring: [u8; MAX_FRAME],
    sent: Arc<AtomicU64>,
}

impl MemoryPort {
    fn new(station: &Station, exchange: &Exchange) -> Self {
        let connection = &exchange.connections[0];
        let (mut outputs, mut stamp) = (Provider::new(&connection.output), 0);
        let (data, layout) = (outputs.data_mut(), Layout::new(station, &exchange.plugged));
        for (mapping, submodule) in connection.submodules.iter().zip(&layout.submodules) {
            for offset in mapping.output.iops.into_iter().chain(mapping.input.iocs) {
                data[offset] = Ioxs::GOOD.0;
            }
            let Some(range) = mapping.output.data.clone() else { continue };
            stamp = range.end - 1;
            if let Some(Companion::RemoteIo(GroupProfile { group, .. })) =
                submodule.profile.companion()
                && group.profile.is_pa()
            {
                for wire in group.wires(Direction::Output) {
                    wire.set_status(&mut data[range.clone()], 0x80);
                }
            }
            if let Some(Companion::Encoder(profile)) = submodule.profile.companion() {
                profile.telegram.write(
                    Direction::Output,
                    &mut data[range],
                    |signal| match signal {
                        Signal::Stw2Enc => stw2::CONTROL_BY_PLC.into(),
                        _ => g1::ABSOLUTE_POSITION.into(),
                    },
                );
            }
        }
        Self { outputs, stamp, ring: [0; MAX_FRAME], sent: Arc::default() }
    }
}

impl Port for MemoryPort {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        self.outputs.data_mut()[self.stamp] = self.sent.load(Relaxed) as u8;
        let arrival = Arrival { stamp: self.outputs.deadline(), age: Duration::ZERO };
        each(self.outputs.next_frame(data_status::NORMAL), Some(arrival));
    }

    fn stage(&mut self, frame: &[u8]) {
        black_box(&mut self.ring)[..frame.len()].copy_from_slice(frame);
        self.sent.store(self.sent.load(Relaxed) + 1, Relaxed);
    }

    fn flush(&mut self) -> usize {
        1
    }

    fn discard(&mut self) {}

    fn progress(&mut self) -> Progress {
        Progress { sent: 1, pending: 0 }
    }
}
