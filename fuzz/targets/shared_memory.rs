//! A segment into a client; or claims and mailboxes into a device, and from there into its cycle.

#![no_main]

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use pnrt_fuzz::input::{Input, join, split};
use pnrt_fuzz::rig::MS;
use pnrt_fuzz::stations;
use pnrt_process_image::{CyclicApplication, Image, Layout};
use pnrt_profiles::Station;
use pnrt_profiles::test_bench::TestBench;
use pnrt_signals::fuzzing::{self, Peer};
use pnrt_signals::{GOOD, Hub, RawReader};

static STATIONS: LazyLock<[Station; 4]> = LazyLock::new(|| {
    ["tank.toml", "demo.toml", "encoder.toml", "remote-io.toml"].map(stations::example)
});
const SAY: u8 = 0;
const WRITE: u8 = 1;
const CYCLE: u8 = 2;

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    if data.starts_with(b"pnrt") {
        return client(data);
    }
    let (mut start, steps) = split(data);
    device(start.pick(&*STATIONS).clone(), steps);
}

fn client(segment: &[u8]) {
    let Ok(signals) = fuzzing::open(segment) else { return };
    let all = Vec::from_iter(0..signals.catalog().signals.len());
    RawReader::new(&signals, &all).read();
    _ = signals.catalog().find("level");
}

fn device<'a>(station: Station, steps: impl Iterator<Item = Input<'a>>) {
    let (hub, mut cyclic) = Hub::new(&station).unwrap();
    let image = Image::small(Layout::new(&station, &station.model.default_plugged()));
    let stands = stations::modules_with_handlers(&station)
        .map(|it| TestBench::new(&it, BTreeMap::new()).unwrap());
    let (mut stands, mut peers, mut now) = (Vec::from_iter(stands), [None, None], Duration::ZERO);
    for mut input in steps {
        let (kind, peer) = (input.u8() % 4, &mut peers[usize::from(input.flag())]);
        let connect = || Peer::new(&hub).unwrap();
        match kind {
            SAY if input.rest().is_empty() => {}
            SAY => _ = peer.get_or_insert_with(connect).say(input.rest()).unwrap(),
            WRITE => {
                let words = peer.get_or_insert_with(connect).mailbox().iter();
                for (word, bytes) in words.skip(input.u8().into()).zip(input.rest().as_chunks().0) {
                    word.store(u64::from_ne_bytes(*bytes), Relaxed);
                }
            }
            CYCLE => {
                now += MS * u32::from(input.u8()).pow(2);
                cyclic.begin(now);
                stands.iter_mut().for_each(|stand| stand.cycle(now, None));
                for place in &image.layout().submodules {
                    cyclic.provide(place, &mut vec![0; place.plugged.submodule.input.length()]);
                }
                cyclic.publish(image.layout(), &image.blank());
                hub.failures(image.layout());
            }
            _ => *peer = None,
        }
    }
}

/// Segments, and for some inputs of each device a claim with two sets of values.
fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (number, station) in (0..).zip(&*STATIONS) {
        let (hub, _) = Hub::new(station).unwrap();
        seeds.extend((number == 0).then(|| fuzzing::segment(&hub).unwrap()));
        let inputs = (0..).zip(&hub.catalog().signals).filter(|(_, signal)| signal.is_writable);
        for inputs in Vec::from_iter(inputs).chunks(6) {
            let claim = [1, 0, 50].into_iter().chain(inputs.iter().map(|(index, _)| *index));
            let claim = [SAY, 0].into_iter().chain(claim.flat_map(u32::to_ne_bytes)).collect();
            let set = |count: u64, value: u64| {
                let status_and_value = |words| [GOOD].into_iter().chain(vec![value; words - 1]);
                let values = inputs.iter().flat_map(|(_, it)| status_and_value(it.words()));
                // Both counts belong in the ring's first slot.
                let words = [count, count].into_iter().chain(values);
                Vec::from_iter([WRITE, 0, 0].into_iter().chain(words.flat_map(u64::to_ne_bytes)))
            };
            let cycle = || vec![CYCLE, 0, 20];
            let steps = [set(4, 1), cycle(), set(8, 1e30f64.to_bits()), cycle()];
            let mut peer = Peer::new(&hub).unwrap();
            assert!(peer.say(&Vec::as_slice(&claim)[2..]).unwrap());
            seeds.push(join([vec![number], claim].into_iter().chain(steps)));
        }
    }
    seeds
}
