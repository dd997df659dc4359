//! Parameter access, parameter records, telegrams and stored values into encoders and remote IO.

#![no_main]

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use pnrt_fuzz::input::{Input, join, split};
use pnrt_fuzz::rig::{MS, hex};
use pnrt_fuzz::stations;
use pnrt_profiles::PluggableModule;
use pnrt_profiles::encoder::{Encoder, TELEGRAMS};
use pnrt_profiles::test_bench::TestBench;
use pnrt_protocol::device::RecordAccess;
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::Plugged;
use pnrt_protocol::wire::Writer;

/// The acyclic handler of the examples, and each telegram of the demo's encoder.
static OFFERS: LazyLock<Vec<(PluggableModule, Vec<Plugged>)>> = LazyLock::new(|| {
    let examples = ["demo.toml", "encoder.toml", "remote-io.toml"].map(stations::example);
    let mut offers = Vec::from_iter(examples.iter().flat_map(stations::modules_with_handlers));
    let companion = offers[0].profiles.values().find_map(|it| it.companion());
    let Some(pnrt_profiles::Companion::Encoder(profile)) = companion else {
        panic!("the demo begins with its encoder");
    };
    let shaft = profile.encoder.clone();
    offers.extend(TELEGRAMS.iter().map(|it| Encoder::clone(&shaft).offer("".into(), &[it])));
    offers.into_iter().map(|offer| (offer.clone(), stations::plugged(&offer))).collect()
});
const WRITE: u8 = 0;
const PRM_END: u8 = 1;
const CYCLE: u8 = 2;
const RESTART: u8 = 3;
const DAMAGE: u8 = 4;
const RESET: u8 = 5;

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    let (mut start, steps) = split(data);
    let (offer, plugged) = start.pick(&OFFERS);
    let output_length = plugged.iter().map(|it| it.submodule.output.length()).sum();
    let (mut bench, mut written) =
        (TestBench::new(offer, BTreeMap::new()).unwrap(), BTreeSet::new());
    for mut input in steps {
        match input.u8() % 7 {
            WRITE => written.extend(write(&mut bench, input.pick(plugged), input)),
            PRM_END => {
                let subslot = input.pick(plugged).address.subslot;
                bench.handler.parameterized(
                    &mut bench.context,
                    subslot,
                    &std::mem::take(&mut written),
                );
            }
            CYCLE => {
                let (now, is_valid) =
                    (bench.context.now + MS * u32::from(input.u8()).pow(3), input.flag());
                bench.cycle(now, is_valid.then_some(&input.damage(vec![0; output_length])));
            }
            RESTART => {
                bench.handler.stop(&mut bench.context);
                bench = TestBench::new(offer, bench.context.stored)
                    .expect("it takes what it has stored");
            }
            DAMAGE => {
                let mut stored = bench.context.stored.clone();
                if let Some(value) = stored.values_mut().nth(usize::from(input.u8() % 3)) {
                    *value = input.damage(value.clone());
                }
                bench = TestBench::new(offer, stored).unwrap_or(bench);
            }
            RESET => {
                bench.context.stored.clear();
                bench.handler.reset(&mut bench.context);
            }
            _ => bench.context.is_disk_full = input.flag(),
        }
        bench.handler.summary();
    }
}

/// Writes a record and reads it. Gives its index if it was taken.
fn write(bench: &mut TestBench, plugged: &Plugged, mut input: Input<'_>) -> Option<u16> {
    let (who, index) = (input.u8(), input.u16());
    let mut access = RecordAccess {
        address: plugged.address,
        index,
        ar: Some(ArId(1 + u64::from(who & 1))),
        is_supervisor: who & 2 != 0,
        may_write: who & 4 == 0,
        is_starting: who & 12 == 8,
    };
    let mut data = input.rest().to_vec();
    // The device has checked these.
    if let Some(record) = plugged.submodule.records.iter().find(|record| record.index == index) {
        access.may_write = true;
        data.resize(record.default.len(), 0);
    }
    let result = bench.handler.write_record(&mut bench.context, access, &data);
    bench.handler.read_record(&mut bench.context, access);
    result?.is_ok().then_some(index)
}

fn seeds() -> Vec<Vec<u8>> {
    let write = |place: usize, who, index, data: &[u8]| {
        Writer::new().u8(WRITE).u8(place as u8).u8(who).u16(index).bytes(data).finish()
    };
    let cycle = |output: &str| hex(&format!("{CYCLE:02x} 05 01 {output} 0000 0000"));
    let mut seeds = Vec::new();
    for (number, (_, plugged)) in (0..).zip(&*OFFERS) {
        let mut steps = vec![vec![number]];
        for (place, plugged) in plugged.iter().enumerate() {
            let records = plugged.submodule.records.iter();
            steps.extend(records.map(|record| write(place, 8, record.index, &record.default)));
            steps.push(vec![PRM_END, place as u8]);
        }
        steps.extend(["0400 2000", "1400 3000", "2400 a000", "3400 0011"].map(cycle));
        steps.extend([vec![RESTART], [&[DAMAGE], &[0; 70][..]].concat(), cycle("0400 2000")]);
        seeds.push(join(steps));
    }
    let numbers = [922, 925, 944, 945, 951, 952, 964, 971, 972, 975, 979, 980, 60000, 60001, 61000];
    for number in numbers.into_iter().chain(65000..65012) {
        let mut requests = vec![format!("0101 0001 1001 {number:04x} 0000")];
        let values = ["4201 0001", "4301 00000064", "3701 0000000000001000", "0801 42c80000"];
        requests.extend(values.map(|value| format!("0102 0001 1001 {number:04x} 0000 {value}")));
        requests.push("0102 0002 1001 03cc 0000 1001 03cb 0000 4201 0064 4201 0001".into());
        let steps = requests.iter().map(|request| write(0, 0, 0xB02E, &hex(request)));
        seeds.push(join([vec![0]].into_iter().chain(steps).chain([cycle("0400 2000")])));
    }
    seeds
}
