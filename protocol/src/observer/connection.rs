//! A connection between two others, and the data in its latest frames.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use uuid::Uuid;

use super::udp::Node;
use super::{Difference, Event, Kind, Layout, Stream, Submodule};
use crate::exchange::ArId;
use crate::model::{Address, Direction};
use crate::wire::connect::ar_type;
use crate::wire::cyclic::Ioxs;
use crate::wire::ethernet::Mac;
use crate::wire::rpc::object_ids;
use crate::wire::status::Status;

/// An application relation (AR).
#[derive(Clone, Debug)]
pub struct Connection {
    /// Counts from 1, in the order in which connections were first seen.
    pub id: ArId,
    /// ARUUID.
    pub uuid: Uuid,
    /// ARType.
    pub ar_type: u16,
    /// Who has asked for it.
    pub controller: Mac,
    /// Its IP address.
    pub controller_address: Ipv4Addr,
    /// Whom it has asked; [`UNKNOWN`](super::UNKNOWN) until a frame has said so.
    pub device: Mac,
    /// Its IP address.
    pub device_address: Ipv4Addr,
    /// The object that was called, which holds instance, DeviceID and VendorID.
    pub object: Uuid,
    /// `None` if only the device's answer to the Connect was seen.
    pub layout: Option<Arc<Layout>>,
    /// Whether layout, differences and records are those of a start-up that may not be the latest.
    pub is_earlier: bool,
    /// Whether the user has said that they still hold.
    pub is_confirmed: bool,
    /// How far it was seen to come.
    pub phase: Phase,
    /// When it was first seen.
    pub start: Duration,
    /// When and why it ended. One whose frames merely stop has no end.
    pub end: Option<(Duration, End)>,
    /// In the order of the layout's.
    pub crs: Vec<Cr>,
    /// What the controller has written, by submodule and index.
    pub records: BTreeMap<(Address, u16), Record>,
    /// What is said of a module as a whole stands at its subslot 0.
    pub(super) differences: BTreeMap<Address, Difference>,
    /// The severities that ApplicationReady has reported, until an alarm says that they have gone.
    pub(super) reported: BTreeMap<Address, u16>,
    /// The device's name when an earlier layout was learnt.
    pub(super) earlier_name: String,
    /// When its latest frame came; before the first, its Connect.
    pub(super) heard: Duration,
    /// The activity and sequence number of its Connect.
    pub(super) call: Option<(Uuid, u32)>,
    pub(super) device_alarm_reference: Option<u16>,
    /// About the bytes that its records take.
    pub(super) record_memory: usize,
}

/// A communication relation.
#[derive(Clone, Debug)]
pub struct Cr {
    /// Which way its frames go.
    pub direction: Direction,
    /// FrameID; `None` while the device has yet to choose it.
    pub frame_id: Option<u16>,
    /// Its frames.
    pub stream: Stream,
    pub(super) reference: u16,
    /// The longest time without any frame of the connection, since its own latest.
    pub(super) longest_break: Duration,
}

/// The steps of a start-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// The controller has sent Connect.
    Requested,
    /// The device has accepted it.
    Accepted,
    /// The controller has written all parameters.
    Parameterized,
    /// The device has sent ApplicationReady.
    Ready,
    /// The start-up was not seen, only cyclic frames.
    Joined,
}

/// Why a connection is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum End {
    /// The device has answered Connect with an error.
    Refused(Status),
    /// The device's RPC server has not taken the call, for the reason with this code.
    Rejected(u32),
    /// The controller has sent Release.
    Released,
    /// One side has sent an ERR-RTA.
    Aborted { by_device: bool, status: Status },
    /// The controller has sent a new Connect.
    Replaced,
    /// A frame has shown that its earlier layout no longer holds. Its streams become unknown ones.
    Refuted,
}

/// A record that the controller has written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Its content.
    pub data: Vec<u8>,
    /// The device's answer, if that was seen.
    pub status: Option<Status>,
}

/// One direction of a submodule, in the latest frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample<'a> {
    /// Its data; empty if the frame has no place for them.
    pub data: &'a [u8],
    /// The provider's status, unless the controller does without.
    pub iops: Option<Ioxs>,
    /// The consumer's status, if a frame of the other direction was seen.
    pub iocs: Option<Ioxs>,
    /// Whether the data count: the connection lasts, frame and IOPS are good, and for outputs the
    /// controller is in RUN.
    pub is_valid: bool,
}

impl Cr {
    pub(super) fn new(direction: Direction, reference: u16) -> Self {
        let (frame_id, stream, longest_break) = Default::default();
        Self { direction, frame_id, stream, reference, longest_break }
    }
}

