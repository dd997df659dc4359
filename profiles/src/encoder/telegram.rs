//! The standard signals and telegrams: the table behind the wire, the GSDML and OPC UA.

use pnrt_protocol::model::{DataItem, DataType, Direction, IoData, Submodule, Substitute};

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
}

/// What a signal carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// Control or status bits.
    Bits,
    /// A position in steps.
    Position,
    /// A velocity in revolutions per minute.
    Velocity,
}

impl Signal {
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
pub static TELEGRAMS: [Telegram; 4] = {
    use Signal::*;
    const CONTROL: &[Signal] = &[Stw2Enc, G1Stw];
    [
        Telegram { number: 81, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist1, G1Xist2] },
        Telegram { number: 82, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist1, G1Xist2, NistA] },
        Telegram { number: 83, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist1, G1Xist2, NistB] },
        Telegram { number: 84, output: CONTROL, input: &[Zsw2Enc, G1Zsw, G1Xist3, G1Xist2, NistB] },
    ]
};

impl Telegram {
    /// The telegram with that number.
    pub fn find(number: u16) -> Option<&'static Self> {
        TELEGRAMS.iter().find(|telegram| telegram.number == number)
    }

    /// The signals of one direction, in the order of the submodule's data items.
    pub fn signals(&self, direction: Direction) -> &'static [Signal] {
        match direction {
            Direction::Input => self.input,
            Direction::Output => self.output,
        }
    }

    /// The bits of `wanted` in the `data` of one direction, if the telegram has that signal.
    pub fn read(&self, direction: Direction, data: &[u8], wanted: Signal) -> Option<u64> {
        let signals = self.signals(direction);
        let before = &signals[..signals.iter().position(|&signal| signal == wanted)?];
        let start: usize = before.iter().map(|signal| signal.data_type().size()).sum();
        let bytes = data.get(start..start + wanted.data_type().size())?;
        Some(bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
    }

    /// Fills the `data` of one direction with the low bits of each signal's value.
    pub fn write(&self, direction: Direction, mut data: &mut [u8], value: impl Fn(Signal) -> u64) {
        for &signal in self.signals(direction) {
            let size = signal.data_type().size();
            let Some(bytes) = data.split_off_mut(..size) else { return };
            bytes.copy_from_slice(&value(signal).to_be_bytes()[8 - size..]);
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
            name: format!("Standard telegram {}", self.number),
            input: data(self.input),
            output: data(self.output),
            fixed_substitute: Some(Substitute::Zero),
            ..Submodule::default()
        }
    }
}
