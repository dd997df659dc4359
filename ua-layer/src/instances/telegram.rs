//! A submodule's PnTelegramType object (OPC 30142, 7.3).

use opcua::types::{ByteString, StatusCode, Variant};
use pnrt_process_image::SubmoduleLayout;
use pnrt_profiles::signal::{IoStatus, ItemPart, Signal, UNSEEN};
use pnrt_protocol::model::Direction;
use pnrt_protocol::wire::cyclic::Ioxs;

use super::builder::{Builder, Result};
use super::view::Value;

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
    pub layout: &'a SubmoduleLayout,
}

impl<'a> Telegram<'a> {
    pub fn add(
        builder: &mut Builder,
        submodule: &str,
        layout: &'a SubmoduleLayout,
    ) -> Result<Self> {
        let path = builder.object(Some(submodule), "Telegram", Some("PnTelegramType"))?;
        for direction in DIRECTIONS {
            let length = layout.plugged.submodule.data(direction).length();
            if length == 0 {
                continue;
            }
            let part = builder.member(&path, name(direction))?;
            builder.fixed(&part, "Length", length as u16)?;
            builder.cyclic(&part, "IoTelegramImage", move |view| {
                Ok(ByteString::from(view.telegram(direction)?.to_vec()).into())
            })?;
            let statuses = move |status: IoStatus| match direction {
                Direction::Input => (status.input_provider, status.input_consumer),
                Direction::Output => (status.output_provider, status.output_consumer),
            };
            builder.cyclic(&part, "ProviderStatus", move |v| ioxs(statuses(v.status()?).0))?;
            builder.cyclic(&part, "ConsumerStatus", move |v| ioxs(statuses(v.status()?).1))?;
        }
        Ok(Self { path, layout })
    }

    /// The path of the Input or Output object.
    pub fn part(&self, direction: Direction) -> String {
        format!("{}/{}", self.path, name(direction))
    }

    /// The data items of one direction, in order.
    pub fn signals(&self, direction: Direction) -> impl Iterator<Item = Signal> + use<> {
        let all = Signal::of_data(self.layout.plugged.submodule.data(direction), direction, &[]);
        all.into_iter().filter(|it| it.item().is_some_and(|item| item.part == ItemPart::Whole))
    }

    /// Adds the object of `signal`, with `id` as SignalId, and links it to `variable`.
    pub fn link(
        &self,
        builder: &mut Builder,
        signal: &Signal,
        id: u16,
        variable: &str,
    ) -> Result<()> {
        let Some(item) = signal.item() else { return Ok(()) };
        // A vendor's name must not pass for a path.
        let name = format!("{:02}_{}", item.number, signal.name.replace('/', "_"));
        let part = self.part(signal.direction);
        let object = builder.member_as(&part, "<Nr_SignalName>", &name, None)?;
        builder.fixed(&object, "Offset", item.bytes.start as u16)?;
        builder.fixed(&object, "SignalId", id)?;
        builder.same_entity(&object, variable)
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
