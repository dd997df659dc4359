//! The acyclic thread's dealings with the cyclic thread: it builds the plans and drops them.

use std::collections::HashMap;
use std::sync::Arc;

use pnrt_process_image::{Image, Layout, StationHandle, SubmoduleLayout};
use pnrt_profiles::signal::SubmoduleData;
use pnrt_profiles::{CyclicHandler, ModuleKey, Station};
use pnrt_protocol::device::IoSample;
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::cyclic::ApduStatus;

use crate::cyclic::{ArEvent, EngineHandle, LatestStatus, Plan};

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

    /// Returns once the cyclic handler of `module`, if it has one, has run its job.
    pub(super) fn run_job(&mut self, module: ModuleKey) {
        let (image, EngineHandle { jobs, done, .. }) = (self.image.image(), &mut self.handle);
        if image.layout().handler_of(module).is_some_and(|index| jobs.push(index).is_ok()) {
            image.wait_for(|| done.pop().is_ok() || done.is_abandoned());
        }
    }

    /// Returns once the cyclic thread works by `exchange`, or has ended.
    pub(super) fn replace(
        &mut self,
        exchange: &Exchange,
        new_handler: impl FnMut(&SubmoduleLayout) -> Option<Box<dyn CyclicHandler>>,
    ) {
        let addresses = exchange.plugged.iter().map(|plugged| plugged.address);
        self.image
            .modules()
            .publish_substitutes(addresses.zip(exchange.substitutes.clone()).collect());
        let before = self.image.image();
        let image = match before
            .layout()
            .submodules
            .iter()
            .map(|submodule| &submodule.plugged)
            .eq(&exchange.plugged)
        {
            true => before.clone(),
            false => Arc::new(Image::new(Layout::new(&self.station, &exchange.plugged))),
        };
        self.latest
            .retain(|id, _| exchange.connections.iter().any(|connection| connection.id == *id));
        let latest = |id| self.latest.entry(id).or_default().clone();
        let plan =
            Plan::new(exchange, image.clone(), &before.layout().submodules, latest, new_handler);
        if self.handle.plans.push(Box::new(plan)).is_err() {
            return;
        }
        let retired = &mut self.handle.retired;
        // Readers are to find a snapshot in a new image from the start.
        image.wait_for(|| image.published() > 0 && retired.pop().is_ok() || retired.is_abandoned());

        self.image.publish_image(image);
    }

    pub(super) fn io_data(&self, address: Address) -> Option<IoSample> {
        let image = self.image.image();
        let (snapshot, submodule) =
            (image.latest(), &image.layout().submodules[image.layout().position(address)?]);
        let SubmoduleData { status, input, output, .. } = snapshot.data(submodule);
        Some(IoSample {
            input: input.into(),
            input_status: [status.input_provider, status.input_consumer],
            output: output.into(),
            output_status: [status.output_provider, status.output_consumer],
            output_valid: status.output_valid,
        })
    }

    pub(super) fn apdu_status(&self, id: ArId) -> [ApduStatus; 2] {
        self.latest.get(&id).map_or_else(|| LatestStatus::default().get(), |latest| latest.get())
    }
}
