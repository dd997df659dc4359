//! How connections come and go: Connect, Control and Release.

use std::sync::Arc;
use std::time::Duration;

use uuid::Uuid;

use super::calls::Message;
use super::layout::{MAX_CRS, direction};
use super::{
    Connection, Cr, End, Event, Kind, Layout, MAX_ENTRIES, MAX_WEIGHT, Observer, Phase, Stream,
    UNKNOWN,
};
use crate::exchange::ArId;
use crate::wire::block_type::{self, RESPONSE};
use crate::wire::connect::{AlarmCrBlockRes, ApiDiff, ArBlockRes, ControlBlock, IocrBlockRes};
use crate::wire::cyclic::MAX_DATA_HOLD;
use crate::wire::rpc::Call;
use crate::wire::status::Status;
use crate::wire::{Block, Malformed, Reader, Wire};

impl Observer {
    pub(super) fn connect_request(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let Message { call, controller, device, .. } = *message;
        let layout = Arc::new(Layout::parse(message.blocks)?);
        let mut connection =
            Connection::new(self.now, controller, device, call.object).with_layout(layout);
        connection.call = Some((call.activity, call.sequence));
        // One that still runs goes on if the device refuses the new one.
        self.replace(&connection, |old| old.end.is_some() || !old.is_flowing());
        let place = self.add(connection);
        self.tell_of(place, Kind::Phase(Phase::Requested));
        Ok(())
    }

    pub(super) fn connect_response(
        &mut self,
        message: &Message<'_>,
        status: Status,
    ) -> Result<(), Malformed> {
        let asked = self.asked_by(&message.call);
        if status != Status::OK {
            match asked {
                Some(place) => self.end(place, End::Refused(status)),
                None => self.refusal(None, message, Kind::Refused { status, record: None }),
            }
            return Ok(());
        }
        let mut reader = Reader::new(message.blocks);
        let ar: ArBlockRes = reader.block_of(block_type::AR | RESPONSE)?.parse()?;
        let blocks = reader.blocks()?;
        let iocrs: Vec<IocrBlockRes> = all(&blocks, block_type::IOCR | RESPONSE)?;
        let alarm_cr: Option<AlarmCrBlockRes> =
            all(&blocks, block_type::ALARM_CR | RESPONSE)?.pop();
        let differences: Vec<Vec<ApiDiff>> = all(&blocks, block_type::MODULE_DIFF)?;

        let place = asked.unwrap_or_else(|| self.add_answered(message, &ar, &iocrs));
        let connection = &mut self.connections[place];
        (connection.device, connection.heard) = (ar.responder_mac, self.now);
        connection.device_alarm_reference = alarm_cr.map(|cr| cr.alarm_reference);
        connection.set_differences(&differences.concat());
        for cr in &mut connection.crs {
            let key = (cr.direction.code(), cr.reference);
            let answer = iocrs.iter().find(|iocr| (iocr.iocr_type, iocr.reference) == key);
            cr.frame_id = answer.map(|iocr| iocr.frame_id).or(cr.frame_id);
        }
        self.adopt_strays(place);
        self.advance(place, Phase::Accepted);
        Ok(())
    }

    /// The place for a connection whose request was missed.
    fn add_answered(
        &mut self,
        message: &Message<'_>,
        ar: &ArBlockRes,
        iocrs: &[IocrBlockRes],
    ) -> usize {
        let crs = iocrs.iter().take(MAX_CRS).filter_map(|iocr| {
            let direction = direction(iocr.iocr_type)?;
            Some(Cr {
                direction,
                frame_id: None,
                stream: Stream::default(),
                reference: iocr.reference,
                longest_break: Duration::ZERO,
            })
        });
        let bare =
            Connection::new(self.now, message.controller, message.device, message.call.object);
        let new = Connection { uuid: ar.ar_uuid, ar_type: ar.ar_type, crs: crs.collect(), ..bare };
        // Its first frames may have come before the answer, and have fitted an earlier layout.
        let joined = self.connections.iter().position(|one| {
            let is_new = self.now.abs_diff(one.start) <= MAX_DATA_HOLD && one.end.is_none();
            one.phase == Phase::Joined && is_new && one.is_rival(&new)
        });
        let Some(place) = joined else { return self.add(new) };
        (self.connections[place].uuid, self.connections[place].phase) = (new.uuid, new.phase);
        place
    }

