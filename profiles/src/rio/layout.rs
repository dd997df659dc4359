//! Where the values and statuses of a channel group are: the table behind the wire, the GSDML and
//! OPC UA.
//!
//! The input data hold the inputs' values, the values read back from outputs, and FA's qualifiers
//! of inputs and of outputs. Each of these starts on a byte. PA has each status beside its value.

use std::ops::Range;

use pnrt_protocol::model::{
    Channel, DataItem, DataType, Direction, IoData, Quality, QualityFormat, Submodule, Substitute,
};

use super::{ChannelGroup, Profile, Wire};

/// OPC 30142 splits bit fields at this many channels, and so do the signals.
pub const BIT_FIELD: u16 = 32;

/// What a signal of a channel group carries. In the input data, the values of outputs and their
/// status bytes are those that are read back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// The value of an analog channel, or the one byte of a digital PA channel.
    Value(u16),
    /// The status byte of an analog PA channel.
    Status(u16),
    /// The values of up to 32 digital FA channels.
    Values(Range<u16>),
    /// The qualifiers of up to 32 FA channels.
    Qualifiers(Range<u16>),
}

impl Role {
    /// The numbers of its channels.
    pub fn numbers(&self) -> Range<u16> {
        match self {
            Self::Value(number) | Self::Status(number) => *number..number + 1,
            Self::Values(numbers) | Self::Qualifiers(numbers) => numbers.clone(),
        }
    }
}

fn bit_fields(numbers: Range<u16>) -> impl Iterator<Item = Range<u16>> {
    let starts = numbers.clone().step_by(BIT_FIELD.into());
    starts.map(move |start| start..numbers.end.min(start.saturating_add(BIT_FIELD)))
}

impl ChannelGroup {
    /// The signals of one direction, in the order of the submodule's data items.
    pub fn roles(&self, direction: Direction) -> Vec<Role> {
        let both = [Direction::Input, Direction::Output];
        let is_input = direction == Direction::Input;
        let mut roles = Vec::new();
        for side in both.into_iter().filter(|side| *side == direction || is_input && self.readback)
        {
            let numbers = self.numbers(side);
            match (self.profile.is_pa(), self.value_type.is_analog()) {
                (true, true) => {
                    roles.extend(numbers.flat_map(|n| [Role::Value(n), Role::Status(n)]))
                }
                (false, false) => roles.extend(bit_fields(numbers).map(Role::Values)),
                _ => roles.extend(numbers.map(Role::Value)),
            }
        }
        if is_input && self.profile == Profile::Fa {
            let fields = both.into_iter().flat_map(|side| bit_fields(self.numbers(side)));
            roles.extend(fields.map(Role::Qualifiers));
        }
        roles
    }

    /// The wires in the data of `direction`, by channel number.
    pub fn wires(&self, direction: Direction) -> Vec<Wire> {
        Wire::all(&self.io_data(direction), direction)
    }

    pub(super) fn submodule(&self) -> Submodule {
        let output = self.io_data(Direction::Output);
        let mut substitute = vec![0; output.length()];
        for wire in Wire::all(&output, Direction::Output) {
            let parameters = &self.channels[usize::from(wire.number)].parameters;
            wire.set_value(&mut substitute, parameters.substitute_value);
        }
        Submodule {
            ident: 1,
            name: self.catalogue_name(),
            input: self.io_data(Direction::Input),
            output,
            fixed_substitute: Some(match substitute.iter().all(|byte| *byte == 0) {
                true => Substitute::Zero,
                false => Substitute::Replacement(substitute),
            }),
            records: self.records(),
            ..Submodule::default()
        }
    }

    /// Such as `4 AI, 2 AO Float32 with status and readback`.
    fn catalogue_name(&self) -> String {
        let sides = [Direction::Input, Direction::Output].map(|side| self.numbers(side));
        let sides = sides.iter().filter(|numbers| !numbers.is_empty());
        let counts = sides.map(|n| format!("{} {}", n.len(), self.kind(n.start).letters()));
        let mut name = Vec::from_iter(counts).join(", ");
        if self.value_type.is_analog() {
            name = format!("{name} {}", self.value_type.data_type().name());
        }
        let status = match self.profile {
            Profile::Plain => None,
            Profile::Fa => Some("qualifiers"),
            Profile::Pa(_) => Some("status"),
        };
        let extras = Vec::from_iter(status.into_iter().chain(self.readback.then_some("readback")));
        if extras.is_empty() { name } else { format!("{name} with {}", extras.join(" and ")) }
    }

    /// Each signal with its first bit.
    fn placed(&self, direction: Direction) -> impl Iterator<Item = (usize, Role)> {
        self.roles(direction).into_iter().scan(0, |end, role| {
            let start = *end;
            *end += 8 * self.data_type(&role).size();
            Some((start, role))
        })
    }

    fn io_data(&self, direction: Direction) -> IoData {
        let mut qualifiers = Vec::new();
        for (start, role) in self.placed(Direction::Input) {
            if let Role::Qualifiers(numbers) = role {
                qualifiers.extend(start..start + numbers.len());
            }
        }
        let mut data = IoData::default();
        for (start, role) in self.placed(direction) {
            data.items.push(self.item(&role, direction));
            let width = match role {
                Role::Value(_) if self.value_type.is_analog() => 8 * self.data_type(&role).size(),
                Role::Value(_) => 2,
                Role::Values(_) => 1,
                Role::Status(_) | Role::Qualifiers(_) => continue,
            };
            for (number, start) in role.numbers().zip(start..) {
                let bits = start..start + width;
                let (bit_offset, format) = match qualifiers.get(usize::from(number)) {
                    Some(bit) => (*bit, QualityFormat::Qualifier),
                    None if self.value_type.is_analog() => (bits.end, QualityFormat::Status),
                    None => (bits.end, QualityFormat::EmbeddedStatus),
                };
                let opposite_direction = direction == Direction::Output && !self.profile.is_pa();
                let quality = Quality { bit_offset, format, opposite_direction };
                let quality = (self.profile != Profile::Plain).then_some(quality);
                data.channels.push(Channel { number, bits, quality });
            }
        }
        data
    }

    fn data_type(&self, role: &Role) -> DataType {
        match role {
            Role::Value(_) => self.value_type.data_type(),
            Role::Status(_) => DataType::Unsigned8,
            Role::Values(numbers) | Role::Qualifiers(numbers) => {
                DataType::OctetString(numbers.len().div_ceil(8) as u16)
            }
        }
    }

    fn item(&self, role: &Role, direction: Direction) -> DataItem {
        let numbers = role.numbers();
        let mut name = self.channel_name(numbers.start);
        if numbers.len() > 1 {
            name = format!("{name}-{}", self.channel_name(numbers.end - 1));
        }
        let suffix = match (role, self.kind(numbers.start).direction == direction) {
            (Role::Value(_) | Role::Values(_), true) => "Value",
            (Role::Value(_) | Role::Values(_), false) => "Readback",
            (Role::Status(_), false) => "Readback_Q",
            (Role::Status(_) | Role::Qualifiers(_), _) => "Q",
        };
        DataItem {
            use_as_bits: matches!(role, Role::Values(_) | Role::Qualifiers(_)),
            ..DataItem::new(format!("{name}_{suffix}"), self.data_type(role))
        }
    }
}
