//! After a power cut an encoder has its position or a position error, and never another position.

use std::time::SystemTime;

use fastrand::Rng;
use pnrt_protocol::device::HostError;
use pnrt_protocol::device::state::State as DeviceState;
use pnrt_protocol::wire::diagnosis::Diagnosis;

use super::*;
use crate::source::Counting;
use crate::{AcyclicHandler, Companion, Cycle, ModuleContext, Written};

const CYCLE: Duration = Duration::from_millis(25);
const SECOND: Duration = Duration::from_secs(1);

type Disk = BTreeMap<String, Vec<u8>>;

/// A machine whose shaft and cycle go on while the acyclic handler waits for the disk.
struct Machine {
    rng: Rng,
    offer: PluggableModule,
    hand: Arc<Hand>,
    counter: Option<(Arc<CounterStatus>, Counting)>,
    /// After so many steps the readings repeat.
    lap: i64,
    /// The true count, and those at which the encoder's count and the sensor's reading are 0.
    count: i64,
    zero: i64,
    reads_zero: i64,
    /// The steps of each cycle.
    pace: i64,
    /// A physical step is `times / by` measuring steps.
    times: i64,
    by: i64,
    range: i64,
    /// What the position has more than the true count: now, and as of a preset that may not have
    /// reached the disk.
    offsets: Vec<i64>,
    output: u32,
    context: crate::test_bench::MockContext,
    values: EncoderValues,
    /// The longest that a write takes, in cycles.
    latency: u32,
    /// The power goes after so many cycles, and then leaves this disk and this count.
    fuse: Option<u32>,
    cut: Option<(Disk, i64)>,
    writes: u32,
}

fn bench(offer: &PluggableModule, disk: Disk) -> TestBench<EncoderObject> {
    let companion = offer.profiles.values().find_map(|it| it.companion());
    let Some(Companion::Encoder(profile)) = companion else { panic!() };
    TestBench::with_handler(Box::new(EncoderObject::new(profile.encoder.clone())), offer, disk)
        .unwrap()
}

impl Machine {
    fn random(rng: &mut Rng) -> (Self, Box<EncoderObject>) {
        let (by, revolutions) = (rng.u32(500..9000), 1 << rng.u8(..13));
        let axis = Axis::Rotary { steps_per_revolution: by, revolutions };
        let counting = Counting { range: 1 << 16, series: 1, gaps: 0 };
        let counter = (rng.u8(..4) == 0).then(|| (Arc::<CounterStatus>::default(), counting));
        let (hand, units) = (Arc::<Hand>::default(), rng.i64(1..=by.into()));
        counter.iter().for_each(|it| hand.counter.set(it.0.clone()).unwrap());
        let encoder = Encoder { axis, sensor: Some(hand.clone()), ..Encoder::default() };
        let offer = encoder.offer(String::new(), &[Telegram::find(87).unwrap()]);
        let TestBench { handler, context, .. } = bench(&offer, Disk::new());
        let lap = counter.as_ref().map_or(axis.range(), |it| it.1.range) as i64;
        let whole = units * i64::from(revolutions);
        let machine = Self {
            offer,
            hand,
            counter,
            lap,
            count: rng.i64(0..lap),
            zero: 0,
            reads_zero: 0,
            pace: 0,
            times: if rng.bool() { units } else { -units },
            by: by.into(),
            range: if rng.u8(..5) == 0 { whole } else { rng.i64(1..=whole) },
            offsets: vec![0],
            output: 0,
            context,
            values: EncoderValues::default(),
            latency: [0, 1, 20][rng.usize(..3)],
            fuse: None,
            cut: None,
            writes: 0,
            rng: rng.fork(),
        };
        (machine, handler)
    }

    fn counts_laps(&self) -> bool {
        (self.lap * self.times) % (self.by * self.range) != 0
    }

    /// The position under an `offset`.
    fn position(&self, offset: i64) -> u64 {
        let steps = ((self.count - self.zero) * self.times).div_euclid(self.by);
        (steps + offset).rem_euclid(self.range) as u64
    }

