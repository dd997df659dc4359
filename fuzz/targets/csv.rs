//! A recording for `[[csv]]`. The last byte chooses how it is read.

#![no_main]

use std::time::Duration;

use pnrt_signals::Kind;
use pnrt_signals::linux_io::recording::{Format, Replay, TIME_UNITS, TimeColumn, Timing, Zone};

const SAMPLES: [&str; 6] = [
    "Time,Pressure,Valve\n0,1.5,1\n0.25,\"1,234.5\",0\n1,,1\n",
    "sep=;\r\nTIME [ms];pressure ;Valve\r\n0;1,5;WAHR\r\n0,25;1.234,5;FALSCH\r\n1;#NV;WAHR\r\n;;\r\n",
    "Title\n\nTime\tPressure\tValve\ns\tbar\t-\n23:59:59,5\t1e3\ton\n00:00:00,5\t-2\toff\n",
    "Time,Pressure,Valve\n1/2/24 12:59:59.5 PM,1.5,1\n1/3/24 1:00 AM,N/A,1\n",
    "Time (mm:ss),Pressure,Valve\n31-Jan-24 23:59:59:250+01:00,1,1\n2024-02-01,2,0\n",
    "Pressure\n1,5\n2\n",
];

libfuzzer_sys::fuzz_target!(init: pnrt_fuzz::seed(seeds()), |data: &[u8]| run(data));

fn run(data: &[u8]) {
    let Some((&last, content)) = data.split_last() else { return };
    let bits = |shift: u8, mask: u8| usize::from(last >> shift & mask);
    let kind = [Kind::F64, Kind::F32, Kind::I16, Kind::U64][bits(0, 3)];
    let columns = [("Pressure".into(), kind), ("Valve".into(), Kind::Bool)];
    let zone = Zone::named("CET-1CEST,M3.5.0,M10.5.0/3").filter(|_| bits(6, 3) == 3);
    let column = TimeColumn { headings: vec!["Time".into()], zone, ..TimeColumn::default() };
    let timing = match bits(3, 7) {
        0 => Timing::Column(column),
        1 => Timing::Period(Duration::from_micros(10)),
        unit => Timing::Column(TimeColumn { unit: Some(TIME_UNITS[unit].1), ..column }),
    };
    let decimal = [None, Some('.'), Some(','), None][bits(6, 3)];
    let format = Format { columns: columns[..2 - bits(2, 1)].into(), timing, decimal };
    if let Ok(replay) = Replay::parse(content, &format, true) {
        for seconds in [0, 1, 1 << 32] {
            assert_eq!(replay.at(Duration::from_secs(seconds)).len(), format.columns.len());
        }
    }
}

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    let files = SAMPLES.into_iter().flat_map(|text| [text.into(), pnrt_fuzz::utf_16(text)]);
    files.flat_map(|file| [0, 12].map(|last| [&*file, &[last]].concat()))
}
