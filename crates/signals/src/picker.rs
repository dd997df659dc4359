//! Takes the values of some signals out of a snapshot.

use std::sync::Arc;

use pnrt_process_image::observed::Doubt;
use pnrt_process_image::{Layout, Snapshot, StationHandle, SubmoduleLayout};
use pnrt_profiles::Function;
use pnrt_profiles::encoder::EncoderValues;
use pnrt_profiles::rio::{ChannelValues, Summary};
use pnrt_protocol::model::{Direction, Substitute};

use crate::cells::{Cell, Cells};
use crate::naming::{Key, Naming, Origin, key, rest};
use crate::{Kind, Signal};

/// The bit that all good status bytes of PA have.
const PA_GOOD: u32 = 0x80;

#[derive(Debug)]
struct Pick {
    signal: Signal,
    origin: Origin,
    /// The place of its status in the set.
    at: usize,
}

#[derive(Debug)]
pub(crate) struct Picker {
    /// Sorted.
    submodules: Vec<(Key, Vec<Pick>)>,
    /// A set in which nothing is good, and outputs have their substitute values.
    pub blank: Box<[u64]>,
    /// Only a device has them.
    cells: Option<Arc<Cells>>,
}

impl Picker {
    /// For the set of `signals`, in which none is twice.
    pub fn new(naming: &Naming, signals: &[usize], cells: Option<Arc<Cells>>) -> Self {
        let (all, mut end) = (&naming.catalog.signals, 0);
        let mut places = vec![None; all.len()];
        for &index in signals {
            places[index] = Some(end);
            end += all[index].words();
        }
        let submodules = naming.submodules.iter().map(|(key, signals)| {
            let picks = signals.iter().filter_map(|(index, origin)| {
                Some(Pick {
                    at: places[*index]?,
                    signal: all[*index].clone(),
                    origin: origin.clone(),
                })
            });
            (*key, Vec::from_iter(picks))
        });
        let mut submodules = Vec::from_iter(submodules.filter(|(_, picks)| !picks.is_empty()));
        submodules.sort_by_key(|(key, _)| *key);
        let mut blank: Box<[u64]> = vec![0; end].into();
        for pick in submodules.iter().flat_map(|(_, picks)| picks) {
            if let Origin::Channel(_, rest) = pick.origin {
                blank[pick.at + 1] = terminal(pick.signal.kind, rest);
            }
        }
        Self { submodules, blank, cells }
    }

    fn picks(&self, place: &SubmoduleLayout) -> &[Pick] {
        let found = self.submodules.binary_search_by_key(&key(&place.plugged), |(key, _)| *key);
        found.map_or(&[], |index| &self.submodules[index].1)
    }

    pub fn pick(&self, layout: &Layout, snapshot: &Snapshot, set: &mut [u64]) {
        set.copy_from_slice(&self.blank);
        for place in &layout.places {
            for pick in self.picks(place) {
                let words = &mut set[pick.at..][..pick.signal.words()];
                words[0] =
                    self.value(pick, place, snapshot, &mut words[1..]).unwrap_or(false).into();
            }
        }
    }