    fn cycle(&mut self) {
        if self.fuse == Some(0) {
            self.cut.get_or_insert_with(|| (self.context.stored.clone(), self.count));
        }
        self.fuse = self.fuse.map(|it| it.saturating_sub(1));
        self.count += self.pace;
        self.context.now += CYCLE;
        let steps = self.count - self.reads_zero;
        self.counter.iter().for_each(|(status, counting)| status.set(*counting));
        *self.hand.shaft.lock().unwrap() = Some(Shaft {
            steps: if self.counter.is_some() { steps } else { steps.rem_euclid(self.lap) },
            steps_per_second: self.pace as f64 / CYCLE.as_secs_f64(),
            ..Shaft::default()
        });
        self.context.cyclic.step(Cycle {
            now: self.context.now,
            submodule: &self.offer.module.subslots[1].submodules[0],
            written: Written(Some(&*self.hand)),
            output: &self.output.to_be_bytes(),
            output_valid: true,
            input: &mut [0; 4],
            values: bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.values)),
            lost_events: &Default::default(),
        });
    }

    fn run_for(&mut self, handler: &mut EncoderObject, time: Duration) {
        let end = self.context.now + time;
        while self.context.now < end && self.cut.is_none() {
            self.cycle();
            handler.take_events(self);
        }
    }

    /// The controller comes some time after the start, and brings the scale.
    fn connect(&mut self, handler: &mut EncoderObject) {
        self.run_for(handler, CYCLE);
        let function = SCALED | u8::from(self.times < 0);
        let data = record(function, self.times.unsigned_abs(), self.range as u64, 3, 0.0);
        let access = RecordAccess { index: 0xBF00, is_starting: true, ..OWNER };
        handler.write_record(self, access, &data).unwrap().unwrap();
        handler.parameterized(self, 1, &[0xBF00].into());
        self.run_for(handler, 2 * CYCLE);
    }

    /// Telegram 87 has no answer, so nothing tells the controller when the preset is safe.
    fn preset(&mut self, handler: &mut EncoderObject) {
        let value = self.rng.i64(0..self.range);
        self.output = 1 << 31 | value as u32;
        self.cycle();
        self.output = 0;
        if self.cut.is_none() {
            self.offsets.insert(0, value - self.position(0) as i64);
        }
        // Two ticks, and the writes that may be ahead of its own.
        self.run_for(handler, (9 + 4 * self.latency) * CYCLE);
        if self.cut.is_none() {
            self.offsets.truncate(1);
        }
    }

    /// No disk can be ahead of a shaft that does a quarter lap while it takes the writes before a
    /// mark: those of the logbook and of the position.
    fn top_pace(&self) -> i64 {
        self.lap / 4 / i64::from(4 * self.latency + 2)
    }

    /// Rests, creeps or races for a while.
    fn work(&mut self, handler: &mut EncoderObject) {
        let top = self.top_pace() >> self.rng.u8(..12);
        self.pace = if self.rng.u8(..3) == 0 { 0 } else { self.rng.i64(-top..=top) };
        let time = self.rng.u32(1..160) * CYCLE;
        self.run_for(handler, time);
    }

    /// Counts from where the encoder does, which decides how positions are rounded.
    fn adopt_guess(&mut self, handler: &mut EncoderObject) {
        let guess = handler.in_cycle(self, |it| it.position.follower.steps()).unwrap();
        self.zero = self.count - guess as i64;
    }

    fn start(&mut self, disk: Disk) -> Box<EncoderObject> {
        let TestBench { handler, context, .. } = bench(&self.offer, disk);
        (self.context, self.fuse, self.cut, self.pace) = (context, None, None, 0);
        handler
    }
}

impl ModuleContext for Machine {
    fn now(&self) -> Duration {
        self.context.now
    }

    fn time(&self) -> SystemTime {
        self.context.time()
    }

    fn device(&self) -> Option<Arc<DeviceState>> {
        None
    }

    fn time_at(&self, earlier: Duration) -> SystemTime {
        self.context.time_at(earlier)
    }

    fn run_job(&mut self) {
        self.context.run_job();
    }

    fn return_of_submodule(&mut self, _: u16) {}

    fn diagnose(&mut self, subslot: u16, diagnosis: Diagnosis, appears: bool) {
        self.context.diagnose(subslot, diagnosis, appears);
    }

    /// It takes effect at some time between its start and its return.
    fn store(&mut self, key: &str, value: &[u8]) -> Result<(), HostError> {
        self.writes += u32::from(key == "position");
        let cycles = self.rng.u32(..=self.latency);
        let before = self.rng.u32(..=cycles);
        (0..before).for_each(|_| self.cycle());
        let result = self.context.store(key, value);
        (before..cycles).for_each(|_| self.cycle());
        result
    }

    fn mark_outdated(&mut self, key: &str) {
        self.context.mark_outdated(key);
    }

    fn warn(&mut self, text: &str) {
        self.context.warn(text);
    }

    fn raise(&mut self, _: SystemTime, _: ModuleEvent) {}
}

