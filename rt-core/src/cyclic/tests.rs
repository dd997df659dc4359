//! The cyclic thread in virtual time.

use std::cell::Cell;
use std::sync::Mutex;

use pnrt_process_image::{Image, Layout};
use pnrt_profiles::signal::IoStatus;
use pnrt_profiles::{Loopback, PluggableModule, Station};
use pnrt_protocol::controller::pack;
use pnrt_protocol::exchange::{Connection, Cr, Exchange, Mapping, Provider};
use pnrt_protocol::model::*;
use pnrt_protocol::wire::cyclic::Ioxs;
use pnrt_protocol::wire::ethernet::Mac;

use super::*;
use crate::net::{Arrival, Receiver};

const MS: Duration = Duration::from_millis(1);
const DEVICE: Mac = Mac([2, 0, 0, 0, 0, 9]);
/// Where the data begin in a tagged frame.
const DATA: usize = 20;

/// What is on the wire, and the time.
#[derive(Default)]
struct World {
    now: Duration,
    /// How long the next reading is held up.
    stall: Duration,
    arrived: Vec<Vec<u8>>,
    /// What the port says of them.
    age: Duration,
    /// How long each frame takes to send.
    cost: Duration,
    /// How long the next frame is held up once it is staged.
    stall_when_staged: Duration,
    staged: Vec<Vec<u8>>,
    /// The frames that the card has taken and not reported, which it does unless it `is_stuck`.
    pending: usize,
    is_stuck: bool,
    /// All sleep so far.
    slept: Duration,
    sent: Vec<(Duration, Vec<u8>)>,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<World>>);

impl Port for Shared {
    fn receive(&mut self, each: &mut Receiver<'_>) {
        let (arrival, arrived) = {
            let world = &mut *self.0.lock().unwrap();
            world.now += std::mem::take(&mut world.stall);
            (Arrival { stamp: world.now, age: world.age }, std::mem::take(&mut world.arrived))
        };
        arrived.iter().for_each(|frame| each(frame, Some(arrival)));
    }

    fn stage(&mut self, frame: &[u8]) {
        let world = &mut *self.0.lock().unwrap();
        world.now += std::mem::take(&mut world.stall_when_staged);
        world.staged.push(frame.into());
    }

    fn flush(&mut self) -> usize {
        let world = &mut *self.0.lock().unwrap();
        let count = world.staged.len();
        world.sent.extend(world.staged.drain(..).map(|frame| (world.now, frame)));
        world.now += world.cost * count as u32;
        world.pending += count;
        count
    }

    fn discard(&mut self) {
        self.0.lock().unwrap().staged.clear();
    }

    fn progress(&mut self) -> Progress {
        let world = &mut *self.0.lock().unwrap();
        let sent = if world.is_stuck { 0 } else { std::mem::take(&mut world.pending) };
        Progress { sent, pending: world.pending }
    }
}

struct Virtual {
    world: Shared,
    /// How much too long the next sleep takes.
    stall: Cell<Duration>,
}

impl Clock for Virtual {
    fn now(&self) -> Duration {
        self.world.0.lock().unwrap().now
    }

    fn sleep_until(&self, time: Duration) {
        let before = self.now();
        let slept = self.spin_until(time + self.stall.take()) - before;
        self.world.0.lock().unwrap().slept += slept;
    }

    fn spin_until(&self, time: Duration) -> Duration {
        let now = &mut self.world.0.lock().unwrap().now;
        *now = time.max(*now);
        *now
    }

    fn wall(&self, time: Duration) -> SystemTime {
        SystemTime::UNIX_EPOCH + time
    }
}

/// Two loopback modules of one byte, each of which a controller can connect to.
struct Rig {
    engine: Engine,
    handle: EngineHandle,
    clock: Virtual,
    image: Arc<Image>,
    exchange: Exchange,
    controllers: Vec<Provider>,
}

impl Rig {
    fn new() -> Self {
        let byte = || [DataItem::new("x", DataType::OctetString(1))];
        let (input, output) = (byte().into_iter().collect(), byte().into_iter().collect());
        let subslots = vec![Subslot::fixed(1, Submodule { input, output, ..Submodule::default() })];
        let mut offer = PluggableModule::passive(Module { subslots, ..Module::default() });
        offer.profiles.insert((1, 0), Arc::new(Loopback));
        let offers = vec![(1, offer.clone()), (2, offer)];
        let station = Station::new("a".into(), Identity::default(), Limits::default(), offers);
        let plugged = station.model.default_plugged();
        let image = Arc::new(Image::new(Layout::new(&station, &plugged)));
        let exchange =
            Exchange { plugged, substitutes: vec![Substitute::Zero; 2], connections: vec![] };
        let world = Shared::default();
        let plan = Plan::fresh(&exchange, &image);
        let (station, handle) =
            CyclicStation::new(Box::new(world.clone()), plan, Arc::default(), None);
        Self {
            engine: Engine::new(vec![station], Optimize::Jitter),
            handle,
            clock: Virtual { world, stall: Cell::default() },
            image,
            exchange,
            controllers: vec![],
        }
    }

