//! One application relation (AR), which is a connection with a controller or a tool: its state
//! (CMDEV), the watch on its peer (CMSM), and the handshake for a submodule that comes later (PLUGSM).

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use uuid::Uuid;

use super::RealIdentification;
use super::connect::ConnectRequest;
use super::submodule::{ArSubmodule, Ownership};
use crate::device::alarm::{Alarm, AlarmCr};
use crate::device::error::{Result, ensure};
use crate::device::pdev::Interface;
use crate::device::{Env, Peer, Socket};
use crate::exchange::{ArId, Connection, Cr, Mapping};
use crate::model::{Address, Direction};
use crate::rpc::{Client, Failure, Request};
use crate::wire::alarm::{AlarmType, Notification, Priority, specifier};
use crate::wire::connect::{ControlBlock, ar_properties, ar_type, command};
use crate::wire::cyclic::Ioxs;
use crate::wire::diagnosis::Diagnosis;
use crate::wire::ethernet::Mac;
use crate::wire::rpc::{self, Packet, opnum};
use crate::wire::status::{Abort, Error, Faulty};
use crate::wire::{Reader, Writer, block_type};

/// The longest that a Connect can be under way. A controller takes longer than this to restart.
const MAX_CONNECT_DELAY: Duration = Duration::from_secs(2);

/// The state of CMDEV.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ArState {
    /// Until PrmEnd. Device access stays here.
    Parameterizing,
    /// Until the controller confirms that call.
    ApplicationReady,
    Data,
}

#[derive(Debug)]
pub struct Ar {
    pub id: ArId,
    pub peer: Peer,
    pub alarms: Option<AlarmCr>,
    /// The encoder that its latest request for global parameter access named.
    pub drive_object: Option<Address>,
    /// What was asked for, with the FrameID that the device chose.
    request: ConnectRequest,
    own_mac: Mac,
    state: ArState,
    /// Whether a cyclic frame has come, and the data hold timer has taken over the watch.
    is_receiving: bool,
    /// When the peer last called.
    last_activity: Duration,
    client: Client,
    /// The ApplicationReady calls that are not under way yet.
    calls: VecDeque<Vec<u8>>,
    /// The Plug and Released alarms whose PrmEnd is still to come, by sequence number. It is in
    /// order even if the submodule has gone again, which the controller may not know yet.
    /// Numbers repeat after 2048 alarms, so several can have one; the earliest comes first.
    plug_alarms: BTreeMap<u16, VecDeque<Address>>,
}

impl Ar {
    pub fn new(
        now: Duration,
        id: ArId,
        interface: &Interface,
        call: &Request,
        request: ConnectRequest,
        alarm_reference: Option<u16>,
    ) -> Self {
        let (own_mac, ar) = (interface.mac(), &request.ar);
        let mut activity = Writer::new();
        activity.u32(interface.boot_time).u32(id.0 as u32).u16(0x8000).put(&own_mac);
        let activity = Uuid::from_slice(&activity.finish()).unwrap_or_default();
        let alarm_cr = request.alarm_cr.clone().zip(alarm_reference);
        Self {
            id,
            peer: Peer { name: ar.station_name.clone(), address: *call.peer.ip() },
            drive_object: None,
            own_mac,
            state: ArState::Parameterizing,
            is_receiving: false,
            last_activity: now,
            client: Client::new(
                ar.initiator_object,
                rpc::CONTROLLER_INTERFACE,
                activity,
                call.order,
            ),
            calls: VecDeque::new(),
            alarms: alarm_cr.map(|(cr, own)| AlarmCr::new(cr, own, own_mac, ar.initiator_mac)),
            plug_alarms: BTreeMap::new(),
            request,
        }
    }

    pub fn request(&self) -> &ConnectRequest {
        &self.request
    }

    pub fn uuid(&self) -> Uuid {
        self.request.ar.ar_uuid
    }

    pub fn state(&self) -> ArState {
        self.state
    }

    pub fn submodules(&self) -> &BTreeMap<Address, ArSubmodule> {
        &self.request.submodules
    }

    pub fn ownership(&self, address: Address) -> Option<Ownership> {
        Some(self.submodules().get(&address)?.ownership)
    }

    pub fn owns(&self, address: Address) -> bool {
        self.submodules().get(&address).is_some_and(ArSubmodule::is_owned)
    }

    pub fn is_device_access(&self) -> bool {
        self.request.has(ar_properties::DEVICE_ACCESS)
    }

    pub fn is_supervisor(&self) -> bool {
        self.request.ar.ar_type == ar_type::SUPERVISOR
    }

    pub fn controller_port(&self) -> SocketAddrV4 {
        SocketAddrV4::new(self.peer.address, self.request.rpc_port.unwrap_or(rpc::PORT))
    }

