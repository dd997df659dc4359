//! Other stacks: a command, and the GSDML of the device that it runs.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;

use nix::unistd::Pid;
use pnrt_bench::{Result, sibling};
use pnrt_profiles::{PluggableModule, Station};
use pnrt_protocol::gsdml::{self, ModuleItem};
use pnrt_protocol::model::{Identity, Limits};
use pnrt_protocol::wire::Writer;
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_protocol::wire::dcp::{self, Pdu, option, service};
use pnrt_protocol::wire::ethernet::{Frame, MAX_FRAME};
use pnrt_rt_core::net::{Frames, Interface, PacketSocket};
use pnrt_rt_core::test_network::Side;

use super::{Sender, Size};
use crate::harness::{Harness, PRIORITY};

const STATION: &str = "rival";

#[derive(Clone, Debug)]
pub enum Rival {
    /// The crate of that name, in the program of `bench/rivals`.
    Pnio,
    Given {
        station: Arc<Station>,
        command: String,
    },
}

impl Rival {
    pub fn given(gsdml: &str, command: &str) -> Result<Self> {
        Ok(Self::Given { station: station(gsdml.as_ref())?, command: command.into() })
    }

    pub fn start(&self, harness: &Harness, size: Size, ticks: u16) -> Result<Option<Sender>> {
        let line = match self {
            Self::Given { command, .. } => command.clone(),
            Self::Pnio => {
                let words = if size == Size::Full { 717 } else { 8 };
                format!(r#""$0" pnio {words} {} {PRIORITY}"#, harness.cpu)
            }
        };
        // As with `ip netns exec`, /sys has to show the interfaces of the namespace.
        let script = format!("mount -t sysfs sysfs /sys && exec {line}");
        let mut command = Command::new("unshare");
        command.args(["--mount", "sh", "-c", &script]).arg(sibling("pnrt-rivals")?);
        command.envs([
            ("INTERFACE", harness.network.interface(Side::Device).into()),
            ("STATION", STATION.into()),
            ("ADDRESS", Side::Device.address().address.to_string()),
            ("CYCLE_US", ((TICK * ticks.into()).as_nanos() as f64 / 1e3).to_string()),
        ]);
        let process = harness.spawn("rival", &mut command)?;
        let plc = match (answers(harness)?, self) {
            (false, _) => None,
            (true, Self::Given { station, .. }) => harness.connect(station, ticks, |_| {})?,
            (true, Self::Pnio) => harness.connect(
                &*station(&harness.folder.path().join("pnio.xml"))?,
                ticks,
                |_| {},
            )?,
        };
        let Some(plc) = plc else {
            process.log().lines().rev().take(3).for_each(|line| eprintln!("  it said: {line:?}"));
            return Ok(None);
        };
        if harness.priority_error.is_none() {
            promote(process.pid(), harness.cpu)?;
        }
        Ok(Some(Sender { _controller: Box::new(plc), process, path: None }))
    }
}

/// The first access point with its default modules. Without any, the first module in its first slot.
fn station(path: &Path) -> Result<Arc<Station>> {
    let read = || Ok(gsdml::read(&fs::read(path)?, None)?);
    let file = read()
        .map_err(|error: Box<dyn std::error::Error>| format!("{}: {error}", path.display()))?;
    let point = file.access_points.first().ok_or("the GSDML has no access point")?;
    let mut plugged: Vec<(u16, &ModuleItem)> = point
        .modules
        .iter()
        .flat_map(|it| it.default.iter().map(|slot| (slot, &*it.item)))
        .collect();
    if plugged.is_empty() {
        plugged.extend(
            point.modules.first().and_then(|it| Some((it.allowed.iter().next()?, &*it.item))),
        );
    }
    let offers = plugged.into_iter().chain([(point.slot, &point.module)]);
    let offers = offers
        .filter_map(|(slot, item)| Some((slot, PluggableModule::passive(gsdml::merge(&[item])?))));
    let identity =
        Identity { vendor_id: file.vendor_id, device_id: file.device_id, ..Identity::default() };
    Ok(Arc::new(Station::new(STATION.into(), identity, Limits::default(), offers.collect())))
}

/// Waits until the device answers DCP. The controller would ask only once a second.
fn answers(harness: &Harness) -> Result<bool> {
    let socket = harness.network.inside(Side::Controller, || {
        PacketSocket::open(
            &Interface::open(harness.network.interface(Side::Controller))?,
            Frames::Acyclic,
        )
    })?;
    let filter = Writer::new().dcp_block(option::NAME, None, STATION.as_bytes()).finish();
    let from = harness.network.mac(Side::Controller);
    let request =
        Pdu::request(service::IDENTIFY, 0xBE, filter).frame(from, dcp::IDENTIFY_MULTICAST, None);
    let answer = harness.until(|| {
        socket.send(&request).ok()?;
        Frame::parse(socket.receive(&mut [0; MAX_FRAME])?)
            .ok()
            .filter(|it| it.destination == from)
            .map(drop)
    })?;
    Ok(answer.is_some())
}

/// Puts the threads that a rival has made real-time ones on the senders' core, the most urgent at
/// their priority and the others as far below as they were. If it has none, all its threads count.
fn promote(process: Pid, cpu: usize) -> Result<()> {
    let mut threads = Vec::new();
    for task in fs::read_dir(format!("/proc/{process}/task"))?.flatten() {
        let stat = fs::read_to_string(task.path().join("stat")).unwrap_or_default();
        // Field 40, counted past the name, which may have blanks.
        let priority =
            stat.rsplit_once(") ").and_then(|(_, rest)| rest.split(' ').nth(37)?.parse().ok());
        threads.extend(priority.map(|priority: u8| (task.file_name(), priority)));
    }
    let highest = threads.iter().map(|(_, priority)| *priority).max().unwrap_or(0);
    for (thread, priority) in threads.iter().filter(|(_, priority)| *priority > 0 || highest == 0) {
        let priority = PRIORITY.saturating_sub(highest - priority).max(1);
        for (program, flags, value) in [("taskset", "-cp", cpu), ("chrt", "-fp", priority.into())] {
            let mut command = Command::new(program);
            command.args([flags, &value.to_string()]).arg(thread).stdout(Stdio::null());
            if !command.status()?.success() {
                return Err(format!("{program} has failed for a rival's thread").into());
            }
        }
    }
    Ok(())
}
