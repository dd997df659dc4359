//! Where the values and qualifiers of a channel group are: the table behind the wire, the GSDML
//! and OPC UA.

use std::ops::Range;

use pnrt_protocol::model::{
    Channel, DataItem, DataType, Direction, IoData, Quality, QualityFormat, Submodule,
};

use super::ChannelGroup;

/// OPC 30142 splits bit fields at this many channels, and so do the signals.
const BIT_FIELD: u16 = 32;

/// What a signal of a channel group carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// The process value of one analog channel.
    Value(u16),
    /// The process values of up to 32 digital channels.
    Values(Range<u16>),
    /// The qualifiers of up to 32 channels.
    Qualifiers(Range<u16>),
}

impl ChannelGroup {
    /// The signals of one direction, in the order of the submodule's data items.
    pub fn roles(&self, direction: Direction) -> Vec<Role> {
        let starts = (0..self.channels).step_by(BIT_FIELD.into());
        let fields = starts.map(|start| start..self.channels.min(start.saturating_add(BIT_FIELD)));
        let mut roles = Vec::new();
        if direction == self.direction {
            match self.analog_type() {
                Some(_) => roles.extend((0..self.channels).map(Role::Value)),
                None => roles.extend(fields.clone().map(Role::Values)),
            }
        }
        if direction == Direction::Input {
            roles.extend(fields.map(Role::Qualifiers));
        }
        roles
    }

    /// The bits of a channel's value, in the data of the group's direction.
    pub(super) fn value_bits(&self, channel: u16) -> Range<usize> {
        let width = self.analog_type().map_or(1, |data_type| 8 * data_type.size());
        usize::from(channel) * width..(usize::from(channel) + 1) * width
    }

    /// The bit of a channel's qualifier, in the input data.
    pub(super) fn qualifier_bit(&self, channel: u16) -> usize {
        let first = match self.direction {
            Direction::Input => self.value_bits(self.channels).start.next_multiple_of(8),
            Direction::Output => 0,
        };
        first + usize::from(channel)
    }

    pub(super) fn submodule(&self) -> Submodule {
        Submodule {
            ident: 1,
            name: format!("{} {} with qualifiers", self.channels, self.kind()),
            input: self.io_data(Direction::Input),
            output: self.io_data(Direction::Output),
            fixed_substitute: Some(self.substitute()),
            ..Submodule::default()
        }
    }

    fn io_data(&self, direction: Direction) -> IoData {
        let channels = (0..self.channels).filter(|_| direction == self.direction).map(|number| {
            let quality = Quality {
                bit_offset: self.qualifier_bit(number),
                format: QualityFormat::Qualifier,
                opposite_direction: direction == Direction::Output,
            };
            Channel { number, bits: self.value_bits(number), quality: Some(quality) }
        });
        let items = self.roles(direction).into_iter().map(|role| self.item(role));
        IoData { items: items.collect(), channels: channels.collect() }
    }

    fn item(&self, role: Role) -> DataItem {
        let (channels, suffix, analog_type) = match role {
            Role::Value(channel) => (channel..channel + 1, "Value", self.analog_type()),
            Role::Values(channels) => (channels, "Value", None),
            Role::Qualifiers(channels) => (channels, "Q", None),
        };
        let mut name = self.channel_name(channels.start);
        if channels.len() > 1 {
            name = format!("{name}-{}", self.channel_name(channels.end - 1));
        }
        let bit_field = DataType::OctetString((channels.end - channels.start).div_ceil(8));
        DataItem {
            name: format!("{name}_{suffix}"),
            data_type: analog_type.unwrap_or(bit_field),
            use_as_bits: analog_type.is_none(),
            bits: Vec::new(),
        }
    }
}