    /// Fills `value`, and says whether it is good.
    fn value(
        &self,
        pick: &Pick,
        place: &SubmoduleLayout,
        snapshot: &Snapshot,
        value: &mut [u64],
    ) -> Option<bool> {
        let (Pick { signal, origin, .. }, status) = (pick, snapshot.status(place));
        // A device makes its inputs with or without a controller.
        let has_inputs = self.cells.is_some() || status.is_valid(Direction::Input);
        let is_current = if signal.is_output { status.output_valid } else { has_inputs };
        let cell = self.cells.as_ref().map(|it| it.get(signal.word));
        let is_good = match (origin, &place.function) {
            (Origin::Channel(number, _), Function::RemoteIo(group)) => {
                let it: &ChannelValues = snapshot.values(place).get(usize::from(*number))?;
                // A tap does not see the terminals.
                let number = if self.cells.is_some() { it.signal_value } else { it.process_value };
                value[0] = terminal(signal.kind, Some(number).filter(|it| it.is_finite())?);
                it.status & if group.profile.is_pa() { PA_GOOD } else { 1 } != 0
            }
            (Origin::Item(direction, bytes), _) => {
                signal.kind.decode(snapshot.telegram(place, *direction).get(bytes.clone())?, value);
                cell.is_none_or(|cell| match signal.is_writable {
                    true => is_provided(cell, place),
                    false => cell != Cell::Failed,
                })
            }
            (Origin::Sensor, _) => {
                value[0] = self.cells.as_ref()?.value(signal).next()?;
                matches!(cell?, Cell::Good(_))
            }
            _ => {
                let it: &EncoderValues = snapshot.values(place).first()?;
                let number =
                    if matches!(origin, Origin::Position) { it.position } else { it.velocity };
                value[0] = number.to_bits();
                it.valid != 0 && number.is_finite()
            }
        };
        let least_doubt = match origin {
            Origin::Position => Doubt::Position,
            Origin::Velocity => Doubt::Scaling,
            _ => Doubt::Layout,
        };
        Some(is_current && is_good && snapshot.doubt(place) < least_doubt)
    }

    /// Writes the data items that an application has written into a submodule's `input`, and says
    /// whether all of it is good.
    pub fn provide(&self, place: &SubmoduleLayout, input: &mut [u8]) -> bool {
        let Some(cells) = &self.cells else { return true };
        let mut is_good = true;
        for Pick { signal, origin, .. } in self.picks(place) {
            let Origin::Item(Direction::Input, bytes) = origin else { continue };
            let cell = cells.get(signal.word);
            if let Some(bytes) = input.get_mut(bytes.clone()).filter(|_| cell != Cell::Unwritten) {
                signal.kind.encode(cells.value(signal), bytes);
            }
            is_good &= is_provided(cell, place);
        }
        is_good
    }

    /// Whether the IOCS of a submodule's outputs may be good.
    pub fn consume(&self, place: &SubmoduleLayout) -> bool {
        let Some(cells) = &self.cells else { return true };
        let mut outputs = self.picks(place).iter().filter(|pick| pick.signal.is_output);
        outputs.all(|pick| is_consumed(cells.get(pick.signal.word), place))
    }

    /// Puts the substitute values that a controller has set into the blank set.
    pub fn follow_substitutes(&mut self, image: &StationHandle) {
        let mut blank = self.blank.clone();
        for place in &image.get().layout().places {
            for Pick { signal, origin, at } in
                self.picks(place).iter().filter(|it| it.signal.is_output)
            {
                let value = &mut blank[*at..][1..signal.words()];
                match origin {
                    Origin::Channel(number, _) => {
                        let summary = image.summary::<Summary>(key(&place.plugged).0);
                        if let Some(it) =
                            summary.and_then(|it| it.channels.get(usize::from(*number)).copied())
                        {
                            value[0] = terminal(signal.kind, rest(&it.parameters, &it.scale));
                        }
                    }
                    Origin::Item(_, bytes) => match image.substitute(place.plugged.address) {
                        Substitute::Replacement(data) if bytes.end <= data.len() => {
                            signal.kind.decode(&data[bytes.clone()], value);
                        }
                        _ => value.fill(0),
                    },
                    _ => {}
                }
            }
        }
        self.blank = blank;
    }
}

/// An output that has failed makes the IOCS bad, unless it has a status of its own to tell that.
pub(crate) fn is_consumed(cell: Cell, place: &SubmoduleLayout) -> bool {
    cell != Cell::Failed
        || matches!(&place.function, Function::RemoteIo(it) if it.has_output_status())
}

/// Only a free-form module waits for its first values; the others have zeros or a loopback.
pub(crate) fn is_provided(cell: Cell, place: &SubmoduleLayout) -> bool {
    match cell {
        Cell::Unwritten => {
            !place.plugged.submodule.is_free_form || matches!(place.function, Function::Loopback)
        }
        Cell::Good(_) => true,
        Cell::Failed => false,
    }
}

fn terminal(kind: Kind, signal: f64) -> u64 {
    if kind == Kind::Bool { (signal >= 0.5).into() } else { signal.to_bits() }
}
