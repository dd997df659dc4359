//! A small IO-Controller for one device, for the demo, the benchmarks and tests in virtual time.
//!
//! It finds the device, gives it its address, connects, exchanges data, and starts over whenever
//! something fails. It writes no parameters, and acknowledges alarms without acting on them.

mod alarms;
mod project;

use std::collections::VecDeque;
use std::net::SocketAddrV4;
use std::time::Duration;

pub use project::{Connect, Project, pack};
use uuid::Uuid;

use crate::exchange::{Consumer, Cr, Placement, Provider};
use crate::model::{Address, Direction};
use crate::rpc::{Client, Server};
use crate::wire::alarm::{Rta, pdu_type};
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{ControlBlock, IocrBlockRes, command};
use crate::wire::cyclic::{Ioxs, data_status};
use crate::wire::dcp::{self, Pdu, option, service, service_type};
use crate::wire::ethernet::{Frame, Mac};
use crate::wire::rpc::{self, Ndr, Packet, opnum};
use crate::wire::{Malformed, Reader, Writer};

/// How long a step of the start-up may take.
const STEP_TIMEOUT: Duration = Duration::from_secs(1);

/// Something to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Transmit {
    /// An Ethernet frame.
    Frame(Vec<u8>),
    /// A UDP datagram, from port 34964.
    Datagram(SocketAddrV4, Vec<u8>),
}

/// How far the controller has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum State {
    Searching,
    Addressing,
    Connecting,
    AwaitingApplicationReady,
    Running,
    Releasing,
    Released,
}

/// An IO-Controller.
#[derive(Debug)]
pub struct Controller {
    project: Project,
    placements: Vec<[Placement; 2]>,
    state: State,
    /// When the current step has taken too long.
    step_deadline: Duration,
    /// Counts the attempts, and so serves as Xid and session key.
    session: u16,
    device: Mac,
    client: Option<Client>,
    server: Server,
    cyclic: Option<(Provider, Consumer)>,
    /// Whether the CPU is in RUN.
    pub run: bool,
    outbox: VecDeque<Transmit>,
}

impl Controller {
    /// A controller that starts to search at the first [`Self::handle_timeout`].
    pub fn new(project: Project) -> Self {
        Self {
            placements: pack(&project.plugged).0,
            project,
            state: State::Searching,
            step_deadline: Duration::ZERO,
            session: 0,
            device: Mac::default(),
            client: None,
            server: Server::new(1),
            cyclic: None,
            run: true,
            outbox: VecDeque::new(),
        }
    }

    /// How far it has come.
    pub fn state(&self) -> State {
        self.state
    }

