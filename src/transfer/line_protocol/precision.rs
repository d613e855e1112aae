//! The unit of timestamps.

use std::str::FromStr;

use crate::model::{Error, NANOS_PER_SECOND, Result, Time};

/// The unit of a line's timestamp. It parses from the names of all three versions of InfluxDB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    #[default]
    Nanoseconds,
    Microseconds,
    Milliseconds,
    Seconds,
    Minutes,
    Hours,
    /// For each timestamp, the coarsest of seconds to nanoseconds that puts it within 158 years of 1970.
    Auto,
}

impl Precision {
    /// `None` if no record may have that time.
    #[inline]
    pub(super) fn time_of(self, timestamp: i64) -> Option<Time> {
        let time = Time::from_nanos(timestamp.checked_mul(self.nanos_for(timestamp))?);
        Time::STORABLE.contains(time).then_some(time)
    }

    /// The start of the unit that holds `time`.
    pub(super) fn floor(self, time: Time) -> Time {
        time.plus_nanos(-time.nanos().rem_euclid(self.nanos_for(i64::MAX)))
    }

    #[inline]
    fn nanos_for(self, timestamp: i64) -> i64 {
        match self {
            Self::Nanoseconds => 1,
            Self::Microseconds => 1_000,
            Self::Milliseconds => 1_000_000,
            Self::Seconds => NANOS_PER_SECOND,
            Self::Minutes => 60 * NANOS_PER_SECOND,
            Self::Hours => 3600 * NANOS_PER_SECOND,
            Self::Auto => match timestamp.unsigned_abs() {
                ..5_000_000_000 => NANOS_PER_SECOND,
                5_000_000_000..5_000_000_000_000 => 1_000_000,
                5_000_000_000_000..5_000_000_000_000_000 => 1_000,
                _ => 1,
            },
        }
    }
}

impl FromStr for Precision {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(match text {
            "n" | "ns" | "nanosecond" => Self::Nanoseconds,
            "u" | "us" | "µ" | "µs" | "microsecond" => Self::Microseconds,
            "ms" | "millisecond" => Self::Milliseconds,
            "s" | "second" => Self::Seconds,
            "m" => Self::Minutes,
            "h" => Self::Hours,
            "auto" => Self::Auto,
            _ => {
                let text: String = text.chars().take(40).collect();
                return Err(Error::invalid(format!("{text:?} is no precision; write ns, us, ms, s, m, h or auto")));
            }
        })
    }
}
