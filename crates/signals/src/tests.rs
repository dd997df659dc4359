//! A device's signals in virtual time.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_process_image::{CyclicApplication, Layout, Worker};
use pnrt_profiles::encoder::{Encoder, TELEGRAMS};
use pnrt_profiles::{PluggableModule, Station, WrittenValue};
use pnrt_protocol::model::{DataItem, DataType, Identity, Limits, Module, Submodule, Subslot};

use crate::{
    Catalog, Cyclic, Failures, GOOD, Hub, Kind, RawReader, RawWriter, Server, ServerOptions,
    Signals, WriterOptions,
};

fn station(offer: PluggableModule) -> Station {
    Station::new("test".into(), Identity::default(), Limits::default(), vec![(1, offer)])
}

/// An absolute encoder of 2^25 steps.
struct Rig {
    hub: Arc<Hub>,
    cyclic: Cyclic,
    layout: Layout,
}

impl Rig {
    fn new() -> Self {
        let station = station(Encoder::default().offer("Shaft".into(), &[&TELEGRAMS[0]]));
        let (hub, cyclic) = Hub::new(&station).unwrap();
        Self { hub, cyclic, layout: Layout::new(&station, &station.model.default_plugged()) }
    }

    fn writer(&self, names: &[&str], options: WriterOptions) -> RawWriter {
        let inputs =
            Vec::from_iter(names.iter().map(|name| self.hub.catalog().find(name).unwrap()));
        RawWriter::new(&self.hub.signals(), &inputs, options, "a test").unwrap()
    }

    /// The steps that the encoder gets in the cycle at so many milliseconds.
    fn cycle(&mut self, ms: u64) -> Option<i128> {
        self.cyclic.begin(Duration::from_millis(ms));
        match self.cyclic.written(&self.layout.submodules[1]).get(0) {
            WrittenValue::Good(steps) => steps.integer(),
            _ => None,
        }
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
    assert_eq!([10, 60, 61].map(|ms| rig.cycle(ms)), [Some(7), Some(7), None]);
    write(&mut writer, &[7]);
    assert_eq!(rig.cycle(900), Some(7));
    drop(writer);
    assert_eq!(rig.cycle(901), None);
}

#[test]
fn a_failure_of_one_cycle_is_still_found_once() {
    let input = [DataItem::new("level", DataType::Unsigned8)].into_iter().collect();
    let submodule = Submodule { input, ..Submodule::default() };
    let module = Module { subslots: vec![Subslot::fixed(1, submodule)], ..Module::default() };
    let station = station(PluggableModule::passive(module));
    let (hub, mut cyclic) = Hub::new(&station).unwrap();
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
        assert_eq!(rig.cycle(1), Some(steps.into()));
    }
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
    let server = Server::start(&[(&ServerOptions { socket: socket.clone(), group: None }, &hub)]);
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
