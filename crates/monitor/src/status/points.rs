//! What the page and MQTT call the signals of a submodule's table.

use std::collections::HashMap;

use pnrt_process_image::{StationHandle, SubmoduleLayout};
use pnrt_profiles::InputOrigin;
use pnrt_profiles::signal::{ItemPart, Kind, Signal, Visibility};

/// The type of a value, numbered as OPC UA's built-in types are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Type {
    Boolean = 1,
    SByte,
    Byte,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Float,
    Double,
    String,
    ByteString = 15,
}

impl Type {
    /// A data item is shown as it is on the wire: a Boolean as its byte, and text as bytes.
    fn of(signal: &Signal) -> Self {
        match signal.kind {
            Kind::Bool if signal.item().is_none() => Self::Boolean,
            Kind::Bytes if signal.item().is_none() && signal.is_text => Self::String,
            Kind::Bool | Kind::U8 => Self::Byte,
            Kind::I8 => Self::SByte,
            Kind::I16 => Self::Int16,
            Kind::U16 => Self::UInt16,
            Kind::I32 => Self::Int32,
            Kind::U32 => Self::UInt32,
            Kind::I64 => Self::Int64,
            Kind::U64 => Self::UInt64,
            Kind::F32 => Self::Float,
            Kind::F64 => Self::Double,
            Kind::Bytes => Self::ByteString,
        }
    }
}

/// A signal as the page and MQTT show it.
#[derive(Clone, Debug)]
pub struct Point {
    /// No other point of the submodule has its name.
    pub signal: Signal,
    /// Of its values.
    pub value_type: Type,
    /// The current or voltage behind a channel's process value.
    pub terminal: Option<Signal>,
}

impl Point {
    /// Those of a submodule.
    pub fn all(station: &StationHandle, submodule: &SubmoduleLayout) -> Vec<Self> {
        let table = submodule.signals(Some(station.modules())).into_iter();
        let (others, shown): (Vec<_>, _) =
            table.partition(|it| it.visibility == Visibility::Applications);
        let mut terminals = HashMap::<_, _>::from_iter(
            others
                .into_iter()
                .filter(|it| it.range.is_some())
                .filter_map(|it| Some((it.channel?, it))),
        );
        let point = |mut signal: Signal| {
            match signal.item().map(|item| (item.part, item.number)) {
                // A vendor's names need not differ, so unless they are a profile's they become labels.
                Some((ItemPart::Whole, number))
                    if submodule.input_origin != InputOrigin::Handler =>
                {
                    let name = format!("{:?}_{number}", signal.direction);
                    signal.label = std::mem::replace(&mut signal.name, name);
                }
                Some((ItemPart::Whole, _)) | None => {}
                Some(_) => return None,
            }
            let terminal = signal.channel.and_then(|channel| terminals.remove(&channel));
            Some(Self { value_type: Type::of(&signal), signal, terminal })
        };
        shown.into_iter().filter_map(point).collect()
    }
}
