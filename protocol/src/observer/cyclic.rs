//! Cyclic frames: which stream each belongs to, and what changes in it.

use std::ops::Range;
use std::time::Duration;

use super::layout::MIN_SILENCE;
use super::stream::Step;
use super::{
    Change, Connection, CrLayout, End, Event, Kind, Layout, MAX_ENTRIES, Observer, Phase, Stream,
    StreamId, Submodule, UNKNOWN,
};
use crate::model::{Direction, MAX_IO_DATA};
use crate::wire::Reader;
use crate::wire::cyclic::{ApduStatus, FRAME_IDS, Ioxs, MAX_DATA_HOLD};
use crate::wire::ethernet::Frame;

pub(super) const MAX_ROUTES: usize = 4 * MAX_ENTRIES;

/// A cyclic frame, which is now the latest of its stream.
#[derive(Clone, Copy, Debug)]
pub struct Cyclic<'a> {
    /// Its stream, with its data, status and time.
    pub stream: &'a Stream,
    /// Its connection, and its relation's position in [`Connection::crs`].
    pub connection: Option<(&'a Connection, usize)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Route {
    /// The positions of a connection and of its relation.
    Cr(usize, usize),
    Unknown(usize),
}

impl Observer {
    pub(super) fn handle_cyclic(
        &mut self,
        frame: &Frame<'_>,
        frame_id: u16,
        rest: &[u8],
    ) -> Option<Cyclic<'_>> {
        let Some((data, status)) =
            rest.split_last_chunk::<4>().filter(|(data, _)| data.len() <= MAX_IO_DATA)
        else {
            self.skipped.malformed += 1;
            return None;
        };
        let status: ApduStatus = Reader::new(status).get().ok()?;
        let id = StreamId {
            source: frame.source,
            destination: frame.destination,
            frame_id,
            length: data.len() as u16,
        };
        let mut route = self.routes.get(&id.key()).copied().or_else(|| self.find_route(id))?;
        // Each round gives up a layout.
        while let Route::Cr(ar, cr) = route
            && !self.admits((ar, cr), data, status)
        {
            route = self.find_route(id)?;
        }

