//! `pnrt demo`: the device of `examples/demo.toml` and a small PLC program, on a network of their own.

use std::f64::consts::TAU;
use std::path::Path;
use std::time::{Duration, Instant};

use pnrt_process_image::{Snapshot, SubmoduleLayout};
use pnrt_profiles::Companion;
use pnrt_profiles::encoder::{EncoderValues, Signal, g1, stw2};
use pnrt_profiles::rio::{ChannelValues, GroupProfile};
use pnrt_protocol::controller::Controller;
use pnrt_protocol::model::Direction;
use pnrt_rt_core::test_network::{Side, TestNetwork};

use super::{Failure, say, stream};
use pnrt::config::{Config, cycle_ticks};
use pnrt::{Device, Interrupt};

const CONFIG: &str = include_str!("../../../examples/demo.toml");

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Stop after this long, rather than at Ctrl-C
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    seconds: Option<u32>,
    /// The cycle in microseconds: 31.25, 62.5, 125, 250, 500, 1000, 2000 and so on
    #[arg(long = "cycle-us", value_name = "N", default_value = "1000", value_parser = parse_cycle)]
    ticks: u16,
}

pub(super) fn parse_cycle(text: &str) -> Result<u16, &'static str> {
    text.replace(',', ".").parse().ok().and_then(cycle_ticks).ok_or(
        "a cycle is 31.25 µs, doubled any number of times up to 512000; write it without a unit",
    )
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let mut config = Config::parse(CONFIG.as_bytes(), Path::new(""))?.allowing(args.ticks);
    config.warnings.clear();
    let station = config.station.clone();
    let device = Device::of(config)?.interface(Side::Device.interface()).without_state();
    let interrupt = Interrupt::catch()?;
    let network = TestNetwork::new()?;
    if network.is_unprivileged {
        say(
            "Without privileges the demo runs in a user namespace on AF_PACKET. For AF_XDP and real-time priority, run it as root.",
        )?;
    }
    let running = device.start_in(Some(&network))?;
    let current = &running.handle().image;
    let image = current.image();
    let indices = &image.layout().submodules;
    let program = indices.clone();
    let _plc = network.start_plc(&station, args.ticks, move |controller, now| {
        plc_program(controller, &program, now)
    })?;

    let (start, statistics) = (Instant::now(), current.statistics());
    let mut sent = 0;
    for second in 1..=args.seconds.unwrap_or(u32::MAX) {
        if interrupt.wait(Duration::from_secs(second.into()).saturating_sub(start.elapsed())) {
            return Ok(());
        }
        running.check()?;
        let snapshot = image.latest();
        let values: Vec<_> = indices.iter().filter_map(|index| show(index, &snapshot)).collect();
        let before = std::mem::replace(&mut sent, statistics.sent.get());
        let late = |quantile| {
            statistics.lateness.quantile(quantile).unwrap_or_default().as_secs_f64() * 1e6
        };
        let (frames, skipped) = (sent - before, statistics.skipped.get());
        let timing = format!(
            "{frames} frames/s, late by {:.2} µs (median) and {:.1} µs (p99), {skipped} skipped",
            late(0.5),
            late(0.99)
        );
        if !stream(format_args!("{second:>4} s  {}\n        {timing}", values.join("  ")))? {
            return Ok(());
        }
    }
    match statistics.accepted.get() {
        0 => Err("the controller has not reached data exchange; give it more --seconds, or see the log above".into()),
        _ => Ok(()),
    }
}

/// Asks encoders for their absolute position, runs a light along digital outputs, and swings analog ones.
fn plc_program(controller: &mut Controller, submodules: &[SubmoduleLayout], now: Duration) {
    for submodule in submodules {
        let Some(output) = controller.output(submodule.plugged.address) else { continue };
        match submodule.profile.companion() {
            Some(Companion::Encoder(profile)) => {
                profile.telegram.write(Direction::Output, output, |signal| match signal {
                    Signal::Stw2Enc => stw2::CONTROL_BY_PLC.into(),
                    _ => g1::ABSOLUTE_POSITION.into(),
                })
            }
            Some(Companion::RemoteIo(profile)) if profile.group.value_type.is_analog() => {
                for (channel, bytes) in (0..).zip(output.as_chunks_mut().0) {
                    let angle = TAU * (now.as_secs_f64() / 12.0 + f64::from(channel) / 4.0);
                    *bytes = ((27648.0 * angle.sin()) as i16).to_be_bytes();
                }
            }
            _ => output.fill(1 << (now.as_secs() % 8)),
        }
    }
}

/// A submodule's values in a few characters.
fn show(submodule: &SubmoduleLayout, snapshot: &Snapshot) -> Option<String> {
    let data = snapshot.data(submodule);
    let values = match submodule.profile.companion()? {
        _ if !data.status.exchanging => "-".into(),
        Companion::Encoder(_) => {
            let values: &EncoderValues = data.value(0)?;
            format!("{:.1}° {:.0} rpm", values.position, values.velocity)
        }
        Companion::RemoteIo(GroupProfile { group, .. }) => {
            let signals =
                group.all().filter_map(|it| Some(data.value::<ChannelValues>(it)?.signal_value));
            match group.value_type.is_analog() {
                true => {
                    // Adding zero takes the sign off -0.0.
                    let rounded = signals.map(|signal| (signal * 10.0).round() / 10.0 + 0.0);
                    rounded.map(|signal| format!("{signal:.1} ")).collect::<String>()
                        + group.channels.first()?.parameters.signal_type.unit()
                }
                false => signals.map(|signal| format!("{signal:.0}")).collect(),
            }
        }
    };
    Some(format!("{} {values}", submodule.label))
}
