//! Seeded histories of faults between the built-in controller and the device, in virtual time.
//!
//! All the while no output may be valid past the data hold time, or be older than one that was
//! valid before. Afterwards the connection has to come back. `PNRT_HISTORIES` says how many run.

mod machine;
mod world;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::panic::catch_unwind;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use machine::Machine;
use pnrt_profiles::{Loopback, PluggableModule, Station};
use pnrt_protocol::controller::{Controller, Project, State, Transmit};
use pnrt_protocol::device::{self, Device, LinkState, Setup, Socket};
use pnrt_protocol::model::*;
use pnrt_protocol::wire::ByteOrder;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::diagnosis::{Diagnosis, Maintenance};
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::status::Abort;
use world::{CONTROLLER, Faults, LOOP, MS, Random, Shared, World};

use crate::acyclic::handle_event;

const QUICK: u64 = 300;
const UP: LinkState = LinkState { up: true, speed: 100, full_duplex: true, autonegotiation: true };
const CUT: Faults = Faults { lost: 100, doubled: 0, delayed: 0 };
const RESTART: Duration = Duration::from_secs(2);
/// From the last fault until data go round again.
const RECOVERY: Duration = Duration::from_secs(3);

fn station() -> Station {
    let word = || IoData::from_iter([DataItem::new("count", DataType::OctetString(4))]);
    let submodule = Submodule { input: word(), output: word(), ..Submodule::default() };
    let subslots = vec![Subslot::fixed(LOOP.subslot, submodule)];
    let mut offer = PluggableModule::passive(Module { subslots, ..Module::default() });
    offer.profiles.insert((LOOP.subslot, 0), Arc::new(Loopback));
    let access_point = PluggableModule::passive(Module::access_point("access point"));
    let offers = vec![(0, access_point), (LOOP.slot, offer)];
    Station::new("device".into(), Identity::default(), Limits::default(), offers)
}

struct History {
    world: Shared,
    device: Device<Machine>,
}

impl History {
    fn new(seed: u64) -> Self {
        let (station, mut random) = (station(), Random::new(seed));
        let reduction_ratio = random.pick(&[1, 2, 4, 8, 16]);
        let project = Project {
            mac: Mac([2, 0, 0, 0, 0, 1]),
            station: station.name.clone(),
            address: IpSuite::new(Ipv4Addr::new(192, 0, 2, 2), 24),
            ids: (0, 0),
            plugged: station.model.default_plugged(),
            send_clock_factor: 32,
            reduction_ratio,
            data_hold: MS * reduction_ratio.into() * random.pick(&[3, 3, 6, 20]),
            order: random.pick(&[ByteOrder::Little, ByteOrder::Big]),
        };
        let world = Shared(Arc::new(Mutex::new(World::new(random, project))));
        let setup = Setup {
            model: station.model.clone(),
            mac: Mac([2, 0, 0, 0, 1, 0]),
            name: station.name.clone(),
            address: IpSuite::NONE,
            settings: Default::default(),
            communities: Default::default(),
            boot_time: 1,
        };
        let device = Device::new(Duration::ZERO, setup, Machine::new(world.clone(), &station));
        let mut this = Self { world, device: device.unwrap() };
        this.device.set_link(this.now(), UP);
        this
    }

    fn now(&self) -> Duration {
        self.world.get().now
    }

    fn below(&self, end: u32) -> u32 {
        self.world.get().random.below(end)
    }

    fn log(&mut self) -> String {
        self.device.host().events.iter().map(|event| format!("{event}\n")).collect()
    }

    /// A turn of each thread.
    fn turn(&mut self) {
        self.device.host().turn();
        while let Ok(event) = self.device.host().handle.events.pop() {
            let now = self.now();
            handle_event(&mut self.device, now, event);
        }
        let arrived = std::mem::take(&mut self.world.get().acyclic);
        for parcel in arrived {
            match parcel {
                Transmit::Frame(bytes) => self.device.handle_frame(self.now(), &bytes),
                Transmit::Datagram(_, bytes) => {
                    self.device.handle_datagram(self.now(), Socket::RpcServer, CONTROLLER, &bytes);
                }
            }
        }
        if self.device.deadline().is_some_and(|deadline| deadline <= self.now()) {
            self.device.handle_timeout(self.now());
        }
    }

