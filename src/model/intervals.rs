//! Cutting time into windows of a fixed length, or into the days and months of a time zone.

use std::str::FromStr;

use chrono::{Datelike, NaiveDate, NaiveTime, Offset, TimeZone};
use chrono_tz::Tz;

use super::{Error, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Time, Window, duration_nanos};

/// Windows up to this length follow the clock through an hour that is repeated. Longer ones take that hour in.
const HOUR_NANOS: u64 = 3600 * NANOS_PER_SECOND.unsigned_abs();
/// 1970 began on a Thursday.
const FIRST_MONDAY_NANOS: i64 = 4 * NANOS_PER_DAY;
const MAX_MONTHS: i32 = 12_000;

/// A way to cut time into windows without gaps, for [`Archive::aggregate`](crate::Archive::aggregate).
///
/// It parses from a length such as `10s`, `15m`, `1h` or `1d`, which counts from 1970. Weeks (`1w`) begin on Monday, and
/// months (`1mo`, `3mo`) and years (`1y`) are those of the calendar. `all` is one window.
///
/// ```
/// use riffstore::{Intervals, Window};
///
/// let days = "1d".parse::<Intervals>()?.in_zone("Europe/Berlin")?;
/// let short_day = Window::new("2026-03-28T23:00:00Z".parse()?, "2026-03-29T22:00:00Z".parse()?);
/// assert_eq!(days.around("2026-03-29T12:00:00Z".parse()?), short_day);
/// # Ok::<(), riffstore::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Intervals {
    length: Length,
    shift_nanos: i64,
    zone: Option<Tz>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Length {
    Whole,
    Nanos(u64),
    Months(i32),
}

impl Intervals {
    /// One window, for all that is asked for.
    pub fn whole() -> Self {
        Self::of(Length::Whole)
    }

    /// Windows of so many nanoseconds, one of which begins with 1970.
    pub fn fixed(nanos: i64) -> Result<Self> {
        let length = u64::try_from(nanos).ok().filter(|nanos| *nanos > 0).map(Length::Nanos);
        length.map(Self::of).ok_or_else(|| Error::invalid("an interval must be longer than 0"))
    }

    /// As a command or a request gives them.
    pub(crate) fn typed(every: &str, zone: Option<&str>) -> Result<Self> {
        let intervals: Self = every.parse()?;
        zone.map_or(Ok(intervals), |name| intervals.in_zone(name))
    }

    /// `count` equal parts of `window`, whose length is rounded up. Neither may be empty.
    pub(crate) fn parts_of(window: Window, count: u64) -> Self {
        let nanos = window.end.nanos().abs_diff(window.start.nanos()).div_ceil(count.max(1));
        Self::of(Length::Nanos(nanos.max(1))).shifted(window.start.nanos())
    }

    fn of(length: Length) -> Self {
        Self { length, shift_nanos: 0, zone: None }
    }

    /// The same windows, beginning so many nanoseconds later by the clock.
    #[must_use]
    pub fn shifted(self, nanos: i64) -> Self {
        Self { shift_nanos: self.shift_nanos.saturating_add(nanos), ..self }
    }

