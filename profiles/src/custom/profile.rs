//! The profile of submodules whose data items mean nothing to pnrt.

use pnrt_protocol::model::{Direction, Submodule};

use crate::signal::{Annotation, Signal};
use crate::{Cycle, CyclicHandler, InputOrigin, SubmoduleProfile, Summary};

/// Its signals are the data items. Inputs are zero until an application writes them.
#[derive(Clone, Debug, Default)]
pub struct Passive {
    /// The units and scales that a tap's configuration gives them.
    pub annotations: Vec<Annotation>,
}

impl SubmoduleProfile for Passive {
    fn signals(&self, submodule: &Submodule, _: Option<&Summary>) -> Vec<Signal> {
        let mut signals = Signal::of_items(submodule, &self.annotations);
        signals.iter_mut().for_each(|it| it.is_writable = it.direction == Direction::Input);
        signals
    }

    fn input_origin(&self) -> InputOrigin {
        InputOrigin::Application
    }
}

/// The same, but inputs repeat the outputs, as far as both reach.
#[derive(Clone, Copy, Debug)]
pub struct Loopback;

impl SubmoduleProfile for Loopback {
    fn signals(&self, submodule: &Submodule, summary: Option<&Summary>) -> Vec<Signal> {
        Passive::default().signals(submodule, summary)
    }

    fn input_origin(&self) -> InputOrigin {
        InputOrigin::Loopback
    }

    fn cyclic_handler(&self) -> Option<Box<dyn CyclicHandler>> {
        Some(Box::new(Self))
    }
}

impl CyclicHandler for Loopback {
    fn step(&mut self, cycle: Cycle<'_>) {
        cycle.input.fill(0);
        for (input, output) in cycle.input.iter_mut().zip(cycle.output) {
            *input = *output;
        }
    }
}
