//! All around the device: the time, a network with its faults, and the built-in controller.

use std::collections::{BTreeMap, HashMap};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use pnrt_protocol::controller::{Controller, Project, Transmit, pack};
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::wire::cyclic::FRAME_IDS;
use pnrt_protocol::wire::ethernet::Frame;
use pnrt_protocol::wire::rpc;

use crate::net::{Arrival, Port, Progress, Receiver};

pub const MS: Duration = Duration::from_millis(1);
/// Four bytes each way. The controller counts in its outputs, and the device sends them back.
pub const LOOP: Address = Address { api: 0, slot: 1, subslot: 1 };
pub const CONTROLLER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 1), rpc::PORT);
const CABLE: Duration = Duration::from_micros(50);

/// Xorshift.
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self((seed + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15))
    }

    pub fn below(&mut self, end: u32) -> u32 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as u32 % end
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len() as u32) as usize]
    }
}

/// What happens to so many in a hundred on their way.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    pub lost: u32,
    pub doubled: u32,
    /// And so overtaken.
    pub delayed: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum To {
    Device,
    Controller,
}

pub struct World {
    pub now: Duration,
    /// What the wall clock showed at the start, as it now seems.
    pub wall: Duration,
    /// How much too long the next sleep takes.
    pub stall: Duration,
    pub random: Random,
    /// By [`To`].
    pub faults: [Faults; 2],
    pub project: Project,
    pub controller: Controller,
    /// The controller's latest output.
    pub count: u32,
    /// For the acyclic thread.
    pub acyclic: Vec<Transmit>,
    /// The device's current connection.
    pub connection: u64,
    /// In which connection, and when in it, the cyclic thread has first read each output.
    pub read: HashMap<u32, (u64, Duration)>,
    /// The newest of those as connection and output, and when it was read.
    pub newest: ((u64, u32), Duration),
    /// Where the output is in a frame's data.
    place: Range<usize>,
    under_way: BTreeMap<(Duration, u32), (To, Transmit)>,
    parcels: u32,
    cyclic: Vec<(Duration, Vec<u8>)>,
    staged: Vec<Vec<u8>>,
}

fn cyclic_data(bytes: &[u8]) -> Option<&[u8]> {
    let (frame_id, data) = Frame::parse(bytes).ok()?.profinet()?;
    FRAME_IDS.contains(&frame_id).then_some(data)
}

impl World {
    pub fn new(random: Random, project: Project) -> Self {
        let index = project.plugged.iter().position(|it| it.address == LOOP).unwrap();
        let place = pack(&project.plugged).0[index][Direction::Output as usize].data.clone();
        Self {
            now: Duration::ZERO,
            wall: Duration::from_secs(1 << 30),
            stall: Duration::ZERO,
            random,
            faults: Default::default(),
            controller: Controller::new(project.clone()),
            project,
            count: 0,
            acyclic: Vec::new(),
            connection: 0,
            read: HashMap::new(),
            newest: Default::default(),
            place: place.unwrap(),
            under_way: BTreeMap::new(),
            parcels: 0,
            cyclic: Vec::new(),
            staged: Vec::new(),
        }
    }

    pub fn send(&mut self, to: To, parcel: Transmit) {
        let Faults { lost, doubled, delayed } = self.faults[to as usize];
        // The standard takes a cycle counter that is more than 128 ms behind to be ahead.
        let longest = match &parcel {
            Transmit::Frame(bytes) if cyclic_data(bytes).is_some() => 100,
            _ => 1500,
        };
        for _ in 0..1 + u32::from(self.random.below(100) < doubled) {
            let is_late = self.random.below(100) < delayed;
            let delay = if is_late { self.random.below(longest) * MS } else { Duration::ZERO };
            if self.random.below(100) >= lost {
                self.parcels += 1;
                let key = (self.now + CABLE + delay, self.parcels);
                self.under_way.insert(key, (to, parcel.clone()));
            }
        }
    }

    /// When all that has been sent so far has arrived.
    pub fn last_arrival(&self) -> Duration {
        self.under_way.keys().next_back().map_or(self.now, |(time, _)| *time)
    }

    /// What the controller reads in its inputs, if they are good.
    pub fn echo(&self) -> Option<u32> {
        Some(u32::from_be_bytes(*self.controller.input(LOOP)?.first_chunk()?))
    }

    pub fn advance(&mut self, end: Duration) {
        loop {
            let arrival = self.under_way.keys().next().map(|(time, _)| *time);
            let next = arrival.into_iter().chain(self.controller.deadline()).min();
            let Some(next) = next.filter(|next| *next <= end) else { break };
            self.now = self.now.max(next);
            if arrival == Some(next) {
                let (_, (to, parcel)) = self.under_way.pop_first().unwrap();
                self.deliver(to, parcel);
            } else {
                self.count += 1;
                let count = self.count.to_be_bytes();
                self.controller.output(LOOP).into_iter().for_each(|it| it.copy_from_slice(&count));
                self.controller.handle_timeout(self.now);
            }
            while let Some(parcel) = self.controller.poll_transmit() {
                self.send(To::Device, parcel);
            }
        }
        self.now = self.now.max(end);
    }

    fn deliver(&mut self, to: To, parcel: Transmit) {
        match (to, parcel) {
            (To::Device, Transmit::Frame(bytes)) if cyclic_data(&bytes).is_some() => {
                self.cyclic.push((self.now, bytes));
            }
            (To::Device, parcel) => self.acyclic.push(parcel),
            (To::Controller, Transmit::Frame(bytes)) => {
                self.controller.handle_frame(self.now, &bytes);
            }
            (To::Controller, Transmit::Datagram(_, bytes)) => {
                let device = SocketAddrV4::new(self.project.address.address, rpc::PORT);
                self.controller.handle_datagram(self.now, device, &bytes);
            }
        }
    }
}

#[derive(Clone)]
pub struct Shared(pub Arc<Mutex<World>>);

impl Shared {
    pub fn get(&self) -> MutexGuard<'_, World> {
        self.0.lock().unwrap()
    }
}

impl Port for Shared {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        let arrived = std::mem::take(&mut self.get().cyclic);
        for (stamp, frame) in arrived {
            let mut world = self.get();
            let data = &cyclic_data(&frame).unwrap()[world.place.clone()];
            let (output, first) =
                (u32::from_be_bytes(data.try_into().unwrap()), (world.connection, stamp));
            let known = world.read.entry(output).or_insert(first);
            *known = if known.0 == first.0 { *known } else { first };
            if (world.connection, output) > world.newest.0 {
                world.newest = ((world.connection, output), stamp);
            }
            let age = world.now - stamp;
            drop(world);
            each(&frame, Some(Arrival { stamp, age }));
        }
    }

    fn stage(&mut self, frame: &[u8]) {
        self.get().staged.push(frame.into());
    }

    fn flush(&mut self) -> usize {
        let mut world = self.get();
        let staged = std::mem::take(&mut world.staged);
        staged.into_iter().map(|frame| world.send(To::Controller, Transmit::Frame(frame))).count()
    }

    fn discard(&mut self) {
        self.get().staged.clear();
    }

    /// The histories do not look at the counters.
    fn progress(&mut self) -> Progress {
        Progress::default()
    }
}