    /// The same windows by the clock of a zone such as `Europe/Berlin`. A day may then have 23 or 25 hours.
    pub fn in_zone(self, name: &str) -> Result<Self> {
        let zone = chrono_tz::TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(name));
        let unknown = || Error::invalid(format!("{name:.60?} is no time zone; write one such as Europe/Berlin or UTC"));
        Ok(Self { zone: Some(zone.ok_or_else(unknown)?), ..self })
    }

    #[doc(hidden)]
    pub fn zone(&self) -> Option<Tz> {
        self.zone
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.length == Length::Whole
    }

    /// About how long a window is at most.
    pub(crate) fn nanos(&self) -> u64 {
        match self.length {
            Length::Whole => u64::MAX,
            Length::Nanos(nanos) => nanos,
            Length::Months(months) => (31 * NANOS_PER_DAY.unsigned_abs()).saturating_mul(months.unsigned_abs().into()),
        }
    }

    /// The window that holds `time`.
    pub fn around(&self, time: Time) -> Window {
        let offset = self.offset_at(time);
        let [start, end] = self.on_clock_around(i128::from(time.nanos()) + offset);
        let plain = Window::new(clamped(start - offset), clamped(end - offset));
        if self.zone.is_none() || self.is_whole() {
            plain
        } else if self.nanos() <= HOUR_NANOS {
            let start = self.change_within(plain.start, time).unwrap_or(plain.start);
            Window::new(start, self.change_within(time, plain.end).unwrap_or(plain.end))
        } else {
            let mut found = Window::new(self.first_showing(start), self.first_showing(end));
            // The clock has been set back across the end.
            if found.end <= time {
                found = Window::new(found.end, self.first_showing(self.on_clock_around(end)[1]));
            }
            found
        }
    }

    /// What the clock shows at the ends of the window in which it shows `shown`, in nanoseconds since its 1970.
    fn on_clock_around(&self, shown: i128) -> [i128; 2] {
        let shift = i128::from(self.shift_nanos);
        match self.length {
            Length::Whole => [i128::MIN / 2, i128::MAX / 2],
            Length::Nanos(nanos) => {
                // Dividing in 128 bits takes several times as long.
                let into = match (i64::try_from(shown - shift), i64::try_from(nanos)) {
                    (Ok(since), Ok(nanos)) => since.rem_euclid(nanos).into(),
                    _ => (shown - shift).rem_euclid(nanos.into()),
                };
                [shown - into, shown - into + i128::from(nanos)]
            }
            Length::Months(months) => {
                let date = clamped(shown - shift).datetime();
                let month = date.year() * 12 + date.month0().cast_signed();
                let first = month - month.rem_euclid(months);
                [first, first + months].map(|month| start_of_month(month) + shift)
            }
        }
    }

    /// The first instant at which the clock shows `shown`, or has jumped past it.
    fn first_showing(&self, shown: i128) -> Time {
        let day = i128::from(NANOS_PER_DAY);
        let [before, after] = [shown - day, shown + day].map(clamped);
        let [early, late] = [before, after].map(|time| clamped(shown - self.offset_at(time)));
        match self.change_within(before, after) {
            Some(change) if change <= early => change.max(late),
            _ => early,
        }
    }

    /// When the clock is set, after `from` and up to `until`. No zone does that twice in two days.
    fn change_within(&self, from: Time, until: Time) -> Option<Time> {
        let (offset, mut low, mut high) = (self.offset_at(from), from.seconds(), until.seconds());
        if self.offset_at(until) == offset {
            return None;
        }
        while high - low > 1 {
            let middle = low.midpoint(high);
            if self.offset_at(Time::from_seconds(middle)) == offset { low = middle } else { high = middle }
        }
        Some(Time::from_seconds(high))
    }

    /// How many nanoseconds the clock is ahead of UTC.
    fn offset_at(&self, time: Time) -> i128 {
        let seconds = |zone: Tz| zone.offset_from_utc_datetime(&time.datetime().naive_utc()).fix().local_minus_utc();
        i128::from(self.zone.map_or(0, seconds)) * i128::from(NANOS_PER_SECOND)
    }
}

