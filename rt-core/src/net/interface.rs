//! An Ethernet interface: its state and its counters.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};
use std::{io, thread};

use netlink_packet_core::NLM_F_DUMP;
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use pnrt_protocol::device::LinkState;
use pnrt_protocol::wire::dcp::IpSuite;
use pnrt_protocol::wire::ethernet::Mac;

use super::{Frames, LinkReport, Netlink, PacketSocket, ethtool};
use crate::error::{Context, Error};

/// A card that has been opened needs about 3 s to negotiate its link.
const CARRIER_TIMEOUT: Duration = Duration::from_secs(6);
const CARRIER_POLL: Duration = Duration::from_millis(20);
/// The most that the XDP program has room for.
const MAX_QUEUES: u32 = 1024;

/// An interface in the network namespace of the thread that opened it.
#[derive(Debug)]
pub struct Interface {
    name: String,
    index: u32,
    mac: Mac,
    pub(super) netlink: Netlink,
}

/// Sets an interface that was found down down again when it is dropped.
#[derive(Debug)]
pub(crate) struct LinkUpGuard(Option<(Interface, Option<IpSuite>)>);

impl LinkUpGuard {
    pub(crate) fn was_down(&self) -> bool {
        self.0.is_some()
    }
}

impl Drop for LinkUpGuard {
    fn drop(&mut self) {
        // With a new address, someone else has begun to use it.
        if let Some((interface, address)) = &self.0
            && interface.foreign_address() == *address
        {
            _ = interface.set_up(false);
        }
    }
}

impl Interface {
    /// Fails unless the interface is there and this process may use its frames. It changes nothing.
    pub fn check(name: &str) -> Result<(), Error> {
        PacketSocket::open(&Self::find(name)?.0, Frames::Lldp).map(drop)
    }

    /// Finds the interface, and sets it up if it is down.
    pub fn open(name: &str) -> Result<Self, Error> {
        let (this, report) = Self::find(name)?;
        if !report.is_up() {
            this.set_up(true).needs("CAP_NET_ADMIN", format_args!("set {name} up"))?;
        }
        Ok(this)
    }

    /// The same, for as long as the second result lives.
    pub(crate) fn open_guarded(name: &str) -> Result<(Self, LinkUpGuard), Error> {
        let (found, report) = Self::find(name)?;
        let (was_down, address) = (!report.is_up(), found.foreign_address());
        Ok((Self::open(name)?, LinkUpGuard(was_down.then_some((found, address)))))
    }

    fn set_up(&self, is_up: bool) -> io::Result<()> {
        let mut request = LinkMessage::default();
        (request.header.index, request.header.change_mask) = (self.index, LinkFlags::Up);
        request.header.flags.set(LinkFlags::Up, is_up);
        self.netlink.request(Message::SetLink(request), 0).map(drop)
    }

    /// Finds an interface that nothing else can be using, and leaves it down.
    pub(crate) fn spare(name: &str) -> Result<Self, Error> {
        let (this, report) = Self::find(name)?;
        if report.is_up() || report.has_master() || this.foreign_address().is_some() {
            return Err(Error::NotSpare(this.name));
        }
        Ok(this)
    }

    pub(super) fn find(name: &str) -> Result<(Self, LinkReport), Error> {
        let netlink = Netlink::open().context("talk to the kernel's routing service")?;
        let mut present = Vec::new();
        for report in reports(&netlink, 0).context("list the network interfaces")? {
            let Some((found, mac)) = report.ethernet() else { continue };
            if found == name {
                let index = report.0.header.index;
                return Ok((Self { name: name.into(), index, mac, netlink }, report));
            }
            present.push(found.into());
        }
        Err(Error::NoInterface { name: name.into(), present })
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its index.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// Its MAC address.
    pub fn mac(&self) -> Mac {
        self.mac
    }

    /// Keeps other pnrt processes off the interface, whose address they would take for their own
    /// leftover. An abstract socket belongs to the network namespace and goes with the process.
    pub(crate) fn claim(&self) -> Result<UnixDatagram, Error> {
        let address = SocketAddr::from_abstract_name(self.claim_name());
        match address.and_then(|address| UnixDatagram::bind_addr(&address)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                Err(Error::InterfaceInUse(self.name.clone()))
            }
            other => other.context(format_args!("claim {}", self.name)),
        }
    }

    pub(super) fn claim_name(&self) -> String {
        format!("pnrt/{}", self.index)
    }

    /// Moves it to another network namespace, where it arrives down and without addresses.
    pub(crate) fn move_to(self, namespace: BorrowedFd<'_>) -> Result<(), Error> {
        let mut request = LinkMessage::default();
        request.header.index = self.index;
        request.attributes.push(LinkAttribute::NetNsFd(namespace.as_raw_fd()));
        let moved = self.netlink.request(Message::SetLink(request), 0).map(drop);
        moved.needs("CAP_NET_ADMIN", format_args!("move {} to another namespace", self.name))
    }

    /// As far as the driver tells.
    pub(super) fn receive_queues(&self) -> u32 {
        match ethtool::channels(self.netlink.as_fd(), &self.name).iter().sum() {
            0 => self.report().allocated_receive_queues().unwrap_or(1),
            queues => queues,
        }
    }

    /// No more than these can be in use.
    pub(super) fn most_receive_queues(&self) -> u32 {
        self.report().allocated_receive_queues().unwrap_or(MAX_QUEUES).min(MAX_QUEUES)
    }

    /// Whether the machine has another Ethernet interface.
    pub(super) fn has_other_ports(&self) -> bool {
        let mut all = reports(&self.netlink, 0).into_iter().flatten();
        all.any(|it| it.ethernet().is_some() && it.0.header.index != self.index)
    }

    /// Gives a card that has just been opened the time to find its link.
    pub(crate) fn wait_for_carrier(&self) {
        let start = Instant::now();
        while !self.report().has_carrier() && start.elapsed() < CARRIER_TIMEOUT {
            thread::sleep(CARRIER_POLL);
        }
    }

    /// What the kernel says of it now.
    pub(crate) fn report(&self) -> LinkReport {
        reports(&self.netlink, self.index).into_iter().flatten().next().unwrap_or_default()
    }

    /// Its link at the time of `report`.
    pub(crate) fn link(&self, report: &LinkReport) -> LinkState {
        match report.has_carrier() {
            true => ethtool::link(self.netlink.as_fd(), &self.name),
            false => LinkState::default(),
        }
    }
}

/// Of the interface with this index, or with 0 of all.
fn reports(netlink: &Netlink, index: u32) -> io::Result<Vec<LinkReport>> {
    let mut request = LinkMessage::default();
    request.header.index = index;
    let flags = if index == 0 { NLM_F_DUMP } else { 0 };
    let report = |message| match message {
        Message::NewLink(link) => Some(LinkReport(link)),
        _ => None,
    };
    Ok(netlink.request(Message::GetLink(request), flags)?.into_iter().filter_map(report).collect())
}
