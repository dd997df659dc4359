//! One application relation (AR): a connection with a controller or a tool.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddrV4;
use std::time::Duration;

use super::connect::ConnectRequest;
use super::rack::Rack;
use super::rta::AlarmCr;
use super::{Host, Peer, Socket};
use crate::exchange::{ArId, Connection, Cr, Mapping, Placement};
use crate::model::{Address, Direction};
use crate::rpc::Client;
use crate::wire::connect::{ControlBlock, ExpectedSubmodule, ar_properties, ar_type};
use crate::wire::cyclic::Ioxs;
use crate::wire::ethernet::Mac;
use crate::wire::rpc::{self, Packet, opnum};

/// How far an AR has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    /// Until PrmEnd. Device access stays here.
    Parameterizing,
    /// Until the controller confirms ApplicationReady.
    Announcing,
    Ready,
}

/// How far an expected submodule has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    /// It is missing or wrong.
    Absent,
    /// It is there, but another AR has or had it.
    Locked,
    /// It is ours and waits for PrmEnd: that of the start-up, or the one for this alarm.
    Parameterizing(Option<u16>),
    Ready,
}

/// A submodule that an AR expects.
#[derive(Debug)]
pub(super) struct Member {
    pub(super) module_ident: u32,
    pub(super) expected: ExpectedSubmodule,
    pub(super) stage: Stage,
    /// The records that the AR has written since it got the submodule.
    pub(super) written: BTreeSet<u16>,
    input: Placement,
    output: Placement,
}

impl Member {
    pub(super) fn new(module_ident: u32, expected: ExpectedSubmodule) -> Self {
        let (input, output) = Default::default();
        Self {
            module_ident,
            expected,
            stage: Stage::Absent,
            written: BTreeSet::new(),
            input,
            output,
        }
    }

    pub(super) fn is_owned(&self) -> bool {
        matches!(self.stage, Stage::Parameterizing(_) | Stage::Ready)
    }

    pub(super) fn has(&self, property: u16) -> bool {
        self.expected.properties & property != 0
    }

    pub(super) fn placement(&mut self, direction: Direction) -> &mut Placement {
        match direction {
            Direction::Input => &mut self.input,
            Direction::Output => &mut self.output,
        }
    }
}

#[derive(Debug)]
pub(super) struct Ar {
    pub(super) id: ArId,
    pub(super) peer: Peer,
    /// What was asked for, with the FrameID that the device chose.
    pub(super) request: ConnectRequest,
    pub(super) own_mac: Mac,
    pub(super) phase: Phase,
    /// Whether a cyclic frame has come, and the data hold timer has taken over the watch.
    pub(super) receiving: bool,
    /// When the peer last called.
    pub(super) heard: Duration,
    pub(super) client: Client,
    /// The ApplicationReady calls that are not under way yet.
    pub(super) calls: VecDeque<Vec<u8>>,
    pub(super) alarms: Option<AlarmCr>,
    /// The Plug and Released alarms whose PrmEnd is still to come, by sequence number. It is in
    /// order even if the submodule has gone again, which the controller may not know yet.
    /// Numbers repeat after 2048 alarms, so several can have one; the earliest comes first.
    pub(super) plug_alarms: BTreeMap<u16, VecDeque<Address>>,
    /// The encoder that its latest request for global parameter access named.
    pub(super) named_object: Option<Address>,
}

impl Ar {
    pub(super) fn members(&self) -> &BTreeMap<Address, Member> {
        &self.request.members
    }

    pub(super) fn members_mut(&mut self) -> &mut BTreeMap<Address, Member> {
        &mut self.request.members
    }

    pub(super) fn owns(&self, address: Address) -> bool {
        self.members().get(&address).is_some_and(Member::is_owned)
    }

    pub(super) fn is_device_access(&self) -> bool {
        self.request.has(ar_properties::DEVICE_ACCESS)
    }

    pub(super) fn is_supervisor(&self) -> bool {
        self.request.ar.ar_type == ar_type::SUPERVISOR
    }

    /// Whether one of its submodules has a fault.
    pub(super) fn has_fault(&self, rack: &Rack) -> bool {
        rack.iter().any(|real| real.has_fault() && self.owns(real.plugged.address))
    }

    pub(super) fn control_block(&self, command: u16, alarm_sequence: u16) -> ControlBlock {
        let (ar_uuid, session_key) = (self.request.ar.ar_uuid, self.request.ar.session_key);
        ControlBlock { reserved: 0, ar_uuid, session_key, alarm_sequence, command, properties: 0 }
    }

    pub(super) fn controller_port(&self) -> SocketAddrV4 {
        SocketAddrV4::new(self.peer.address, self.request.rpc_port.unwrap_or(rpc::PORT))
    }

    /// The answer to ApplicationReady may come from any port.
    pub(super) fn is_answered_by(&self, from: SocketAddrV4, packet: &Packet<'_>) -> bool {
        *from.ip() == self.peer.address && self.client.owns(packet)
    }

    /// When the peer has been silent for too long, unless cyclic frames vouch for it.
    pub(super) fn activity_deadline(&self) -> Option<Duration> {
        let timeout = Duration::from_millis(100) * self.request.ar.activity_timeout_factor.into();
        (self.phase != Phase::Ready || !self.receiving).then_some(self.heard + timeout)
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        let alarms = self.alarms.as_ref().and_then(AlarmCr::deadline);
        [self.activity_deadline(), self.client.deadline(), alarms].into_iter().flatten().min()
    }

    /// Notes that a PrmEnd is to come. Earlier alarms of that number count only if they are waited for.
    pub(super) fn expect_prm_end(&mut self, sequence: u16, address: Address) {
        let mut alarms = self.plug_alarms.remove(&sequence).unwrap_or_default();
        alarms.retain(|it| self.members()[it].stage == Stage::Parameterizing(Some(sequence)));
        alarms.push_back(address);
        self.plug_alarms.insert(sequence, alarms);
    }

    /// Starts the next call and the next alarms, if their turn has come.
    pub(super) fn transmit(&mut self, now: Duration, host: &mut impl Host) {
        if self.client.deadline().is_none()
            && let Some(blocks) = self.calls.pop_front()
        {
            let datagram = self.client.call(now, opnum::CONTROL, &blocks, 0);
            host.send_datagram(Socket::RpcClient, self.controller_port(), &datagram);
        }
        if let Some(alarms) = self.alarms.as_mut().filter(|_| self.phase == Phase::Ready) {
            alarms.transmit(now, host);
        }
    }

    /// What the cyclic side has to know.
    pub(super) fn connection(&self, rack: &Rack) -> Option<Connection> {
        let mapping = |(&address, member): (&Address, &Member)| Mapping {
            address,
            status: match (member.stage, rack.get(address)) {
                (Stage::Ready, Some(real)) if real.available => Ioxs::GOOD,
                (Stage::Ready | Stage::Parameterizing(_), _) => Ioxs::BAD_BY_SUBSLOT,
                (Stage::Absent | Stage::Locked, _) => Ioxs::BAD_BY_DEVICE,
            },
            input: member.input.clone(),
            output: member.output.clone(),
        };
        let controller = self.request.ar.initiator_mac;
        Some(Connection {
            id: self.id,
            input: Cr::new(self.request.iocr(Direction::Input)?, self.own_mac, controller),
            output: Cr::new(self.request.iocr(Direction::Output)?, controller, self.own_mac),
            problem: self.has_fault(rack),
            submodules: self.members().iter().map(mapping).collect(),
        })
    }
}
