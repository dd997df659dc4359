//! Remote IO that the tap only sees: the `Channel` list of a GSDML as a [`ChannelGroup`].

use std::sync::Arc;

use pnrt_protocol::model::{Channel, Coding, DataItem, DataType, Direction, IoData, QualityFormat};
use pnrt_protocol::wire::diagnosis::Diagnosis;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    Cause, ChannelEvent, ChannelGroup, ChannelSetup, GroupProfile, Kind, Parameters, Policy,
    Profile, Reason, SignalType, StatusMode, Wire,
};
use crate::signal::{Annotation, SignalNote};

const DIRECTIONS: [Direction; 2] = [Direction::Input, Direction::Output];

/// How data become channels, if their GSDML lists none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ChannelKind {
    /// One for each bit.
    Digital,
    /// One for each number of 16 or 32 bits.
    Analog,
}

/// The channels of another device's submodule.
#[derive(Clone)]
pub struct ObservedChannels {
    /// It reads their values straight from the telegrams.
    pub profile: Arc<GroupProfile>,
    /// By channel: its wire, and the number that its diagnosis has.
    wires: Vec<(Wire, u16)>,
}

impl ObservedChannels {
    /// The channels of `data`, if there are any. Their lists are left as a group has them: numbered
    /// from the inputs on, and with what is read back behind the inputs.
    pub fn new(
        data: &mut [IoData; 2],
        kind: Option<ChannelKind>,
        status: Option<StatusMode>,
        notes: &[SignalNote],
        warn: &mut dyn FnMut(String),
    ) -> Option<Self> {
        if let Some(kind) = kind.filter(|_| data.iter().all(|it| it.channels.is_empty())) {
            let mut numbers = 0..=u16::MAX;
            data.iter_mut().for_each(|data| declare(data, kind, &mut numbers));
        }
        let (first, [mut inputs, outputs]) = alike(data)?;
        let read_back = |output: &Channel| inputs.iter().find(|it| is_one(it, output)).cloned();
        let readbacks: Vec<_> =
            outputs.iter().map(read_back).collect::<Option<_>>().unwrap_or_default();
        inputs.retain(|input| readbacks.iter().all(|it| it.number != input.number));
        let (count, readback) = (inputs.len() as u16, !readbacks.is_empty());
        let originals = [inputs.clone(), outputs.clone()].concat();
        let numbered = |channels: Vec<Channel>, first: u16| {
            channels.into_iter().zip(first..).map(|(it, number)| Channel { number, ..it }).collect()
        };
        data[0].channels = numbered([inputs, readbacks].concat(), 0);
        data[1].channels = numbered(outputs, count);

        let profile = match first.format {
            None => Profile::Plain,
            Some(QualityFormat::Qualifier) => Profile::Fa,
            Some(_) => Profile::Pa(status.unwrap_or(StatusMode::Detailed)),
        };
        let (value_type, is_analog) = (first.value_type, first.value_type.is_analog());
        let [input_wires, output_wires] = DIRECTIONS.map(|it| Wire::all(&data[it as usize], it));
        let wires = input_wires.into_iter().take(count.into()).chain(output_wires);
        let wires = Vec::from_iter(wires.zip(originals.iter().map(|it| it.number)));
        let mut channels = Vec::from_iter(wires.iter().map(|(wire, _)| {
            // They are the vendor's secret. Nothing shows these.
            let kind = Kind { is_pa: profile.is_pa(), is_analog, direction: wire.direction };
            let parameters = Parameters::new(kind, value_type, SignalType::Unscaled);
            ChannelSetup { label: String::new(), unit: String::new(), range: None, parameters }
        }));
        let mut annotations = Vec::new();
        for note in notes {
            let mut side = match note.direction {
                Direction::Input => 0..count.into(),
                Direction::Output => count.into()..channels.len(),
            };
            let length = side.len();
            let Some(index) = side.nth(note.index) else {
                warn(note.lacks("channels", length));
                continue;
            };
            let setup = &mut channels[index];
            setup.label = note.name.clone();
            if is_analog {
                (setup.unit, setup.range) = (note.unit.clone(), note.range.clone());
                for (data, direction) in data.iter().zip(DIRECTIONS) {
                    let own = data.channels.iter().filter(|it| usize::from(it.number) == index);
                    annotations.extend(
                        own.map(|it| Annotation { direction, ..note.at(it.bits.start / 8) }),
                    );
                }
            }
        }
        let group = ChannelGroup {
            profile,
            value_type,
            channels,
            inputs: count,
            readback,
            terminals: None,
        };
        let profile = GroupProfile { group: Arc::new(group), has_terminals: false, annotations };
        Some(Self { profile: Arc::new(profile), wires })
    }

