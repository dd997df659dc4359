//! The unit of time that a heading names.

pub(super) const HOUR: f64 = 3600.0;
pub(super) const DAY: f64 = 86_400.0;
/// The units of time, in seconds.
pub const UNITS: [(&str, f64); 8] = [
    ("s", 1.0),
    ("ms", 1e-3),
    ("us", 1e-6),
    ("µs", 1e-6),
    ("ns", 1e-9),
    ("min", 60.0),
    ("h", HOUR),
    ("d", DAY),
];
/// What else headings call them, in the singular. This μ is the Greek letter.
const SPELLINGS: [(&str, &str); 7] = [
    ("s", "sec second sek sekunde"),
    ("ms", "msec milli millisec millisecond millisekunde"),
    ("us", "μs usec µsec μsec micro microsec microsecond mikrosekunde"),
    ("ns", "nsec nano nanosec nanosecond nanosekunde"),
    ("min", "min minute"),
    ("h", "hr hour std stunde"),
    ("d", "day tag tage"),
];
/// Outside brackets these mean something else, as in `Time of day` and `TimeTag`.
const HOMONYMS: [&str; 4] = ["day", "tag", "tags", "std"];

/// What a heading says of its numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    Seconds(f64),
    Unnamed,
    /// Such as `(ticks)` or `[10 ms]`.
    Unknown,
}

/// The runs of letters and of digits in `text`. A capital after a small letter begins another,
/// but not as the second letter, as in `mS`.
pub(super) fn words(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start_matches(|c: char| !c.is_alphanumeric());
        let is_end = |(before, (place, next)): &(char, (usize, char))| {
            !next.is_alphanumeric()
                || before.is_numeric() != next.is_numeric()
                || before.is_lowercase() && next.is_uppercase() && *place > before.len_utf8()
        };
        let end = text.chars().zip(text.char_indices().skip(1)).find(is_end);
        let word;
        (word, text) = text.split_at(end.map_or(text.len(), |(_, (place, _))| place));
        Some(word).filter(|it| !it.is_empty())
    })
}

fn seconds(word: &str) -> Option<f64> {
    let is_it = |name| word.strip_prefix(name).is_some_and(|end| ["", "s", "n"].contains(&end));
    let spelt = SPELLINGS.iter().find(|(_, names)| names.split(' ').any(is_it));
    UNITS.iter().find(|it| it.0 == spelt.map_or(word, |it| it.0)).map(|it| it.1)
}

/// The first unit in a part of a heading.
fn find(part: &str, is_bracket: bool) -> Option<Unit> {
    let words = Vec::from_iter(words(part).map(str::to_lowercase));
    words.iter().enumerate().find_map(|(place, word)| {
        let before = place.checked_sub(1).map_or("", |it| &words[it]);
        let is_doubtful = HOMONYMS.contains(&&**word) || word.len() == 1 && place + 1 < words.len();
        let seconds = seconds(word).filter(|_| is_bracket || before == "in" || !is_doubtful)?;
        Some(if before.starts_with(char::is_numeric) {
            Unit::Unknown
        } else {
            Unit::Seconds(seconds)
        })
    })
}

/// By a heading such as `Time (ms)`, `t_ms`, `TimeMs` or `Seconds since start`.
pub(super) fn of(heading: &str) -> Unit {
    let mut parts = heading.split(['(', '[']);
    let (name, mut brackets) = (parts.next().unwrap_or(heading), parts);
    let unit = brackets.clone().find_map(|it| find(it, true)).or_else(|| find(name, false));
    let has_other = brackets.any(|it| it.contains(char::is_alphabetic));
    unit.unwrap_or(if has_other { Unit::Unknown } else { Unit::Unnamed })
}
