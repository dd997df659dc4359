//! What pnrt asks of a profile.

use std::fmt::Debug;

use pnrt_protocol::model::Submodule;

use crate::signal::{Signal, SubmoduleData};
use crate::{AcyclicHandler, Companion, CyclicHandler, Summary};

/// What a submodule does, and which signals it has. It never changes; its handlers hold the state.
#[allow(unused_variables)]
pub trait SubmoduleProfile: Debug + Send + Sync {
    /// Its signal table. With the module's `summary` it has the same rows, but their units and
    /// substitute values follow what a controller has set.
    fn signals(&self, submodule: &Submodule, summary: Option<&Summary>) -> Vec<Signal>;

    /// Who makes its input data.
    fn input_origin(&self) -> InputOrigin {
        InputOrigin::Handler
    }

    /// How many words of decoded values its cyclic handler puts in each snapshot.
    fn value_words(&self) -> usize {
        0
    }

    /// The acyclic handler of its module, with the factory's settings. A module has at most one.
    fn acyclic_handler(&self) -> Option<Box<dyn AcyclicHandler>> {
        None
    }

    /// A cyclic handler with the factory's settings. On a device, a module that has an acyclic
    /// handler gets it from there.
    fn cyclic_handler(&self) -> Option<Box<dyn CyclicHandler>> {
        Some(self.acyclic_handler()?.cyclic_handler())
    }

    /// The name and the label of the channel that has this number in a diagnosis.
    fn channel(&self, number: u16) -> Option<(String, &str)> {
        None
    }

    /// What is the matter with one of its signals, in a few words for each cause.
    fn causes(&self, signal: &Signal, data: &SubmoduleData<'_>) -> Vec<&'static str> {
        Vec::new()
    }

    /// The companion specification by which OPC UA shows it. Without one, OPC UA has a variable for
    /// each signal.
    fn companion(&self) -> Option<Companion<'_>> {
        None
    }
}

/// Who makes the input data of a submodule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputOrigin {
    /// Applications write its data items.
    Application,
    /// They repeat the output data, but for the items that an application writes.
    Loopback,
    /// Its cyclic handler. Submodules that take turns in one subslot of a module share that.
    Handler,
}
