//! A submodule's PnTelegramType object (OPC 30142, 7.3).

use std::ops::Range;

use opcua::types::{ByteString, StatusCode, Variant};
use pnrt_process_image::observed::UNSEEN;
use pnrt_process_image::quality::finite;
use pnrt_process_image::{Status, SubmoduleLayout};
use pnrt_protocol::model::{Coding, DataType, Direction};
use pnrt_protocol::wire::cyclic::Ioxs;

use super::builder::Builder;
use super::view::{Value, View, code};

pub(super) const DIRECTIONS: [Direction; 2] = [Direction::Input, Direction::Output];

/// How OPC 30142 writes a direction in its names.
pub(super) fn name(direction: Direction) -> &'static str {
    match direction {
        Direction::Input => "Input",
        Direction::Output => "Output",
    }
}

/// A telegram object. A signal object is added only when a variable is linked to it.
pub(super) struct Telegram<'a> {
    pub path: String,
    pub place: &'a SubmoduleLayout,
}

/// A data item of a telegram.
pub(super) struct Signal {
    direction: Direction,
    name: String,
    bytes: Range<usize>,
    data_type: DataType,
}

impl<'a> Telegram<'a> {
    pub fn add(
        builder: &mut Builder,
        submodule: &str,
        place: &'a SubmoduleLayout,
    ) -> Result<Self, String> {
        let path = builder.object(Some(submodule), "Telegram", Some("PnTelegramType"))?;
        for direction in DIRECTIONS {
            let length = place.plugged.submodule.data(direction).length();
            if length == 0 {
                continue;
            }
            let part = builder.member(&path, name(direction))?;
            builder.fixed(&part, "Length", length as u16)?;
            builder.cyclic(&part, "IoTelegramImage", move |view| {
                Ok(ByteString::from(view.telegram(direction)?.to_vec()).into())
            })?;
            let statuses = move |status: Status| match direction {
                Direction::Input => (status.input_provider, status.input_consumer),
                Direction::Output => (status.output_provider, status.output_consumer),
            };
            builder.cyclic(&part, "ProviderStatus", move |v| ioxs(statuses(v.status()?).0))?;
            builder.cyclic(&part, "ConsumerStatus", move |v| ioxs(statuses(v.status()?).1))?;
        }
        Ok(Self { path, place })
    }

    /// The path of the Input or Output object.
    pub fn part(&self, direction: Direction) -> String {
        format!("{}/{}", self.path, name(direction))
    }

    /// The data items of one direction, in order.
    pub fn signals(&self, direction: Direction) -> impl Iterator<Item = Signal> {
        let items = self.place.plugged.submodule.data(direction).placed();
        items.zip(1..).map(move |((bytes, item), number)| Signal {
            direction,
            // A vendor's name must not pass for a path.
            name: format!("{number:02}_{}", item.name.replace('/', "_")),
            bytes,
            data_type: item.data_type,
        })
    }

    /// Adds the object of `signal`, with `id` as SignalId, and links it to `variable`.
    pub fn link(
        &self,
        builder: &mut Builder,
        signal: &Signal,
        id: u16,
        variable: &str,
    ) -> Result<(), String> {
        let part = self.part(signal.direction);
        let object = builder.member_as(&part, "<Nr_SignalName>", &signal.name, None)?;
        builder.fixed(&object, "Offset", signal.bytes.start as u16)?;
        builder.fixed(&object, "SignalId", id)?;
        builder.same_entity(&object, variable)
    }
}

impl Signal {
    /// Reads the signal as it is in the telegram.
    pub fn reader(&self) -> impl Fn(&View) -> Value + use<> {
        let (direction, bytes, data_type) = (self.direction, self.bytes.clone(), self.data_type);
        move |view| {
            let bytes = view.telegram(direction)?.get(bytes.clone());
            let bytes = bytes.ok_or(StatusCode::BadInternalError)?;
            let Some(number) = data_type.read(bytes) else {
                return Ok(ByteString::from(bytes.to_vec()).into());
            };
            finite(number.float()).map_err(code)?;
            let integer = number.integer().unwrap_or_default();
            Ok(match data_type.coding() {
                Coding::Unsigned(1) => (integer as u8).into(),
                Coding::Unsigned(2) => (integer as u16).into(),
                Coding::Unsigned(4) => (integer as u32).into(),
                Coding::Unsigned(_) => (integer as u64).into(),
                Coding::Signed(1) => (integer as i8).into(),
                Coding::Signed(2) => (integer as i16).into(),
                Coding::Signed(4) => (integer as i32).into(),
                Coding::Signed(_) => (integer as i64).into(),
                Coding::Float(4) => (number.float() as f32).into(),
                _ => number.float().into(),
            })
        }
    }
}

/// As PnIoTelegramStatusEnumeration: GOOD, then bad by subslot, slot, device and controller.
fn ioxs(status: Ioxs) -> Value {
    match status {
        UNSEEN => Err(StatusCode::BadNoCommunication),
        _ if status.is_good() => Ok(Variant::Int32(0)),
        _ => Ok(Variant::Int32(1 + i32::from(status.instance()))),
    }
}