    /// Whether a new Connect shows that the same controller has left this AR behind.
    pub fn is_replaced_by(
        &self,
        now: Duration,
        caller: Ipv4Addr,
        request: &ConnectRequest,
    ) -> bool {
        let (old, new) = (&self.request.ar, &request.ar);
        let overlaps = || request.submodules.keys().any(|it| self.submodules().contains_key(it));
        // A lower session key is that of an earlier attempt whose Connect comes late, unless the
        // controller has had the time to restart and count anew.
        let is_late = old.session_key.wrapping_sub(new.session_key).cast_signed() > 0
            && (self.is_receiving || now < self.last_activity + MAX_CONNECT_DELAY);
        (old.initiator_mac, old.initiator_object) == (new.initiator_mac, new.initiator_object)
            && self.peer.address == caller
            && if old.ar_uuid == new.ar_uuid { !is_late } else { !self.is_running() && overlaps() }
    }

    fn is_running(&self) -> bool {
        self.state == ArState::Data && self.is_receiving
    }

    pub fn note_activity(&mut self, now: Duration) {
        self.last_activity = now;
    }

    pub fn handle_first_frame(&mut self) {
        self.is_receiving = true;
    }

    pub fn note_written(&mut self, address: Address, index: u16) {
        self.request.submodules.get_mut(&address).map(|it| it.written.insert(index));
    }

    pub fn set_ownership(&mut self, address: Address, ownership: Ownership) {
        if let Some(submodule) = self.request.submodules.get_mut(&address) {
            submodule.ownership = ownership;
            submodule.written.clear();
        }
    }

    /// Takes a free submodule. Past the start-up, an alarm asks the controller for its parameters.
    pub fn acquire(&mut self, real: &RealIdentification, address: Address) {
        let sequence = match (self.state, self.ownership(address)) {
            (ArState::Parameterizing, _) => None,
            (_, Some(Ownership::Absent)) => self.raise(real, AlarmType::Plug, address),
            _ => self.raise(real, AlarmType::Released, address),
        };
        let waiting = Ownership::Parameterizing(sequence);
        if let Some(sequence) = sequence {
            // Earlier alarms of that number count only if they are waited for.
            let alarms = self.plug_alarms.entry(sequence).or_default();
            alarms.retain(|it| self.request.submodules[it].ownership == waiting);
            alarms.push_back(address);
        }
        self.set_ownership(address, waiting);
    }

    /// Takes the PrmEnd of the start-up, or that for a plug `alarm`, whose submodule it then gives.
    pub fn accept_prm_end(&mut self, alarm: Option<u16>) -> Result<Option<Address>> {
        let Some(sequence) = alarm else {
            let in_time = self.state == ArState::Parameterizing && !self.is_device_access();
            ensure!(in_time, Error::STATE_CONFLICT, "the connection does not wait for PrmEnd");
            return Ok(None);
        };
        let plugged = self.plug_alarms.get_mut(&sequence).and_then(VecDeque::pop_front);
        let error = Error::faulty(Faulty::ControlPlug, 7);
        ensure!(plugged.is_some(), error, "no plug alarm has that number");
        Ok(plugged)
    }

    /// Queues the ApplicationReady that follows such a PrmEnd.
    pub fn call_application_ready(&mut self, alarm: Option<u16>, module_diff: &[u8]) {
        let mut ready =
            ControlBlock::new(self.uuid(), self.request.ar.session_key, command::APPLICATION_READY);
        ready.alarm_sequence = alarm.unwrap_or(0);
        let block_type =
            alarm.map_or(block_type::APPLICATION_READY, |_| block_type::PLUG_APPLICATION_READY);
        self.calls
            .push_back(Writer::new().block_with(block_type, &ready).bytes(module_diff).finish());
        self.state = self.state.max(ArState::ApplicationReady);
    }

    /// The answer to ApplicationReady may come from any port.
    pub fn is_answered_by(&self, from: SocketAddrV4, packet: &Packet<'_>) -> bool {
        *from.ip() == self.peer.address && self.client.owns(packet)
    }

    /// Takes what the controller says to ApplicationReady. Whether that has ended the start-up.
    pub fn handle_answer(
        &mut self,
        env: &mut Env,
        from: SocketAddrV4,
        packet: &Packet<'_>,
    ) -> Result<bool, Failure> {
        let send = |datagram: Vec<u8>| env.host.send_datagram(Socket::RpcClient, from, &datagram);
        let Some(answer) = self.client.handle(env.now, packet, send) else { return Ok(false) };
        self.last_activity = env.now;
        match Reader::new(&answer?).block().and_then(|block| block.parse()) {
            Ok(ControlBlock { command: command::DONE, .. }) => {
                Ok(std::mem::replace(&mut self.state, ArState::Data) != ArState::Data)
            }
            _ => Err(Failure::Rejected),
        }
    }

