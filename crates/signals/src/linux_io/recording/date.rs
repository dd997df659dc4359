//! The dates before times of day.

use chrono::{Datelike, NaiveDate};

use super::unit::words;

/// The places of year, month and day in a date.
#[derive(Clone, Copy, Debug)]
pub struct Order([usize; 3]);

const YEAR_FIRST: Order = Order([0, 1, 2]);
const DAY_FIRST: Order = Order([2, 1, 0]);
/// The orders that dates can have.
pub const ORDERS: [(&str, Order); 3] =
    [("ymd", YEAR_FIRST), ("dmy", DAY_FIRST), ("mdy", Order([2, 0, 1]))];
/// How the names of the months begin, in English and German.
const MONTHS: [&str; 12] = [
    "jan",
    "feb",
    "mar mär mrz",
    "apr",
    "may mai",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct okt",
    "nov",
    "dec dez",
];

fn month(word: &str) -> Option<u32> {
    let word = word.to_lowercase();
    let is_it = |names: &str| names.split(' ').any(|name| word.starts_with(name));
    (1..).zip(MONTHS).find(|(_, names)| is_it(names)).map(|(number, _)| number)
}

/// The number of its day, if it is a date in that `order`, a count of days, or nothing at all.
pub(super) fn day(text: &str, Order([year, month_at, day]): Order) -> Option<i32> {
    let (mut fields, mut named) = (Vec::new(), None);
    for word in words(text).take(12) {
        if let Some(number) = month(word) {
            named = Some(fields.len());
            fields.push((number, 0));
        } else if let Ok(number) = word.parse::<u32>() {
            fields.push((number, word.len()));
        }
    }
    let fields = match fields[..] {
        [] => return text.trim().is_empty().then_some(0),
        [(packed, 8)] => return date(packed / 10_000, packed / 100 % 100, packed % 100),
        [(days, 1..=5)] => return days.try_into().ok(),
        [a, b, c] if named.is_none_or(|place| place == month_at) => [a, b, c],
        _ => return None,
    };
    let century = match fields[year].1 {
        2 => 2000,
        4 => 0,
        _ => return None,
    };
    date(century + fields[year].0, fields[month_at].0, fields[day].0)
}

fn date(year: u32, month: u32, day: u32) -> Option<i32> {
    Some(NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day)?.num_days_from_ce())
}

/// The number of its day, if it names year, month and day in that `order`.
pub(super) fn calendar_day(text: &str, order: Order) -> Option<i32> {
    day(text, order).filter(|day| Some(*day) > date(1900, 1, 1))
}

/// Whether it does so in any order.
pub(super) fn is_date(text: &str) -> bool {
    ORDERS.into_iter().any(|(_, order)| calendar_day(text, order).is_some())
}

/// The orders that a column may have which begins with `first`; at least one.
pub(super) fn orders(first: &str) -> Vec<Order> {
    let fits = |order: &Order| calendar_day(first, *order).is_some();
    // Those who write dots between numbers put the day before the month.
    if first.contains('.') && words(first).all(|word| month(word).is_none()) && fits(&DAY_FIRST) {
        return vec![DAY_FIRST];
    }
    let orders = Vec::from_iter(ORDERS.into_iter().map(|(_, order)| order).filter(fits));
    if orders.is_empty() { vec![YEAR_FIRST] } else { orders }
}
