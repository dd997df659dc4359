//! The device's [`Host`] on Linux.

use std::collections::BTreeSet;
use std::net::SocketAddrV4;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::SystemTime;

use pnrt_image::history::Entry;
use pnrt_protocol::device::{
    Event, Host, HostError, IoSample, Link, RecordAccess, Refusal, Settings, Socket, Statistics,
};
use pnrt_protocol::exchange::{ArId, Exchange};
use pnrt_protocol::model::Address;
use pnrt_protocol::wire::cyclic::ApduStatus;
use pnrt_protocol::wire::dcp::{self, IpSuite};
use pnrt_protocol::wire::{lldp, status};

use super::udp::Udp;
use super::{Inventory, Led, Planner, settings};
use crate::InService;
use crate::error::{Context, Error};
use crate::net::{Frames, Interface, PacketSocket};

/// The interface, the state directory and the cyclic thread. Dropping it takes the device's
/// address off the interface.
#[derive(Debug)]
pub struct LinuxHost {
    interface: Interface,
    /// For PROFINET and for LLDP. The first sends both.
    pub(super) frames: [PacketSocket; 2],
    pub(super) udp: Udp,
    address: IpSuite,
    was_up: bool,
    pub(crate) inventory: Inventory,
    pub(super) led: Led,
    application: Box<dyn InService>,
}

impl LinuxHost {
    pub(crate) fn new(
        interface: Interface,
        snmp: bool,
        inventory: Inventory,
        led: Led,
        application: Box<dyn InService>,
    ) -> Result<Self, Error> {
        let open = |frames, group| {
            let socket = PacketSocket::open(&interface, frames)?;
            socket
                .join(group)
                .context(format_args!("listen to {group} on {}", interface.name()))?;
            Ok::<_, Error>(socket)
        };
        let frames =
            [open(Frames::Acyclic, dcp::IDENTIFY_MULTICAST)?, open(Frames::Lldp, lldp::MULTICAST)?];
        Ok(Self {
            interface,
            frames,
            udp: Udp::new(snmp),
            address: IpSuite::NONE,
            was_up: false,
            inventory,
            led,
            application,
        })
    }

    pub(super) fn planner(&mut self) -> &mut Planner {
        &mut self.inventory.around.planner
    }

    pub(super) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.frames.iter().map(AsFd::as_fd).chain(self.udp.descriptors())
    }

    /// The state of the link. On the way, puts back what the interface has lost: its routes when it
    /// was set down, or its address.
    pub(super) fn refresh(&mut self) -> Result<Link, Error> {
        let name = self.interface.name();
        let gone =
            || Error(format!("the interface {name} has gone; start pnrt again when it is back"));
        let link = self.interface.link().ok_or_else(gone)?;
        let has_returned = !std::mem::replace(&mut self.was_up, link.up) && link.up;
        let is_lost = self.address.is_set() && self.interface.lacks(self.address);
        if is_lost {
            tracing::warn!(
                "another program has taken the address {} off {name}, so it is put back; \
                 tell the network manager to leave {name} alone",
                self.address
            );
        }
        if is_lost || has_returned && self.address.router().is_some() {
            _ = self
                .interface
                .set_address(self.address)
                .inspect_err(|error| tracing::warn!("{error}"));
        }
        Ok(link)
    }
}

impl Drop for LinuxHost {
    fn drop(&mut self) {
        self.inventory.stop();
        _ = self.interface.set_address(IpSuite::NONE);
    }
}

// Sending fails while the link is down. The protocol's own retries and timeouts deal with that.
impl Host for LinuxHost {
    fn send_frame(&mut self, frame: &[u8]) {
        _ = self.frames[0].send(frame);
    }

    fn send_datagram(&mut self, from: Socket, to: SocketAddrV4, datagram: &[u8]) {
        _ = self.udp.send(from, to, datagram);
    }

    fn set_address(&mut self, address: IpSuite) -> Result<(), HostError> {
        self.address = address;
        let result = self
            .interface
            .set_address(address)
            .and_then(|()| self.udp.bind(&self.interface, address));
        result.map_err(|error| HostError(error.to_string()))
    }

    fn store(&mut self, values: &Settings) -> Result<(), HostError> {
        let Some(store) = &mut self.inventory.around.store else { return Ok(()) };
        settings::save(store, values).map_err(|error| HostError(error.to_string()))
    }

    fn exchange(&mut self, exchange: &Exchange) {
        self.inventory.exchange(exchange);
    }

    fn io_data(&mut self, address: Address) -> IoSample {
        self.planner().io_data(address).unwrap_or_default()
    }

    fn apdu_status(&mut self, id: ArId) -> [ApduStatus; 2] {
        self.planner().apdu_status(id)
    }

    fn statistics(&mut self) -> Statistics {
        self.interface.statistics()
    }

    fn notify(&mut self, event: Event) {
        match event.is_warning() {
            true => tracing::warn!("{event}"),
            false => tracing::info!("{event}"),
        }
        self.inventory.around.image.note(Entry::of_device(SystemTime::now(), &event));
        if event == Event::Signal {
            self.led.flash();
        }
        self.application.notify(&event);
    }

    fn read_record(&mut self, access: RecordAccess) -> Option<Result<Vec<u8>, status::Error>> {
        self.inventory.take_notices();
        let answer =
            self.inventory.in_slot(access.address.slot, |it, site| it.read_record(site, access));
        answer.flatten().or_else(|| self.application.read_record(access))
    }

    fn write_record(&mut self, access: RecordAccess, data: &[u8]) -> Option<Result<(), Refusal>> {
        self.inventory.take_notices();
        let answer = self
            .inventory
            .in_slot(access.address.slot, |it, site| it.write_record(site, access, data));
        answer.flatten().or_else(|| self.application.write_record(access, data))
    }

    fn parameterized(&mut self, address: Address, written: &BTreeSet<u16>) {
        let Address { slot, subslot, .. } = address;
        self.inventory.in_slot(slot, |it, site| it.parameterized(site, subslot, written));
    }

    fn reset_application(&mut self) -> Result<(), HostError> {
        self.inventory.reset()
    }
}
