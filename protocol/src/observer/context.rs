//! How connections come and go: Connect, Control and Release.

use std::sync::Arc;

use uuid::Uuid;

use super::calls::Message;
use super::layout::{MAX_CRS, direction};
use super::{Connection, Cr, End, Kind, Layout, MAX_ENTRIES, MAX_MEMORY, Observer, Phase, UNKNOWN};
use crate::exchange::ArId;
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{AlarmCrBlockRes, ApiDiff, ArBlockRes, ControlBlock, IocrBlockRes};
use crate::wire::cyclic::MAX_DATA_HOLD;
use crate::wire::rpc::Call;
use crate::wire::status::Status;
use crate::wire::{Block, Malformed, Reader};

impl Observer {
    pub(super) fn connect_request(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let Message { call, controller, device, .. } = *message;
        let layout = Arc::new(Layout::parse(message.blocks)?);
        let mut connection =
            Connection::new(self.now, controller, device, call.object).with_layout(layout);
        connection.call = Some((call.activity, call.sequence));
        // One that still runs goes on if the device refuses the new one.
        self.replace(&connection, |old| old.end.is_some() || !old.is_flowing());
        let ar = self.add(connection);
        self.emit_for(ar, Kind::Phase(Phase::Requested));
        Ok(())
    }

    pub(super) fn connect_response(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let status = message.status;
        let asked = self.asked_by(&message.call);
        if status != Status::OK {
            match asked {
                Some(ar) => self.end(ar, End::Refused(status)),
                None => self.refusal(None, message, Kind::Refused { status, record: None }),
            }
            return Ok(());
        }
        let mut reader = Reader::new(message.blocks);
        let response: ArBlockRes = reader.block_of(block_type::AR | RESPONSE)?.parse()?;
        let iocrs: Vec<IocrBlockRes> = reader.all(block_type::IOCR | RESPONSE)?;
        let alarm_cr: Option<AlarmCrBlockRes> = reader.all(block_type::ALARM_CR | RESPONSE)?.pop();
        let differences: Vec<Vec<ApiDiff>> = reader.all(block_type::MODULE_DIFF)?;

        let ar = asked.unwrap_or_else(|| self.add_answered(message, &response, &iocrs));
        let connection = &mut self.connections[ar];
        (connection.device, connection.heard) = (response.responder_mac, self.now);
        connection.device_alarm_reference = alarm_cr.map(|cr| cr.alarm_reference);
        connection.set_differences(&differences.concat());
        for cr in &mut connection.crs {
            let key = (cr.direction.code(), cr.reference);
            let answer = iocrs.iter().find(|iocr| (iocr.iocr_type, iocr.reference) == key);
            cr.frame_id = answer.map(|iocr| iocr.frame_id).or(cr.frame_id);
        }
        self.adopt_streams(ar);
        self.advance(ar, Phase::Accepted);
        Ok(())
    }

    /// Adds a connection whose request was missed.
    fn add_answered(
        &mut self,
        message: &Message<'_>,
        response: &ArBlockRes,
        iocrs: &[IocrBlockRes],
    ) -> usize {
        let cr = |iocr: &IocrBlockRes| Some(Cr::new(direction(iocr.iocr_type)?, iocr.reference));
        let crs = iocrs.iter().take(MAX_CRS).filter_map(cr).collect();
        let ArBlockRes { ar_uuid: uuid, ar_type, .. } = *response;
        let bare =
            Connection::new(self.now, message.controller, message.device, message.call.object);
        let new = Connection { uuid, ar_type, crs, ..bare };
        // Its first frames may have come before the answer, and have fitted an earlier layout.
        let joined = self.connections.iter().position(|one| {
            let is_new = self.now.abs_diff(one.start) <= MAX_DATA_HOLD && one.end.is_none();
            one.phase == Phase::Joined && is_new && one.has_same_ends(&new)
        });
        let Some(ar) = joined else { return self.add(new) };
        (self.connections[ar].uuid, self.connections[ar].phase) = (new.uuid, new.phase);
        ar
    }

    /// Control and Release. Request and answer tell the same, so either will do.
    pub(super) fn control(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let reader = Reader::new(message.blocks);
        let blocks = reader.clone().blocks()?;
        let control = blocks.first().map(Block::parse::<ControlBlock>).transpose()?;
        let ar = control.and_then(|control| self.named(control.ar_uuid, message));
        if message.status != Status::OK {
            self.refusal(ar, message, Kind::Refused { status: message.status, record: None });
            return Ok(());
        }
        let (Some(ar), Some(first)) = (ar, blocks.first()) else { return Ok(()) };
        match first.block_type & !RESPONSE {
            block_type::PRM_END => self.advance(ar, Phase::Parameterized),
            block_type::APPLICATION_READY => {
                if message.is_request {
                    let differences: Vec<Vec<ApiDiff>> = reader.all(block_type::MODULE_DIFF)?;
                    self.connections[ar].set_differences(&differences.concat());
                    self.review_diagnosis(ar);
                }
                self.advance(ar, Phase::Ready);
            }
            block_type::RELEASE => self.end(ar, End::Released),
            _ => {}
        }
        Ok(())
    }