    /// Control and Release. Request and answer tell the same, so either will do.
    pub(super) fn control(&mut self, message: &Message<'_>) -> Result<(), Malformed> {
        let blocks = Reader::new(message.blocks).blocks()?;
        let control = blocks.first().map(Block::parse::<ControlBlock>).transpose()?;
        let place = control.and_then(|control| self.named(control.ar_uuid, message));
        if let Some(status) = message.status.filter(|&status| status != Status::OK) {
            self.refusal(place, message, Kind::Refused { status, record: None });
            return Ok(());
        }
        let (Some(place), Some(first)) = (place, blocks.first()) else { return Ok(()) };
        match first.block_type & !RESPONSE {
            block_type::PRM_END => self.advance(place, Phase::Parameterized),
            block_type::APPLICATION_READY => {
                if message.status.is_none() {
                    let differences: Vec<Vec<ApiDiff>> = all(&blocks, block_type::MODULE_DIFF)?;
                    self.connections[place].set_differences(&differences.concat());
                    self.review_diagnosis(place);
                }
                self.advance(place, Phase::Ready);
            }
            block_type::RELEASE => self.end(place, End::Released),
            _ => {}
        }
        Ok(())
    }

    /// The place of the connection that `call` asks for.
    pub(super) fn asked_by(&self, call: &Call) -> Option<usize> {
        self.connections.iter().rposition(|one| one.call == Some((call.activity, call.sequence)))
    }

    /// The place of the connection with this ARUUID. An earlier layout may have had another.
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

    fn advance(&mut self, place: usize, phase: Phase) {
        let connection = &mut self.connections[place];
        if connection.phase < phase && connection.end.is_none() {
            let was_requested = std::mem::replace(&mut connection.phase, phase) == Phase::Requested;
            self.tell_of(place, Kind::Phase(phase));
            self.learn_stations(place);
            self.review_start_up(place);
            if was_requested {
                self.replace(&self.connections[place].clone(), |_| true);
            }
        }
    }

    /// Only the first reason counts: an abort is answered by another.
    pub(super) fn end(&mut self, place: usize, end: End) {
        let connection = &mut self.connections[place];
        if connection.end.is_none() {
            connection.end = Some((self.now, end));
            let device = connection.device;
            self.routes.clear();
            self.note_change(device);
            self.tell_of(place, Kind::Ended(end));
        }
    }

    /// Retires those rivals of `new` that `is_over`.
    fn replace(&mut self, new: &Connection, is_over: impl Fn(&Connection) -> bool) {
        let is_replaced = |old: &Connection| old.id != new.id && old.is_rival(new) && is_over(old);
        while let Some(place) = self.connections.iter().position(is_replaced) {
            self.end(place, End::Replaced);
            self.retire(place);
        }
    }

    /// Gives a connection its id, and tells its place.
    pub(super) fn add(&mut self, mut connection: Connection) -> usize {
        self.make_room(connection.weight());
        self.connection_count += 1;
        connection.id = ArId(self.connection_count);
        self.connections.push(connection);
        self.routes.clear();
        self.learn_stations(self.connections.len() - 1);
        self.connections.len() - 1
    }

    /// The bytes that connections may still take.
    pub(super) fn room(&self) -> usize {
        MAX_WEIGHT.saturating_sub(self.connections.iter().map(Connection::weight).sum())
    }

    /// Gives up the oldest connections, and those that exchange data last.
    fn make_room(&mut self, weight: usize) {
        while self.connections.len() >= MAX_ENTRIES
            || !self.connections.is_empty() && self.room() < weight
        {
            let idle =
                self.connections.iter().position(|one| one.end.is_some() || !one.is_flowing());
            self.skipped.over_limit += 1;
            self.retire(idle.unwrap_or(0));
        }
    }

    /// Hands a connection over to whoever takes the events, and keeps its layout.
    pub(super) fn retire(&mut self, place: usize) {
        let connection = self.connections.remove(place);
        self.routes.clear();
        self.note_change(connection.device);
        self.keep_layout(&connection);
        let (station, peer, id) =
            (connection.device, Some(connection.controller), Some(connection.id));
        let kind = Kind::Retired(Box::new(connection));
        self.events.push(Event { time: self.now, station, peer, connection: id, kind });
    }

    /// What a connection says of its two stations.
    pub(super) fn learn_stations(&mut self, place: usize) {
        let one = &self.connections[place];
        let (device, address, object, name) =
            (one.device, one.device_address, one.object, one.earlier_name.clone());
        let (controller, controller_address, layout) =
            (one.controller, one.controller_address, one.layout.clone());
        // Until the device has answered, its identity is only what the controller expects.
        let (is_confirmed, is_present) = (one.phase > Phase::Requested, one.phase != Phase::Joined);
        if device != UNKNOWN {
            self.learn(device, |station| {
                station.meet(&name, address, is_confirmed.then_some(object), is_present)
            });
        }
        if let Some(ar) = layout.as_ref().map(|layout| &layout.ar) {
            self.learn(controller, |station| {
                station.meet(
                    &ar.station_name,
                    controller_address,
                    Some(ar.initiator_object),
                    is_present,
                )
            });
        }
    }
}

/// The content of all blocks of one type.
fn all<T: Wire>(blocks: &[Block<'_>], block_type: u16) -> Result<Vec<T>, Malformed> {
    blocks.iter().filter(|block| block.block_type == block_type).map(Block::parse).collect()
}