    /// Connects the next module, with a data hold time of three cycles.
    fn connect(&mut self, period: u32, offset: u32) {
        let number = self.controllers.len();
        let plugged = &self.exchange.plugged[number..=number];
        let [input, output] = pack(plugged).0.remove(0);
        let mapping = Mapping { address: plugged[0].address, status: Ioxs::GOOD, input, output };
        let (source, data_hold) = (Mac([2, 0, 0, 0, 0, number as u8]), 3 * MS * period / 32);
        let output = Cr {
            source,
            destination: DEVICE,
            tag: 0,
            frame_id: 0x8000,
            data_length: 40,
            period,
            offset,
            data_hold,
        };
        let input = Cr { source: DEVICE, destination: source, ..output };
        let id = ArId(number as u64);
        self.exchange.connections.push(Connection {
            id,
            input,
            output,
            problem: false,
            submodules: vec![mapping],
        });
        self.controllers.push(Provider::new(&output));
        self.replan();
    }

    fn replan(&mut self) {
        _ = self.handle.retired.pop();
        let plan = Plan::fresh(&self.exchange, &self.image);
        self.handle.plans.push(Box::new(plan)).unwrap();
        self.engine.turn(&self.clock);
    }

    /// A frame of the first controller arrives: its IOCS, its output and that one's IOPS.
    fn output(&mut self, value: u8) {
        self.controllers[0].data_mut()[..3].copy_from_slice(&[0x80, value, 0x80]);
        self.clock
            .world
            .0
            .lock()
            .unwrap()
            .arrived
            .push(self.controllers[0].next_frame(0x35).into());
    }

    /// Runs until `millis`, and gives the frames with their times in microseconds.
    fn run_to(&mut self, millis: u32) -> Vec<(u128, Vec<u8>)> {
        while self.clock.now() < millis * MS {
            self.engine.turn(&self.clock);
        }
        self.clock
            .world
            .0
            .lock()
            .unwrap()
            .sent
            .drain(..)
            .map(|(time, frame)| (time.as_micros(), frame))
            .collect()
    }

    fn times_to(&mut self, millis: u32) -> Vec<u128> {
        self.run_to(millis).into_iter().map(|(time, _)| time).collect()
    }

    fn events(&mut self) -> Vec<ArEvent> {
        std::iter::from_fn(|| self.handle.events.pop().ok()).collect()
    }

    fn status(&self) -> IoStatus {
        self.image.latest().status(&self.image.layout().submodules[0])
    }
}

#[test]
fn each_connection_keeps_its_period_and_phase() {
    let mut rig = Rig::new();
    rig.connect(64, 32);
    rig.connect(128, 64);
    let frames =
        rig.run_to(14).into_iter().map(|(time, frame)| (time, frame[5], frame[60], frame[61]));
    assert_eq!(
        frames.collect::<Vec<_>>(),
        [
            (5000, 0, 0, 160),
            (6000, 1, 0, 192),
            (7000, 0, 0, 224),
            (9000, 0, 1, 32),
            (10000, 1, 1, 64),
            (11000, 0, 1, 96),
            (13000, 0, 1, 160),
            (14000, 1, 1, 192)
        ]
    );
}

#[test]
fn an_overrun_is_skipped_and_counted_without_a_burst() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    assert_eq!(rig.times_to(5), [5000]);
    rig.clock.stall.set(Duration::from_micros(4400));
    // The frame for 9 ms goes out late. That for 10 ms would follow on its heels.
    assert_eq!(rig.times_to(12), [9900, 11000, 12000]);
    let Statistics { skipped, overruns, wake_latency, .. } = &*rig.engine.stations[0].statistics;
    assert_eq!((skipped.get(), overruns.get()), (4, 1));
    assert_eq!(wake_latency.sum(), Duration::from_micros(4400));
}

#[test]
fn a_frame_that_is_held_up_for_its_cycle_gives_way_to_a_new_one() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    assert_eq!(rig.times_to(5), [5000]);
    rig.clock.world.0.lock().unwrap().stall_when_staged = Duration::from_micros(2700);
    let frames = rig.run_to(10).into_iter().map(|(time, frame)| (time / 1000, frame[61]));
    assert_eq!(frames.collect::<Vec<_>>(), [(8, (8 * 32) as u8), (10, (10 * 32) as u8)]);
    let Statistics { skipped, sent, unsent, .. } = &*rig.engine.stations[0].statistics;
    assert_eq!([skipped, sent, unsent].map(Counter::get), [3, 3, 0]);
}