    /// The connection that `call` asks for.
    pub(super) fn asked_by(&self, call: &Call) -> Option<usize> {
        self.connections.iter().rposition(|one| one.call == Some((call.activity, call.sequence)))
    }

    /// The connection with this ARUUID. An earlier layout may have had another.
    pub(super) fn named(&self, uuid: Uuid, message: &Message<'_>) -> Option<usize> {
        let ends = (message.controller.address, message.device.address);
        let between = |one: &Connection| (one.controller_address, one.device_address) == ends;
        let joined = |one: &Connection| one.is_earlier && one.object == message.call.object;
        let last = |test: &dyn Fn(&Connection) -> bool| {
            self.connections.iter().rposition(|one| between(one) && test(one))
        };
        last(&|one| one.uuid == uuid && one.end.is_none())
            .or_else(|| last(&|one| one.uuid == uuid))
            .or_else(|| last(&joined).filter(|_| !uuid.is_nil()))
    }

    fn advance(&mut self, ar: usize, phase: Phase) {
        let connection = &mut self.connections[ar];
        if connection.phase < phase && connection.end.is_none() {
            let was_requested = std::mem::replace(&mut connection.phase, phase) == Phase::Requested;
            self.emit_for(ar, Kind::Phase(phase));
            self.learn_stations(ar);
            self.review_start_up(ar);
            if was_requested {
                self.replace(&self.connections[ar].clone(), |_| true);
            }
        }
    }

    /// Only the first reason counts: an abort is answered by another.
    pub(super) fn end(&mut self, ar: usize, end: End) {
        let connection = &mut self.connections[ar];
        if connection.end.is_none() {
            connection.end = Some((self.now, end));
            let device = connection.device;
            self.routes.clear();
            self.note_change(device);
            self.emit_for(ar, Kind::Ended(end));
        }
    }

    /// Retires each connection with the ends of `new` that `is_over`.
    fn replace(&mut self, new: &Connection, is_over: impl Fn(&Connection) -> bool) {
        let is_replaced =
            |old: &Connection| old.id != new.id && old.has_same_ends(new) && is_over(old);
        while let Some(ar) = self.connections.iter().position(is_replaced) {
            self.end(ar, End::Replaced);
            self.retire(ar);
        }
    }

    /// Gives a connection its id, and tells its position.
    pub(super) fn add(&mut self, mut connection: Connection) -> usize {
        self.make_room(connection.memory());
        self.connection_count += 1;
        connection.id = ArId(self.connection_count);
        self.connections.push(connection);
        self.routes.clear();
        self.learn_stations(self.connections.len() - 1);
        self.connections.len() - 1
    }

    /// The bytes that connections may still take.
    pub(super) fn room(&self) -> usize {
        MAX_MEMORY.saturating_sub(self.connections.iter().map(Connection::memory).sum())
    }

    /// Gives up the oldest connections, and those that exchange data last.
    fn make_room(&mut self, memory: usize) {
        while self.connections.len() >= MAX_ENTRIES
            || !self.connections.is_empty() && self.room() < memory
        {
            let idle =
                self.connections.iter().position(|one| one.end.is_some() || !one.is_flowing());
            self.skipped.over_limit += 1;
            self.retire(idle.unwrap_or(0));
        }
    }

    /// Hands a connection over to whoever takes the events, and keeps its layout.
    pub(super) fn retire(&mut self, ar: usize) {
        let connection = self.connections.remove(ar);
        self.routes.clear();
        self.note_change(connection.device);
        self.keep_layout(&connection);
        let event = connection.events(self.now);
        self.events.push(event(Kind::Retired(Box::new(connection))));
    }

    /// What a connection says of its two stations.
    pub(super) fn learn_stations(&mut self, ar: usize) {
        let one = &self.connections[ar];
        let (device, address, object, name) =
            (one.device, one.device_address, one.object, one.earlier_name.clone());
        let (controller, controller_address, layout) =
            (one.controller, one.controller_address, one.layout.clone());
        // Until the device has answered, its identity is only what the controller expects.
        let (is_confirmed, is_present) = (one.phase > Phase::Requested, one.phase != Phase::Joined);
        if device != UNKNOWN {
            self.learn(device, |station| {
                station.update(&name, address, is_confirmed.then_some(object), is_present)
            });
        }
        if let Some(request) = layout.as_ref().map(|layout| &layout.ar) {
            let (name, object) = (&request.station_name, Some(request.initiator_object));
            self.learn(controller, |it| it.update(name, controller_address, object, is_present));
        }
    }
}
