//! A logbook of faults and warnings, and the fault buffer, which is a view of its faults.

use std::time::SystemTime;

/// One of a profile's faults and warnings.
pub trait Condition: Copy + Eq {
    /// Whether it stays out of the fault buffer.
    fn is_warning(self) -> bool;
}

/// One fault or warning in one fault situation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<C> {
    /// 0 until it is acknowledged, and one more with each acknowledgement.
    pub situation: u8,
    /// Counts what has come. What outlasts an acknowledgement is entered again with its number.
    pub number: u32,
    /// What it is.
    pub condition: C,
    /// When it came.
    pub coming: SystemTime,
    /// When it went.
    pub going: Option<SystemTime>,
    /// When it was acknowledged.
    pub acknowledged: Option<SystemTime>,
}

impl<C> Entry<C> {
    /// Whether it belongs to the current situation, and has not gone.
    pub fn is_active(&self) -> bool {
        self.situation == 0 && self.going.is_none()
    }
}

/// Its changes give the entries that are new or modified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Logbook<C> {
    /// In the order in which they were entered.
    pub(crate) entries: Vec<Entry<C>>,
    pub(crate) last_number: u32,
    /// PNU 944: the changes of the fault buffer.
    pub(crate) changes: u16,
    /// PNU 952: the situations with a fault since the buffer was cleared.
    pub(crate) situations: u16,
}

impl<C> Default for Logbook<C> {
    fn default() -> Self {
        Self { entries: Vec::new(), last_number: 0, changes: 0, situations: 0 }
    }
}

impl<C: Condition> Logbook<C> {
    /// The most entries. Half are for faults, so that warnings cannot crowd them out.
    pub const SIZE: usize = 128;
    /// The situations that are kept, and the faults that the fault buffer shows of each.
    pub(crate) const SHAPE: (u8, usize) = (8, 8);

    /// The entries, starting with the one that came last.
    pub fn latest_first(&self) -> Vec<Entry<C>> {
        let mut entries = self.entries.clone();
        entries.sort_by_key(|entry| entry.coming);
        entries.reverse();
        entries
    }

    pub(crate) fn come(&mut self, condition: C, coming: SystemTime) -> Entry<C> {
        self.last_number = self.last_number.wrapping_add(1);
        let number = self.last_number;
        self.enter(Entry {
            situation: 0,
            number,
            condition,
            coming,
            going: None,
            acknowledged: None,
        })
    }

    fn enter(&mut self, entry: Entry<C>) -> Entry<C> {
        let is_alike =
            |other: &Entry<C>| other.condition.is_warning() == entry.condition.is_warning();
        if !entry.condition.is_warning() {
            let is_first = self.faults(0).next().is_none();
            self.situations = self.situations.wrapping_add(is_first.into());
            self.changes = self.changes.wrapping_add(1);
        }
        // Far fewer than these can be active at once, so one always gives way.
        if self.entries.iter().filter(|other| is_alike(other)).count() >= Self::SIZE / 2
            && let Some(oldest) = self.entries.iter().position(|it| is_alike(it) && !it.is_active())
        {
            self.entries.remove(oldest);
        }
        self.entries.push(entry);
        entry
    }

    pub(crate) fn go(&mut self, condition: C, time: SystemTime) -> Vec<Entry<C>> {
        let open =
            self.entries.iter_mut().filter(|it| it.condition == condition && it.going.is_none());
        let close = |entry: &mut Entry<C>| {
            entry.going = Some(time);
            *entry
        };
        open.map(close).collect()
    }

    /// Closes the current situation, unless it is empty.
    pub(crate) fn acknowledge(&mut self, time: SystemTime) -> Vec<Entry<C>> {
        if self.entries.iter().all(|entry| entry.situation != 0) {
            return Vec::new();
        }
        let (active, mut changed) = (self.active(), Vec::new());
        self.entries.retain_mut(|entry| {
            entry.situation += 1;
            if entry.situation == 1 {
                entry.acknowledged = Some(time);
                changed.push(*entry);
            }
            entry.situation < Self::SHAPE.0
        });
        self.changes = self.changes.wrapping_add(1);
        changed.extend(active.into_iter().map(|entry| self.enter(entry)));
        changed
    }

    /// Forgets all but what is still present.
    pub(crate) fn clear(&mut self) -> Vec<Entry<C>> {
        let active = self.active();
        *self = Self { last_number: self.last_number, ..Self::default() };
        active.into_iter().map(|entry| self.enter(entry)).collect()
    }

    fn active(&self) -> Vec<Entry<C>> {
        self.entries.iter().copied().filter(Entry::is_active).collect()
    }

    fn faults(&self, situation: u8) -> impl Iterator<Item = &Entry<C>> {
        self.entries
            .iter()
            .filter(move |it| it.situation == situation && !it.condition.is_warning())
    }

    /// The fault buffer by subindex. The last place of a situation holds its latest fault.
    pub(crate) fn buffer(&self) -> Vec<Option<&Entry<C>>> {
        let (situations, messages) = Self::SHAPE;
        let mut buffer = Vec::new();
        for mut faults in (0..situations).map(|situation| self.faults(situation)) {
            buffer.extend((1..messages).map(|_| faults.next()));
            buffer.push(faults.last());
        }
        buffer
    }
}
