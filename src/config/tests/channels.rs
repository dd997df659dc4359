//! What channels do over time.

use std::collections::BTreeSet;
use std::sync::Arc;

use pnrt_profiles::ModuleEvent;
use pnrt_profiles::rio::{
    Cause, Change, ChannelEvent, ChannelValues, Command, DiagnosisStatus, Invalid, Mode, Reason,
    Summary,
};
use pnrt_profiles::test_bench::TestBench;
use pnrt_protocol::device::RecordAccess;

use super::rio::{bench, cycle, offers, submodule};

const AI: &str = "type = 'analog-input'|channels = 1";
const PA_AO: &str = "type = 'analog-output'|channels = 1|profile = 'pa'|data_type = 'int16'
    signal = 'unscaled'|readback = true|substitute_value = 9";

fn events(bench: &mut TestBench) -> Vec<ChannelEvent> {
    let own = |(_, event)| match event {
        ModuleEvent::RemoteIo(event) => event,
        other => panic!("{other:?}"),
    };
    bench.context.events.drain(..).map(own).collect()
}

/// The causes that were raised since the last call, each with whether it came.
fn causes(bench: &mut TestBench) -> Vec<(Cause, bool)> {
    events(bench).iter().map(|event| (event.cause, event.appears())).collect()
}

fn errors(bench: &TestBench) -> Vec<u16> {
    bench.context.diagnosis.iter().map(|(_, diagnosis)| diagnosis.error_type).collect()
}

fn summary(bench: &TestBench) -> Arc<Summary> {
    bench.handler.summary().unwrap().remote_io().unwrap()
}

fn operate(bench: &mut TestBench, change: Change) -> Result<(), Invalid> {
    bench
        .command(|reply| pnrt_profiles::Command::RemoteIo(Command { numbers: 0..1, change }, reply))
        .unwrap()
}

fn write(bench: &mut TestBench, data: &[u8]) -> Result<(), String> {
    let access = RecordAccess { index: 1, ..RecordAccess::default() };
    bench.handler.write_record(&mut bench.context, access, data).unwrap().map_err(|it| it.reason)
}

#[test]
fn signals_become_values_by_the_27648_convention_or_their_range() {
    for (keys, signal, expected) in [
        ("signal = '4-20mA'", 12.0, "360001"),
        ("signal = '4-20mA'", 22.8142, "7eff01"),
        ("signal = '4-20mA'", 22.815, "7fff00"),
        ("signal = '4-20mA'", 1.1852, "ed0001"),
        ("signal = '4-20mA'", 1.184, "800000"),
        ("signal = '4-20mA'|wire_check = true", 1.184, "7fff00"),
        ("signal = '4-20mA'|substitute_value = 7", 30.0, "000700"),
        ("signal = '+-10V'", -10.0, "940001"),
        ("signal = '+-10V'", -11.7593, "810001"),
        ("signal = '+-10V'|profile = 'plain'", -11.77, "8000"),
        ("signal = '0-10V'|data_type = 'int32'", 10.0, "00006c0001"),
        ("signal = '0-10V'|data_type = 'uint16'", -1.0, "000001"),
        ("signal = '0-10V'|data_type = 'uint16'", 12.0, "ffff00"),
        ("signal = '0-20mA'|data_type = 'uint32'|range = [0, 4000000000]", 20.0, "ee6b280001"),
        ("signal = 'hart'|profile = 'pa'", 12.0, "4140000080"),
        ("signal = '4-20mA'|profile = 'pa'|range = [0, 8]", 22.0, "4110000078"),
        ("signal = '4-20mA'|profile = 'pa'|range = [0, 8]", 24.0, "4120000028"),
        ("signal = 'unscaled'", 40000.0, "7fff00"),
    ] {
        let mut bench = bench(&format!("{AI}|{keys}|simulate = {{ value = {signal} }}"));
        assert_eq!(cycle(&mut bench, 0, None), expected, "{keys} at {signal}");
    }
}

#[test]
fn outputs_are_held_at_the_ends_of_their_range() {
    for (signal, value, expected) in [
        ("+-10V", -27648i16, -10.0),
        ("+-10V", i16::MAX, 11.759),
        ("0-20mA", -5, 0.0),
        ("4-20mA", i16::MIN, 0.0),
        ("4-20mA", 13824, 12.0),
    ] {
        let mut bench = bench(&format!("type = 'analog-output'|channels = 1|signal = '{signal}'"));
        assert_eq!(cycle(&mut bench, 0, Some(&value.to_be_bytes())), "01");
        let signal_value =
            f64::from_bits(bench.values[std::mem::offset_of!(ChannelValues, signal_value) / 8]);
        assert!((signal_value - expected).abs() < 0.001, "{signal} at {value}: {signal_value}");
    }
}

