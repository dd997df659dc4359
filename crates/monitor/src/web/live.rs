//! What the page polls: all stations in brief, one of them whole, and the values of one of its
//! slots, so that the answer stays small however large the plant is. Only the page may rely on it.

use std::collections::HashMap;

use crate::status::points::Point;
use crate::status::{Monitor, Station, StationSummary, Time, is_station};
use pnrt_process_image::{StationHandle, SubmoduleLayout};
use pnrt_profiles::signal::{Doubt, Quality, SubmoduleData, Type, UNSEEN, Value};
use pnrt_profiles::{Companion, encoder};
use pnrt_protocol::model::{Channel, Direction, Number, QualityFormat};
use pnrt_protocol::observer::text::hex;
use pnrt_protocol::wire::cyclic::Ioxs;
use serde_json::{Value as Json, json};

/// The rows of values on one page, and the most findings.
const ROWS: usize = 64;
/// The digital and the other values on the front of a module.
const PREVIEW: (usize, usize) = (16, 4);

pub(crate) fn view(monitor: &Monitor, query: &str, has_gsdml: bool) -> Json {
    let query = HashMap::<_, _>::from_iter(form_urlencoded::parse(query.as_bytes()));
    let stations = monitor.stations.since(0).into_iter().filter(is_station);
    let mut stations = Vec::from_iter(stations.map(|handle| (StationSummary::of(&handle), handle)));
    stations.sort_by(|a, b| a.0.name.cmp(&b.0.name));
    let named =
        stations.iter().find(|it| query.get("station").is_some_and(|name| *name == it.0.name));
    let (slot, from) = (query.get("slot"), query.get("from"));
    let (slot, from) = (slot.and_then(|it| it.parse().ok()), from.and_then(|it| it.parse().ok()));
    json!({
        "process": monitor.process(),
        "gsdml": has_gsdml,
        "stations": Vec::from_iter(stations.iter().map(|(brief, _)| brief)),
        "chosen": named.or(stations.first()).map(|it| chosen(&it.1, slot, from.unwrap_or(0))),
    })
}

fn chosen(handle: &StationHandle, slot: Option<u16>, from: usize) -> Json {
    let mut station = Station::of(handle);
    let findings = station.diagnosis.len();
    station.diagnosis.truncate(ROWS);

    let image = handle.image();
    let (snapshot, layouts) = (image.latest(), image.layout().submodules.iter());
    let submodules = layouts.map(|layout| Submodule {
        layout,
        points: Point::all(handle, layout),
        data: snapshot.data(layout),
    });
    let submodules = Vec::from_iter(submodules.filter(|it| !it.points.is_empty()));
    let modules = Vec::from_iter(submodules.chunk_by(|a, b| a.slot() == b.slot()));
    let slot = slot.filter(|&slot| station.modules.iter().any(|module| module.slot == slot));
    let slot = slot.or(submodules.first().map(Submodule::slot)).unwrap_or(0);
    let open = Vec::from_iter(submodules.iter().filter(|it| it.slot() == slot));
    let points =
        Vec::from_iter(open.iter().flat_map(|it| it.points.iter().map(move |point| (it, point))));
    let from = from.min(points.len().saturating_sub(1)) / ROWS * ROWS;
    let rows = points.iter().skip(from).take(ROWS).map(|(it, point)| it.row(point));
    json!({
        "station": station,
        "findings": findings,
        "cycle": snapshot.cycle(),
        "fronts": Vec::from_iter(modules.into_iter().map(front)),
        "slot": slot,
        "values": { "from": from, "step": ROWS, "count": points.len(), "rows": Vec::from_iter(rows) },
        "telegrams": Vec::from_iter(open.iter().flat_map(|it| it.telegrams())),
        "logbook": open.iter().find_map(|it| logbook(handle, it.layout)),
    })
}

/// What a module shows in the rack.
fn front(submodules: &[Submodule]) -> Json {
    let points = submodules.iter().flat_map(|it| it.points.iter().map(move |point| (it, point)));
    let (kind, most) = match submodules
        .iter()
        .any(|it| matches!(it.layout.profile.companion(), Some(Companion::Encoder(_))))
    {
        true => ("encoder", PREVIEW.1),
        false if points.clone().all(|(_, it)| it.value_type == Type::Boolean) => {
            ("digital", PREVIEW.0)
        }
        false => ("analog", PREVIEW.1),
    };
    let is_invalid = |(it, point): (&Submodule, &Point)| {
        let unknown = [Quality::NO_COMMUNICATION, Quality::NO_DATA];
        point.signal.read(&it.data).shown().is_err_and(|quality| !unknown.contains(&quality))
    };
    json!({
        "slot": submodules.first().map(Submodule::slot),
        "kind": kind,
        "invalid": points.clone().any(is_invalid),
        "count": points.clone().count(),
        "rows": Vec::from_iter(points.take(most).map(|(it, point)| it.row(point))),
    })
}

fn logbook(handle: &StationHandle, submodule: &SubmoduleLayout) -> Option<Json> {
    let summary = handle.modules().summary(submodule.module())?.encoder()?;
    let entry = |entry: encoder::Entry| {
        json!({
            "text": entry.condition.text(),
            "warning": entry.condition.is_warning(),
            "active": entry.is_active(),
            "came": Time(entry.coming),
            "went": entry.going.map(Time),
            "acknowledged": entry.acknowledged.map(Time),
        })
    };
    Some(summary.logbook.latest_first().into_iter().map(entry).collect())
}

