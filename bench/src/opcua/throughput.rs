//! Reads and notifications per second, beside an open62541 server with the same NodeIds.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use opcua::types::NodeId;
use pnrt_bench::{Result, median, sibling};
use serde_json::json;

use super::{Client, PORT, node};
use crate::contestant::device;
use crate::harness::Harness;
use crate::report::{Report, figure, spread};

const RIVAL_PORT: u16 = 4841;
/// 500 channels, each with two variables that change in every cycle.
const CHANNELS: u16 = 500;
const MEASURING_TIME: Duration = Duration::from_millis(500);

type Measure = fn(&mut Client, &[NodeId]) -> Result<f64>;

const MEASURES: [(&str, Measure); 3] = [
    ("Reads of 1 node", |client, nodes| reads(client, &nodes[..1])),
    ("Reads of 1,000 nodes", reads),
    ("Notifications", notifications),
];

pub fn run(harness: &Harness, rounds: u32, report: &mut Report) -> Result<()> {
    let modules = format!(
        "[[module]]\nslot = 1\ntype = 'analog-input'\nchannels = {CHANNELS}\nsignal = '4-20mA'\n\
         simulate = {{ wave = 'ramp', period_s = 7 }}\n"
    );
    let _device = device::start(harness, "", &modules, 32, |_| {})?;
    let paths = (1..=CHANNELS).flat_map(|n| {
        ["SignalValue", "ProcessValue/DataValue"].map(|it| format!("1/1/Channels/AI_{n}/{it}"))
    });
    let nodes = Vec::from_iter(paths.map(|path| node(&path)));
    fs::write(
        harness.folder.path().join("nodes"),
        String::from_iter(nodes.iter().map(|id| format!("{id}\n"))),
    )?;
    let mut command = Command::new(sibling("pnrt-rivals")?);
    let rival = harness
        .spawn("open62541", command.args(["open62541", &RIVAL_PORT.to_string(), "nodes"]))?;
    harness.until(|| Client::connect(harness, RIVAL_PORT).ok())?.ok_or_else(|| rival.log())?;

    let mut rates = [(); 3].map(|()| [Vec::new(), Vec::new()]);
    for round in 0..rounds as usize {
        for ((_, measure), rates) in MEASURES.iter().zip(&mut rates) {
            for server in [round % 2, 1 - round % 2] {
                let mut client = Client::connect(harness, [PORT, RIVAL_PORT][server])?;
                rates[server].push(measure(&mut client, &nodes)?);
                client.close()?;
                harness.pause(Duration::from_millis(100))?;
            }
        }
    }

    let columns = [
        ("what", "Per second"),
        ("pnrt", "pnrt"),
        ("pnrt_rounds", "Its rounds"),
        ("open62541", "open62541"),
        ("open62541_rounds", "Its rounds"),
    ];
    let rows = MEASURES.iter().zip(&rates).map(|((what, _), rates)| {
        let cells =
            rates.iter().flat_map(|rates| [json!(median(rates.clone())), spread(rates.clone())]);
        [json!(what)].into_iter().chain(cells).collect()
    });
    report.table("opcua_throughput", "OPC UA beside open62541", &columns, &Vec::from_iter(rows))?;
    for ((what, _), rates) in MEASURES.iter().zip(rates) {
        let [ours, theirs] = rates.map(median);
        let figures = format!("{} times as many", figure(ours / theirs));
        report.target(
            &format!("{what} at least as fast as open62541's"),
            &figures,
            ours >= theirs,
        )?;
    }
    Ok(())
}

/// One after the other.
fn reads(client: &mut Client, nodes: &[NodeId]) -> Result<f64> {
    let request = client.prepare_read(nodes)?;
    Ok(rate(MEASURING_TIME, || client.read(&request))? / nodes.len() as f64)
}

/// It asks for two million a second, so that the server is the limit. 50 ms and 100 ms are the
/// shortest intervals that open62541 grants.
fn notifications(client: &mut Client, nodes: &[NodeId]) -> Result<f64> {
    for _ in 0..100 {
        client.subscribe(nodes, 100.0, 50.0)?;
    }
    // What has piled up meanwhile must not count.
    rate(3 * MEASURING_TIME, || Ok(client.publish()?.len()))?;
    rate(3 * MEASURING_TIME, || Ok(client.publish()?.len()))
}

fn rate(time: Duration, mut step: impl FnMut() -> Result<usize>) -> Result<f64> {
    let (start, mut count) = (Instant::now(), 0);
    while start.elapsed() < time {
        count += step()?;
    }
    Ok(count as f64 / start.elapsed().as_secs_f64())
}
