//! The signals of a station, and how they are found by name.

use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::sync::OnceLock;

use crate::error::SignalError;
use crate::{Error, Kind};

/// One named value.
#[derive(Clone, Debug, PartialEq)]
pub struct Signal {
    /// The module's name, a dot, and its own name.
    pub name: String,
    /// Where in `name` its own begins.
    pub(crate) own: usize,
    /// Such as `2/1/DI_1`. No other signal has it.
    pub path: String,
    /// May be empty.
    pub unit: String,
    /// Its nominal values, as configured. Another process is not told.
    pub range: Option<RangeInclusive<f64>>,
    /// Its type.
    pub kind: Kind,
    /// The bytes of its type.
    pub size: usize,
    /// Whether it comes from the controller.
    pub is_output: bool,
    /// Whether an application can write it.
    pub is_writable: bool,
    /// The place of its status among the words of all signals.
    pub(crate) word: usize,
}

impl Signal {
    /// How many words its status and its value take.
    pub fn words(&self) -> usize {
        1 + self.size.div_ceil(8)
    }

    /// Such as `float32` or `bytes[4]`.
    pub fn type_name(&self) -> String {
        match self.kind {
            Kind::Bytes => format!("bytes[{}]", self.size),
            kind => kind.name().into(),
        }
    }

    pub(crate) fn span(&self) -> Range<usize> {
        self.word..self.word + self.words()
    }

    fn names(&self) -> [&str; 3] {
        [&self.name, self.name.get(self.own..).unwrap_or_default(), &self.path]
    }
}

impl fmt::Display for Signal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the signal {:?}", self.name)
    }
}

/// All signals. One is known by its index here.
#[derive(Debug, Default)]
pub struct Catalog {
    /// By slot and subslot.
    pub signals: Vec<Signal>,
    /// Each name in order, as its signal and its place among that one's names.
    by_name: OnceLock<Vec<(usize, usize)>>,
}

impl Catalog {
    pub(crate) fn new(signals: Vec<Signal>) -> Self {
        Self { signals, by_name: OnceLock::new() }
    }

    /// The one signal that has `name` as its full name, its own name or its path.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        let found = Vec::from_iter(self.called(name).map(|it| (it, &self.signals[it])).take(3));
        match found[..] {
            [(index, _)] => Ok(index),
            [] => {
                Err(SignalError::Unknown { name: name.into(), suggestion: self.suggest(name) }
                    .into())
            }
            _ => {
                let is_apart = found[0].1.name != found[1].1.name;
                let names = found.iter().map(|(_, it)| if is_apart { &it.name } else { &it.path });
                let examples = Vec::from_iter(names.map(|name| format!("{name:?}"))).join(" or ");
                Err(SignalError::Ambiguous { name: name.into(), examples }.into())
            }
        }
    }

    /// Refuses a signal that no application can write.
    pub fn writable(&self, index: usize) -> Result<&Signal, Error> {
        let error = match self.signals.get(index) {
            Some(signal) if signal.is_writable => return Ok(signal),
            Some(signal) if signal.is_output => SignalError::Output(signal.name.clone()),
            Some(signal) => SignalError::ReadOnly(signal.name.clone()),
            None => SignalError::UnknownNumber(index),
        };
        Err(error.into())
    }

    /// The words of these signals together.
    pub(crate) fn words(&self, signals: &[usize]) -> usize {
        signals.iter().map(|&index| self.signals[index].words()).sum()
    }

    pub(crate) fn all_words(&self) -> usize {
        self.signals.last().map_or(0, |last| last.span().end)
    }

    /// The signals that have this name, in order.
    fn called(&self, name: &str) -> impl Iterator<Item = usize> {
        let text = |&(index, position): &(usize, usize)| self.signals[index].names()[position];
        let all = self.by_name.get_or_init(|| {
            let all = (0..self.signals.len()).flat_map(|index| [0, 1, 2].map(|it| (index, it)));
            let mut all = Vec::from_iter(all);
            all.sort_by_key(text);
            all.dedup_by_key(|it| (it.0, text(it)));
            all
        });
        let rest = all[all.partition_point(|it| text(it) < name)..].iter();
        rest.take_while(move |it| text(it) == name).map(|it| it.0)
    }

    fn suggest(&self, wrong: &str) -> String {
        match pnrt_text::did_you_mean(wrong, self.signals.iter().flat_map(Signal::names)) {
            Some(name) => format!("did you mean {name:?}?"),
            None => {
                // The last, since the device's own comes first.
                let some = self.signals.iter().rev().take(3).map(|it| format!("{:?}", it.name));
                format!("name one such as {}", Vec::from_iter(some).join(", "))
            }
        }
    }
}
