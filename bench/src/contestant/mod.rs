//! The senders whose frames are timed.

mod bare;
mod device;

use std::hash::{BuildHasher, RandomState};
use std::thread;
use std::time::Duration;

use pnrt::config::Config;
use pnrt_bench::Result;
use pnrt_protocol::wire::cyclic::TICK;
use pnrt_rt_core::Options;
use pnrt_rt_core::lab::{Lab, Side};
use pnrt_rt_core::net::Mode;

/// What is the same for all contestants.
pub struct Arena {
    pub lab: Lab,
    pub config: Config,
    pub ticks: u16,
}

impl Arena {
    pub fn cycle(&self) -> Duration {
        TICK * self.ticks.into()
    }

    /// Interface, mode, core and priority.
    pub fn options(&self) -> Options {
        self.config.options(Side::Device.interface())
    }

    /// Comes before a controller starts. When in the cycle it wakes matters to the sender, and
    /// must not follow from how long that sender takes to start.
    fn shuffle_phase(&self) {
        let nanos = RandomState::new().hash_one(()) % self.cycle().as_nanos() as u64;
        thread::sleep(Duration::from_nanos(nanos));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contestant {
    Device,
    Bare,
}

/// A contestant at work, with its controller. Dropping it frees the link.
pub trait Sender {
    fn mode(&self) -> Mode;
}

impl Contestant {
    pub const ALL: [Self; 2] = [Self::Device, Self::Bare];

    pub fn name(self) -> &'static str {
        match self {
            Self::Device => "pnrt",
            Self::Bare => "bare loop",
        }
    }

    /// Frames flow both ways when this returns.
    pub fn start(self, arena: &Arena) -> Result<Box<dyn Sender>> {
        Ok(match self {
            Self::Device => Box::new(device::Device::start(arena)?),
            Self::Bare => Box::new(bare::Bare::start(arena)?),
        })
    }
}
