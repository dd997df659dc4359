//! Keeps what happens again and again from flooding the log.
//!
//! A line has a rate limit, and so has its pattern: the line without its numbers and quoted texts.
//! The second holds back a fault whose line is never quite the same, as with a peer's port in it.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use pnrt_protocol::token_bucket::{Rate, TokenBucket};

const MAX_ENTRIES: usize = 4096;

/// Decides which lines are logged.
#[derive(Debug)]
pub(super) struct Repeats {
    lines: Limiter,
    patterns: Limiter,
}

impl Default for Repeats {
    fn default() -> Self {
        Self {
            // Enough to follow someone who tries a loose contact.
            lines: Limiter::new(Rate::new(10, Duration::from_secs(60))),
            // Enough for each station of a large plant to connect.
            patterns: Limiter::new(Rate::new(200, Duration::from_secs(10))),
        }
    }
}

impl Repeats {
    /// What to log for `line`, if anything.
    pub(super) fn filter(&mut self, now: Duration, line: String) -> Option<String> {
        let same = self.lines.admit(now, &line, 1)?;
        let like = self.patterns.admit(now, &pattern(&line), 1 + same.held)?;
        let notes = [
            (same.held > 0).then(|| format!("and {} times since it was last logged", same.held)),
            (like.held > 0).then(|| format!("{} lines like it were left out", like.held)),
            same.is_last.then(|| "from now on logged once a minute".into()),
            like.is_last.then(|| "from now on lines like it are logged every 10 s".into()),
        ];
        let notes = Vec::from_iter(notes.into_iter().flatten());
        Some(if notes.is_empty() { line } else { format!("{line} ({})", notes.join("; ")) })
    }
}

fn pattern(line: &str) -> String {
    let line = line.replace("\\\\", "").replace("\\\"", "");
    let words = line.split('"').step_by(2).flat_map(|text| text.split([' ', '(', ')', '[', ']']));
    words.filter(|word| !word.contains(|c: char| c.is_ascii_digit())).collect()
}

/// Gives each text a token bucket of its own.
#[derive(Debug)]
struct Limiter {
    rate: Rate,
    /// By the hash of the text, so that long ones take no room.
    entries: HashMap<u64, Entry>,
    hasher: RandomState,
}

#[derive(Debug, Default)]
struct Entry {
    bucket: TokenBucket,
    held: u64,
    was_last: bool,
}

struct Pass {
    /// The lines that were held back since the one before.
    held: u64,
    /// Whether it is the one that uses the burst up.
    is_last: bool,
}

impl Limiter {
    fn new(rate: Rate) -> Self {
        Self { rate, entries: HashMap::new(), hasher: RandomState::new() }
    }

    /// `text` stands for so many `lines`, which are counted if it is held back.
    fn admit(&mut self, now: Duration, text: &str, lines: u64) -> Option<Pass> {
        if self.entries.len() >= MAX_ENTRIES {
            self.entries.retain(|_, entry| entry.held > 0);
            if self.entries.len() >= MAX_ENTRIES / 2 {
                self.entries.clear();
            }
        }
        let entry = self.entries.entry(self.hasher.hash_one(text)).or_default();
        if !entry.bucket.take(self.rate, now) {
            entry.held += lines;
            return None;
        }
        let is_last = !entry.bucket.has_token(self.rate, now);
        let was_last = std::mem::replace(&mut entry.was_last, is_last);
        Some(Pass { held: std::mem::take(&mut entry.held), is_last: is_last && !was_last })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is logged of lines, each with its time in milliseconds.
    fn logged(lines: impl IntoIterator<Item = (u64, String)>) -> Vec<String> {
        let mut repeats = Repeats::default();
        let filter = |(at, line)| repeats.filter(Duration::from_millis(at), line);
        lines.into_iter().filter_map(filter).collect()
    }

    #[test]
    fn a_line_that_repeats_is_logged_ten_times_and_then_once_a_minute_with_its_count() {
        let lines = logged((0..=3600).map(|second| (1000 * second, "a".into())));
        assert_eq!(lines[..9], ["a"; 9]);
        assert_eq!(lines[9], "a (from now on logged once a minute)");
        assert_eq!(lines[10], "a (and 50 times since it was last logged)");
        assert_eq!(lines[11..], ["a (and 59 times since it was last logged)"; 59]);
    }

    #[test]
    fn a_line_that_has_rested_has_its_whole_burst_again() {
        let lines = logged([0, 600_000].into_iter().flat_map(|at| vec![(at, "a".into()); 15]));
        assert_eq!(lines.len(), 20);
        assert_eq!(lines[10], "a (and 5 times since it was last logged)");
    }

    #[test]
    fn lines_that_differ_in_numbers_and_quoted_texts_share_a_limit_and_spare_the_others() {
        let flood = (0..=10_000).map(|n| {
            let name = format!("\"{}\\", char::from(b'a' + (n % 26) as u8));
            (n, format!("login of {name:?} from 192.0.2.1:{n} refused"))
        });
        let lines = logged(flood.chain([(10_000, "connection 1 has ended".into())]));
        assert_eq!(lines.len(), 202);
        assert!(lines[199].ends_with("(from now on lines like it are logged every 10 s)"));
        assert!(lines[200].ends_with("refused (9800 lines like it were left out)"));
        assert_eq!(lines[201], "connection 1 has ended");
    }

    #[test]
    fn its_memory_is_bounded() {
        let mut limiter = Limiter::new(Rate::new(1, Duration::from_secs(1)));
        for number in 0..6 * MAX_ENTRIES {
            limiter.admit(Duration::ZERO, &(number / 2).to_string(), 1);
            assert!(limiter.entries.len() <= MAX_ENTRIES);
        }
    }
}
