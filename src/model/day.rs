//! UTC days, the unit in which files are cut and named.

use chrono::{Datelike, NaiveDate};

use super::{NANOS_PER_DAY, Time, Window};

/// A UTC day, counted from 1970-01-01.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Day(i32);

impl Day {
    /// The day that `time` falls on.
    pub const fn containing(time: Time) -> Self {
        Self(time.nanos().div_euclid(NANOS_PER_DAY) as i32)
    }

    /// Day number `ordinal` of `year`, where 1 January is 1.
    pub fn of_year(year: i32, ordinal: u32) -> Option<Self> {
        NaiveDate::from_yo_opt(year, ordinal).map(|date| Self(date.to_epoch_days()))
    }

    /// The calendar year.
    pub fn year(self) -> i32 {
        self.date().year()
    }

    /// The day's number in its year, where 1 January is 1.
    pub fn ordinal(self) -> u32 {
        self.date().ordinal()
    }

    /// The midnight that begins the day.
    pub const fn start(self) -> Time {
        Time::from_nanos((self.0 as i64).saturating_mul(NANOS_PER_DAY))
    }

    /// The midnight that begins the next day.
    pub const fn end(self) -> Time {
        Self(self.0 + 1).start()
    }

    fn date(self) -> NaiveDate {
        NaiveDate::from_epoch_days(self.0).unwrap_or_default()
    }
}

/// A run of whole days, both ends included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Days {
    /// The first day.
    pub first: Day,
    /// The last day.
    pub last: Day,
}

impl Days {
    /// Just `day`.
    pub const fn only(day: Day) -> Self {
        Self { first: day, last: day }
    }

    /// All days of a calendar year.
    pub fn of_year(year: i32) -> Option<Self> {
        Some(Self { first: Day::of_year(year, 1)?, last: Day::of_year(year, 366).or(Day::of_year(year, 365))? })
    }

    /// How many days there are.
    pub const fn count(self) -> u32 {
        self.last.0.abs_diff(self.first.0) + 1
    }

    /// Whether `day` is one of them.
    pub fn contains(self, day: Day) -> bool {
        self.first <= day && day <= self.last
    }

    /// The shortest run that holds both.
    #[must_use]
    pub fn join(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }

    /// From the first midnight to the one after the last day.
    pub const fn window(self) -> Window {
        Window::new(self.first.start(), self.last.end())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leap_year_has_a_day_366() {
        let day = "2012-12-31T23:59:59.999999999Z".parse::<Time>().unwrap().day();
        assert_eq!((day.year(), day.ordinal()), (2012, 366));
        assert_eq!(day.end().to_string(), "2013-01-01T00:00:00Z");
        assert_eq!(Day::of_year(2012, 366), Some(day));
        assert_eq!(Day::of_year(2013, 366), None);
    }

    #[test]
    fn the_instant_before_the_epoch_is_in_1969() {
        let day = Time::from_nanos(-1).day();
        assert_eq!((day.year(), day.ordinal()), (1969, 365));
    }
}