    fn run_to(&mut self, time: Duration) {
        while self.now() < time {
            self.turn();
        }
    }

    /// One fault, for a time from less than a cycle to more than a start-up.
    fn suffer(&mut self) {
        let longest = self.world.get().random.pick(&[10, 60, 300, 1200]);
        let (now, length) = (self.now(), self.below(longest) * MS);
        let rate = || self.world.get().random.pick(&[0, 5, 30, 80]);
        let [there, back] =
            [(); 2].map(|()| Faults { lost: rate(), doubled: rate(), delayed: rate() });
        let mut faults = [Faults::default(); 2];
        match self.below(12) {
            0..4 => faults = [there, back],
            4 => faults = [there, back].map(|faults| Faults { lost: 0, ..faults }),
            5 => faults[self.below(2) as usize] = CUT,
            6 | 7 => {
                faults = [CUT; 2];
                self.device.set_link(now, LinkState::default());
            }
            8 => self.device.set_mac(now, Mac([2, 0, 0, 0, 1, self.below(256) as u8])),
            9 => self.world.get().stall = length,
            10 => self.world.get().wall = Duration::from_secs(self.below(u32::MAX).into()),
            _ => {
                self.world.get().faults = [CUT; 2];
                self.run_to(now + RESTART);
                let world = &mut *self.world.get();
                world.controller = Controller::new(world.project.clone());
            }
        }
        self.world.get().faults = faults;
        // So that alarms are under way too.
        for _ in 0..self.below(4) {
            let diagnosis = Diagnosis {
                channel: self.below(3) as u16,
                properties: 0,
                maintenance: Maintenance::Fault,
                error_type: 6,
                extended: None,
            };
            self.device.set_diagnosis(self.now(), LOOP, diagnosis, self.below(2) == 0).unwrap();
        }
        self.run_to(now + length);
        self.world.get().faults = Default::default();
        self.device.set_link(self.now(), UP);
    }

    /// Runs until an output that is sent from now on has come back, and gives how long that took.
    fn recover(&mut self) -> Duration {
        let last_arrival = self.world.get().last_arrival();
        self.run_to(last_arrival);
        let (start, count) = (self.now(), self.world.get().count);
        let is_back =
            |it: &World| it.controller.state() == State::Running && it.echo() > Some(count);
        while !is_back(&self.world.get()) {
            assert!(self.now() < start + RECOVERY, "it is not back after:\n{}", self.log());
            self.turn();
        }
        assert_eq!(self.device.state().relations.len(), 1);
        self.now() - start
    }
}

/// What the histories have come across.
#[derive(Debug, Default)]
struct Summary {
    ends: BTreeMap<String, u32>,
    close_calls: u32,
    slowest_recovery: Duration,
}

#[test]
fn outputs_expire_in_time_and_the_connection_comes_back() {
    let count = std::env::var("PNRT_HISTORIES").map_or(QUICK, |count| count.parse().unwrap());
    let mut summary = Summary::default();
    for seed in 0..count {
        let run = || {
            let (mut history, mut slowest) = (History::new(seed), Duration::ZERO);
            history.run_to(history.below(60) * MS);
            for _ in 0..=history.below(4) {
                history.suffer();
                if history.below(2) == 0 {
                    slowest = slowest.max(history.recover());
                }
            }
            (slowest.max(history.recover()), history)
        };
        let (recovery, mut history) = catch_unwind(run).unwrap_or_else(|_| panic!("seed {seed}"));
        let Machine { events, clock, .. } = history.device.host();
        for event in events {
            if let device::Event::Ended { status, .. } = event {
                *summary.ends.entry(status.to_string()).or_default() += 1;
            }
        }
        summary.close_calls += clock.close_calls.get();
        summary.slowest_recovery = summary.slowest_recovery.max(recovery);
    }
    println!("{count} histories: {summary:#?}");
    // They have met what they are meant to check.
    for reason in [Abort::DATA_HOLD, Abort::RERUN, Abort::INSTANCE_CLOSED] {
        assert!(summary.ends.contains_key(&reason.status().to_string()), "{reason}");
    }
    assert!(u64::from(summary.close_calls) > count / 10);
}
