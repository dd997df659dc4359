//! From a frame on the wire to its notification at a client. The two are matched by their bytes, so
//! no timestamp of the server counts.

use std::collections::HashMap;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use opcua::types::Variant;
use pnrt_bench::{Result, connection, median, station};
use serde_json::json;

use super::{Client, PORT, node};
use crate::contestant::{Size, device};
use crate::harness::Harness;
use crate::report::{Report, figure};
use crate::wire::{Recorder, window};

const INTERVALS_MS: [f64; 5] = [1.0, 2.0, 5.0, 10.0, 100.0];
const MEASURING_TIME: Duration = Duration::from_secs(3);

pub fn run(harness: &Harness, report: &mut Report) -> Result<()> {
    let modules = Size::Small.modules();
    let mappings = connection(&*station(&modules)?, 32).submodules;
    let encoder = mappings.into_iter().find(|it| (it.address.slot, it.address.subslot) == (1, 2));
    let telegram = encoder.and_then(|it| it.input.data).ok_or("the demo has no encoder")?;
    let _device = device::start(harness, "", &modules, 32, |_| {})?;

    let (mut rows, mut medians) = (Vec::new(), Vec::new());
    for interval in INTERVALS_MS {
        let (recorder, mut client) = (Recorder::open(harness)?, Client::connect(harness, PORT)?);
        let granted =
            client.subscribe(&[node("1/2/Telegram/Input/IoTelegramImage")], interval, 0.0)?;
        let listener = thread::spawn(move || listen(client));
        // The shaft turns, so each frame has other bytes.
        let mut frames = HashMap::new();
        recorder.record(window(Duration::ZERO, MEASURING_TIME), |stamps, _, data| {
            frames.extend(data.get(telegram.clone()).map(|bytes| (bytes.to_vec(), stamps.kernel)));
        })?;
        let heard = listener.join().map_err(|_| "a client has panicked")??;
        let delay =
            |(bytes, time): &(Vec<u8>, SystemTime)| time.duration_since(*frames.get(bytes)?).ok();
        let mut delays =
            Vec::from_iter(heard.iter().filter_map(delay).map(|it| it.as_secs_f64() * 1e3));
        delays.sort_by(f64::total_cmp);
        let (p99, count) = (delays.get(delays.len() * 99 / 100).copied(), delays.len());
        let median = median(delays);
        rows.push(vec![
            json!(granted),
            json!(median),
            json!(p99),
            json!(count),
            json!(frames.len()),
        ]);
        // Leaving old values out would make a good median too.
        medians.push((interval, median, 100 * count >= 95 * frames.len()));
    }
    let columns = [
        ("publishing_ms", "Publishing interval"),
        ("median_ms", "Median"),
        ("p99_ms", "p99"),
        ("notified", "Frames notified"),
        ("frames", "of"),
    ];
    report.table(
        "opcua_latency",
        "From the wire to a client at a cycle of 1 ms, in ms",
        &columns,
        &rows,
    )?;
    for (interval, median, is_whole) in medians {
        let what =
            format!("at {interval} ms, nearly all frames, and a median within that plus 1 ms");
        report.target(
            &what,
            &format!("{} ms", figure(median)),
            is_whole && median <= interval + 1.0,
        )?;
    }
    Ok(())
}

/// The telegrams that come during a turn and shortly after, each with the time that it came.
fn listen(mut client: Client) -> Result<Vec<(Vec<u8>, SystemTime)>> {
    let (start, mut heard) = (Instant::now(), Vec::new());
    while start.elapsed() < MEASURING_TIME + Duration::from_millis(300) {
        let (values, now) = (client.publish()?, SystemTime::now());
        for value in values {
            if let Some(Variant::ByteString(bytes)) = value.value.value {
                heard.push((bytes.as_ref().to_vec(), now));
            }
        }
    }
    client.close().map(|()| heard)
}
