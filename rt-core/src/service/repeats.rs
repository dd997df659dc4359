//! Keeps what happens again and again from flooding the log.

use std::collections::HashMap;
use std::time::{Duration, Instant};

const QUIET: Duration = Duration::from_secs(60);
const MAX_LINES: usize = 4096;

/// Each line with when its minute began, and how often it has come in that.
#[derive(Debug, Default)]
pub(super) struct Repeats(HashMap<String, (Instant, u64)>);

impl Repeats {
    /// What to log for `line`, which may be logged `most` times in a minute.
    pub(super) fn filter(&mut self, now: Instant, line: String, most: u64) -> Option<String> {
        if let Some((began, count)) = self.0.get_mut(&line)
            && now - *began < QUIET
        {
            *count += 1;
            let note = if *count == most { " (not logged again for up to a minute)" } else { "" };
            return (*count <= most).then(|| line + note);
        }
        if self.0.len() >= MAX_LINES {
            self.0.clear();
        }
        Some(match self.0.insert(line.clone(), (now, 1)) {
            Some((_, count)) if count > most => {
                format!("{line} (and {} times since it was last logged)", count - most)
            }
            _ => line,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_logged_once_a_minute_with_its_count() {
        let (mut repeats, start) = (Repeats::default(), Instant::now());
        let lines = [(0, "a"), (1, "a"), (2, "b"), (59, "a"), (60, "a"), (120, "a")];
        let logged =
            lines.map(|(at, line)| repeats.filter(start + Duration::from_secs(at), line.into(), 1));
        let logged: Vec<_> = logged.into_iter().flatten().collect();
        assert_eq!(logged, ["a", "b", "a (and 2 times since it was last logged)", "a"]);
    }
}