#[test]
fn a_digital_pa_channel_is_one_byte_and_can_be_inverted() {
    let mut bench = bench(
        "type = 'digital-io'|profile = 'pa'|inputs = 2|outputs = 2|readback = true
        simulate = { loopback = 1 }|output = { number = 2, inversion = true }",
    );
    assert_eq!(cycle(&mut bench, 0, Some(&[0x81, 0x81])), "81808181");
    assert_eq!(cycle(&mut bench, 1, Some(&[0x25, 0x80])), "80814880");
}

#[test]
fn damping_reaches_63_percent_in_its_time_whatever_the_cycle() {
    for step in [1, 50] {
        let mut bench = bench(
            "type = 'analog-io'|inputs = 1|outputs = 1|signal = 'unscaled'|profile = 'plain'
            damping_s = 0.5|simulate = { loopback = 1 }",
        );
        cycle(&mut bench, 0, Some(&[0, 0]));
        let values =
            (1..=500 / step).map(|n| cycle(&mut bench, n * step, Some(&1000i16.to_be_bytes())));
        assert_eq!(Vec::from_iter(values).pop().unwrap(), format!("{:04x}", 632));
    }
}

#[test]
fn a_failed_input_follows_its_policy_in_each_status_mode() {
    for (policy, status, expected) in [
        ("substitute-value", "detailed", ["000948", "000580", "000948"]),
        ("last-valid-value", "detailed", ["00094c", "000580", "000548"]),
        ("last-valid-value", "classic", ["00094c", "000580", "000544"]),
        ("last-valid-value", "condensed", ["000924", "000580", "000524"]),
        ("actual-value", "detailed", ["7fff24", "000580", "7fff24"]),
        ("actual-value", "classic", ["7fff10", "000580", "7fff10"]),
    ] {
        let mut bench = bench(&format!(
            "{AI}|profile = 'pa'|status = '{status}'|data_type = 'int16'|signal = 'unscaled'
            substitute_policy = '{policy}'|substitute_value = 9|simulate = {{ value = 5 }}
            simulate_faults = {{ fault = 'supply', duration_s = 1, period_s = 2 }}"
        ));
        assert_eq!([0, 1000, 2000].map(|time| cycle(&mut bench, time, None)), expected, "{policy}");
    }
}

#[test]
fn a_failed_output_waits_for_its_substitute_time_and_follows_its_policy() {
    for (policy, failure, expected) in [
        ("substitute-value", None, ["000548", "000548", "000948"]),
        ("substitute-value", Some(&[0, 6, 0x24][..]), ["000548", "000548", "000948"]),
        ("substitute-value", Some(&[0, 6, 0xA0]), ["000948"; 3]),
        ("substitute-value", Some(&[0, 6, 0x48]), ["000680"; 3]),
        ("last-valid-value", Some(&[0, 6, 0x24]), ["000548"; 3]),
        ("actual-value", Some(&[0, 6, 0x24]), ["000624"; 3]),
        ("actual-value", None, ["000548"; 3]),
    ] {
        let mut bench =
            bench(&format!("{PA_AO}|substitute_time_s = 2|substitute_policy = '{policy}'"));
        assert!(cycle(&mut bench, 0, None).starts_with("0009"));
        assert_eq!(cycle(&mut bench, 1, Some(&[0, 5, 0x80])), "000580");
        assert_eq!(causes(&mut bench), []);
        let found = [1000, 2999, 3000].map(|time| cycle(&mut bench, time, failure));
        assert_eq!(found, expected, "{policy} {failure:?}");
        assert_eq!(cycle(&mut bench, 3001, Some(&[0, 7, 0x80])), "000780");
        let failed = [(Cause::Failed, true), (Cause::Failed, false)];
        assert_eq!(causes(&mut bench), failed[..if found[0] == "000680" { 0 } else { 2 }]);
    }
}

