//! What the page and MQTT call the signals of a submodule's table.

use std::collections::HashMap;

use pnrt_process_image::{StationHandle, SubmoduleLayout};
use pnrt_profiles::InputOrigin;
use pnrt_profiles::signal::{ItemPart, Signal, Type, Visibility};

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
            // A data item is shown as it is on the wire: a Boolean as its byte, and text as bytes.
            let value_type = match (signal.built_in_type(), signal.item()) {
                (Type::Boolean, Some(_)) => Type::Byte,
                (Type::String, Some(_)) => Type::ByteString,
                (other, _) => other,
            };
            Some(Self { signal, value_type, terminal })
        };
        shown.into_iter().filter_map(point).collect()
    }
}
