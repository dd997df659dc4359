//! Gives the cyclic thread its port, watches whether frames really travel by it, and takes another
//! path if they do not.

mod check;
mod fallback;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use check::{Counts, Fault, PathCheck};
use fallback::{Decision, Fallback};
use pnrt_process_image::StationHandle;
use pnrt_process_image::history::{Entry, Topic};
use pnrt_protocol::device::Event;
use pnrt_protocol::exchange::{Exchange, Verdict};
use pnrt_xdp_prog::Counters;

use crate::error::Error;
use crate::net::{Interface, Mode, NoPort, Path, PathOpener, PortChannel};

/// The pause after a failure to open a path. An attempt may change the link, which would else set
/// off the next one at once.
const RETRY_INTERVAL: Duration = Duration::from_secs(5);

/// The path that is in use, for other threads.
#[derive(Clone, Debug, Default)]
pub struct CurrentPath(Arc<Mutex<Option<Path>>>);

impl CurrentPath {
    /// `None` while the interface is missing, or the driver has to have a link first.
    pub fn get(&self) -> Option<Path> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn set(&self, path: Option<Path>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = path;
    }
}

#[derive(Debug)]
pub(crate) struct CyclicPath {
    pub current: CurrentPath,
    required: Option<Mode>,
    ports: PortChannel,
    opener: PathOpener,
    station: StationHandle,
    check: PathCheck,
    fallback: Fallback,
    retry_at: Duration,
    /// Why no path could be opened.
    open_error: Option<String>,
    /// It stands until a path has worked.
    trouble: Option<String>,
    /// Source and FrameID of the controllers' cyclic frames.
    streams: Vec<([u8; 6], u16)>,
    /// A capture is to show strays too, and gets cyclic frames only from the cyclic thread.
    takes_strays: bool,
    /// What of the program's counts has been passed on.
    counted: Counters,
}

impl CyclicPath {
    /// It opens nothing yet.
    pub fn new(
        interface: &Interface,
        required: Option<Mode>,
        takes_strays: bool,
        ports: PortChannel,
        station: StationHandle,
    ) -> Self {
        Self {
            current: CurrentPath::default(),
            required,
            ports,
            opener: PathOpener::new(interface),
            station,
            check: PathCheck::default(),
            fallback: Fallback::default(),
            retry_at: Duration::ZERO,
            open_error: None,
            trouble: None,
            streams: Vec::new(),
            takes_strays,
            counted: Counters::default(),
        }
    }

    /// Opens a path if there is none, and says whether it has. That may take the link down for a while.
    pub(super) fn open(&mut self, interface: &Interface, now: Duration) -> Result<bool, Error> {
        if self.current.get().is_some() || now < self.retry_at {
            return Ok(false);
        }
        let opened = self.opener.open(interface, self.required, &self.fallback.failed);
        let opened = opened.inspect_err(|_| self.retry_at = now + RETRY_INTERVAL);
        self.open_error = opened.as_ref().err().map(Error::to_string);
        let Some((port, path)) = opened? else { return Ok(false) };
        self.filter_streams();
        self.ports.offer(port, &self.station.image());
        self.counted = self.counters().unwrap_or_default();
        self.check.restart(now, self.counts());
        self.current.set(Some(path));
        Ok(true)
    }

    /// Says in the log which path is in use.
    pub fn log(&self) {
        match self.current.get() {
            None => tracing::info!("cyclic frames: their path is chosen when the link is up"),
            Some(path) if path.mode == Mode::Packet && self.required.is_none() => {
                tracing::warn!("cyclic frames: {path}");
            }
            Some(path) => tracing::info!("cyclic frames: {path}"),
        }
    }

    fn close_port(&mut self) {
        self.ports.offer(Box::new(NoPort), &self.station.image());
        self.current.set(None);
    }

    /// Lets go of the interface. What has failed on it is not held against the next.
    pub(super) fn close(&mut self) {
        self.close_port();
        self.opener.detach();
        (self.fallback, self.open_error, self.trouble) = Default::default();
    }