    /// The next thing to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop_front()
    }

    /// A submodule's input data, if their IOPS is good.
    pub fn input(&self, address: Address) -> Option<&[u8]> {
        let (placement, (_, consumer)) =
            (self.placement(address, Direction::Input)?, self.cyclic.as_ref()?);
        Ioxs(consumer.data()[placement.iops?])
            .is_good()
            .then_some(&consumer.data()[placement.data?])
    }

    /// A submodule's output data, while there is a connection.
    pub fn output(&mut self, address: Address) -> Option<&mut [u8]> {
        let data = self.placement(address, Direction::Output)?.data?;
        Some(&mut self.cyclic.as_mut()?.0.data_mut()[data])
    }

    /// Ends the connection for good.
    pub fn release(&mut self, now: Duration) {
        self.state = if self.cyclic.is_some() { State::Releasing } else { State::Released };
        self.control(now, opnum::RELEASE, block_type::RELEASE, command::RELEASE);
    }

    /// When [`Self::handle_timeout`] is due.
    pub fn deadline(&self) -> Option<Duration> {
        let frame = self.cyclic.as_ref().map(|(provider, _)| provider.deadline());
        frame.into_iter().chain(self.device_deadline()).min()
    }

    /// Does what is due.
    pub fn handle_timeout(&mut self, now: Duration) {
        if self.device_deadline().is_some_and(|deadline| deadline <= now) {
            self.start_over(now);
        }
        if let Some((provider, _)) =
            self.cyclic.as_mut().filter(|(provider, _)| provider.deadline() <= now)
        {
            let ioxs =
                if self.state == State::Running { Ioxs::GOOD } else { Ioxs::BAD_BY_CONTROLLER };
            let statuses =
                self.placements.iter().flat_map(|[input, output]| [input.iocs, output.iops]);
            statuses.flatten().for_each(|offset| provider.data_mut()[offset] = ioxs.0);
            let status = if self.run {
                data_status::NORMAL
            } else {
                data_status::NORMAL & !data_status::RUN
            };
            self.outbox.push_back(Transmit::Frame(provider.next_frame(status).into()));
            provider.skip_past(now);
        }
    }

    /// Takes an Ethernet frame.
    pub fn handle_frame(&mut self, now: Duration, bytes: &[u8]) {
        let Some(frame) =
            Frame::parse(bytes).ok().filter(|frame| frame.destination == self.project.mac)
        else {
            return;
        };
        if let Ok(pdu) = Pdu::parse(&frame) {
            if (pdu.service_type, pdu.xid) == (service_type::SUCCESS, self.session.into()) {
                self.handle_dcp(now, frame.source, pdu.service);
            }
        } else if let Ok(rta) = Rta::parse(&frame) {
            match rta.header.pdu_type {
                _ if (frame.source, rta.header.destination) != (self.device, self.session) => {}
                pdu_type::ERR => self.start_over(now),
                pdu_type::DATA => {
                    self.outbox.extend(alarms::acknowledge(&frame, &rta).map(Transmit::Frame));
                }
                _ => {}
            }
        } else if let Some((_, consumer)) = &mut self.cyclic {
            consumer.receive(now, &frame);
        }
    }

    /// Takes a UDP datagram.
    pub fn handle_datagram(&mut self, now: Duration, from: SocketAddrV4, bytes: &[u8]) {
        let Ok(packet) = Packet::parse(bytes) else { return };
        let mut send = |bytes| self.outbox.push_back(Transmit::Datagram(from, bytes));
        if let Some(client) = self.client.as_mut().filter(|client| client.owns(&packet)) {
            match (client.handle(now, &packet, send), self.state) {
                (Some(Ok(blocks)), State::Connecting) => _ = self.connected(now, &blocks),
                (Some(_), State::Releasing) => self.start_over(now),
                _ => {}
            }
            return;
        }
        let outcome = self.server.handle(now, from, &packet);
        outcome.reply.map(&mut send);
        let Some(request) = outcome.request else { return };
        let ready = Ndr::parse(&request.body, request.order).and_then(|ndr| {
            Reader::new(ndr.blocks).block_of(block_type::APPLICATION_READY)?.parse::<ControlBlock>()
        });
        if let (Ok(ready), State::AwaitingApplicationReady) = (ready, self.state) {
            let done = ControlBlock { command: command::DONE, ..ready };
            let blocks =
                &Writer::new().block_with(block_type::APPLICATION_READY | RESPONSE, &done).finish();
            let body = Ndr { lead: 0, maximum: 0, blocks }.encode(request.order);
            send(self.server.answer(now, &request, Ok(body)));
            self.state = State::Running;
        }
    }

    fn placement(&self, address: Address, direction: Direction) -> Option<Placement> {
        let position =
            self.project.plugged.iter().position(|plugged| plugged.address == address)?;
        Some(self.placements[position][direction as usize].clone())
    }

    /// When to stop waiting for the device.
    fn device_deadline(&self) -> Option<Duration> {
        match self.state {
            State::Running => self.cyclic.as_ref()?.1.deadline().or(Some(self.step_deadline)),
            State::Released => None,
            _ => Some(self.step_deadline),
        }
    }

    fn start_over(&mut self, now: Duration) {
        (self.client, self.cyclic) = (None, None);
        if matches!(self.state, State::Releasing | State::Released) {
            self.state = State::Released;
            return;
        }
        (self.state, self.session) = (State::Searching, self.session.wrapping_add(1));
        let filter =
            Writer::new().dcp_block(option::NAME, None, self.project.station.as_bytes()).finish();
        self.send_dcp(now, dcp::IDENTIFY_MULTICAST, service::IDENTIFY, filter);
    }

    fn send_dcp(&mut self, now: Duration, to: Mac, service: u8, data: Vec<u8>) {
        let frame =
            Pdu::request(service, self.session.into(), data).frame(self.project.mac, to, None);
        self.outbox.push_back(Transmit::Frame(frame));
        self.step_deadline = now + STEP_TIMEOUT;
    }

    fn handle_dcp(&mut self, now: Duration, from: Mac, answered: u8) {
        match (self.state, answered) {
            (State::Searching, service::IDENTIFY) => {
                (self.state, self.device) = (State::Addressing, from);
                let address = Writer::new().put(&self.project.address).finish();
                let block = Writer::new().dcp_block(option::IP, Some(0), &address).finish();
                self.send_dcp(now, from, service::SET, block);
            }
            (State::Addressing, service::SET) => {
                let (vendor_id, device_id) = self.project.ids;
                let connect = self.project.connect(self.session);
                let activity = Uuid::from_u128(connect.ar.ar_uuid.as_u128() ^ now.as_nanos() << 64);
                let object = rpc::object_uuid(1, device_id, vendor_id);
                self.client =
                    Some(Client::new(object, rpc::DEVICE_INTERFACE, activity, self.project.order));
                self.state = State::Connecting;
                self.call(now, opnum::CONNECT, &connect.encode());
            }
            _ => {}
        }
    }

    fn connected(&mut self, now: Duration, blocks: &[u8]) -> Result<(), Malformed> {
        let mut iocrs = self.project.connect(self.session).iocrs;
        for response in Reader::new(blocks).all::<IocrBlockRes>(block_type::IOCR | RESPONSE)? {
            for iocr in iocrs.iter_mut().filter(|iocr| iocr.reference == response.reference) {
                iocr.frame_id = response.frame_id;
            }
        }
        let mut provider = Provider::new(&Cr::new(&iocrs[1], self.project.mac, self.device));
        provider.skip_past(now);
        self.cyclic =
            Some((provider, Consumer::new(&Cr::new(&iocrs[0], self.device, self.project.mac))));
        self.state = State::AwaitingApplicationReady;
        self.control(now, opnum::CONTROL, block_type::PRM_END, command::PRM_END);
        Ok(())
    }

    fn control(&mut self, now: Duration, opnum: u16, block_type: u16, command: u16) {
        let ar_uuid = self.project.connect(self.session).ar.ar_uuid;
        let block = ControlBlock::new(ar_uuid, self.session, command);
        self.call(now, opnum, &Writer::new().block_with(block_type, &block).finish());
    }

    fn call(&mut self, now: Duration, opnum: u16, blocks: &[u8]) {
        let to = SocketAddrV4::new(self.project.address.address, rpc::PORT);
        let datagram = self.client.as_mut().map(|client| client.call(now, opnum, blocks, 0x8000));
        self.outbox.extend(datagram.map(|datagram| Transmit::Datagram(to, datagram)));
        self.step_deadline = now + STEP_TIMEOUT;
    }
}