fn clamped(nanos: i128) -> Time {
    Time::from_nanos(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
}

/// `month` counts from the January of the year 0.
fn start_of_month(month: i32) -> i128 {
    let date = NaiveDate::from_ymd_opt(month.div_euclid(12), month.rem_euclid(12).unsigned_abs() + 1, 1);
    let seconds = date.unwrap_or(NaiveDate::MAX).and_time(NaiveTime::MIN).and_utc().timestamp();
    i128::from(seconds) * i128::from(NANOS_PER_SECOND)
}

impl FromStr for Intervals {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let months = |unit, each| {
            let count = text.strip_suffix(unit)?.parse::<i32>().ok()?.checked_mul(each)?;
            (1..=MAX_MONTHS).contains(&count).then(|| Self::of(Length::Months(count)))
        };
        let shift = if text.ends_with('w') { FIRST_MONDAY_NANOS } else { 0 };
        let fixed = || Self::fixed(duration_nanos(text)?).ok().map(|fixed| fixed.shifted(shift));
        let whole = (text == "all").then(Self::whole);
        whole.or_else(|| months("mo", 1)).or_else(|| months("y", 12)).or_else(fixed).ok_or_else(|| {
            Error::invalid(format!(
                "{text:.40?} is no interval; write one such as 10s, 15m, 1h, 1d, 1w, 1mo, 1y or all"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn intervals(every: &str, zone: &str) -> Intervals {
        every.parse::<Intervals>().unwrap().in_zone(zone).unwrap()
    }

    /// The changes of the clocks are those of the IANA database.
    #[test]
    fn windows_follow_the_clock_and_the_calendar() {
        for (every, zone, time, start, end) in [
            ("1d", "Europe/Berlin", "2026-10-25T12:00", "2026-10-24T22:00", "2026-10-25T23:00"),
            ("1h", "Europe/Berlin", "2026-10-25T00:30", "2026-10-25T00:00", "2026-10-25T01:00"),
            ("1h", "Europe/Berlin", "2026-10-25T01:30", "2026-10-25T01:00", "2026-10-25T02:00"),
            ("2h", "Europe/Berlin", "2026-10-25T01:30", "2026-10-25T00:00", "2026-10-25T03:00"),
            ("2h", "Europe/Berlin", "2026-03-29T01:30", "2026-03-29T01:00", "2026-03-29T02:00"),
            ("1h", "asia/kathmandu", "2026-01-05T12:00", "2026-01-05T11:15", "2026-01-05T12:15"),
            // The first of these days had no midnight, and the second had it twice.
            ("1d", "America/Sao_Paulo", "2018-11-04T12:00", "2018-11-04T03:00", "2018-11-05T02:00"),
            ("1d", "America/Havana", "2025-11-02T05:30", "2025-11-02T04:00", "2025-11-03T05:00"),
            ("1w", "UTC", "2026-01-04T23:00", "2025-12-29", "2026-01-05"),
            ("1mo", "Europe/Berlin", "2026-02-28T23:30", "2026-02-28T23:00", "2026-03-31T22:00"),
            ("3mo", "UTC", "1969-11-30", "1969-10-01", "1970-01-01"),
            ("1y", "America/New_York", "2026-01-01", "2025-01-01T05:00", "2026-01-01T05:00"),
        ] {
            let expected = Window::new(start.parse().unwrap(), end.parse().unwrap());
            assert_eq!(intervals(every, zone).around(time.parse().unwrap()), expected, "{every} {zone} {time}");
        }
    }

    #[test]
    fn what_is_no_length_or_zone_is_refused() {
        for text in ["", "0s", "-1h", "1", "h", "0mo", "-1y", "1.5mo", "999999999y", "1M"] {
            assert!(text.parse::<Intervals>().is_err(), "{text}");
        }
        assert!(Intervals::whole().in_zone("Berlin").is_err());
    }

    proptest! {
        #[test]
        fn windows_have_no_gaps_and_do_not_overlap(
            every in prop::sample::select(&["7m", "1h", "90m", "2h", "5h", "1d", "1w", "1mo", "100y"][..]),
            (zone, change) in prop::sample::select(&[
                ("Europe/Berlin", "2026-10-25"), ("Europe/Berlin", "2026-03-29"), ("America/Sao_Paulo", "2018-02-18"),
                ("Australia/Lord_Howe", "2026-04-04T15:00"), ("Pacific/Apia", "2011-12-30T10:00"), ("UTC", "2261-12-31"),
            ][..]),
            seconds in -20_000..20_000_i64,
        ) {
            let time = change.parse::<Time>().unwrap().plus_nanos(seconds * NANOS_PER_SECOND);
            let (intervals, window) = (intervals(every, zone), intervals(every, zone).around(time));
            prop_assert!(window.contains(time));
            prop_assert_eq!([window.start, window.end.plus_nanos(-1)].map(|end| intervals.around(end)), [window; 2]);
            prop_assert!(window.end == Time::MAX || intervals.around(window.end).start == window.end);
        }
    }
}