#[test]
fn work_that_always_takes_longer_than_a_cycle_still_gets_frames_out() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    for _ in 0..10 {
        rig.clock.world.0.lock().unwrap().stall_when_staged = 3 * MS;
        rig.engine.turn(&rig.clock);
    }
    assert_eq!(rig.engine.stations[0].statistics.sent.get(), 9);
}

#[test]
fn a_frame_counts_as_sent_only_when_it_has_left() {
    let mut rig = Rig::new();
    let statistics = rig.engine.stations[0].statistics.clone();
    let counts = || [&statistics.sent, &statistics.unsent].map(Counter::get);
    rig.connect(32, 0);
    for (is_stuck, millis, sent) in [(true, 7, 0), (false, 8, 4), (true, 10, 4)] {
        rig.clock.world.0.lock().unwrap().is_stuck = is_stuck;
        rig.run_to(millis);
        assert_eq!(counts(), [sent, 0]);
    }
    rig.engine.stations[0].port = Box::new(crate::net::NoPort);
    rig.run_to(11);
    assert_eq!(counts(), [4, 3]);
}

#[test]
fn an_output_is_back_in_the_next_frame_and_the_snapshot_is_of_that_cycle() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    for (millis, value) in [(5, 7), (6, 8)] {
        rig.output(value);
        assert_eq!(rig.run_to(millis)[0].1[DATA..DATA + 3], [value, 0x80, 0x80]);
        let (snapshot, submodule) = (rig.image.latest(), &rig.image.layout().submodules[0]);
        assert_eq!(snapshot.time(), SystemTime::UNIX_EPOCH + millis * MS);
        assert_eq!(snapshot.data(submodule).telegram(Direction::Input), [value]);
        assert_eq!(snapshot.status(submodule).cycle_counter, 32 * millis as u16);
    }
}

#[test]
fn the_data_hold_timer_starts_with_the_first_frame_and_ends_the_exchange() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    rig.run_to(20);
    assert!(rig.events().is_empty() && !rig.status().exchanging);
    rig.output(7);
    assert_eq!(rig.times_to(23), [21000, 22000, 23000]);
    assert!(rig.status().output_valid);
    rig.engine.turn(&rig.clock);
    assert_eq!((rig.clock.now().as_micros(), rig.status()), (23_500, IoStatus::default()));
    assert_eq!(
        rig.image.latest().data(&rig.image.layout().submodules[0]).telegram(Direction::Output),
        [0]
    );
    rig.output(8);
    assert_eq!(rig.times_to(40), []);
    assert_eq!(rig.events(), [ArEvent::FirstFrame(ArId(0)), ArEvent::DataHoldExpired(ArId(0))]);
}

#[test]
fn what_has_arrived_is_read_before_the_controller_is_given_up() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    rig.output(7);
    rig.run_to(5);
    rig.output(8);
    rig.clock.stall.set(100 * MS);
    assert_eq!(rig.run_to(100)[0].1[DATA], 8);
    rig.output(9);
    rig.clock.world.0.lock().unwrap().stall = 100 * MS;
    assert_eq!(rig.run_to(208).last().unwrap().1[DATA], 9);
    assert_eq!(rig.events(), [ArEvent::FirstFrame(ArId(0))]);
}

#[test]
fn the_data_hold_time_counts_from_a_frames_arrival_but_not_from_a_stepped_clock() {
    for (stall, age, is_valid) in
        [(2, 2, true), (100, 2, true), (100, 4, false), (0, 3_600_000, true)]
    {
        let mut rig = Rig::new();
        rig.connect(32, 0);
        rig.output(7);
        rig.run_to(5);
        rig.output(8);
        rig.clock.world.0.lock().unwrap().age = age * MS;
        rig.clock.stall.set(stall * MS);
        rig.engine.turn(&rig.clock);
        assert_eq!(rig.status().output_valid, is_valid, "{stall} and {age} ms");
    }
}

#[test]
fn a_new_plan_disturbs_neither_timing_nor_data() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    rig.output(7);
    rig.run_to(5);
    rig.exchange.connections[0].problem = true;
    rig.replan();
    let frames = rig.run_to(7).into_iter().map(|(time, frame)| (time, frame[DATA], frame[62]));
    assert_eq!(frames.collect::<Vec<_>>(), [(6000, 7, 0x15), (7000, 7, 0x15)]);
}

#[test]
fn a_snapshot_between_two_cycles_has_the_time_of_its_values() {
    let mut rig = Rig::new();
    rig.connect(512, 0);
    rig.run_to(16);
    let before = rig.image.published();
    rig.replan();
    assert_eq!((rig.clock.now(), rig.image.published()), (20 * MS, before + 1));
    assert_eq!(rig.image.latest().time(), SystemTime::UNIX_EPOCH + 16 * MS);
}