    /// What a channel of our own would raise along with `diagnosis`, if it can have it.
    pub fn event(&self, diagnosis: &Diagnosis, appears: bool) -> Option<ChannelEvent> {
        // Inputs and outputs may each count from 0, so ChannelProperties.Direction decides.
        let is_meant = |(wire, number): &(Wire, u16)| {
            let side = (diagnosis.properties >> 13, wire.direction);
            *number == diagnosis.channel
                && !matches!(side, (1, Direction::Output) | (2, Direction::Input))
        };
        let channel = self.wires.iter().position(is_meant)? as u16;
        let key = |it: &Diagnosis| (it.error_type, it.severity());
        let event = |cause| {
            ChannelEvent::appearing(&self.profile.group, channel, cause, Policy::ActualValue)
        };
        let mut events = Cause::ALL.into_iter().map(event);
        let event = events.find(|it| it.diagnosis.as_ref().map(key) == Some(key(diagnosis)))?;
        Some(if appears { event } else { ChannelEvent { reason: Reason::Disappears, ..event } })
    }
}

/// Whether `input` is the readback of `output`: it has its number, and no qualifier bit of its own.
fn is_one(input: &Channel, output: &Channel) -> bool {
    let qualifier = |it: &Channel| {
        it.quality.filter(|it| it.format == QualityFormat::Qualifier).map(|it| it.bit_offset)
    };
    input.number == output.number && qualifier(input) == qualifier(output)
}

/// The first channel, and by direction all of its type and form of status: a group has but one.
fn alike(data: &mut [IoData; 2]) -> Option<(Wire, [Vec<Channel>; 2])> {
    let listed = DIRECTIONS.map(|direction| {
        let data = &mut data[direction as usize];
        let channels = data.channels.clone();
        // So that each wire names the channel that it is made from.
        data.channels.iter_mut().zip(0..=u16::MAX).for_each(|(it, place)| it.number = place);
        let wires = Wire::all(data, direction).into_iter();
        Vec::from_iter(wires.map(|wire| (wire, channels[usize::from(wire.number)].clone())))
    });
    let first = listed.iter().flatten().next()?.0;
    let is_alike = |wire: &Wire| (wire.value_type, wire.format) == (first.value_type, first.format);
    let alike = |side: Vec<(Wire, Channel)>| {
        side.into_iter().filter(|(wire, _)| is_alike(wire)).map(|(_, it)| it).take(0x4000).collect()
    };
    Some((first, listed.map(alike)))
}

/// Lists the channels that the user says `data` have. Bytes that nothing describes are words.
fn declare(data: &mut IoData, kind: ChannelKind, numbers: &mut impl Iterator<Item = u16>) {
    if let ([item], ChannelKind::Analog) = (&data.items[..], kind)
        && matches!(item.data_type, DataType::OctetString(length) if length % 2 == 0)
    {
        let word = |number| DataItem::new(format!("Word {number}"), DataType::Integer16);
        *data = (1..=data.length() / 2).map(word).collect();
    }
    let mut places = Vec::new();
    for (bytes, item) in data.placed() {
        let start = 8 * bytes.start;
        match (kind, item.data_type.coding()) {
            (ChannelKind::Digital, _) if item.bits.is_empty() => {
                places.extend((start..8 * bytes.end).map(|bit| bit..bit + 1));
            }
            (ChannelKind::Digital, _) => {
                let bits = item.bits.iter().filter_map(|(offset, _)| item.bit(*offset));
                let bits = bits.map(|(byte, bit)| start + 8 * byte + usize::from(bit));
                places.extend(bits.map(|bit| bit..bit + 1));
            }
            (_, Coding::Signed(size @ (2 | 4)) | Coding::Unsigned(size @ (2 | 4)))
            | (_, Coding::Float(size @ 4)) => places.push(start..start + 8 * size),
            _ => {}
        }
    }
    let channels = places.into_iter().zip(numbers);
    data.channels =
        channels.map(|(bits, number)| Channel { number, bits, quality: None }).collect();
}