#[test]
fn what_is_not_finite_gets_nowhere() {
    for policy in ["last-valid-value", "actual-value"] {
        let mut bench = bench(&format!(
            "type = 'analog-io'|inputs = 1|outputs = 1|profile = 'pa'|signal = 'unscaled'
            damping_s = 1|high_limit = 3|simulate = {{ loopback = 1 }}|substitute_policy = '{policy}'"
        ));
        for (time, value) in (0..).zip([2.0, f32::NAN, f32::INFINITY, f32::NEG_INFINITY, 2.0]) {
            let output = [&value.to_be_bytes()[..], &[0x80]].concat();
            assert_eq!(cycle(&mut bench, time, Some(&output)), "4000000080");
        }
        assert_eq!(causes(&mut bench), [(Cause::Failed, true), (Cause::Failed, false)]);
        assert_eq!(operate(&mut bench, Change::ManualValue(f64::NAN)), Err(Invalid::Value));
        let infinite = Change::SimulationValue(f64::INFINITY, 0x80);
        assert_eq!(operate(&mut bench, infinite), Err(Invalid::Value));
    }
}

#[test]
fn a_fault_is_diagnosed_only_if_it_is_checked_for() {
    for (fault, check, cause, error, unchecked) in [
        ("wire-break", "wire_check", Cause::WireBreak, 0x06, "01"),
        ("short-circuit", "short_circuit_check", Cause::ShortCircuit, 0x01, "00"),
        ("supply", "supply_check", Cause::Supply, 0x11, "00"),
        ("load", "load_check", Cause::Load, 0x02, "00"),
    ] {
        for is_on in [true, false] {
            let mut bench = bench(&format!(
                "type = 'digital-output'|channels = 1|{check} = {is_on}
                simulate_faults = {{ fault = '{fault}', start_s = 0.001, duration_s = 0.001 }}"
            ));
            assert_eq!(cycle(&mut bench, 0, Some(&[1])), "01");
            assert_eq!(cycle(&mut bench, 1, Some(&[1])), if is_on { "00" } else { unchecked });
            assert_eq!(errors(&bench), Vec::from_iter(is_on.then_some(error)));
            assert_eq!(summary(&bench).active.contains_key(&(0, cause)), is_on);
            assert_eq!(cycle(&mut bench, 2, Some(&[1])), "01");
            assert!(errors(&bench).is_empty() && summary(&bench).active.is_empty());
        }
    }
}

#[test]
fn an_event_tells_whether_others_remain() {
    let mut bench = bench(
        "type = 'digital-input'|channels = 1|wire_check = true|supply_check = true
        simulate = { value = true }
        simulate_faults = [{ fault = 'wire-break', duration_s = 1 }, { fault = 'supply' }]",
    );
    cycle(&mut bench, 0, None);
    cycle(&mut bench, 1000, None);
    bench.handler.plugged(&mut bench.context, &[]);
    let events = events(&mut bench);
    assert!(events.iter().all(|event| event.status == DiagnosisStatus::QualifierBad));
    assert!(events.iter().map(|event| (event.cause, event.reason)).eq([
        (Cause::WireBreak, Reason::Appears),
        (Cause::Supply, Reason::Appears),
        (Cause::WireBreak, Reason::DisappearsOthersRemain),
        (Cause::Supply, Reason::Disappears),
    ]));
}

#[test]
fn limits_have_a_hysteresis_and_give_way_to_an_overflow() {
    let mut bench = bench(
        "type = 'analog-io'|inputs = 1|outputs = 1|profile = 'pa'|status = 'classic'
        data_type = 'int16'|signal = '0-20mA'|simulate = { loopback = 1 }
        input = { number = 1, signal = '0-10V', range = [0, 1000], low_limit = 100, high_limit = 900, range_check = true }
        output = { number = 1, range = [0, 2000] }",
    );
    for (value, status, error) in [
        (900i16, "80", None),
        (901, "8a", Some(7)),
        (896, "8a", Some(7)),
        (895, "80", None),
        (99, "89", Some(8)),
        (1100, "54", Some(7)),
        (1200, "10", Some(7)),
    ] {
        let input = cycle(&mut bench, 0, Some(&[&value.to_be_bytes()[..], &[0x80]].concat()));
        assert_eq!((&input[4..], errors(&bench)), (status, Vec::from_iter(error)), "{value}");
    }
    assert!(causes(&mut bench).ends_with(&[(Cause::HighLimit, false), (Cause::Overflow, true)]));
}