#[test]
fn a_full_event_ring_is_counted_and_still_tells_of_the_expiry() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    let flicker = (0..EVENTS + 9)
        .map(|count| rig.controllers[0].next_frame([0x35, 0x25][count % 2]).to_vec());
    rig.clock.world.0.lock().unwrap().arrived = flicker.collect();
    rig.run_to(20);
    assert_eq!(
        (rig.events().len(), rig.engine.stations[0].statistics.lost_events.get()),
        (EVENTS, 9)
    );
    rig.run_to(30);
    assert_eq!(rig.events(), [ArEvent::DataHoldExpired(ArId(0))]);
}

#[test]
fn the_controllers_frames_are_timed_and_the_missing_ones_counted() {
    let mut rig = Rig::new();
    rig.connect(32, 0);
    for (millis, lost, late) in [(5, 0, 0), (6, 0, 0), (7, 0, 30), (8, 2, 30)] {
        (0..lost).for_each(|_| _ = rig.controllers[0].next_frame(0x35));
        rig.run_to(millis + lost - 1);
        rig.output(7);
        rig.clock.stall.set(Duration::from_micros(late));
        rig.run_to(millis + lost);
    }
    let Statistics { accepted, missed, receive_jitter, .. } = &*rig.engine.stations[0].statistics;
    assert_eq!((accepted.get(), missed.get()), (4, 2));
    assert_eq!(receive_jitter.sum(), Duration::from_micros(30));
}

#[test]
fn a_thread_that_cannot_keep_up_still_rests_for_a_fifth_of_the_time() {
    let mut rig = Rig::new();
    rig.connect(1, 0);
    rig.clock.world.0.lock().unwrap().cost = Duration::from_micros(40);
    rig.run_to(100);
    rig.clock.world.0.lock().unwrap().slept = Duration::ZERO;
    let frames = rig.run_to(1100).len();
    let slept = rig.clock.world.0.lock().unwrap().slept;
    assert!((195..=210).contains(&slept.as_millis()) && frames > 15_000, "{slept:?}, {frames}");
}

/// The stations of two rigs on one thread. Each keeps its own wire.
struct Pair([Rig; 2]);

impl Clock for Pair {
    fn now(&self) -> Duration {
        self.0[0].clock.now()
    }

    fn sleep_until(&self, time: Duration) {
        self.spin_until(time + self.0[0].clock.stall.take());
    }

    fn spin_until(&self, time: Duration) -> Duration {
        self.0.each_ref().map(|rig| rig.clock.spin_until(time))[0]
    }

    fn wall(&self, time: Duration) -> SystemTime {
        SystemTime::UNIX_EPOCH + time
    }
}

impl Pair {
    /// Each is connected with its period, and has run until 4 ms.
    fn new(periods: [u32; 2]) -> (Self, Engine) {
        let mut rigs = periods.map(|period| {
            let mut rig = Rig::new();
            rig.connect(period, 0);
            rig
        });
        let stations = rigs.iter_mut().map(|rig| rig.engine.stations.remove(0)).collect();
        (Self(rigs), Engine::new(stations, Optimize::Jitter))
    }

    fn times_to(&mut self, engine: &mut Engine, millis: u32) -> [Vec<u128>; 2] {
        while self.now() < millis * MS {
            engine.turn(self);
        }
        self.0.each_mut().map(|rig| rig.times_to(0))
    }
}

#[test]
fn stations_on_one_thread_each_keep_their_cycle() {
    let (mut pair, mut engine) = Pair::new([32, 8]);
    let [slow, quick] = pair.times_to(&mut engine, 6);
    assert_eq!(slow, [5000, 6000]);
    assert_eq!(quick, Vec::from_iter((4250..=6000).step_by(250)));
}

#[test]
fn after_a_stall_each_station_sends_its_latest_frame() {
    let (mut pair, mut engine) = Pair::new([32, 64]);
    pair.0[0].clock.stall.set(Duration::from_micros(4700));
    assert_eq!(
        pair.times_to(&mut engine, 12),
        [vec![9200, 10_000, 11_000, 12_000], vec![9200, 12_000]]
    );
}

#[test]
fn a_station_that_loses_its_controller_idles_beside_one_that_goes_on() {
    let (mut pair, mut engine) = Pair::new([8, 32]);
    pair.0[1].output(7);
    let [steady, lost] = pair.times_to(&mut engine, 20);
    assert_eq!(steady, Vec::from_iter((4250..=20_000).step_by(250)));
    assert_eq!(lost, [5000, 6000, 7000]);
    assert_eq!(pair.0[1].events().last(), Some(&ArEvent::DataHoldExpired(ArId(0))));
    let before = pair.0[1].image.published();
    pair.times_to(&mut engine, 60);
    assert_eq!(pair.0[1].image.published() - before, 10, "one cycle in 4 ms");
}
