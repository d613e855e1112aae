//! Instants, windows and reception stamps.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Utc};

use super::{Day, Days, Error, Result};

/// Nanoseconds in a microsecond.
pub const NANOS_PER_MICRO: i64 = 1_000;
/// Nanoseconds in a second.
pub const NANOS_PER_SECOND: i64 = 1_000_000_000;
/// Nanoseconds in a day. Unix time has no leap seconds.
pub const NANOS_PER_DAY: i64 = 86_400 * NANOS_PER_SECOND;

/// An instant: nanoseconds since 1970-01-01T00:00:00Z, without leap seconds.
///
/// It prints as RFC 3339 in UTC, and parses from that, from a date, or from epoch seconds.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// Before every record.
    pub const MIN: Self = Self(i64::MIN);
    /// After every record.
    pub const MAX: Self = Self(i64::MAX);
    /// The years 1678 to 2261: the whole years that 64 bits of nanoseconds hold.
    pub(crate) const STORABLE: Window =
        Window { start: Self::from_seconds(-9_214_560_000), end: Self::from_seconds(9_214_646_400) };

    /// The instant this many nanoseconds after the epoch.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// The instant this many seconds after the epoch, clamped to [`Time::MIN`] and [`Time::MAX`].
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND))
    }

    /// What the system clock shows.
    pub fn now() -> Self {
        Self::from_datetime(Utc::now().naive_utc())
    }

    /// Nanoseconds since the epoch.
    pub const fn nanos(self) -> i64 {
        self.0
    }

    /// Whole seconds since the epoch, rounded down.
    pub const fn seconds(self) -> i64 {
        self.0.div_euclid(NANOS_PER_SECOND)
    }

    /// A later instant, or an earlier one for a negative count. Clamps instead of overflowing.
    #[must_use]
    pub const fn plus_nanos(self, nanos: i64) -> Self {
        Self(self.0.saturating_add(nanos))
    }

    pub(crate) const fn nanos_since(self, earlier: Self) -> i64 {
        self.0.saturating_sub(earlier.0)
    }

    /// Rounded down to what a CAPS header holds.
    pub(crate) const fn floor_to_micros(self) -> Self {
        self.plus_nanos(-self.0.rem_euclid(NANOS_PER_MICRO))
    }

    pub(crate) const fn day(self) -> Day {
        Day::containing(self)
    }

    /// Clamps a date that is out of range; a leap second runs into the next minute.
    pub(crate) fn from_datetime(utc: NaiveDateTime) -> Self {
        let utc = utc.and_utc();
        Self(utc.timestamp_nanos_opt().unwrap_or(if utc.timestamp() < 0 { i64::MIN } else { i64::MAX }))
    }

    pub(crate) fn datetime(self) -> DateTime<Utc> {
        DateTime::from_timestamp_nanos(self.0)
    }

    /// Refuses a time that no record may have.
    pub(crate) fn storable(self) -> Result<Self> {
        if Self::STORABLE.contains(self) {
            Ok(self)
        } else {
            Err(Error::invalid("a time is outside the years 1678 to 2261"))
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.datetime().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        if let Ok(zoned) = DateTime::parse_from_rfc3339(text) {
            return Ok(Self::from_datetime(zoned.naive_utc()));
        }
        let plain = text.trim_end_matches('Z').replacen(' ', "T", 1);
        let calendar = NaiveDateTime::parse_from_str(&plain, "%Y-%m-%dT%H:%M:%S%.f")
            .or_else(|_| NaiveDateTime::parse_from_str(&plain, "%Y-%m-%dT%H:%M"))
            .or_else(|_| NaiveDate::parse_from_str(&plain, "%Y-%m-%d").map(|date| date.and_time(NaiveTime::MIN)));
        match (calendar, text.parse()) {
            (Ok(utc), _) => Ok(Self::from_datetime(utc)),
            (_, Ok(seconds)) => Ok(Self::from_seconds(seconds)),
            _ => Err(Error::invalid(format!(
                "{text:?} is not a time; write 2012-01-03, 2012-01-03T10:00:00Z or epoch seconds"
            ))),
        }
    }
}

impl serde::Serialize for Time {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Time {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// A half-open stretch of time. It is empty unless `start` is before `end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Window {
    /// The first instant inside.
    pub start: Time,
    /// The first instant outside.
    pub end: Time,
}

impl Window {
    /// All of time.
    pub const ALL: Self = Self { start: Time::MIN, end: Time::MAX };

    /// No time at all.
    pub(crate) const EMPTY: Self = Self { start: Time::MIN, end: Time::MIN };

    /// From `start` up to, but without, `end`.
    pub const fn new(start: Time, end: Time) -> Self {
        Self { start, end }
    }

    /// Whether no instant is inside.
    pub fn is_empty(self) -> bool {
        self.start >= self.end
    }

    /// Whether `time` is inside.
    pub fn contains(self, time: Time) -> bool {
        self.start <= time && time < self.end
    }

    /// The instants that are in both.
    pub(crate) fn overlap(self, other: Self) -> Self {
        Self { start: self.start.max(other.start), end: self.end.min(other.end) }
    }

    /// The same window, starting `nanos` earlier.
    pub(crate) const fn extended_back(self, nanos: i64) -> Self {
        Self { start: self.start.plus_nanos(-nanos), ..self }
    }

    /// Whether any instant of this calendar year is inside.
    pub(crate) fn touches_year(self, year: i32) -> bool {
        Days::of_year(year).is_some_and(|days| self.touches(days.first.start(), days.last.end().plus_nanos(-1)))
    }

    /// Whether any instant from `first` to `last`, both included, is inside.
    pub(crate) fn touches(self, first: Time, last: Time) -> bool {
        !self.is_empty() && first < self.end && last >= self.start
    }
}

/// When the archive received a record, in nanoseconds since the epoch.
///
/// Stamps of one archive rise strictly, also across restarts and steps of the clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stamp(pub(crate) i64);

impl Stamp {
    /// Lower than the stamp of any record.
    pub const BEFORE_ALL: Self = Self(-1);
    /// How many stamps a block of a channel takes. It carries the last of them.
    pub const PER_CHANNEL_BLOCK: u64 = 1024;

    /// The stamp `count` places later.
    pub(crate) const fn plus(self, count: u64) -> Self {
        Self(self.0.saturating_add_unsigned(count))
    }

    /// The stamp as an instant.
    pub const fn time(self) -> Time {
        Time(self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_instant_parses_to_it() {
        let spellings =
            ["2012-01-03", "2012-01-03T00:00", "2012-01-03 00:00:00", "2012-01-03T02:00:00+02:00", "1325548800"];
        for text in spellings {
            assert_eq!(text.parse::<Time>().unwrap(), Time::from_seconds(1_325_548_800), "{text}");
        }
        assert!("yesterday".parse::<Time>().is_err());
    }

    #[test]
    fn times_before_the_epoch_round_down() {
        let time = Time::from_nanos(-1);
        assert_eq!(time.seconds(), -1);
        assert_eq!(time.floor_to_micros().nanos(), -1000);
        assert_eq!(time.to_string(), "1969-12-31T23:59:59.999999999Z");
    }

    #[test]
    fn storable_times_are_whole_years() {
        assert_eq!(Time::STORABLE.start.to_string(), "1678-01-01T00:00:00Z");
        assert_eq!(Time::STORABLE.end.to_string(), "2262-01-01T00:00:00Z");
    }
}
