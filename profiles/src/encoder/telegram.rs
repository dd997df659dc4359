//! The standard signals and telegrams: the table behind the wire, the GSDML and OPC UA.

use pnrt_protocol::model::{DataItem, DataType, Direction, IoData, Submodule, Substitute};

use super::{State, g1, zsw2};

/// A standard signal. The discriminant is its number in the profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Signal {
    NistA = 6,
    NistB = 8,
    G1Stw = 9,
    G1Zsw = 10,
    G1Xist1 = 11,
    G1Xist2 = 12,
    G1Xist3 = 39,
    Stw2Enc = 80,
    Zsw2Enc = 81,
    G1XistPresetB = 82,
    G1XistPresetC = 83,
    G1XistPresetB1 = 84,
}

/// What a signal carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// Control or status bits.
    Bits,
    /// A position in steps.
    Position,
    /// A velocity in the unit that the controller has chosen.
    Velocity,
    /// A position to be set, perhaps with a trigger bit.
    Preset,
}

impl Signal {
    #[inline]
    const fn row(self) -> (&'static str, DataType, Quantity) {
        match self {
            Self::NistA => ("NIST_A", DataType::Integer16, Quantity::Velocity),
            Self::NistB => ("NIST_B", DataType::Integer32, Quantity::Velocity),
            Self::G1Stw => ("G1_STW", DataType::Unsigned16, Quantity::Bits),
            Self::G1Zsw => ("G1_ZSW", DataType::Unsigned16, Quantity::Bits),
            Self::G1Xist1 => ("G1_XIST1", DataType::Unsigned32, Quantity::Position),
            Self::G1Xist2 => ("G1_XIST2", DataType::Unsigned32, Quantity::Position),
            Self::G1Xist3 => ("G1_XIST3", DataType::Unsigned64, Quantity::Position),
            Self::Stw2Enc => ("STW2_ENC", DataType::Unsigned16, Quantity::Bits),
            Self::Zsw2Enc => ("ZSW2_ENC", DataType::Unsigned16, Quantity::Bits),
            Self::G1XistPresetB => ("G1_XIST_PRESET_B", DataType::Unsigned32, Quantity::Preset),
            Self::G1XistPresetC => ("G1_XIST_PRESET_C", DataType::Unsigned64, Quantity::Preset),
            Self::G1XistPresetB1 => ("G1_XIST_PRESET_B1", DataType::Unsigned32, Quantity::Preset),
        }
    }

    /// Its name in the profile and in OPC 30143.
    pub const fn name(self) -> &'static str {
        self.row().0
    }

    /// Its type on the wire.
    pub const fn data_type(self) -> DataType {
        self.row().1
    }

    /// Its length in bytes.
    #[inline]
    const fn size(self) -> usize {
        self.data_type().size()
    }

    /// What it carries.
    pub const fn quantity(self) -> Quantity {
        self.row().2
    }
}

/// A standard telegram.
#[derive(Debug, PartialEq, Eq)]
pub struct Telegram {
    /// Its number, which is also the submodule's ident.
    pub number: u16,
    /// Encoder to controller.
    pub input: &'static [Signal],
    /// Controller to encoder.
    pub output: &'static [Signal],
}

/// The telegrams that an encoder can offer.
pub static TELEGRAMS: [Telegram; 9] = {
    use Signal::*;
    const CONTROL: &[Signal] = &[Stw2Enc, G1Stw];
    [
        Telegram { number: 81, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist1, G1Xist2] },
        Telegram { number: 82, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist1, G1Xist2, NistA] },
        Telegram { number: 83, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist1, G1Xist2, NistB] },
        Telegram { number: 84, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist3, G1Xist2, NistB] },
        Telegram { number: 86, output: &[G1XistPresetB], input: &[G1Xist1, NistB] },
        Telegram { number: 87, output: &[G1XistPresetB], input: &[G1Xist1] },
        Telegram { number: 88, output: &[G1XistPresetC], input: &[G1Xist3, NistB] },
        Telegram {
            number: 89,
            output: &[Stw2Enc, G1XistPresetB1],
            input: &[Zsw2Enc, G1Xist1, NistB],
        },
        Telegram { number: 860, output: &[G1XistPresetB], input: &[G1Xist1, NistB] },
    ]
};

/// What the bytes of a telegram tell by themselves, without the encoder's parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Observation {
    /// The state. Without G1_ZSW it is normal operation, or an error if ZSW2_ENC reports a fault.
    pub state: State,
    /// G1_XIST3 or else G1_XIST1, unless the sensor is parked or in error.
    pub position: Option<u64>,
    /// NIST_A or NIST_B, on the same condition.
    pub velocity: Option<i32>,
    /// The code of the sensor error.
    pub error: Option<u16>,
}