    /// The outage may have been between two checks, and the driver may have reset the card.
    pub(super) fn link_has_returned(&mut self, now: Duration) {
        self.check.pause(now, self.counts());
        self.opener.restore_tuning();
    }

    pub(super) fn note(&mut self, event: &Event) {
        self.check.note(event, self.counts());
    }

    /// Passes on what XDP has counted, and closes a path that does not work.
    pub(super) fn check(&mut self, interface: &str, has_link: bool, now: Duration) {
        self.count();
        let counts = self.counts();
        let can_work = has_link && !self.station.health().is_stale();
        let Some(Path { mode, .. }) = self.current.get().filter(|_| can_work) else {
            return self.check.pause(now, counts);
        };
        let is_last = self.required.is_some() || mode == Mode::Packet;
        let decision = self.fallback.decide(&mut self.check, now, counts, mode, is_last);
        match decision {
            Decision::Undecided => {}
            Decision::Works => {
                self.trouble = self.check.has_stopped_receiving(now).then(|| {
                    let fault = Fault::NotArriving;
                    format!(
                        "{fault}, though {mode} has worked on {interface}; check the controller and the switches"
                    )
                });
            }
            Decision::Failed { fault, .. } => {
                self.report(format!("with {mode} on {interface}, {fault}"));
            }
            Decision::Retracted { .. } => {
                tracing::info!("the controller has left without a cyclic frame, as a tool does");
                self.trouble = None;
            }
        }
        if let Decision::Failed { reopens: true, .. } | Decision::Retracted { reopens: true } =
            decision
        {
            self.close_port();
        }
    }

    fn report(&mut self, fault: String) {
        self.station.statistics().path_faults.add(1);
        let remedy = match self.required {
            Some(_) => "set mode = \"auto\" to have pnrt try the other paths",
            None => {
                "pnrt tries the other paths; if none helps, check the cable, the switches and `pnrt doctor`"
            }
        };
        self.trouble = Some(format!("{fault}; {remedy}"));
        let (time, topic) = (SystemTime::now(), Topic::Other);
        self.station.history().add(Entry { time, text: fault, is_warning: true, count: 1, topic });
    }

    /// Whether the card's filter may be what drops the controller's frames.
    pub(super) fn suspects_filter(&self) -> bool {
        self.fallback.is_promiscuous
    }

    pub(super) fn trouble(&self) -> Option<String> {
        self.open_error.as_ref().or(self.trouble.as_ref()).cloned()
    }

    /// Lets the cyclic frames of `exchange` through.
    pub(super) fn expect(&mut self, exchange: &Exchange) {
        let outputs = exchange.connections.iter().map(|connection| connection.output);
        let streams = Vec::from_iter(outputs.map(|cr| (cr.source.0, cr.frame_id)));
        if streams != self.streams {
            self.streams = streams;
            self.filter_streams();
        }
    }

    fn filter_streams(&self) {
        let Some(program) = self.opener.program() else { return };
        let told = program.expect(self.streams.iter().copied()).inspect_err(|error| {
            tracing::warn!("cannot tell XDP which frames to take, so it takes all: {error}");
        });
        _ = program.drop_strays(told.is_ok() && !self.takes_strays);
    }

    /// What the present XDP program has counted.
    pub(super) fn counters(&self) -> Option<Counters> {
        self.opener.program()?.counters().ok()
    }

    fn count(&mut self) {
        let Some(now) = self.counters().filter(|_| self.current.get().is_some()) else { return };
        let (before, statistics) =
            (std::mem::replace(&mut self.counted, now), self.station.statistics());
        statistics.count(Verdict::Foreign, now.strays.saturating_sub(before.strays));
        statistics.without_socket.add(now.without_socket.saturating_sub(before.without_socket));
    }

    fn counts(&self) -> Counts {
        let it = self.station.statistics();
        let received = [&it.accepted, &it.wrong_length, &it.out_of_sequence, &it.invalid];
        Counts {
            offered: it.offered.get(),
            sent: it.sent.get(),
            skipped: it.skipped.get(),
            received: received.iter().map(|counter| counter.get()).sum(),
            without_socket: it.without_socket.get(),
        }
    }
}