    /// Queues an alarm about the submodule at `address`, and gives its sequence number.
    pub fn raise(
        &mut self,
        real: &RealIdentification,
        alarm_type: AlarmType,
        address: Address,
    ) -> Option<u16> {
        self.raise_with(real, alarm_type, address, Vec::new(), None)
    }

    /// The same with a `payload`, which may tell of a `diagnosis`.
    pub fn raise_with(
        &mut self,
        real: &RealIdentification,
        alarm_type: AlarmType,
        address: Address,
        payload: Vec<u8>,
        diagnosis: Option<Diagnosis>,
    ) -> Option<u16> {
        let active = real.get(address).map(|it| &it.diagnosis).filter(|_| diagnosis.is_some());
        let specifier = active.map_or(0, |active| {
            u16::from(!active.is_empty()) * specifier::CHANNEL_DIAGNOSIS
                + u16::from(active.has_fault()) * specifier::SUBMODULE_FAULT
                + u16::from(self.has_fault(real)) * specifier::AR_FAULT
        });
        let priority =
            if alarm_type == AlarmType::Process { Priority::High } else { Priority::Low };
        let (alarm_type, (module_ident, submodule_ident)) =
            (alarm_type as u16, real.idents(address));
        let notification =
            Notification { alarm_type, address, module_ident, submodule_ident, specifier };
        Some(self.alarms.as_mut()?.push(priority, Alarm { notification, payload, diagnosis }))
    }

    /// Whether one of its submodules has a fault.
    fn has_fault(&self, real: &RealIdentification) -> bool {
        real.iter().any(|it| it.diagnosis.has_fault() && self.owns(it.plugged.address))
    }

    /// When the peer has been silent for too long, unless its cyclic frames are watched instead.
    fn activity_deadline(&self) -> Option<Duration> {
        let timeout = Duration::from_millis(100) * self.request.ar.activity_timeout_factor.into();
        (!self.is_running()).then_some(self.last_activity + timeout)
    }

    pub fn deadline(&self) -> Option<Duration> {
        let alarms = self.alarms.as_ref().and_then(AlarmCr::deadline);
        [self.activity_deadline(), self.client.deadline(), alarms].into_iter().flatten().min()
    }

    /// Repeats what has not been answered, or says why the AR has to end.
    pub fn handle_timeout(&mut self, env: &mut Env) -> Result<(), Abort> {
        let to = self.controller_port();
        let send = |datagram: Vec<u8>| env.host.send_datagram(Socket::RpcClient, to, &datagram);
        let call = self.client.handle_timeout(env.now, send).map_err(|_| Abort::RPC_CALL);
        call.and(self.alarms.as_mut().map_or(Ok(()), |alarms| alarms.handle_timeout(env)))?;
        let is_silent = self.activity_deadline().is_some_and(|deadline| deadline <= env.now);
        if is_silent { Err(Abort::ACTIVITY_TIMEOUT) } else { Ok(()) }
    }

    /// Starts the next call and the next alarms, if their turn has come.
    pub fn transmit(&mut self, env: &mut Env) {
        if self.client.deadline().is_none()
            && let Some(blocks) = self.calls.pop_front()
        {
            let datagram = self.client.call(env.now, opnum::CONTROL, &blocks, 0);
            env.host.send_datagram(Socket::RpcClient, self.controller_port(), &datagram);
        }
        if let Some(alarms) = self.alarms.as_mut().filter(|_| self.state == ArState::Data) {
            alarms.transmit(env);
        }
    }

    /// What the cyclic side has to know.
    pub fn connection(&self, real: &RealIdentification) -> Option<Connection> {
        let mapping = |(&address, submodule): (&Address, &ArSubmodule)| Mapping {
            address,
            status: match (submodule.ownership, real.get(address)) {
                (Ownership::Ready, Some(real)) if real.available => Ioxs::GOOD,
                (Ownership::Ready | Ownership::Parameterizing(_), _) => Ioxs::BAD_BY_SUBSLOT,
                (Ownership::Absent | Ownership::Locked, _) => Ioxs::BAD_BY_DEVICE,
            },
            input: submodule.placements[Direction::Input as usize].clone(),
            output: submodule.placements[Direction::Output as usize].clone(),
        };
        let controller = self.request.ar.initiator_mac;
        Some(Connection {
            id: self.id,
            input: Cr::new(self.request.iocr(Direction::Input)?, self.own_mac, controller),
            output: Cr::new(self.request.iocr(Direction::Output)?, controller, self.own_mac),
            problem: self.has_fault(real),
            submodules: self.submodules().iter().map(mapping).collect(),
        })
    }
}
