//! The table of events, which keeps the latest of each kind.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeSet;

use crate::{Error, Store, explain};

/// An event as it is stored.
#[derive(Debug)]
pub struct Entry {
    /// It pushes out only events of this kind.
    pub kind: String,
    /// What reads are ordered by. Events of one time keep the order in which they were added.
    pub time: i64,
    /// All else.
    pub body: Vec<u8>,
}

/// A stretch of time, and the direction in which it is read.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    /// The time and the id beyond which it starts.
    beyond: (i64, i64),
    last: i64,
    is_backward: bool,
}

impl Span {
    /// From the time `first` up to `last`, both included.
    pub fn forward(first: i64, last: i64) -> Self {
        Self { beyond: (first, i64::MIN), last, is_backward: false }
    }

    /// From the time `first` back to `last`, both included.
    pub fn backward(first: i64, last: i64) -> Self {
        Self { beyond: (first, i64::MAX), last, is_backward: true }
    }

    /// Of two places, each a time and an id.
    fn order(&self, one: (i64, i64), other: (i64, i64)) -> Ordering {
        if self.is_backward { other.cmp(&one) } else { one.cmp(&other) }
    }

    fn contains(&self, index @ (time, id): (i64, i64)) -> bool {
        self.order(self.beyond, index).is_lt() && self.order((time, id), (self.last, id)).is_le()
    }
}

impl Store {
    /// Adds all of `entries` or none, and leaves the `kept` that were added last of their kinds.
    pub fn add_events(&mut self, entries: &[&Entry], kept: u32) -> Result<(), Error> {
        self.write(|connection| {
            let transaction = connection.transaction()?;
            let mut insert = transaction.prepare("INSERT INTO events VALUES (NULL, ?, ?, ?)")?;
            for Entry { kind, time, body } in entries {
                insert.execute((kind, time, body))?;
            }
            drop(insert);
            let prune = "DELETE FROM events WHERE kind = ?1 AND id <=
                (SELECT id FROM events WHERE kind = ?1 ORDER BY id DESC LIMIT 1 OFFSET ?2)";
            for kind in BTreeSet::from_iter(entries.iter().map(|entry| &entry.kind)) {
                transaction.execute(prune, (kind, kept))?;
            }
            transaction.commit()
        })
    }

    /// The bodies of the first `most` events of `span`, each with the span that is left after it.
    /// Those that are `waiting` count as if they had been added.
    pub fn events(
        &self,
        span: Span,
        most: u32,
        waiting: &[&Entry],
    ) -> Result<Vec<(Span, Vec<u8>)>, Error> {
        let (beyond, within, order) =
            if span.is_backward { ("<", ">=", "DESC") } else { (">", "<=", "ASC") };
        let sql = format!(
            "SELECT time, id, body FROM events WHERE (time, id) {beyond} (?, ?) AND time {within} ?
             ORDER BY time {order}, id {order} LIMIT ?"
        );
        let select = || -> rusqlite::Result<(Vec<_>, i64)> {
            let mut statement = self.connection.prepare(&sql)?;
            let rows = statement
                .query_map((span.beyond.0, span.beyond.1, span.last, most), |row| {
                    Ok(((row.get(0)?, row.get(1)?), Cow::<[u8]>::Owned(row.get(2)?)))
                });
            let next_id = "SELECT coalesce(max(id), 0) + 1 FROM events";
            Ok((
                rows?.collect::<Result<_, _>>()?,
                self.connection.query_row(next_id, [], |row| row.get(0))?,
            ))
        };
        let (mut rows, next_id) = select().map_err(|source| explain(&self.path, source))?;
        let waiting =
            (next_id..=i64::MAX).zip(waiting).map(|(id, it)| ((it.time, id), Cow::from(&it.body)));
        rows.extend(waiting.filter(|(index, _)| span.contains(*index)));
        rows.sort_by(|one, other| span.order(one.0, other.0));
        rows.truncate(most as usize);
        Ok(rows.into_iter().map(|(beyond, body)| (Span { beyond, ..span }, body.into())).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each event's body is its place in `events`.
    fn entries(events: &[(&str, i64)]) -> Vec<Entry> {
        let entry = |(&(kind, time), index): (&(&str, _), _)| Entry {
            kind: kind.into(),
            time,
            body: vec![index],
        };
        events.iter().zip(0..).map(entry).collect()
    }

    fn store(events: &[(&str, i64)], kept: u32) -> Store {
        let mut store = Store::in_memory().unwrap();
        entries(events).iter().for_each(|entry| store.add_events(&[entry], kept).unwrap());
        store
    }

    fn one_by_one(store: &Store, mut span: Span, waiting: &[&Entry]) -> Vec<u8> {
        let mut indices = Vec::new();
        while let Some((rest, body)) = store.events(span, 1, waiting).unwrap().pop() {
            indices.extend(body);
            span = rest;
        }
        indices
    }

    #[test]
    fn events_are_read_by_time_and_then_as_they_came_whether_written_or_not() {
        let events = [("a", 20), ("b", 10), ("a", 20), ("b", 30), ("a", 31)];
        let entries = entries(&events);
        for written in 0..=events.len() {
            let (store, waiting) =
                (store(&events[..written], 9), Vec::from_iter(&entries[written..]));
            assert_eq!(one_by_one(&store, Span::forward(10, 30), &waiting), [1, 0, 2, 3]);
            assert_eq!(one_by_one(&store, Span::backward(30, 11), &waiting), [3, 2, 0]);
        }
    }

    #[test]
    fn an_event_pushes_out_the_first_of_its_kind_even_if_the_clock_was_set_back() {
        let store = store(&[("rare", 1), ("flood", 9), ("flood", 3), ("flood", 4)], 2);
        assert_eq!(one_by_one(&store, Span::forward(0, 99), &[]), [0, 2, 3]);
    }
}