impl Connection {
    pub(super) fn new(start: Duration, controller: Node, device: Node, object: Uuid) -> Self {
        Self {
            id: ArId(0),
            uuid: Uuid::nil(),
            ar_type: 0,
            controller: controller.mac,
            controller_address: controller.address,
            device: device.mac,
            device_address: device.address,
            object,
            layout: None,
            is_earlier: false,
            is_confirmed: false,
            heard: start,
            phase: Phase::Requested,
            start,
            end: None,
            crs: Vec::new(),
            records: BTreeMap::new(),
            differences: BTreeMap::new(),
            reported: BTreeMap::new(),
            earlier_name: String::new(),
            call: None,
            device_alarm_reference: None,
            record_memory: 0,
        }
    }

    pub(super) fn with_layout(self, layout: Arc<Layout>) -> Self {
        let crs = layout.crs.iter().map(|cr| Cr {
            // The receiver chooses, whatever the request suggests for the outputs.
            frame_id: (cr.direction == Direction::Input).then_some(cr.frame_id),
            ..Cr::new(cr.direction, cr.reference)
        });
        let (ar, crs) = (&layout.ar, crs.collect());
        Self {
            uuid: ar.ar_uuid,
            ar_type: ar.ar_type,
            controller: ar.initiator_mac,
            crs,
            layout: Some(layout),
            ..self
        }
    }

    /// VendorID and DeviceID of the device.
    pub fn ids(&self) -> Option<(u16, u16)> {
        object_ids(self.object)
    }

    /// DeviceInstance.
    pub fn instance(&self) -> u16 {
        (self.object.as_u128() >> 32) as u16
    }

    /// What the controller expects; nothing without a layout.
    pub fn submodules(&self) -> &[Submodule] {
        self.layout.as_ref().map_or(&[], |layout| &layout.submodules)
    }

    /// A submodule's data and statuses, once a frame has carried them. Does not allocate.
    pub fn sample(&self, submodule: &Submodule, direction: Direction) -> Option<Sample<'_>> {
        let part = submodule.data_object(direction);
        let stream =
            |cr: Option<usize>| Some(&self.crs.get(cr?)?.stream).filter(|stream| stream.frames > 0);
        let status = |cr, offset: Option<usize>| stream(cr)?.data.get(offset?).copied().map(Ioxs);
        let own = stream(part.cr)?;
        let data = own.data.get(part.placement.data.clone().unwrap_or(0..0))?;
        let iops = status(part.cr, part.placement.iops);
        let is_valid = self.end.is_none()
            && own.is_valid()
            && iops.map_or(part.placement.iops.is_none(), Ioxs::is_good)
            && (direction == Direction::Input || own.is_running());
        Some(Sample { data, iops, iocs: status(part.iocs_cr, part.placement.iocs), is_valid })
    }

    /// Whether its frames have shown its layout to be wrong.
    pub fn is_refuted(&self) -> bool {
        matches!(self.end, Some((_, End::Refuted)))
    }

    /// The cyclic frames of one direction, without duplicates.
    pub fn frames(&self, direction: Direction) -> u64 {
        self.crs.iter().filter(|cr| cr.direction == direction).map(|cr| cr.stream.frames).sum()
    }

    /// Whether frames of it are coming, and none of its streams has stopped.
    pub fn is_flowing(&self) -> bool {
        let streams = || self.crs.iter().map(|cr| &cr.stream);
        streams().any(|stream| stream.frames > 0) && !streams().any(|stream| stream.is_silent)
    }

    /// Whether both are made by one controller to one device, which takes only one of them.
    pub(super) fn has_same_ends(&self, other: &Self) -> bool {
        let is_tool = |connection: &Self| connection.ar_type == ar_type::SUPERVISOR;
        let key = |one: &Self| (one.controller, one.object, is_tool(one));
        let is_same_device = match [self.device, other.device].contains(&super::UNKNOWN) {
            true => self.device_address == other.device_address,
            false => self.device == other.device,
        };
        is_same_device && key(self) == key(other)
    }

    /// About the bytes that it takes.
    pub fn memory(&self) -> usize {
        let request = self.layout.as_ref().map_or(0, |layout| {
            layout.request.len() + layout.crs.iter().map(|cr| cr.unused.len()).sum::<usize>()
        });
        let streams: usize = self.crs.iter().map(|cr| size_of::<Cr>() + cr.stream.data.len()).sum();
        let tables =
            size_of_val(self.submodules()) + (self.differences.len() + self.reported.len()) * 64;
        size_of::<Self>() + request + streams + tables + self.record_memory
    }

    /// Makes its events of one moment, without borrowing it.
    pub(super) fn events(&self, time: Duration) -> impl Fn(Kind) -> Event + use<> {
        let (station, peer, connection) = (self.device, Some(self.controller), Some(self.id));
        move |kind| Event { time, station, peer, connection, kind }
    }
}