impl Telegram {
    /// The telegram with that number.
    pub fn find(number: u16) -> Option<&'static Self> {
        TELEGRAMS.iter().find(|telegram| telegram.number == number)
    }

    /// The telegram whose number is the ident of `submodule`.
    pub(super) fn of(submodule: &Submodule) -> Option<&'static Self> {
        Self::find(submodule.ident.try_into().ok()?)
    }

    /// The signals of one direction, in the order of the submodule's data items.
    pub fn signals(&self, direction: Direction) -> &'static [Signal] {
        match direction {
            Direction::Input => self.input,
            Direction::Output => self.output,
        }
    }

    /// Whether it has G1_STW and G1_ZSW, as the telegrams of the classes 3 and 4 do.
    pub fn has_interface(&self) -> bool {
        self.output.last() == Some(&Signal::G1Stw)
    }

    /// Whether it can tell of an error, by ZSW2_ENC.
    pub fn has_status(&self) -> bool {
        self.input.first() == Some(&Signal::Zsw2Enc)
    }

    /// Whether its position has 64 bits.
    pub fn is_wide(&self) -> bool {
        self.input.contains(&Signal::G1Xist3)
    }

    /// Each signal of one direction with its bits, as far as `data` reach.
    pub fn values(
        &self,
        direction: Direction,
        mut data: &[u8],
    ) -> impl Iterator<Item = (Signal, u64)> {
        self.signals(direction).iter().map_while(move |&signal| {
            let bits = match *data.split_off(..signal.size())? {
                [a, b] => u16::from_be_bytes([a, b]).into(),
                [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
                ref bytes => u64::from_be_bytes(*bytes.first_chunk()?),
            };
            Some((signal, bits))
        })
    }

    /// The bits of `wanted` in the `data` of one direction, if the telegram has that signal.
    pub fn read(&self, direction: Direction, data: &[u8], wanted: Signal) -> Option<u64> {
        self.values(direction, data).find(|(signal, _)| *signal == wanted).map(|(_, bits)| bits)
    }

    /// Fills the `data` of one direction with the low bits of each signal's value.
    pub fn write(&self, direction: Direction, mut data: &mut [u8], value: impl Fn(Signal) -> u64) {
        for &signal in self.signals(direction) {
            let Some(bytes) = data.split_off_mut(..signal.size()) else { return };
            let bits = value(signal);
            // Copies of a known length need no call.
            match bytes.len() {
                2 => bytes.copy_from_slice(&(bits as u16).to_be_bytes()),
                4 => bytes.copy_from_slice(&(bits as u32).to_be_bytes()),
                _ => bytes.copy_from_slice(&bits.to_be_bytes()),
            }
        }
    }

    /// Decodes the data of any encoder that sends this telegram. `output` may be empty.
    pub fn observe(&self, input: &[u8], output: &[u8]) -> Observation {
        let read = |signal| self.read(Direction::Input, input, signal);
        let control = self.read(Direction::Output, output, Signal::G1Stw).unwrap_or(0) as u16;
        let status = read(Signal::G1Zsw).map(|status| status as u16);
        let has_fault = read(Signal::Zsw2Enc).is_some_and(|word| word as u16 & zsw2::FAULT != 0);
        let status = status.unwrap_or(if has_fault { g1::ERROR } else { 0 });
        let is_valid = status & (g1::PARK | g1::ERROR) == 0;
        let narrow = read(Signal::NistA).map(|bits| i32::from(bits as i16));
        Observation {
            state: State::of(status, control & g1::MEASURE != 0),
            position: read(Signal::G1Xist3).or(read(Signal::G1Xist1)).filter(|_| is_valid),
            velocity: narrow.or(read(Signal::NistB).map(|bits| bits as i32)).filter(|_| is_valid),
            error: read(Signal::G1Xist2)
                .filter(|_| status & g1::ERROR != 0)
                .map(|code| code as u16),
        }
    }

    pub(super) fn submodule(&self) -> Submodule {
        let data = |signals: &[Signal]| -> IoData {
            let item = |signal: &Signal| DataItem::new(signal.name(), signal.data_type());
            signals.iter().map(item).collect()
        };
        Submodule {
            api: super::API,
            ident: self.number.into(),
            name: match self.number {
                ..100 => format!("Standard telegram {}", self.number),
                _ => format!("Telegram {}", self.number),
            },
            input: data(self.input),
            output: data(self.output),
            fixed_substitute: Some(Substitute::Zero),
            ..Submodule::default()
        }
    }
}
