//! The latches of OPC 30143. A client and the controller's search each wait for their own edge, and
//! neither disturbs the other; what either of them latches is shown.

use super::cyclic::CyclicEvent;
use super::interface::{Search, lowest};
use crate::source::Trigger;

/// A latch. The discriminant is its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Latch {
    Reference,
    Probe1,
    Probe2,
}

impl Latch {
    /// By their indices.
    pub const ALL: [Self; 3] = [Self::Reference, Self::Probe1, Self::Probe2];

    fn bit(self) -> u8 {
        1 << self as u8
    }

    /// The functions of the controller's search that are this latch's.
    fn functions(self, search: &Search) -> u16 {
        search.running
            & match (self, search.is_measuring) {
                (Self::Reference, false) => 0b0001,
                (Self::Probe1, true) => 0b0011,
                (Self::Probe2, true) => 0b1100,
                _ => 0,
            }
    }
}

/// Each edge with its latch, and its function in a measurement.
const EDGES: [(Trigger, Latch, u16); 5] = [
    (Trigger::ReferenceMark, Latch::Reference, 0),
    (Trigger::Rising(0), Latch::Probe1, 0b0001),
    (Trigger::Falling(0), Latch::Probe1, 0b0010),
    (Trigger::Rising(1), Latch::Probe2, 0b0100),
    (Trigger::Falling(1), Latch::Probe2, 0b1000),
];

/// Its sets of latches have a bit for each.
#[derive(Debug, Default)]
pub(super) struct Latches {
    /// Those that a client has just started. The edges of the cycle under way are too early.
    starting: u8,
    /// Those that wait for a client's edge.
    started: u8,
    /// The active ones, as the acyclic handler knows them.
    told: u8,
    /// Those with a position that the acyclic handler has yet to hear.
    untold: u8,
    pub positions: [u64; 3],
}

impl Latches {
    pub fn start(&mut self, latch: Latch) {
        self.starting |= latch.bit();
    }

    pub fn active(&self, search: &Search) -> u8 {
        let searching = Latch::ALL.into_iter().filter(|latch| latch.functions(search) != 0);
        searching.fold(self.started, |bits, latch| bits | latch.bit())
    }

    /// Latches what `edge` finds in this cycle: the position, and that in the form of G1_XIST1.
    pub fn scan(
        &mut self,
        search: &mut Search,
        edge: impl Fn(Trigger) -> Option<(u64, u32)>,
        notify: &mut impl FnMut(CyclicEvent) -> bool,
    ) {
        if self.started == 0 && search.running == 0 {
            return;
        }
        for (trigger, latch, measurement) in EDGES {
            let function = match (search.is_measuring, trigger) {
                (true, _) => search.running & measurement,
                // The functions take the marks in the order in which they come.
                (false, Trigger::ReferenceMark) => lowest(search.running),
                (false, _) => 0,
            };
            let is_started =
                self.started & latch.bit() != 0 && !matches!(trigger, Trigger::Falling(_));
            if (is_started || function != 0)
                && let Some((position, xist1)) = edge(trigger)
            {
                if is_started || function & latch.functions(search) != 0 {
                    self.positions[latch as usize] = position;
                    self.untold |= latch.bit();
                }
                if is_started {
                    self.started &= !latch.bit();
                }
                search.latch(function, xist1);
                self.tell(search, notify);
            }
        }
    }

    /// Ends a cycle.
    pub fn settle(&mut self, search: &Search, notify: &mut impl FnMut(CyclicEvent) -> bool) {
        self.started |= std::mem::take(&mut self.starting);
        if self.started | self.told | self.untold != 0 || search.running != 0 {
            self.tell(search, notify);
        }
    }

    fn tell(&mut self, search: &Search, notify: &mut impl FnMut(CyclicEvent) -> bool) {
        let active = self.active(search);
        for latch in Latch::ALL {
            let (bit, position) = (latch.bit(), self.positions[latch as usize]);
            if (active ^ self.told | self.untold) & bit != 0
                && notify(CyclicEvent::Latch { latch, is_active: active & bit != 0, position })
            {
                self.told = self.told & !bit | active & bit;
                self.untold &= !bit;
            }
        }
    }
}
