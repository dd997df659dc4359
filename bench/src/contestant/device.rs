//! The real device, in data exchange with the built-in controller.

use std::sync::mpsc;
use std::time::Duration;

use pnrt_bench::Result;
use pnrt_protocol::controller::State;
use pnrt_rt_core::Runtime;
use pnrt_rt_core::lab::{Plc, Side};
use pnrt_rt_core::net::Mode;

use super::{Arena, Sender};

const PATIENCE: Duration = Duration::from_secs(10);

pub struct Device {
    // Dropped first, while there is a device to answer its Release.
    _plc: Plc,
    runtime: Runtime,
}

impl Device {
    pub fn start(arena: &Arena) -> Result<Self> {
        let runtime = arena.lab.inside(Side::Device, || Runtime::start(arena.options()))?;
        let (tell, running) = mpsc::channel();
        let mut tell = Some(tell);
        arena.shuffle_phase();
        let plc = arena.lab.start_plc(&arena.config.station, arena.ticks, move |plc, _| {
            if let Some(tell) = tell.take_if(|_| plc.state() == State::Running) {
                _ = tell.send(());
            }
        })?;
        running.recv_timeout(PATIENCE).map_err(
            |_| "the controller has not reached data exchange; `pnrt demo` logs the reason",
        )?;
        Ok(Self { _plc: plc, runtime })
    }
}

impl Sender for Device {
    fn mode(&self) -> Mode {
        self.runtime.path().mode
    }
}
