//! Local time, whose clock is set forward and back by an hour each year.

use chrono::{Datelike, NaiveDate, Weekday};
use tz::TimeZone;

use super::Fault;
use super::unit::{DAY, HOUR};

/// 1970-01-01, as [`super::date::day`] counts.
pub(super) const UNIX_EPOCH: i32 = 719_163;

/// The rules of a time zone.
#[derive(Clone, Debug)]
pub struct Zone(TimeZone);

impl Zone {
    /// One of the system's zones, such as `Europe/Berlin`, or `UTC`, which needs no file.
    pub fn named(name: &str) -> Option<Self> {
        let is_utc = name.eq_ignore_ascii_case("utc");
        if is_utc { Some(TimeZone::utc()) } else { TimeZone::from_posix_tz(name).ok() }.map(Self)
    }

    /// How far its clock was ahead of UTC when it showed `time`, for the first and for the last time.
    fn offsets(&self, time: LocalTime) -> Result<[f64; 2], Fault> {
        let day = match (time.day, self.0.as_ref().local_time_types()) {
            (_, [only]) => return Ok([only.ut_offset().into(); 2]),
            (Some(day), _) => day,
            (None, _) => return Err(Fault::NoDate),
        };
        let local = DAY * f64::from(day - UNIX_EPOCH) + time.seconds;
        let at = |utc: f64| {
            self.0.find_local_time_type(utc.floor() as i64).ok().map(|it| f64::from(it.ut_offset()))
        };
        let [first, last] =
            [-DAY, DAY].map(|away| at(local + away).filter(|it| at(local - it) == Some(*it)));
        first.or(last).zip(last.or(first)).map(Into::into).ok_or(Fault::Skipped)
    }
}

/// What a clock on the wall has shown.
#[derive(Clone, Copy)]
pub(super) struct LocalTime {
    /// As [`super::date::day`] counts, if it is known.
    pub day: Option<i32>,
    /// Since midnight.
    pub seconds: f64,
}

impl LocalTime {
    /// Whether a `step` to this time looks as if the clock was set. That is done in the night, around
    /// a weekend in spring or autumn.
    fn suggests_change(self, step: f64, step_before: f64) -> bool {
        let (hour, hour_before) = (self.seconds / HOUR, (self.seconds - step) / HOUR);
        let is_night = |hour: f64| (0.0..=3.0).contains(&hour) || hour == 23.0;
        // The latest hour that has passed whole.
        let skipped = hour.floor() - 1.0;
        let is_forward = hour_before < skipped && step <= 2.0 * HOUR && step != step_before;
        let is_back = goes_back(step, step_before) && hour_before.floor() == hour.floor();
        let is_season = |date: NaiveDate| {
            matches!(date.month(), 3 | 4 | 9..=11)
                && matches!(date.weekday(), Weekday::Fri | Weekday::Sat | Weekday::Sun)
        };
        (is_forward && is_night(skipped.rem_euclid(24.0)) || is_back && is_night(hour.floor()))
            && self.day.and_then(NaiveDate::from_num_days_from_ce_opt).is_none_or(is_season)
    }
}

/// With a row for each hour, the repeated hour shows as the same time twice.
fn goes_back(step: f64, step_before: f64) -> bool {
    step < 0.0 || step == 0.0 && step_before == HOUR
}

/// Follows a recording's clock from row to row.
pub(super) struct Clock<'a> {
    zone: Option<&'a Zone>,
    /// Unknown while all rows are in the hour that comes twice.
    offset: Option<f64>,
    step_before: f64,
}

impl<'a> Clock<'a> {
    pub fn new(zone: Option<&'a Zone>) -> Self {
        Self { zone, offset: None, step_before: 0.0 }
    }

    /// The seconds that have passed while the clock has moved by `step`, to `time`. `is_renamed`
    /// tells that the name of the zone behind it has changed.
    pub fn passed(&mut self, step: f64, time: LocalTime, is_renamed: bool) -> Result<f64, Fault> {
        let step_before = std::mem::replace(&mut self.step_before, step);
        let Some(zone) = self.zone else {
            let is_doubtful = is_renamed || time.suggests_change(step, step_before);
            return if is_doubtful { Err(Fault::MaybeSummerTime) } else { Ok(step) };
        };
        let [first, last] = zone.offsets(time)?;
        // In the hour that comes twice, the offset stays until the times go back.
        if first != last && !goes_back(step, step_before) {
            return Ok(step);
        }
        Ok(step + self.offset.replace(last).unwrap_or(first) - last)
    }
}
