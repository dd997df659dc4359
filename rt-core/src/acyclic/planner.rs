//! The acyclic thread's dealings with the cyclic thread: it builds the plans and drops them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use pnrt_process_image::{Image, Layout, StationHandle, SubmoduleLayout};
use pnrt_profiles::{CyclicHandler, Job, ModuleKey, Station};
use pnrt_protocol::device::IoSample;
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::wire::cyclic::ApduStatus;

use crate::cyclic::{ArEvent, EngineHandle, LatestStatus, Plan, TimedNotice};

/// The cyclic thread wakes nobody, so its answer is looked for this often.
const POLL: Duration = Duration::from_micros(250);

#[derive(Debug)]
pub(crate) struct Planner {
    station: Arc<Station>,
    image: StationHandle,
    handle: EngineHandle,
    latest: HashMap<ArId, Arc<LatestStatus>>,
}

impl Planner {
    pub(crate) fn new(station: Arc<Station>, image: StationHandle, handle: EngineHandle) -> Self {
        Self { station, image, handle, latest: HashMap::new() }
    }

    pub(super) fn has_connections(&self) -> bool {
        !self.latest.is_empty()
    }

    pub(super) fn next_event(&mut self) -> Option<ArEvent> {
        self.handle.events.pop().ok()
    }

    /// The notices that are there now. Those that keep coming must not hold up all else.
    pub(super) fn take_notices(&mut self) -> Vec<TimedNotice> {
        let notices = &mut self.handle.notices;
        notices.read_chunk(notices.slots()).into_iter().flatten().collect()
    }

    /// Returns once the cyclic half at `module` has done `job`; `None` if there is none.
    pub(super) fn run(&mut self, module: ModuleKey, job: Box<dyn Job>) -> Option<Box<dyn Job>> {
        self.handle.jobs.push((self.image.get().layout().equipment(module)?, job)).ok()?;
        while self.handle.done.is_empty() && !self.handle.done.is_abandoned() {
            std::thread::sleep(POLL);
        }
        self.handle.done.pop().ok()
    }

    /// Returns once the cyclic thread works by `exchange`, or has ended.
    pub(super) fn replace(
        &mut self,
        exchange: &Exchange,
        behaviour: impl Fn(&SubmoduleLayout) -> Option<Box<dyn CyclicHandler>>,
    ) {
        let addresses = exchange.plugged.iter().map(|plugged| plugged.address);
        self.image.publish_substitutes(addresses.zip(exchange.substitutes.clone()).collect());
        let before = self.image.get();
        let image =
            match before.layout().places.iter().map(|place| &place.plugged).eq(&exchange.plugged) {
                true => before.clone(),
                false => Arc::new(Image::new(Layout::new(&self.station, &exchange.plugged))),
            };
        self.latest
            .retain(|id, _| exchange.connections.iter().any(|connection| connection.id == *id));
        let latest = |id| self.latest.entry(id).or_default().clone();
        let plan = Plan::new(exchange, image.clone(), &before, latest, behaviour);
        if self.handle.plans.push(Box::new(plan)).is_err() {
            return;
        }
        let mut retired = false;
        // Readers are to find a snapshot in a new image from the start.
        while !(retired && image.published() > 0 || self.handle.retired.is_abandoned()) {
            std::thread::sleep(POLL);
            retired |= self.handle.retired.pop().is_ok();
        }
        self.image.replace(image);
    }

    pub(super) fn io_data(&self, address: Address) -> Option<IoSample> {
        let image = self.image.get();
        let (snapshot, place) =
            (image.latest(), &image.layout().places[image.layout().position(address)?]);
        let status = snapshot.status(place);
        Some(IoSample {
            input: snapshot.telegram(place, Direction::Input).into(),
            input_status: [status.input_provider, status.input_consumer],
            output: snapshot.telegram(place, Direction::Output).into(),
            output_status: [status.output_provider, status.output_consumer],
            output_valid: status.output_valid,
        })
    }

    pub(super) fn apdu_status(&self, id: ArId) -> [ApduStatus; 2] {
        self.latest.get(&id).map_or_else(|| LatestStatus::default().get(), |latest| latest.get())
    }
}
