//! The device's [`Host`] on Linux.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::SystemTime;

use pnrt_process_image::AcyclicApplication;
use pnrt_process_image::history::Entry;
use pnrt_protocol::device::{
    Event, Host, HostError, IoSample, PortStatistics, RecordAccess, Refusal, Settings, Socket,
};
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::cyclic::ApduStatus;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::Mac;
use pnrt_protocol::wire::status;

use super::{Led, Modules, Network, Planner, settings};

/// The interface, the state directory and the cyclic thread. Dropping it takes the device's
/// address off the interface.
#[derive(Debug)]
pub struct LinuxHost {
    pub(crate) network: Network,
    pub(crate) modules: Modules,
    pub(crate) led: Led,
    pub(crate) application: Box<dyn AcyclicApplication>,
}

impl LinuxHost {
    pub(super) fn planner(&mut self) -> &mut Planner {
        &mut self.modules.environment.planner
    }
}

impl Drop for LinuxHost {
    fn drop(&mut self) {
        self.modules.stop();
    }
}

impl Host for LinuxHost {
    fn send_frame(&mut self, frame: &[u8]) {
        self.network.send_frame(frame);
    }

    fn send_datagram(&mut self, from: Socket, to: SocketAddrV4, datagram: &[u8]) {
        self.network.send_datagram(from, to, datagram);
    }

    fn set_address(&mut self, address: IpSuite) -> Result<(), HostError> {
        self.network.set_address(address).map_err(|error| HostError::Address(error.into()))
    }

    fn set_peers(&mut self, peers: &[(Mac, Ipv4Addr)]) {
        self.network.set_peers(peers);
    }

    fn store(&mut self, values: &Settings) -> Result<(), HostError> {
        let Some(store) = &mut self.modules.environment.store else { return Ok(()) };
        settings::save(store, values).map_err(|error| HostError::Storage(error.into()))
    }

    fn exchange(&mut self, exchange: &Exchange) {
        self.network.path.expect(exchange);
        self.modules.exchange(exchange);
    }

    fn io_data(&mut self, address: Address) -> IoSample {
        self.planner().io_data(address).unwrap_or_default()
    }

    fn apdu_status(&mut self, id: ArId) -> [ApduStatus; 2] {
        self.planner().apdu_status(id)
    }

    fn statistics(&mut self) -> PortStatistics {
        self.network.statistics()
    }

    fn notify(&mut self, event: Event) {
        match event.is_warning() {
            true => tracing::warn!("{event}"),
            false => tracing::info!("{event}"),
        }
        self.modules.environment.image.history().add(Entry::of_device(SystemTime::now(), &event));
        self.network.path.note(&event);
        if event == Event::Signal {
            self.led.flash();
        }
        self.application.notify(&event);
    }

    fn read_record(&mut self, access: RecordAccess) -> Option<Result<Vec<u8>, status::Error>> {
        self.modules.take_events();
        let answer = self
            .modules
            .in_slot(access.address.slot, |it, context| it.read_record(context, access));
        answer.flatten().or_else(|| self.application.read_record(access))
    }

    fn write_record(&mut self, access: RecordAccess, data: &[u8]) -> Option<Result<(), Refusal>> {
        self.modules.take_events();
        let answer = self
            .modules
            .in_slot(access.address.slot, |it, context| it.write_record(context, access, data));
        answer.flatten().or_else(|| self.application.write_record(access, data))
    }

    fn parameterized(&mut self, address: Address, written: &BTreeSet<u16>) {
        let Address { slot, subslot, .. } = address;
        self.modules.in_slot(slot, |it, context| it.parameterized(context, subslot, written));
    }

    fn reset_application(&mut self) -> Result<(), HostError> {
        self.modules.reset()
    }
}
