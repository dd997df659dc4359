//! Remote IO from its configuration to its bytes, in virtual time.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use pnrt_profiles::PluggableModule;
use pnrt_profiles::rio::Parameter;
use pnrt_profiles::rio::config::RemoteIoSettings;
use pnrt_profiles::test_bench::TestBench;
use pnrt_protocol::model::Submodule;

use crate::config::{Config, json_schema, modules};

/// The modules of `text`, in which `|` ends a line and the first is in slot 1.
pub(super) fn offers(text: &str) -> Vec<PluggableModule> {
    let text = format!("[[module]]|slot = 1|{text}").replace('|', "\n");
    let tables = text.parse::<toml::Table>().unwrap().remove("module").unwrap().try_into().unwrap();
    let offers = modules::offers(tables, &[], "p");
    offers.unwrap().into_iter().map(|(_, offer)| offer).collect()
}

pub(super) fn submodule(offer: &PluggableModule) -> &Submodule {
    &offer.module.subslots[0].submodules[0]
}

pub(super) fn bench(text: &str) -> TestBench {
    TestBench::new(&offers(text)[0], BTreeMap::new()).unwrap()
}

/// The input data of a cycle at `millis`, in hexadecimal.
pub(super) fn cycle(bench: &mut TestBench, millis: u64, output: Option<&[u8]>) -> String {
    bench.cycle(Duration::from_millis(millis), output);
    bench.input.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[test]
fn each_parameter_has_its_key() {
    let schema = json_schema::of::<RemoteIoSettings>();
    assert!(Parameter::ALL.iter().all(|(_, key, _)| schema["properties"][key].is_object()));
}

#[test]
fn idents_and_signals_follow_the_io_data() {
    for (text, ident, signals) in [
        (
            "type = 'digital-input'|channels = 33",
            0xFA10_0021,
            "0 DI_1-DI_32_Value, 4 DI_33_Value, 5 DI_1-DI_32_Q, 9 DI_33_Q",
        ),
        ("type = 'digital-input'|channels = 9|profile = 'plain'", 0xF010_0009, "0 DI_1-DI_9_Value"),
        (
            "type = 'analog-io'|inputs = 1|outputs = 2|signal = '0-10V'|readback = true",
            0xFA71_0102,
            "0 AI_1_Value, 2 AO_1_Readback, 4 AO_2_Readback, 6 AI_1_Q, 7 AO_1-AO_2_Q",
        ),
        (
            "type = 'analog-io'|inputs = 1|outputs = 1|signal = 'hart'|profile = 'pa'|readback = true",
            0xFB75_0101,
            "0 AI_1_Value, 4 AI_1_Q, 5 AO_1_Readback, 9 AO_1_Readback_Q",
        ),
        ("type = 'digital-output'|channels = 2|profile = 'pa'", 0xFB20_0002, ""),
    ] {
        let offer = &offers(text)[0];
        let placed = submodule(offer).input.placed();
        let found = Vec::from_iter(placed.map(|(at, item)| format!("{} {}", at.start, item.name)));
        assert_eq!((offer.module.ident, &*found.join(", ")), (ident, signals));
    }
}

#[test]
fn simulated_signals() {
    let analog = "type = 'analog-input'|profile = 'plain'|signal = 'unscaled'|channels = 2";
    let mut wave =
        bench(&format!("{analog}|simulate = {{ wave = 'ramp', period_s = 4, max = 16 }}"));
    assert_eq!(cycle(&mut wave, 1000, None), "0004000c");
    let mut counter = bench(&format!("{analog}|simulate = {{ counter_s = 1, min = 5, max = 7 }}"));
    let counts = [0, 999, 1000, 2000, 3000].map(|time| cycle(&mut counter, time, None));
    assert_eq!(counts, ["00050005", "00050005", "00060006", "00070007", "00050005"]);
    let mut bits = bench("type = 'digital-input'|channels = 10|simulate = { counter_s = 0.001 }");
    assert_eq!(cycle(&mut bits, 0x205, None), "0502ff03");
}

#[test]
fn inputs_can_be_wired_to_a_later_module() {
    let offers = offers(
        "type = 'digital-input'|channels = 3|simulate = { loopback = 2 }
        [[module.input]]|number = 2|simulate = { loopback = 2, output = 8 }
        [[module]]|slot = 2|type = 'digital-output'|channels = 8",
    );
    let [mut inputs, mut outputs] =
        [0, 1].map(|i| TestBench::new(&offers[i], BTreeMap::new()).unwrap());
    assert_eq!(cycle(&mut inputs, 0, None), "0007");
    cycle(&mut outputs, 1, Some(&[0b1000_0100]));
    assert_eq!(cycle(&mut inputs, 1, None), "0607");
}

#[test]
fn each_mistake_has_its_line_cause_and_remedy() {
    const AI: &str = "type = 'analog-input'|channels = 4|signal = '4-20mA'";
    for (lines, expected) in [
        ("type = 'analog-io'|channels = 4", "3: [module] has no `inputs`"),
        ("type = 'analog-input'|channels = 4", "3: [module] has no `signal`"),
        (
            "type = 'analog-input'|channels = 677|signal = 'hart'",
            "3: these channels take 1439 bytes",
        ),
        (&format!("{AI}|high_limit = 5"), "8: `high_limit = 5` is only for PA AI; remove it"),
        (&format!("{AI}|readback = true"), "8: `readback = true` is only for outputs"),
        (&format!("{AI}|status = 'classic'"), "8: `status = 'classic'` is only for `profile"),
        (&format!("{AI}|unit = 'bar'"), "8: `unit = 'bar'` has no `range`"),
        (&format!("{AI}|range = [5, 5]"), "8: `range = [5, 5]` is no range"),
        (&format!("{AI}|range = [0, 40000]"), "8: `range = 40000` is out of range"),
        (&format!("{AI}|range = 5"), "8: `range = 5` does not have 2 values"),
        (&format!("{AI}|unit = 'V'|[[module.input]]|number = 1"), "8: `unit = 'V'` has no"),
        (&format!("{AI}|[[module.input]]|number = 2|Unit = 'V'"), "10: `unit = 'V'` has no"),
        (&format!("{AI}|damping_s = nan"), "8: `damping_s = nan` is out of range"),
        (
            &format!("{AI}|profile = 'pa'|low_limit = 9|high_limit = 8"),
            "9: `low_limit = 9` is above `high_limit`",
        ),
        (&format!("{AI}|[[module.output]]|number = 1"), "8: `output` is only for a module with"),
        (&format!("{AI}|range = [0, 1.6]"), "8: `range = [0, 1.6]` has a fraction"),
        (&format!("{AI}|[[module.input]]|number = 5"), "9: `number = 5` is out of range"),
        (
            &format!("{AI}|input = [{{ number = 1, count = 3 }}, {{ number = 3 }}]"),
            "8: `number = 3` describes AI_3 a second time",
        ),
        (&format!("{AI}|simulate = {{ loopback = 1 }}"), "8: `loopback = 1` needs analog output 4"),
        (&format!("{AI}|simulate = {{ value = 4, min = 1 }}"), "8: unknown key `min`"),
        (
            &format!("{AI}|simulate_faults = {{ fault = 'supply', period_s = 5 }}"),
            "8: [simulate_faults] has no `duration_s`",
        ),
        (
            "type = 'analog-output'|channels = 1|data_type = 'uint16'|signal = '+-10V'",
            "8: `signal = '+-10V'` does not fit an unsigned `data_type`",
        ),
    ] {
        let text = format!("[device]|name = 'a'|[[module]]|slot = 1|{lines}").replace('|', "\n");
        let message =
            Config::parse(text.as_bytes(), Path::new("")).unwrap_err().in_file("a").to_string();
        assert!(message.starts_with(&format!("a:{expected}")), "{message}");
    }
}