struct Submodule<'a> {
    layout: &'a SubmoduleLayout,
    points: Vec<Point>,
    data: SubmoduleData<'a>,
}

impl Submodule<'_> {
    fn slot(&self) -> u16 {
        self.layout.plugged.address.slot
    }

    fn row(&self, point: &Point) -> Json {
        let (Self { layout, data, .. }, signal) = (self, &point.signal);
        let reading = signal.read(data).shown();
        let quality = reading.map_or_else(|quality| quality, |(_, quality)| quality);
        let causes = layout.profile.causes(signal, data);
        let remark = match quality {
            Quality::NO_COMMUNICATION => "No connection".into(),
            _ if !causes.is_empty() => causes.join(", "),
            Quality::UNCERTAIN if data.doubt == Doubt::Layout => "Layout not confirmed".into(),
            Quality::OUT_OF_SERVICE => "Marked invalid".into(),
            Quality::SENSOR_FAILURE => "Sensor failure".into(),
            Quality::NO_DATA => "Not known".into(),
            Quality::OUT_OF_RANGE => "Not a number".into(),
            _ => String::new(),
        };
        let value = reading.ok().map(|(value, _)| match value {
            Value::Number(number) if point.value_type == Type::Boolean => {
                json!(number.float() != 0.0)
            }
            // JavaScript would round it.
            Value::Number(Number::Integer(value)) if value.abs() > 1 << 53 => {
                json!(value.to_string())
            }
            Value::Number(number) => json!(number.float()),
            Value::Text(text) => json!(text),
            Value::Bytes(bytes) => json!(hex(bytes)),
        });
        let terminal = point.terminal.as_ref().and_then(|it| match it.read(data).value? {
            Value::Number(number) => Some((number.float(), &it.unit)),
            _ => None,
        });
        json!({
            "subslot": layout.plugged.address.subslot,
            "name": signal.name,
            "label": signal.label,
            "unit": signal.unit,
            "value": value,
            "quality": quality.word(),
            "remark": remark,
            "terminal": terminal,
        })
    }

    /// For each bit of the data, the channel whose value or qualifier it is by itself.
    fn bits(&self, direction: Direction) -> Vec<Option<String>> {
        let submodule = &self.layout.plugged.submodule;
        let mut bits = vec![None; 8 * submodule.data(direction).length()];
        for side in [Direction::Input, Direction::Output] {
            for Channel { number, bits: own, quality } in &submodule.data(side).channels {
                let value = (side == direction && own.len() == 1).then_some(own.start);
                let qualifier = quality.filter(|it| {
                    it.format == QualityFormat::Qualifier
                        && (side != direction) == it.opposite_direction
                });
                for offset in value.into_iter().chain(qualifier.map(|it| it.bit_offset)) {
                    if let Some(bit) = bits.get_mut(offset) {
                        *bit = self.layout.profile.channel(*number).map(|(name, _)| name);
                    }
                }
            }
        }
        bits
    }

    fn telegrams(&self) -> impl Iterator<Item = Json> {
        let (plugged, status) = (&self.layout.plugged, self.data.status);
        let sides = [
            (Direction::Input, status.input_provider, status.input_consumer),
            (Direction::Output, status.output_provider, status.output_consumer),
        ];
        let word = move |ioxs: Ioxs| match ioxs {
            _ if !status.exchanging => None,
            UNSEEN => Some("unseen"),
            _ if ioxs.is_good() && self.data.doubt == Doubt::Layout => Some("uncertain"),
            _ => Some(if ioxs.is_good() { "good" } else { "bad" }),
        };
        sides.into_iter().filter_map(move |(direction, provider, consumer)| {
            let (data, bytes) = (plugged.submodule.data(direction), self.data.telegram(direction));
            let bits = self.bits(direction);
            let signals = data.placed().map(|(range, item)| {
                let own = bytes.get(range.clone()).unwrap_or_default();
                let bits = bits.get(8 * range.start..8 * range.end).unwrap_or_default();
                json!({
                    "name": item.name,
                    "channels": Vec::from_iter(bits.chunks(8).map(ends)),
                    "type": item.data_type.name(),
                    "offset": range.start,
                    "bytes": hex(own),
                    "value": item.data_type.read(own).map(|number| number.to_string()),
                })
            });
            (!bytes.is_empty()).then(|| {
                json!({
                    "subslot": plugged.address.subslot,
                    "name": plugged.submodule.name,
                    "input": direction == Direction::Input,
                    "valid": status.is_valid(direction),
                    "provider": word(provider),
                    "consumer": word(consumer),
                    "signals": Vec::from_iter(signals),
                })
            })
        })
    }
}

/// The channels of a byte from its highest bit to its lowest, such as `DI_8…DI_1`.
fn ends(bits: &[Option<String>]) -> Option<String> {
    let mut names = bits.iter().flatten();
    let lowest = names.next()?;
    Some(names.last().map_or(lowest.clone(), |highest| format!("{highest}…{lowest}")))
}
