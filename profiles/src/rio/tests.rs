//! What no configuration brings about. The package's `config::tests` have all the rest.

use std::collections::BTreeMap;
use std::time::Duration;

use pnrt_protocol::model::{Channel, DataItem, DataType, IoData, Quality, QualityFormat};

use super::simulation::{Simulated, Source, TimedFault};
use super::*;
use crate::ModuleEvent;
use crate::source::Faults;
use crate::test_bench::TestBench;

#[test]
fn a_fault_of_one_cycle_outlasts_a_full_queue() {
    let kind = Kind { is_pa: false, is_analog: false, direction: Direction::Input };
    let parameters = Parameters::new(kind, ValueType::Boolean, SignalType::Digital24V);
    let fault = TimedFault {
        faults: Faults { supply: true, ..Faults::default() },
        start: Duration::ZERO,
        duration: Duration::from_millis(1),
        period: Some(Duration::from_millis(2)),
    };
    let group = ChannelGroup {
        profile: Profile::Fa,
        value_type: ValueType::Boolean,
        channels: vec![ChannelSetup { label: "".into(), unit: "".into(), range: None, parameters }],
        inputs: 1,
        readback: false,
        terminals: Some(Arc::new(Simulated(vec![(Source::Constant(1.0), vec![fault])]))),
    };
    let mut bench = TestBench::new(&group.offer(String::new()), BTreeMap::new()).unwrap();
    // The fault comes in each even cycle. The last one that fits the queue says that it has gone.
    (0..=2001).for_each(|millis| bench.step(Duration::from_millis(millis), None));
    assert!(bench.lost_events.get() > 0);
    bench.handler.take_events(&mut bench.context);
    bench.context.events.clear();
    [2003, 2005].into_iter().for_each(|millis| bench.cycle(Duration::from_millis(millis), None));
    let appears = |it: &(_, _)| matches!(it.1, ModuleEvent::RemoteIo(it) if it.appears());
    assert_eq!(Vec::from_iter(bench.context.events.iter().map(appears)), [true, false]);
}

#[test]
fn a_vendors_channel_list_is_enough_to_decode() {
    let channel = |number, bits, bit_offset, format| {
        let quality = Some(Quality { bit_offset, format, opposite_direction: false });
        Channel { number, bits, quality }
    };
    let types = [DataType::Float32Unsigned8, DataType::Unsigned16, DataType::OctetString(9)];
    let data = IoData {
        items: types.map(|data_type| DataItem::new("", data_type)).into(),
        channels: vec![
            channel(4, 0..32, 32, QualityFormat::Status),
            channel(5, 40..56, 57, QualityFormat::Qualifier),
            channel(6, 63..64, 58, QualityFormat::Qualifier),
            channel(7, 64..128, 59, QualityFormat::Qualifier),
        ],
    };
    let bytes = [0x40, 0, 0, 0, 0x48, 0xFF, 0xFE, 0b1000_0010];
    let wires = Wire::all(&data, Direction::Input);
    let found = wires.iter().map(|wire| (wire.number, wire.value(&bytes), wire.status(&bytes)));
    let expected = [(4, 2.0, 0x48), (5, 65534.0, 1), (6, 1.0, 0)];
    assert!(found.eq(expected.map(|(number, value, status)| (number, Some(value), Some(status)))));
    assert_eq!(wires[0].value(&bytes[..3]), None);
}
