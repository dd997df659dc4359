//! The senders whose frames are timed. Each is a process of its own, so that all are weighed alike.

pub mod device;
pub mod floor;
mod rival;

use std::any::Any;

use pnrt_bench::{DEMO, Result};
use pnrt_rt_core::test_network::Side;

use crate::harness::{Harness, Process};
use rival::Rival;

pub const PNRT: &str = "pnrt";
pub const FLOOR: &str = "floor";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Size {
    /// The shortest frame there is; for pnrt the device of `pnrt demo`
    Small,
    /// 1440 bytes each way
    Full,
}

impl Size {
    /// pnrt's modules for it, in TOML.
    pub fn modules(self) -> String {
        match self {
            Self::Small => DEMO[DEMO.find("[[module]]").unwrap_or(0)..].into(),
            Self::Full => pnrt_bench::loopbacks(1, 1435),
        }
    }
}

#[derive(Clone, Debug)]
enum Kind {
    /// With this line under `[realtime]`.
    Pnrt(&'static str),
    Floor,
    Rival(Rival),
}

#[derive(Clone, Debug)]
pub struct Contestant {
    pub name: String,
    kind: Kind,
}

/// A contestant in data exchange. Dropping it frees the link.
pub struct Sender {
    // Dropped first, while there is a device to answer its Release.
    _controller: Box<dyn Any>,
    pub process: Process,
    /// How its frames travel, if it tells.
    pub path: Option<String>,
}

impl Contestant {
    /// Those that are named in `only`, or else the usual ones and the `rivals`.
    pub fn all(rivals: &[String], only: &[String]) -> Result<Vec<Self>> {
        let own = [
            (PNRT, Kind::Pnrt(""), true),
            ("pnrt-packet", Kind::Pnrt("mode = 'af-packet'"), true),
            ("pnrt-jitter", Kind::Pnrt("optimize = 'jitter'"), false),
            ("pnrt-cpu", Kind::Pnrt("optimize = 'cpu'"), false),
            (FLOOR, Kind::Floor, true),
            ("pnio", Kind::Rival(Rival::Pnio), true),
        ];
        let mut all = Vec::from(own);
        for [name, gsdml, command] in rivals.as_chunks().0 {
            if all.iter().any(|(taken, ..)| taken == name) {
                return Err(
                    format!("there is a contestant {name} already; choose another name").into()
                );
            }
            all.push((name, Kind::Rival(Rival::given(gsdml, command)?), true));
        }
        let names = Vec::from_iter(all.iter().map(|(name, ..)| *name));
        if let Some(unknown) = only.iter().find(|name| !names.contains(&name.as_str())) {
            return Err(format!(
                "there is no contestant {unknown}; there are {}",
                names.join(", ")
            )
            .into());
        }
        all.retain(
            |(name, _, usual)| {
                if only.is_empty() { *usual } else { only.iter().any(|it| it == name) }
            },
        );
        Ok(all.into_iter().map(|(name, kind, _)| Self { name: name.into(), kind }).collect())
    }

    pub fn is_rival(&self) -> bool {
        matches!(self.kind, Kind::Rival(_))
    }

    pub fn has_opcua(&self) -> bool {
        matches!(self.kind, Kind::Pnrt(_))
    }

    /// A given rival has the frames that its GSDML gives it, which count as small.
    pub fn offers(&self, size: Size) -> bool {
        size == Size::Small || !matches!(self.kind, Kind::Rival(Rival::Given { .. }))
    }

    /// Frames flow both ways when this returns. `None` if a rival does not get that far.
    pub fn start(&self, harness: &Harness, size: Size, ticks: u16) -> Result<Option<Sender>> {
        // Some rivals need the address beforehand, and some leave theirs behind.
        let address = Side::Device.address();
        harness.shell(&format!(r#"ip -4 address flush dev "$INTERFACE" && ip address add {address} dev "$INTERFACE" && ip link set "$INTERFACE" up"#))?;
        match &self.kind {
            Kind::Pnrt(realtime) => {
                device::start(harness, realtime, &size.modules(), ticks, |_| {}).map(Some)
            }
            Kind::Floor => floor::start(harness, size, ticks).map(Some),
            Kind::Rival(rival) => rival.start(harness, size, ticks),
        }
    }
}