#[test]
fn forced_values_are_marked_in_each_status_mode() {
    let digital = "type = 'digital-input'|channels = 1|profile = 'pa'|simulate = { value = 0 }";
    for (module, status, expected) in [
        (PA_AO, "detailed", ["000181", "00019c", "000920"]),
        (PA_AO, "condensed", ["000181", "00013c", "00093c"]),
        (PA_AO, "classic", ["000160", "0001d8", "00091c"]),
        (digital, "detailed", ["bd", "9d", "20"]),
        (digital, "condensed", ["3d", "3d", "3c"]),
        (digital, "classic", ["61", "d9", "1c"]),
    ] {
        let mut bench = bench(&format!("{module}|status = '{status}'"));
        assert_eq!(operate(&mut bench, Change::SimulationValue(1.0, 0xFC)), Err(Invalid::Status));
        operate(&mut bench, Change::SimulationValue(1.0, 0x80)).unwrap();
        operate(&mut bench, Change::ManualValue(1.0)).unwrap();
        let steps = [
            (Change::Simulation(true), DiagnosisStatus::SimulationActive),
            (Change::Mode(Mode::Manual), DiagnosisStatus::ModeChanged),
            (Change::Mode(Mode::OutOfService), DiagnosisStatus::OutOfService),
        ];
        for ((command, event), expected) in steps.into_iter().zip(expected) {
            operate(&mut bench, command).unwrap();
            assert_eq!(cycle(&mut bench, 0, None), expected, "{status} {command:?}");
            assert!(summary(&bench).active.values().map(|it| it.1.status).eq([event]));
        }
        bench.handler.reset(&mut bench.context);
        cycle(&mut bench, 0, None);
        assert!(summary(&bench).active.values().all(|it| it.1.cause == Cause::Failed));
    }
}

#[test]
fn a_simulated_value_is_not_the_last_valid_one_afterwards() {
    for (keys, expected) in [
        ("substitute_policy = 'last-valid-value'", "000548"),
        ("substitute_policy = 'actual-value'", "000548"),
        ("substitute_time_s = 2", "000948"),
    ] {
        let mut bench = bench(&format!("{PA_AO}|{keys}"));
        cycle(&mut bench, 0, Some(&[0, 5, 0x80]));
        operate(&mut bench, Change::SimulationValue(1.0, 0x80)).unwrap();
        operate(&mut bench, Change::Simulation(true)).unwrap();
        assert_eq!(cycle(&mut bench, 1000, None), "000181");
        // The simulation has a past of its own, to try out the policy with.
        operate(&mut bench, Change::SimulationValue(1.0, 0x24)).unwrap();
        assert!(cycle(&mut bench, 2000, None).starts_with("0001"), "{keys}");
        operate(&mut bench, Change::Simulation(false)).unwrap();
        assert_eq!(cycle(&mut bench, 3000, None), expected, "{keys}");
    }
}

#[test]
fn a_record_sets_parameters_until_a_start_up_without_it() {
    let text =
        format!("{AI}|profile = 'pa'|signal = '4-20mA'|range = [0, 8]|simulate = {{ value = 5 }}");
    let (mut bench, default) =
        (bench(&text), submodule(&offers(&text)[0]).records[0].default.clone());
    let with = |offset: usize, bytes: &[u8]| {
        let mut data = default.clone();
        data[offset..][..bytes.len()].copy_from_slice(bytes);
        data
    };
    assert_eq!(cycle(&mut bench, 1000, None), "3f00000080");
    let before = summary(&bench).channels[0];
    for (data, reason) in [
        (with(0, &[5]), "its AI_1 signal is not allowed"),
        (with(2, &[3]), "its AI_1 substitute policy is not allowed"),
        (with(4, &(-1f32).to_be_bytes()), "its AI_1 damping in s is not allowed"),
        (with(12, &f32::NAN.to_be_bytes()), "its AI_1 high limit is not allowed"),
        (with(12, &[0, 0, 0, 0, 0x40, 0, 0, 0]), "its AI_1 low limit is above the high"),
    ] {
        assert_eq!(write(&mut bench, &data), Err(reason.into()));
    }
    write(&mut bench, &default).unwrap();
    assert_eq!(summary(&bench).channels[0], before);

    write(&mut bench, &with(0, &[2])).unwrap();
    bench.handler.parameterized(&mut bench.context, 1, &BTreeSet::from([1]));
    assert_eq!(cycle(&mut bench, 2000, None), "4080000080");
    assert!(summary(&bench).channels[0].changed > before.changed);
    bench.handler.parameterized(&mut bench.context, 1, &BTreeSet::new());
    assert_eq!(cycle(&mut bench, 3000, None), "3f00000080");
}