        let (time, loss, events) = (self.now, &self.loss, &mut self.events);
        let (ar, cr) = match route {
            Route::Cr(ar, cr) => (ar, cr),
            Route::Unknown(position) => {
                let stream = &mut self.unknown_streams[position];
                let emit = |change| events.push(unknown_stream_event(time, id, change));
                let is_new = stream.receive((time, loss), (id, data, status), None, emit);
                return is_new.then_some(Cyclic { stream, connection: None });
            }
        };
        let connection = &mut self.connections[ar];
        let (station, event) = (connection.device, connection.events(time));
        let direction = Some(connection.crs[cr].direction);
        let is_unconfirmed = connection.is_unconfirmed();
        let emit = |mut change| {
            if let Change::Providers { is_certain, .. } = &mut change {
                *is_certain = !is_unconfirmed;
            }
            events.push(event(Kind::Stream { direction, frame_id, change }));
        };
        let layout = connection.layout.as_deref().map(|layout| (layout, cr));
        let stream = &mut connection.crs[cr].stream;
        let was_quiet = stream.is_silent || stream.frames == 0;
        if !stream.receive((time, loss), (id, data, status), layout, emit) {
            return None;
        }
        if was_quiet {
            self.note_change(station);
        }
        let connection = &self.connections[ar];
        Some(Cyclic { stream: &connection.crs[cr].stream, connection: Some((connection, cr)) })
    }

    fn find_route(&mut self, id: StreamId) -> Option<Route> {
        let route = match best_fit(&self.connections, id) {
            Fit::One(ar, _) if self.has_other_receiver(id, &self.connections[ar]) => None,
            Fit::One(ar, cr) => {
                self.connections[ar].crs[cr].frame_id = Some(id.frame_id);
                Some(Route::Cr(ar, self.recognize(ar, id).unwrap_or(cr)))
            }
            Fit::Several => None,
            Fit::None => self.join(id).map(|(ar, cr)| Route::Cr(ar, cr)),
        };
        let route = route.or_else(|| self.unknown_stream(id).map(Route::Unknown))?;
        if self.routes.len() >= MAX_ROUTES {
            self.routes.clear();
        }
        self.routes.insert(id.key(), route);
        Some(route)
    }

    /// Frames without a destination that flowed before a connection began, and have not paused for
    /// it, go to another device too.
    fn has_other_receiver(&self, id: StreamId, connection: &Connection) -> bool {
        let has_flowed_on = |stream: &Stream| {
            let pause = (2 * stream.cycle().unwrap_or_default()).max(MIN_SILENCE);
            stream.first < connection.start && connection.start.saturating_sub(stream.last) <= pause
        };
        (id.source, id.destination) == (connection.controller, UNKNOWN)
            && self.unknown_streams.iter().any(|stream| stream.id == id && has_flowed_on(stream))
    }

    fn unknown_stream(&mut self, id: StreamId) -> Option<usize> {
        if let Some(position) = self.unknown_streams.iter().position(|stream| stream.id == id) {
            return Some(position);
        }
        if self.unknown_streams.len() >= MAX_ENTRIES {
            self.skipped.over_limit += 1;
            self.unknown_streams
                .remove(self.unknown_streams.iter().position(|stream| stream.is_silent)?);
            self.routes.clear();
        }
        self.unknown_streams.push(Stream::default());
        Some(self.unknown_streams.len() - 1)
    }

    /// Gives a connection the frames that its device has sent just before its answer to Connect.
    pub(super) fn adopt_streams(&mut self, ar: usize) {
        self.routes.clear();
        for cr in 0..self.connections[ar].crs.len() {
            let connection = &self.connections[ar];
            let found = self.unknown_streams.iter().position(|stream| {
                self.now.abs_diff(stream.first) <= MAX_DATA_HOLD
                    && connection.takes(cr, stream.id)
                    && !self.has_other_receiver(stream.id, connection)
            });
            if let Some(found) = found.filter(|_| connection.crs[cr].stream.frames == 0) {
                self.connections[ar].crs[cr].stream = self.unknown_streams.remove(found);
            }
        }
    }

    /// Finds the streams that have stopped, and retires the connections that are over.
    pub(super) fn sweep(&mut self) {
        let now = self.now;
        for stream in &mut self.unknown_streams {
            if stream.falls_silent(now, &self.loss, MAX_DATA_HOLD) {
                self.events.push(unknown_stream_event(stream.last, stream.id, Change::Stopped));
            }
        }
        for ar in (0..self.connections.len()).rev() {
            for cr in 0..self.connections[ar].crs.len() {
                let connection = &mut self.connections[ar];
                let hold = connection.cr_layout(cr).map_or(MAX_DATA_HOLD, CrLayout::silence);
                let (direction, stream) =
                    (Some(connection.crs[cr].direction), &mut connection.crs[cr].stream);
                if stream.falls_silent(now, &self.loss, hold) && connection.end.is_none() {
                    let (time, frame_id) = (stream.last, stream.id.frame_id);
                    let kind = Kind::Stream { direction, frame_id, change: Change::Stopped };
                    self.events.push(connection.events(time)(kind));
                    let device = connection.device;
                    self.note_change(device);
                }
            }
            // One side goes on sending until it has learnt of the end. If both do, they have made a
            // new connection that was not seen.
            let Connection { end, crs, .. } = &self.connections[ar];
            let is_past = |time| now.saturating_sub(time) > MAX_DATA_HOLD;
            let is_quiet = crs.iter().all(|cr| is_past(cr.stream.last));
            let is_exchanging = crs.iter().all(|cr| cr.stream.frames > 0 && !cr.stream.is_silent);
            if end.is_some_and(|(time, _)| is_past(time)) && (is_quiet || is_exchanging) {
                self.retire(ar);
            }
        }
    }
}

fn unknown_stream_event(time: Duration, id: StreamId, change: Change) -> Event {
    let kind = Kind::Stream { direction: None, frame_id: id.frame_id, change };
    Event { time, station: id.source, peer: Some(id.destination), connection: None, kind }
}

/// Which of some connections a stream belongs to.
pub(super) enum Fit {
    None,
    /// The positions of the connection and of its relation.
    One(usize, usize),
    /// Its frames do not tell.
    Several,
}

pub(super) fn best_fit(connections: &[Connection], id: StreamId) -> Fit {
    let (mut fit, mut best) = (Fit::None, None);
    for (ar, connection) in connections.iter().enumerate() {
        for cr in (0..connection.crs.len()).filter(|&cr| connection.takes(cr, id)) {
            let is_named = connection.crs[cr].frame_id.is_some();
            let rank =
                Some((is_named, connection.end.is_none(), connection.phase > Phase::Requested));
            if rank >= best {
                fit = if rank == best { Fit::Several } else { Fit::One(ar, cr) };
                best = rank;
            }
        }
    }
    fit
}

