//! Where each submodule has its data in a snapshot.

use std::ops::Range;
use std::sync::Arc;

use pnrt_profiles::signal::Signal;
use pnrt_profiles::{InputOrigin, ModuleKey, Station, SubmoduleProfile};
use pnrt_protocol::model::{Address, Plugged};

use crate::ModuleMailbox;
use crate::snapshot::{HEADER_WORDS, STATUS_WORDS};

/// The plugged submodules of a station.
#[derive(Debug)]
pub struct Layout {
    /// The station's configured name.
    pub station: String,
    /// By slot and subslot.
    pub submodules: Vec<SubmoduleLayout>,
    pub(crate) words: usize,
}

/// One submodule in a [`Layout`].
#[derive(Clone, Debug)]
pub struct SubmoduleLayout {
    /// The submodule, its module and its address.
    pub plugged: Plugged,
    /// What the user calls the module.
    pub label: String,
    /// What it does.
    pub profile: Arc<dyn SubmoduleProfile>,
    /// That of its profile, at hand for the cycle.
    pub input_origin: InputOrigin,
    pub(crate) has_channels: bool,
    /// Status and cycle, then input data, output data and values, each starting on a word.
    pub(crate) words: Range<usize>,
    pub(crate) input_length: usize,
    pub(crate) output_length: usize,
}

impl SubmoduleLayout {
    /// Its module.
    pub fn module(&self) -> ModuleKey {
        ModuleKey::of(&self.plugged)
    }

    /// Its signal table. With its station's `modules`, that follows what a controller has set.
    pub fn signals(&self, modules: Option<&ModuleMailbox>) -> Vec<Signal> {
        let summary = modules.and_then(|it| it.summary(self.module()));
        self.profile.signals(&self.plugged.submodule, summary.as_ref())
    }

    /// Whether it has IO data or values, as an access point or a port has not.
    #[inline]
    pub fn has_data(&self) -> bool {
        self.words.end - self.words.start > STATUS_WORDS
    }
}

impl Layout {
    /// The layout of `station` with these submodules.
    pub fn new(station: &Station, plugged: &[Plugged]) -> Self {
        let mut words = HEADER_WORDS;
        let lay_out = |plugged: &Plugged| {
            let profile = station.profile(plugged);
            let input_length = plugged.submodule.input.length();
            let output_length = plugged.submodule.output.length();
            let start = words;
            words += STATUS_WORDS + input_length.div_ceil(8) + output_length.div_ceil(8);
            words += profile.value_words();
            SubmoduleLayout {
                plugged: plugged.clone(),
                label: station.label(plugged).into(),
                input_origin: profile.input_origin(),
                has_channels: profile.channel(0).is_some(),
                profile,
                words: start..words,
                input_length,
                output_length,
            }
        };
        let submodules = plugged.iter().map(lay_out).collect();
        Self { station: station.name.clone(), submodules, words }
    }

    /// The index in [`Self::submodules`] of the submodule at `address`.
    pub fn position(&self, address: Address) -> Option<usize> {
        self.submodules.iter().position(|submodule| submodule.plugged.address == address)
    }

    /// The index of the submodule that has the cyclic handler of `module`.
    pub fn handler_of(&self, module: ModuleKey) -> Option<usize> {
        self.submodules
            .iter()
            .position(|it| it.module() == module && it.input_origin == InputOrigin::Handler)
    }
}
