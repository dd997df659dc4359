//! The built-in controller against the device.

use std::time::Duration;

use pnrt_protocol::controller::{Controller, Project, State, Transmit};
use pnrt_protocol::device::Socket;
use pnrt_protocol::exchange::{ArId, Consumer, Provider, Verdict};
use pnrt_protocol::model::DeviceModel;
use pnrt_protocol::wire::ByteOrder;
use pnrt_protocol::wire::ethernet::Frame;

use crate::plc::*;
use crate::rig::*;

/// Both stations, a cable, and the least of a cyclic thread: every input byte is its IOPS.
struct Line {
    rig: Rig,
    controller: Controller,
    cyclic: Option<(ArId, Provider, Consumer)>,
    is_cut: bool,
}

impl Line {
    fn new(model: DeviceModel, change: impl FnOnce(&mut Project)) -> Self {
        let mut project = project(1, model.default_plugged());
        change(&mut project);
        let (rig, controller) = (Rig::with(model), Controller::new(project));
        Self { rig, controller, cyclic: None, is_cut: false }
    }

    fn run(&mut self, time: Duration) -> State {
        for _ in 0..time.as_millis() {
            self.rig.wait(MS);
            self.controller.handle_timeout(self.rig.now);
            assert!(self.controller.deadline().is_none_or(|next| next > self.rig.now));
            self.deliver_to_device();
            self.cycle();
            self.deliver_to_controller();
        }
        self.controller.state()
    }

    fn deliver_to_device(&mut self) {
        let (now, device) = (self.rig.now, &mut self.rig.device);
        while let Some(transmit) = self.controller.poll_transmit() {
            match transmit {
                _ if self.is_cut => {}
                Transmit::Frame(bytes) => {
                    if let Some((id, _, consumer)) = &mut self.cyclic
                        && consumer.receive(now, &Frame::parse(&bytes).unwrap())
                            == Verdict::Accepted
                    {
                        device.handle_first_frame(*id);
                    }
                    device.handle_frame(now, &bytes);
                }
                Transmit::Datagram(_, bytes) => {
                    let from = "192.0.2.1:34964".parse().unwrap();
                    device.handle_datagram(now, Socket::RpcServer, from, &bytes);
                }
            }
        }
    }

    fn cycle(&mut self) {
        let (now, exchange) = (self.rig.now, self.rig.host().exchange.clone());
        let Some(connection) = exchange.connections.first() else { return };
        self.cyclic.take_if(|(id, ..)| *id != connection.id);
        let (id, provider, consumer) = self.cyclic.get_or_insert_with(|| {
            (connection.id, Provider::new(&connection.input), Consumer::new(&connection.output))
        });
        provider.data_mut().fill(connection.submodules[0].status.0);
        self.rig.host().frames.push(provider.next_frame(0x35).into());
        if consumer.deadline().is_some_and(|deadline| deadline <= now) {
            self.rig.device.handle_data_hold(now, *id);
        }
    }

    fn deliver_to_controller(&mut self) {
        let (frames, datagrams) =
            (self.rig.frames(), std::mem::take(&mut self.rig.host().datagrams));
        if !self.is_cut {
            let (now, from) = (self.rig.now, "192.0.2.200:34964".parse().unwrap());
            frames.iter().for_each(|frame| self.controller.handle_frame(now, frame));
            datagrams.iter().for_each(|d| self.controller.handle_datagram(now, from, &d.bytes));
        }
    }
}

#[test]
fn it_starts_up_exchanges_data_and_releases() {
    for order in [ByteOrder::Little, ByteOrder::Big] {
        let mut line = Line::new(model(), |project| project.order = order);
        assert_eq!(line.run(20 * MS), State::Running);
        line.rig.assert_logged("in data exchange");
        assert_eq!(line.controller.input(IO), Some(&[0x80, 0x80][..]));
        line.controller.output(IO).unwrap().copy_from_slice(&[1, 2]);
        line.controller.run = false;
        line.run(2 * MS);
        let (.., consumer) = line.cyclic.as_ref().unwrap();
        assert_eq!(consumer.data()[..9], hex("80 80 80 80 0102 80 00 80"));
        assert_eq!(consumer.data_status(), Some(0x25));

        line.controller.release(line.rig.now);
        assert_eq!(line.run(2 * SECOND), State::Released);
        line.rig.assert_logged("the controller released it");
    }
}

#[test]
fn it_connects_to_a_device_whose_connect_takes_fragments() {
    let mut model = model();
    model.slots.extend((4..200).map(|number| slot(number, [module(1, [submodule(1, 1, 1)])])));
    let mut line = Line::new(model.clone(), |_| {});
    // With as many modules missing, the answer and ApplicationReady take fragments too.
    model.slots.truncate(4);
    line.rig = Rig::with(model);
    assert_eq!(line.run(50 * MS), State::Running);
    line.rig.assert_logged("in data exchange");
}

#[test]
fn it_comes_back_after_a_loss_at_any_moment() {
    for (moment, length) in (0..10).flat_map(|moment| [(moment, 1), (moment, 1500)]) {
        let mut line = Line::new(model(), |_| {});
        line.run(moment * MS);
        line.is_cut = true;
        let state = line.run(length * MS);
        assert!(length == 1 || state != State::Running);
        line.is_cut = false;
        assert_eq!(line.run(1100 * MS), State::Running, "{length} ms after {moment} ms");
        assert_eq!(line.rig.iops(IO), [0x80]);
    }
}

#[test]
fn it_asks_for_no_longer_a_data_hold_than_the_standard_allows() {
    let mut line = Line::new(model(), |project| project.data_hold = 5 * SECOND);
    assert_eq!(line.run(20 * MS), State::Running);
    assert_eq!(line.rig.host().exchange.connections[0].output.data_hold, 1920 * MS);
}

#[test]
fn it_stays_connected_through_alarms() {
    let mut line = Line::new(model(), |_| {});
    line.run(20 * MS);
    for appears in [true, false, true] {
        line.rig.device.set_diagnosis(line.rig.now, IO, FAULT, appears).unwrap();
        line.rig.device.process_alarm(line.rig.now, IO, 1, &[]).unwrap();
    }
    line.rig.log();
    assert_eq!(line.run(3 * SECOND), State::Running);
    assert_eq!(line.rig.log(), "");
    line.rig.device.set_diagnosis(line.rig.now, IO, FAULT, false).unwrap();
    assert_eq!(only(line.rig.alarms()).specifier(), 3, "the earlier ones are acknowledged");
}

#[test]
fn it_heeds_the_err_rta_of_its_device_alone() {
    let mut line = Line::new(model(), |_| {});
    line.run(20 * MS);
    line.rig.device.shut_down(line.rig.now);
    let Alarm(error) = only(line.rig.alarms());
    line.controller.handle_frame(line.rig.now, &[&error[..11], &[9], &error[12..]].concat());
    assert_eq!(line.controller.state(), State::Running);
    line.controller.handle_frame(line.rig.now, &error);
    assert_eq!(line.controller.state(), State::Searching);
}
