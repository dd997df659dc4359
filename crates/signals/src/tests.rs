//! A device's signals in virtual time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_process_image::{CyclicApplication, Layout, Worker};
use pnrt_profiles::encoder::{Encoder, TELEGRAMS};
use pnrt_profiles::source::{Sensor, Trigger};
use pnrt_profiles::{Function, PluggableModule, Station};
use pnrt_protocol::model::{DataItem, DataType, Identity, Limits, Module, Submodule, Subslot};

use crate::{
    Catalog, Cyclic, Failures, GOOD, Hub, Kind, Listen, RawReader, RawWriter, Server, Signals,
    WriterOptions,
};

fn station(offer: PluggableModule) -> Station {
    Station::new("test".into(), Identity::default(), Limits::default(), vec![(1, offer)])
}

/// An absolute encoder of 2^25 steps.
struct Rig {
    hub: Arc<Hub>,
    cyclic: Cyclic,
    sensor: Arc<dyn Sensor>,
}

impl Rig {
    fn new() -> Self {
        let mut station = station(Encoder::default().offer("Shaft".into(), &[&TELEGRAMS[0]]));
        let (hub, cyclic) = Hub::new(&mut station).unwrap();
        let Function::Encoder(encoder, _) = station.function(&station.model.default_plugged()[1])
        else {
            panic!("subslot 2 has the telegram");
        };
        Self { hub, cyclic, sensor: encoder.sensor.clone().unwrap() }
    }

    fn writer(&self, names: &[&str], options: WriterOptions) -> RawWriter {
        let inputs =
            Vec::from_iter(names.iter().map(|name| self.hub.catalog().find(name).unwrap()));
        RawWriter::new(&self.hub.signals(), &inputs, options, "a test").unwrap()
    }

    /// The steps and the speed in the cycle at so many milliseconds.
    fn cycle(&mut self, ms: u64) -> Option<(i64, f64)> {
        self.cyclic.begin(Duration::from_millis(ms));
        self.sensor.shaft(Duration::from_millis(ms)).map(|it| (it.steps, it.steps_per_second))
    }
}

fn write(writer: &mut RawWriter, values: &[u64]) {
    writer.set = values.iter().flat_map(|&value| [GOOD, value]).collect();
    writer.commit();
}

#[test]
fn an_input_fails_after_its_timeout_and_returns_with_the_next_write() {
    let mut rig = Rig::new();
    let timeout = Some(Duration::from_millis(50));
    let mut writer = rig.writer(&["steps"], WriterOptions { timeout, keep: false });
    assert_eq!(rig.cycle(1), None);
    write(&mut writer, &[7]);
    assert_eq!([10, 60, 61].map(|ms| rig.cycle(ms)), [Some((7, 0.0)), Some((7, 0.0)), None]);
    write(&mut writer, &[7]);
    assert_eq!(rig.cycle(900), Some((7, 0.0)));
    drop(writer);
    assert_eq!(rig.cycle(901), None);
}

#[test]
fn a_failure_of_one_cycle_is_still_found_once() {
    let input = [DataItem::new("level", DataType::Unsigned8)].into_iter().collect();
    let submodule = Submodule { input, ..Submodule::default() };
    let module = Module { subslots: vec![Subslot::fixed(1, submodule)], ..Module::default() };
    let mut station = station(PluggableModule::passive(module));
    let (hub, mut cyclic) = Hub::new(&mut station).unwrap();
    let layout = Layout::new(&station, &station.model.default_plugged());
    let mut writer =
        RawWriter::new(&hub.signals(), &[1], WriterOptions::default(), "a test").unwrap();
    for status in [GOOD, 0, GOOD] {
        writer.set = [status, 7].into();
        writer.commit();
        cyclic.begin(Duration::ZERO);
    }
    let found = hub.failures(&layout);
    assert_eq!((found.failed.len(), found.bad.len(), found.is_transient), (1, 1, true));
    assert_eq!(hub.failures(&layout), Failures::default());
}

