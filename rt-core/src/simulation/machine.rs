//! The device's machine: the real cyclic thread, turned by hand, under a clock that checks it.

use std::cell::Cell;
use std::net::SocketAddrV4;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use pnrt_process_image::{Image, Layout};
use pnrt_profiles::Station;
use pnrt_protocol::controller::{Project, Transmit};
use pnrt_protocol::device::{Event, Host, HostError, IoSample, PortStatistics, Settings, Socket};
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::wire::cyclic::ApduStatus;
use pnrt_protocol::wire::dcp::IpSuite;

use super::world::{LOOP, MS, Shared, To};
use crate::clock::Clock;
use crate::cyclic::{CyclicStation, Engine, EngineHandle, Optimize, Plan};

/// A cycle that has begun is finished, and it begins this long before its frame at most.
const MARGIN: Duration = Duration::from_micros(500);

/// Looks at the outputs whenever the cyclic thread lets time pass.
pub struct CheckingClock {
    world: Shared,
    image: Arc<Image>,
    /// The connection and the output that were last seen valid.
    latest: Cell<(u64, u32)>,
    /// How often outputs have been valid up to the last moment.
    pub close_calls: Cell<u32>,
}

impl CheckingClock {
    fn check(&self, until: Duration) {
        let (snapshot, layout) = (self.image.latest(), self.image.layout());
        let submodule = &layout.submodules[layout.position(LOOP).unwrap()];
        let output = snapshot.data(submodule).telegram(Direction::Output).try_into().unwrap();
        let output = u32::from_be_bytes(output);
        if !snapshot.status(submodule).output_valid {
            return assert_eq!(output, 0, "an invalid output lacks its substitute value");
        }
        let world = self.world.get();
        let Project { data_hold, reduction_ratio, .. } = world.project;
        let silence = until - world.newest.1;
        assert!(
            silence <= data_hold + MARGIN,
            "at {until:?} outputs outlast {silence:?} of silence"
        );
        self.close_calls.update(|count| count + u32::from(silence >= data_hold));
        // A newer one takes its place with the next cycle.
        let ((connection, read), cycle) = (world.read[&output], MS * reduction_ratio.into());
        assert!(until - read <= data_hold + cycle + MARGIN, "at {until:?} an old output is valid");
        let before = self.latest.replace((connection, output));
        assert!(before <= (connection, output), "at {until:?} an overtaken output is valid");
    }
}

impl Clock for CheckingClock {
    fn now(&self) -> Duration {
        self.world.get().now
    }

    fn sleep_until(&self, time: Duration) {
        let now = self.spin_until(time);
        let mut world = self.world.get();
        let stall = std::mem::take(&mut world.stall);
        world.advance(now + stall);
    }

    fn spin_until(&self, time: Duration) -> Duration {
        if time > self.now() {
            self.check(time);
        }
        self.world.get().advance(time);
        self.now()
    }

    fn wall(&self, time: Duration) -> SystemTime {
        SystemTime::UNIX_EPOCH + self.world.get().wall + time
    }
}

pub struct Machine {
    pub clock: CheckingClock,
    pub handle: EngineHandle,
    pub events: Vec<Event>,
    engine: Engine,
}

impl Machine {
    pub fn new(world: Shared, station: &Station) -> Self {
        let image = Arc::new(Image::small(Layout::new(station, &station.model.default_plugged())));
        let plugged = station.model.default_plugged();
        let substitutes = vec![Default::default(); plugged.len()];
        let plan = Plan::fresh(&Exchange { plugged, substitutes, connections: vec![] }, &image);
        let (station, handle) =
            CyclicStation::new(Box::new(world.clone()), plan, Arc::default(), None);
        let engine = Engine::new(vec![station], Optimize::default());
        let clock =
            CheckingClock { world, image, latest: Cell::default(), close_calls: Cell::default() };
        Self { clock, handle, events: Vec::new(), engine }
    }

    pub fn turn(&mut self) {
        self.engine.turn(&self.clock);
    }
}

impl Host for Machine {
    fn send_frame(&mut self, frame: &[u8]) {
        self.clock.world.get().send(To::Controller, Transmit::Frame(frame.into()));
    }

    fn send_datagram(&mut self, _: Socket, to: SocketAddrV4, datagram: &[u8]) {
        self.clock.world.get().send(To::Controller, Transmit::Datagram(to, datagram.into()));
    }

    fn exchange(&mut self, exchange: &Exchange) {
        exchange.connections.last().inspect(|it| self.clock.world.get().connection = it.id.0);
        self.handle.plans.push(Box::new(Plan::fresh(exchange, &self.clock.image))).unwrap();
        while self.handle.retired.pop().is_err() {
            self.turn();
        }
    }

    fn notify(&mut self, event: Event) {
        self.events.push(event);
    }

    fn set_address(&mut self, _: IpSuite) -> Result<(), HostError> {
        Ok(())
    }

    fn store(&mut self, _: &Settings) -> Result<(), HostError> {
        Ok(())
    }

    fn io_data(&mut self, _: Address) -> IoSample {
        unreachable!("the controller reads no record")
    }

    fn apdu_status(&mut self, _: ArId) -> [ApduStatus; 2] {
        unreachable!("the controller reads no record")
    }

    fn statistics(&mut self) -> PortStatistics {
        unreachable!("the controller reads no record")
    }
}
