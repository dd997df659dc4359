//! Signals over time, as CSV: a row for each first value and each change.

use std::collections::HashMap;
use std::io::{self, Write};

use csv::{ByteRecord, StringRecord, Terminator, WriterBuilder};
use pnrt_protocol::exchange::ArId;
use pnrt_protocol::model::{Address, Direction, Number};
use pnrt_protocol::observer::{
    Change, Connection, Cyclic, Kind, Observer, Sample, Stream, StreamId,
};
use pnrt_protocol::wire::cyclic::Ioxs;
use pnrt_protocol::wire::ethernet::Mac;

use crate::capture::Frame;
use crate::catalog::Catalog;
use crate::report::{Clock, direction_name, utc};
use crate::signals::{Signal, Value};

#[rustfmt::skip]
const HEADER: [&str; 13] = [
    "time", "seconds", "frame", "connection", "station",
    "api", "slot", "subslot", "direction", "signal", "value", "iops", "valid",
];
/// So many connections and streams are remembered before those that are gone are looked for.
const TIDY_AT: usize = 4096;

/// Writes the rows of a capture.
pub struct Csv<'a, W: Write> {
    out: csv::Writer<W>,
    catalog: &'a Catalog,
    clock: Clock,
    /// For each submodule of a connection, its inputs and its outputs.
    connections: HashMap<ArId, Vec<[Column; 2]>>,
    strays: HashMap<StreamId, Vec<u8>>,
    /// The cells of the current frame, row after row, each from the cell behind the station on.
    rows: StringRecord,
    /// The row that is being written. In this form the library is quickest.
    row: ByteRecord,
    has_begun: bool,
}

/// One direction of a submodule, and what was last written of it.
struct Column {
    signals: Vec<Signal>,
    data: Vec<u8>,
    status: Option<(Option<Ioxs>, bool)>,
}

impl<'a, W: Write> Csv<'a, W> {
    /// Writes nothing yet.
    pub fn new(out: W, catalog: &'a Catalog) -> Self {
        let (connections, strays) = (HashMap::new(), HashMap::new());
        Self {
            out: WriterBuilder::new().terminator(Terminator::CRLF).from_writer(out),
            catalog,
            clock: Clock::default(),
            connections,
            strays,
            rows: StringRecord::new(),
            row: ByteRecord::new(),
            has_begun: false,
        }
    }

    /// Passes a frame to `observer`, and writes what has changed with it.
    pub fn handle_frame(&mut self, observer: &mut Observer, frame: &Frame<'_>) -> io::Result<()> {
        self.clock.note(frame.time);
        let (station, id) = match observer.handle_frame(frame.time, frame.bytes) {
            Some(Cyclic { connection: Some((connection, cr)), .. })
                if connection.layout.is_some() =>
            {
                self.decoded(connection, cr);
                (connection.device, Some(connection.id))
            }
            Some(Cyclic { stream, connection }) => {
                self.raw(stream, connection.map(|(connection, cr)| connection.crs[cr].direction));
                connection.map_or((stream.id.source, None), |(one, _)| (one.device, Some(one.id)))
            }
            None => (Mac::default(), None),
        };
        self.write(observer, frame, station, id)?;
        // Values also cease to count without a frame of their own.
        while let Some(event) = observer.next_event() {
            let connection = match &event.kind {
                Kind::Ended(_)
                | Kind::Unconfirmed
                | Kind::Stream { change: Change::Stopped, .. } => {
                    event.connection.and_then(|id| observer.connection(id))
                }
                Kind::Retired(connection) => Some(&**connection),
                _ => None,
            };
            if let Some(one) = connection.filter(|one| self.connections.contains_key(&one.id)) {
                (0..one.crs.len()).for_each(|cr| self.decoded(one, cr));
                self.write(observer, frame, one.device, Some(one.id))?;
            }
        }
        if self.connections.len() + self.strays.len() > TIDY_AT {
            self.connections.retain(|&id, _| observer.connection(id).is_some());
            self.strays
                .retain(|id, _| observer.unknown_streams().iter().any(|stream| stream.id == *id));
        }
        Ok(())
    }

