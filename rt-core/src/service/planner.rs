//! The service thread's dealings with the cyclic thread: it builds the plans and drops them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use pnrt_image::{CurrentImage, Image, Layout};
use pnrt_profiles::Station;
use pnrt_protocol::device::IoSample;
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::{Address, Direction};
use pnrt_protocol::wire::cyclic::ApduStatus;

use crate::cyclic::{Event, Handle, Latest, Plan};

#[derive(Debug)]
pub(crate) struct Planner {
    station: Arc<Station>,
    image: CurrentImage,
    handle: Handle,
    latest: HashMap<ArId, Arc<Latest>>,
}

impl Planner {
    pub(crate) fn new(station: Arc<Station>, image: CurrentImage, handle: Handle) -> Self {
        Self { station, image, handle, latest: HashMap::new() }
    }

    pub(super) fn has_connections(&self) -> bool {
        !self.latest.is_empty()
    }

    pub(super) fn next_event(&mut self) -> Option<Event> {
        self.handle.events.pop().ok()
    }

    /// Returns once the cyclic thread works by `exchange`, or has ended.
    pub(super) fn replace(&mut self, exchange: &Exchange) {
        let before = self.image.get();
        let image =
            match before.layout().places.iter().map(|place| &place.plugged).eq(&exchange.plugged) {
                true => before.clone(),
                false => Arc::new(Image::new(Layout::new(&self.station, &exchange.plugged))),
            };
        self.latest
            .retain(|id, _| exchange.connections.iter().any(|connection| connection.id == *id));
        let plan = Plan::new(exchange, image.clone(), &before, |id| {
            self.latest.entry(id).or_default().clone()
        });
        if self.handle.plans.push(Box::new(plan)).is_err() {
            return;
        }
        let mut retired = false;
        // Readers are to find a snapshot in a new image from the start.
        while !(retired && image.published() > 0 || self.handle.retired.is_abandoned()) {
            std::thread::sleep(Duration::from_micros(250));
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
        self.latest.get(&id).map_or_else(|| Latest::default().get(), |latest| latest.get())
    }
}