#[test]
fn a_power_cut_at_any_moment_leaves_the_position_or_an_error() {
    let mut rng = Rng::with_seed(16);
    // How often it had to come back, came back without having to, and did not.
    let mut outcomes = [0; 3];
    for case in 0..150 {
        let (mut it, mut handler) = Machine::random(&mut rng);
        it.connect(&mut handler);
        for life in 0..6 {
            let (ending, will_fill) = (rng.u8(..4), rng.u8(..6) == 0);
            it.fuse = (ending > 1).then(|| rng.u32(..600));
            for _ in 0..rng.u8(1..8) {
                it.context.is_disk_full = will_fill && rng.bool();
                if rng.u8(..5) == 0 {
                    (0..[1, 1, 1, 35][rng.usize(..4)]).for_each(|_| it.preset(&mut handler));
                }
                it.work(&mut handler);
                if it.cut.is_none() {
                    assert_eq!((it.values.valid, it.values.steps), (1, it.position(it.offsets[0])));
                }
            }
            match ending {
                0 => {
                    it.pace = 0;
                    it.cycle();
                    handler.stop(&mut it);
                }
                // Long enough for any budget.
                1 => {
                    it.pace = 0;
                    it.run_for(&mut handler, 65 * SECOND);
                }
                _ => {}
            }
            let (disk, count) = it.cut.take().unwrap_or((it.context.stored.clone(), it.count));

            // A shaft that was moving has used a quarter lap already.
            let most = (it.lap - 1) / if ending < 2 && rng.bool() { 2 } else { 4 };
            let way = if rng.bool() { rng.i64(-most..=most) } else { 0 };
            it.count = count + way;
            let is_reboot = it.counter.is_some() && rng.u8(..3) == 0;
            if let Some((_, counting)) = it.counter.as_mut().filter(|_| is_reboot) {
                counting.series += 1;
            }
            handler = it.start(disk);
            // A counter's wraps are forgotten with its process.
            if it.counter.is_some() {
                let reading =
                    if is_reboot { 0 } else { (it.count - it.reads_zero).rem_euclid(it.lap) };
                it.reads_zero = it.count - reading;
            }
            let seems_cleared = it.counter.is_some() && it.reads_zero == it.count;
            it.run_for(&mut handler, CYCLE);
            if rng.bool() {
                it.work(&mut handler);
                it.pace = 0;
            }
            it.connect(&mut handler);

            let is_near = way.abs() * 4 <= it.lap || !it.counts_laps();
            let is_due = ending < 2 && !will_fill && !seems_cleared && is_near;
            let context = format!("case {case}, life {life}: {:?}", it.context.warnings);
            if it.values.valid == 1 {
                assert!(!is_reboot, "{context}");
                it.offsets = Vec::from_iter(
                    it.offsets
                        .iter()
                        .copied()
                        .find(|&offset| it.position(offset) == it.values.steps),
                );
                assert_eq!(it.offsets.len(), 1, "another position in {context}");
                outcomes[usize::from(!is_due)] += 1;
            } else {
                assert!(!is_due, "no position in {context}");
                outcomes[2] += 1;
                it.run_for(&mut handler, SECOND);
                assert!(
                    it.context.diagnosis.iter().any(|it| it.1.error_type == 0x9100),
                    "{context}"
                );
                assert!(
                    it.context.warnings.iter().any(|it| it.ends_with("preset it")),
                    "{context}"
                );
                // The lap that it has guessed is as good as any for a new preset.
                it.adopt_guess(&mut handler);
                it.preset(&mut handler);
            }
        }
    }
    assert!(outcomes.iter().all(|&cases| cases > 100), "{outcomes:?}");
}

#[test]
fn no_motion_and_no_presets_wear_the_disk_out() {
    let mut rng = Rng::with_seed(61);
    for case in 0..12 {
        let (mut it, mut handler) = Machine::random(&mut rng);
        it.latency = 0;
        it.connect(&mut handler);
        let (minutes, has_presets) = (15, case % 3 == 0);
        while it.context.now < minutes * 60 * SECOND {
            it.work(&mut handler);
            if has_presets {
                it.preset(&mut handler);
            }
        }
        // Each count is followed by one mark, and each write by one for a preset that is put off.
        let (counts, presets) = (30 + 3 * minutes, 30 + minutes);
        let most = match (it.counts_laps(), has_presets) {
            (true, true) => 4 * (counts + presets),
            (true, false) => 2 * counts,
            (false, true) => 2 * presets,
            (false, false) => 0,
        };
        assert!(it.writes <= most + 2, "{} writes in case {case}", it.writes);
    }
}