    /// Writes the rows that wait.
    fn write(
        &mut self,
        observer: &Observer,
        frame: &Frame<'_>,
        station: Mac,
        id: Option<ArId>,
    ) -> io::Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        self.begin()?;
        let name = observer.station(station).map(|it| &it.name).filter(|name| !name.is_empty());
        let head = [
            utc(frame.time),
            format!("{:.6}", self.clock.seconds(frame.time)),
            frame.number.to_string(),
            id.map(|id| id.0.to_string()).unwrap_or_default(),
            name.map_or_else(|| station.to_string(), |name| cell(name)),
        ];
        let mut cells = self.rows.iter().peekable();
        while cells.peek().is_some() {
            let rest = cells.by_ref().take(HEADER.len() - head.len());
            self.row.clear();
            self.row.extend(head.iter().map(String::as_str).chain(rest));
            self.out.write_byte_record(&self.row).map_err(io_error)?;
        }
        self.rows.clear();
        Ok(())
    }

    /// Ends the table, which has at least its header.
    pub fn finish(mut self) -> io::Result<()> {
        self.begin()?;
        self.out.flush()
    }

    fn begin(&mut self) -> io::Result<()> {
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        if has_begun { Ok(()) } else { self.out.write_record(HEADER).map_err(io_error) }
    }

    fn decoded(&mut self, connection: &Connection, cr: usize) {
        let columns = self.connections.entry(connection.id).or_insert_with(|| {
            let described = self.catalog.describe(connection).into_iter();
            let column = |signals| Column { signals, data: Vec::new(), status: None };
            described.map(|description| description.signals.map(column)).collect()
        });
        let direction = connection.crs[cr].direction;
        for (submodule, columns) in connection.submodules().iter().zip(columns) {
            let sample = connection.sample(submodule, direction);
            if let Some(mut sample) =
                sample.filter(|_| submodule.data_object(direction).cr == Some(cr))
            {
                sample.is_valid &= !connection.is_unconfirmed();
                columns[direction as usize].update(
                    submodule.address,
                    direction,
                    sample,
                    &mut self.rows,
                );
            }
        }
    }

    fn raw(&mut self, stream: &Stream, direction: Option<Direction>) {
        if self.strays.get(&stream.id) != Some(&stream.data) {
            self.strays.insert(stream.id, stream.data.clone());
            let StreamId { frame_id, destination, .. } = stream.id;
            let (direction, value) =
                (direction.map_or("", direction_name), Value::Bytes(&stream.data).to_string());
            let signal = format!("frame {frame_id:#06x} to {destination}");
            self.rows.extend(["", "", "", direction, &signal, &value, "", ""]);
        }
    }
}

impl Column {
    fn update(
        &mut self,
        address: Address,
        direction: Direction,
        sample: Sample<'_>,
        rows: &mut StringRecord,
    ) {
        let status = Some((sample.iops, sample.is_valid));
        let is_new = std::mem::replace(&mut self.status, status) != status;
        if !is_new && self.data == sample.data {
            return;
        }
        let [api, slot, subslot] =
            [address.api, address.slot.into(), address.subslot.into()].map(|it| it.to_string());
        let (direction, valid) =
            (direction_name(direction), if sample.is_valid { "1" } else { "0" });
        let iops = sample.iops.map(|iops| format!("{:#04x}", iops.0)).unwrap_or_default();
        let mut row = |name: &str, value: &str| {
            rows.extend([&*api, &slot, &subslot, direction, &cell(name), value, &iops, valid]);
        };
        for signal in
            self.signals.iter().filter(|signal| is_new || signal.differs(&self.data, sample.data))
        {
            match signal.read(sample.data) {
                Some(Value::Number(Number::Float(value))) if !value.is_finite() => {
                    row(&signal.name, &cell(&value.to_string()))
                }
                Some(Value::Text(text)) => row(&signal.name, &cell(&text)),
                Some(value) => row(&signal.name, &value.to_string()),
                None => {}
            }
        }
        match (self.signals.is_empty(), sample.data.is_empty()) {
            (true, true) => row("", ""),
            (true, false) => row("data", &Value::Bytes(sample.data).to_string()),
            _ => {}
        }
        sample.data.clone_into(&mut self.data);
    }
}

/// Text as a cell that no spreadsheet takes for a formula. Some split rows at a semicolon or a tab
/// whatever the quotes say, so none of these stays.
fn cell(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let plain = |c: char| match c {
        ';' => ',',
        c if c.is_control() => char::REPLACEMENT_CHARACTER,
        c => c,
    };
    is_formula.then_some('\'').into_iter().chain(text.chars().map(plain)).collect()
}

/// The library's own conversion hides the kind, by which a reader that has gone is known.
fn io_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => error.into(),
    }
}