impl Connection {
    /// Whether nothing that is known speaks against `id` being the stream of the relation `cr`.
    fn takes(&self, cr: usize, id: StreamId) -> bool {
        let (source, destination) = match self.crs[cr].direction {
            Direction::Input => (self.device, self.controller),
            Direction::Output => (self.controller, self.device),
        };
        // IRT is switched by FrameID, and may go to a multicast address.
        let is_irt = !FRAME_IDS.contains(&id.frame_id);
        let is_unaddressed = id.destination == UNKNOWN || is_irt && id.destination.is_multicast();
        let is_addressed = match self.crs[cr].frame_id {
            Some(frame_id) => {
                frame_id == id.frame_id
                    && [id.source, UNKNOWN].contains(&source)
                    && (is_unaddressed || [id.destination, UNKNOWN].contains(&destination))
            }
            // The device's choice was not seen, but it is the only thing that is open.
            None => (source, destination) == (id.source, id.destination) && !is_unaddressed,
        };
        is_addressed
            && self.cr_layout(cr).is_none_or(|cr| cr.fits(id.length.into()))
            && !matches!(self.end, Some((_, End::Refused(_) | End::Rejected(_))))
    }
}

impl Stream {
    /// Takes a frame, unless it is a duplicate, and tells what changes with it.
    fn receive(
        &mut self,
        (now, loss): (Duration, &Range<Duration>),
        (id, data, status): (StreamId, &[u8], ApduStatus),
        layout: Option<(&Layout, usize)>,
        mut emit: impl FnMut(Change),
    ) -> bool {
        let period = layout.and_then(|(layout, cr)| Some(layout.crs.get(cr)?.period()));
        let pause = now.saturating_sub(self.last);
        let step = self.measure((now, loss), status.cycle_counter, period);
        if step == Step::Duplicate {
            return false;
        }
        if std::mem::take(&mut self.is_silent) {
            emit(Change::Resumed(pause));
        }
        if let Step::Gap(missing) = step {
            emit(Change::Gap { missing });
        }
        let flags = |status: ApduStatus| (status.data_status, status.transfer_status);
        match self.status.replace(status) {
            None => emit(Change::Began(status)),
            Some(before) if flags(before) != flags(status) => {
                self.status_changes += 1;
                emit(Change::Status { before, now: status });
            }
            Some(_) => {}
        }
        self.id = id;
        if self.data != data {
            let changes = layout.map(|(layout, cr)| iops_changes(layout, cr, &self.data, data));
            for change in changes.unwrap_or_default().into_iter().flatten() {
                self.status_changes += 1;
                emit(change);
            }
            self.data.clear();
            self.data.extend_from_slice(data);
        }
        true
    }

    fn falls_silent(&mut self, now: Duration, loss: &Range<Duration>, hold: Duration) -> bool {
        // An observer that keeps losing frames must still notice a station that has gone.
        let hold = hold + self.time_lost(now, loss).min(MAX_DATA_HOLD);
        let falls = self.frames > 0 && !self.is_silent && now.saturating_sub(self.last) > hold;
        self.is_silent |= falls;
        falls
    }
}

/// The submodules whose IOPS has turned bad between two frames of a relation, and good.
fn iops_changes(layout: &Layout, cr: usize, before: &[u8], now: &[u8]) -> [Option<Change>; 2] {
    let mut changes = [None; 2];
    let Some(direction) = layout.crs.get(cr).map(|cr| cr.direction) else { return changes };
    let turns = |submodule: &Submodule| {
        let part = submodule.data_object(direction);
        let offset = part.placement.iops.filter(|_| part.cr == Some(cr))?;
        let good = Ioxs(*now.get(offset)?).is_good();
        (good != Ioxs(*before.get(offset)?).is_good()).then_some((submodule.address, good))
    };
    for (first, good) in layout.submodules.iter().filter_map(turns) {
        match &mut changes[usize::from(good)] {
            Some(Change::Providers { count, .. }) => *count += 1,
            none => *none = Some(Change::Providers { good, count: 1, first, is_certain: true }),
        }
    }
    changes
}