#[test]
fn writers_follow_each_other_without_a_gap_and_without_end() {
    let mut rig = Rig::new();
    for steps in 1..1000 {
        write(&mut rig.writer(&["steps"], WriterOptions::default()), &[0]);
        let mut writer = rig.writer(&["steps"], WriterOptions::default());
        write(&mut writer, &[steps]);
        assert_eq!(rig.cycle(1), Some((steps as i64, 0.0)));
    }
}

#[test]
fn a_speed_that_nobody_writes_is_measured_across_the_wrap_and_edges_latch() {
    let mut rig = Rig::new();
    let mut writer = rig.writer(&["steps", "probe2", "mark"], WriterOptions::default());
    let triggers =
        [Trigger::Rising(0), Trigger::Rising(1), Trigger::Falling(1), Trigger::ReferenceMark];
    let mut cycle = |ms, values: [u64; 3]| {
        write(&mut writer, &values);
        let speed = rig.cycle(ms).unwrap().1;
        (speed, triggers.map(|it| rig.sensor.edge(it, Duration::ZERO, Duration::ZERO)))
    };
    assert_eq!(cycle(100, [(1 << 25) - 10, 1, 0]), (0.0, [None; 4]));
    assert_eq!(cycle(350, [15, 0, 1]), (100.0, [None, None, Some(15), Some(15)]));
    assert_eq!(cycle(351, [16, 1, 1]), (100.0, [None, Some(16), None, None]));
}

#[test]
fn a_speed_that_nobody_writes_is_right_at_several_laps_in_its_window() {
    let mut rig = Rig::new();
    let mut writer = rig.writer(&["steps"], WriterOptions::default());
    let speeds = (1..=11).map(|cycle| {
        write(&mut writer, &[(cycle << 23) % (1 << 25)]);
        rig.cycle(10 * cycle).unwrap().1
    });
    assert_eq!(Vec::from_iter(speeds)[10], f64::from(100 << 23));
}

#[test]
fn a_vendors_items_get_names_of_their_own() {
    let item = |data_type| DataItem::new("Value", data_type);
    let submodule = Submodule {
        input: [item(DataType::Float32Unsigned8), item(DataType::N2)].into_iter().collect(),
        output: [item(DataType::VisibleString(9))].into_iter().collect(),
        ..Submodule::default()
    };
    let subslots = vec![Subslot::fixed(1, submodule)];
    let module = Module { name: "AI".into(), subslots, ..Module::default() };
    let catalog = Catalog::of(&station(PluggableModule::passive(module)));
    let found =
        catalog.signals[1..].iter().map(|it| format!("{} {} {}", it.name, it.path, it.type_name()));
    let expected = [
        "AI.Value 1/1/Value float32",
        "AI.Value_status 1/1/Value_status uint8",
        "AI.Value_2 1/1/Value_2 int16",
        "AI.Value_3 1/1/Value_3 bytes[9]",
    ];
    assert_eq!(Vec::from_iter(found), expected);
}

#[test]
fn a_float32_holds_no_number_that_would_become_infinite() {
    let numbers = [f32::MAX.into(), f64::INFINITY, f64::NAN, 1e39, -1e300];
    assert_eq!(numbers.map(|it| Kind::F32.holds(it.to_bits())), [true, true, true, false, false]);
    assert_eq!(Kind::F32.nearest(1e39.into()), None);
}

#[test]
fn a_device_that_goes_without_a_word_leaves_none_of_its_values() {
    let hub = Rig::new().hub;
    let socket = std::env::temp_dir().join(format!("pnrt-test-{}.sock", std::process::id()));
    let server = Server::start(&[(&Listen { socket: socket.clone(), group: None }, &hub)]);
    let cycle = Worker::spawn("cycle", move |stop| {
        while !stop.load(Relaxed) {
            hub.segment.ring().push(&[9, 0, 0, GOOD, 1]);
            crate::memory::wake(hub.segment.ring().counter());
            std::thread::park_timeout(Duration::from_millis(1));
        }
    });
    let mut reader = RawReader::new(&Signals::connect(&socket).unwrap(), &[0]);
    drop(cycle);
    assert_eq!(reader.read().set, [GOOD, 1]);
    drop(server);
    let last = reader.read();
    assert_eq!((last.cycle, last.has_stopped, last.set), (9, true, &[0, 0][..]));
}
