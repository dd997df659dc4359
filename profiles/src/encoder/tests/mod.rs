//! Both handlers of an encoder in virtual time.

mod arithmetic;
mod faults;
mod loss;
mod parameters;
mod power;
mod sensor;
mod states;
mod telegrams;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, OnceLock};

use pnrt_protocol::device::RecordAccess;
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::wire::status::Error;

use super::*;
use crate::source::{CounterStatus, Shaft, Trigger};
use crate::test_bench::TestBench;
use crate::{ModuleEvent, WrittenSignals, WrittenValue};

/// A sensor that a test moves by hand. Its edges last for one cycle.
#[derive(Debug, Default)]
struct Hand {
    shaft: Mutex<Option<Shaft>>,
    edges: Mutex<Vec<(Trigger, i64)>>,
    /// The signals that an application writes in its place, by their indices.
    written: Mutex<BTreeMap<usize, i64>>,
    counter: OnceLock<Arc<CounterStatus>>,
}

impl WrittenSignals for Hand {
    fn get(&self, signal: usize) -> WrittenValue {
        let written = self.written.lock().unwrap().get(&signal).copied();
        written.map_or(WrittenValue::Unwritten, |it| WrittenValue::Good(it.into()))
    }

    fn counter(&self, _: usize) -> Option<&CounterStatus> {
        self.counter.get().map(|it| &**it)
    }
}

impl Sensor for Hand {
    fn shaft(&self, _: Duration) -> Option<Shaft> {
        *self.shaft.lock().unwrap()
    }

    fn edge(&self, trigger: Trigger, _: Duration, _: Duration) -> Option<i64> {
        self.edges.lock().unwrap().iter().find(|edge| edge.0 == trigger).map(|edge| edge.1)
    }
}

const OWNER: RecordAccess = RecordAccess {
    address: Address { api: API, slot: 1, subslot: 1 },
    index: 0xB02E,
    ar: Some(ArId(1)),
    is_supervisor: false,
    may_write: true,
    is_starting: false,
};
const SUPERVISOR: RecordAccess =
    RecordAccess { ar: Some(ArId(2)), is_supervisor: true, may_write: false, ..OWNER };
/// Function control as it leaves the factory, and with scaling.
const PLAIN: u8 = 0x32;
const SCALED: u8 = 0x3A;

/// An encoder of 1000 steps and 4 revolutions.
fn small() -> Encoder {
    let axis = Axis::Rotary { steps_per_revolution: 1000, revolutions: 4 };
    Encoder { axis, ..Encoder::default() }
}

fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|i| u8::from_str_radix(&digits[i..i + 2], 16).unwrap())
        .collect()
}

fn words(bytes: &[u8]) -> String {
    Vec::from_iter(bytes.chunks(2).map(|w| format!("{:02x}{:02x}", w[0], w[1]))).join(" ")
}

/// Record 0xBF00.
fn record(function: u8, units: u64, range: u64, unit: u8, reference: f32) -> Vec<u8> {
    let fields =
        [&units.to_be_bytes()[..], &range.to_be_bytes(), &[1, unit], &reference.to_be_bytes()];
    [&[function][..], &fields.concat(), &[0; 8]].concat()
}

/// An encoder whose cycle is a millisecond.
struct Rig {
    bench: TestBench,
    hand: Arc<Hand>,
    offer: PluggableModule,
    telegram: &'static Telegram,
}

impl Rig {
    fn new(telegram: u16) -> Self {
        Self::of(small(), telegram)
    }

    /// With a [`Hand`], unless `encoder` has a sensor.
    fn of(mut encoder: Encoder, telegram: u16) -> Self {
        let hand = Arc::new(Hand { shaft: Some(Shaft::default()).into(), ..Hand::default() });
        encoder.sensor.get_or_insert(hand.clone());
        let telegram = Telegram::find(telegram).unwrap();
        let offer = encoder.offer(String::new(), &[telegram]);
        Self { bench: TestBench::new(&offer, BTreeMap::new()).unwrap(), hand, offer, telegram }
    }

    /// Takes the power away, and gives it back.
    fn power_cycle(&mut self) {
        self.bench = TestBench::new(&self.offer, self.bench.context.stored.clone()).unwrap();
    }

