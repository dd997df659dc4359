//! The table of events, which keeps the latest of each kind.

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
    pub fn events(&self, span: Span, most: u32) -> Result<Vec<(Span, Vec<u8>)>, Error> {
        let (beyond, within, order) =
            if span.is_backward { ("<", ">=", "DESC") } else { (">", "<=", "ASC") };
        let sql = format!(
            "SELECT time, id, body FROM events WHERE (time, id) {beyond} (?, ?) AND time {within} ?
             ORDER BY time {order}, id {order} LIMIT ?"
        );
        let select = || -> rusqlite::Result<_> {
            let mut statement = self.connection.prepare(&sql)?;
            let rows = statement
                .query_map((span.beyond.0, span.beyond.1, span.last, most), |row| {
                    Ok((Span { beyond: (row.get(0)?, row.get(1)?), ..span }, row.get(2)?))
                });
            rows?.collect()
        };
        select().map_err(|source| explain(&self.path, source))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each event's body is its place in `events`.
    fn store(events: &[(&str, i64)], kept: u32) -> Store {
        let mut store = Store::in_memory().unwrap();
        for (&(kind, time), place) in events.iter().zip(0..) {
            store
                .add_events(&[&Entry { kind: kind.into(), time, body: vec![place] }], kept)
                .unwrap();
        }
        store
    }

    fn one_by_one(store: &Store, mut span: Span) -> Vec<u8> {
        let mut places = Vec::new();
        while let Some((rest, body)) = store.events(span, 1).unwrap().pop() {
            places.extend(body);
            span = rest;
        }
        places
    }

    #[test]
    fn events_are_read_by_time_and_then_as_they_came() {
        let store = store(&[("a", 20), ("b", 10), ("a", 20), ("b", 30), ("a", 31)], 9);
        assert_eq!(one_by_one(&store, Span::forward(10, 30)), [1, 0, 2, 3]);
        assert_eq!(one_by_one(&store, Span::backward(30, 11)), [3, 2, 0]);
    }

    #[test]
    fn an_event_pushes_out_the_first_of_its_kind_even_if_the_clock_was_set_back() {
        let store = store(&[("rare", 1), ("flood", 9), ("flood", 3), ("flood", 4)], 2);
        assert_eq!(one_by_one(&store, Span::forward(0, 99)), [0, 2, 3]);
    }
}