    fn shaft(&self, change: impl FnOnce(&mut Shaft)) {
        change(self.hand.shaft.lock().unwrap().get_or_insert_default());
    }

    fn present(&self, codes: &[u16]) {
        let all = codes.iter().map(|&code| Condition::from_code(code).unwrap());
        self.shaft(|it| it.conditions = all.fold(Conditions::NONE, |all, one| all.with(one, true)));
    }

    fn edge(&self, trigger: Trigger, steps: i64) {
        self.hand.edges.lock().unwrap().push((trigger, steps));
    }

    fn cycle_after(&mut self, millis: u64, output: Option<&[u8]>) -> String {
        self.bench.written = Some(self.hand.clone());
        self.bench.cycle(self.bench.context.now + Duration::from_millis(millis), output);
        self.hand.edges.lock().unwrap().clear();
        words(&self.bench.input)
    }

    fn cycle(&mut self, output: &str) -> String {
        self.cycle_after(1, Some(&bytes(output)))
    }

    fn control(&mut self, g1_stw: u16) -> String {
        self.cycle(&format!("0400 {g1_stw:04x}"))
    }

    /// Lets some ticks pass without a controller.
    fn rest(&mut self) {
        (0..3).for_each(|_| _ = self.cycle_after(100, None));
    }

    fn values(&self) -> EncoderValues {
        bytemuck::cast_slice(&self.bench.values)[0]
    }

    fn signal(&self, signal: Signal) -> u64 {
        self.telegram.read(Direction::Input, &self.bench.input, signal).unwrap()
    }

    fn command(&mut self, command: Command) -> Result<(), Rejection> {
        self.bench.command(|reply| crate::Command::Encoder(command, reply)).unwrap()
    }

    fn configure(
        &mut self,
        change: impl Fn(&mut Parameters) + Send + 'static,
    ) -> Result<(), Rejection> {
        self.command(Command::Configure(Box::new(move |it| {
            change(it);
            true
        })))
    }

    fn summary(&self) -> Arc<Summary> {
        self.bench.handler.summary().unwrap().encoder().unwrap()
    }

    fn events(&mut self) -> Vec<Event> {
        let own = |(_, event)| match event {
            ModuleEvent::Encoder(event) => event,
            other => panic!("{other:?}"),
        };
        self.bench.context.events.drain(..).map(own).collect()
    }

    fn write(&mut self, access: RecordAccess, data: &[u8]) -> Result<(), Error> {
        let result = self.bench.handler.write_record(&mut self.bench.context, access, data);
        result.unwrap().map_err(|refusal| refusal.error)
    }

    fn read(&mut self, access: RecordAccess) -> Result<Vec<u8>, Error> {
        self.bench.handler.read_record(&mut self.bench.context, access).unwrap()
    }

    /// A controller's start-up with these records.
    fn start_up(&mut self, records: &[(u16, &[u8])]) {
        for &(index, data) in records {
            self.write(RecordAccess { index, is_starting: true, ..OWNER }, data).unwrap();
        }
        let written = BTreeSet::from_iter(records.iter().map(|record| record.0));
        self.bench.handler.parameterized(&mut self.bench.context, 1, &written);
    }

    fn request(&mut self, access: RecordAccess, request: &str) -> String {
        self.write(access, &bytes(request)).unwrap();
        words(&self.read(access).unwrap())
    }

    /// The values of a parameter, with their format and count.
    fn get(&mut self, number: u16, subindex: u16, elements: u8) -> String {
        let request = format!("0101 0001 10{elements:02x} {number:04x} {subindex:04x}");
        self.request(OWNER, &request)[10..].into()
    }

    /// Changes a parameter to a `value` of 2, 4 or 8 bytes. Gives the error number, if any.
    fn set_as(&mut self, access: RecordAccess, number: u16, value: &str) -> Option<u8> {
        let format = [0x42, 0x43, 0, 0x37][bytes(value).len() / 2 - 1];
        let request = format!("0102 0001 1001 {number:04x} 0000 {format:02x}01 {value}");
        bytes(&self.request(access, &request)).get(7).copied()
    }

    fn set(&mut self, number: u16, value: &str) -> Option<u8> {
        self.set_as(OWNER, number, value)
    }
}
