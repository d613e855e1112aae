//! A time as a user types it. Data files and stored state have fewer spellings: those of [`Time`].

use std::str::FromStr;

use chrono::NaiveDate;

use super::{Day, Error, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Time, Window};

/// The years with which a bare number is taken to spell a date.
const LIKELY_YEARS: std::ops::RangeInclusive<i32> = 1900..=2100;

/// What [`Time`] parses, and `@SECONDS`, `2026.358`, `now` and `now-1h30m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TypedTime {
    time: Time,
    /// The epoch seconds, if they were a bare number.
    bare: Option<i64>,
}

impl TypedTime {
    const MAX_BYTES: usize = 64;

    /// Reads `text`, in which `now` stands for the given instant.
    pub fn parse(text: &str, now: Time) -> Result<Self> {
        let text = text.trim();
        if text.len() > Self::MAX_BYTES {
            return Err(Error::invalid(format!("a time has at most {} characters", Self::MAX_BYTES)));
        }
        let time = if let Some(seconds) = text.strip_prefix('@') {
            epoch_seconds(seconds)
        } else if let Some(offset) = text.strip_prefix("now") {
            offset_nanos(offset).map(|nanos| now.plus_nanos(nanos))
        } else {
            day_of_year(text).or_else(|| text.parse().ok())
        };
        time.map(|time| Self { time, bare: text.parse().ok() }).ok_or_else(|| {
            Error::invalid(format!(
                "{text:?} is not a time; write 2012-01-03, 2012-01-03T10:00:00Z, 2012.003, @SECONDS, now or now-1h"
            ))
        })
    }

    /// The instant. A bare number counts seconds since 1970.
    pub fn time(self) -> Time {
        self.time
    }

    /// The year that the instant falls in.
    pub fn year(self) -> Window {
        let start = |year| Day::of_year(year, 1).map_or(Time::MAX, Day::start);
        let year = self.time.day().year();
        Window::new(start(year), start(year + 1))
    }

    /// If it is a bare number that was hardly meant as seconds: what it is taken for, and how to write either meaning.
    pub fn doubt(self) -> Option<String> {
        let (seconds, time) = (self.bare.filter(|seconds| *seconds > 0)?, self.time);
        let taken = match Time::STORABLE.contains(time) {
            true => format!("{seconds} counts seconds since 1970, which gives {time}"),
            false => format!("{seconds} counts seconds since 1970, which gives a time after all data"),
        };
        let date = match spelled_date(&seconds.to_string()) {
            Some(date) => date.to_string().replace("T00:00:00Z", ""),
            // A date with a slip in it, or a count of milliseconds.
            None if is_like_a_date(seconds) || !Time::STORABLE.contains(time) => "YYYY-MM-DD".to_owned(),
            None => return None,
        };
        Some(format!("{taken}; write {date} for the date, or @{seconds} for the seconds"))
    }
}

impl FromStr for TypedTime {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text, Time::now())
    }
}

fn digits<T: FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// With up to nine decimals.
fn epoch_seconds(text: &str) -> Option<Time> {
    let (whole, decimals) = text.split_once('.').unwrap_or((text, "0"));
    let nanos: i64 = digits(&format!("{decimals:0<9}")).filter(|_| (1..=9).contains(&decimals.len()))?;
    Some(Time::from_seconds(whole.parse().ok()?).plus_nanos(if whole.starts_with('-') { -nanos } else { nanos }))
}

/// `2026.358`, where 1 January is day 001.
fn day_of_year(text: &str) -> Option<Time> {
    let (year, day) = text.split_once('.').filter(|(year, day)| year.len() == 4 && day.len() == 3)?;
    Day::of_year(digits(year)?, digits(day)?).map(Day::start).filter(|time| Time::STORABLE.contains(*time))
}

/// Nothing, or a sign and whole amounts of seconds or more, as in `-1h30m`.
fn offset_nanos(text: &str) -> Option<i64> {
    let is_coarse = text.starts_with(['+', '-']) && ![".", "ms", "us", "ns"].iter().any(|fine| text.contains(fine));
    if text.is_empty() { Some(0) } else { duration_nanos(text).filter(|_| is_coarse) }
}

/// Perhaps a sign, and then amounts with their units, as in `-1h30m`, `0.25s` or `40ms`. Nothing is rounded.
pub fn duration_nanos(text: &str) -> Option<i64> {
    let (mut rest, mut total) = (text.strip_prefix(['+', '-']).unwrap_or(text), 0_i64);
    loop {
        let (amount, after) = rest.split_at_checked(rest.find(char::is_alphabetic)?)?;
        let (unit, after) =
            after.split_at_checked(after.find(|letter: char| !letter.is_alphabetic()).unwrap_or(after.len()))?;
        let (whole, decimals) = amount.split_once('.').unwrap_or((amount, ""));
        let scale = 10_i128.checked_pow(decimals.len().try_into().ok()?)?;
        let scaled = digits::<i128>(&format!("{whole}{decimals}"))?.checked_mul(unit_nanos(unit)?.into())?;
        total = total.checked_add((scaled % scale == 0).then_some(scaled / scale)?.try_into().ok()?)?;
        if after.is_empty() {
            return Some(if text.starts_with('-') { -total } else { total });
        }
        rest = after;
    }
}

/// The length of a unit of durations, from `ns` to `w`.
pub fn unit_nanos(unit: &str) -> Option<i64> {
    Some(match unit {
        "ns" => 1,
        "us" => 1000,
        "ms" => 1_000_000,
        "s" => NANOS_PER_SECOND,
        "m" => 60 * NANOS_PER_SECOND,
        "h" => 3600 * NANOS_PER_SECOND,
        "d" => NANOS_PER_DAY,
        "w" => 7 * NANOS_PER_DAY,
        _ => return None,
    })
}

/// Reads `YYYY`, `YYYYDDD`, and `YYYYMM` with any of day, hour, minute and second after it.
fn spelled_date(number: &str) -> Option<Time> {
    let year = digits(number.get(..4)?).filter(|year| LIKELY_YEARS.contains(year))?;
    let field = |at: usize, absent| number.get(at..at + 2).and_then(digits).unwrap_or(absent);
    match number.len() {
        7 => Day::of_year(year, digits(number.get(4..)?)?).map(Day::start),
        4 | 6 | 8 | 10 | 12 | 14 => NaiveDate::from_ymd_opt(year, field(4, 1), field(6, 1))?
            .and_hms_opt(field(8, 0), field(10, 0), field(12, 0))
            .map(Time::from_datetime),
        _ => None,
    }
}

/// Whether it has eight digits, which begin with a year.
fn is_like_a_date(number: i64) -> bool {
    i32::try_from(number / 10_000).is_ok_and(|year| LIKELY_YEARS.contains(&year))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn typed(text: &str) -> Result<TypedTime> {
        TypedTime::parse(text, "2026-12-24T12:00:00Z".parse().unwrap())
    }

    #[test]
    fn each_spelling_gives_its_instant() {
        for (text, expected) in [
            ("2026-12-20", "2026-12-20T00:00:00Z"),
            ("2026.358", "2026-12-24T00:00:00Z"),
            ("2024.366", "2024-12-31T00:00:00Z"),
            ("2026", "1970-01-01T00:33:46Z"),
            ("@2026.358", "1970-01-01T00:33:46.358Z"),
            ("@-0.5", "1969-12-31T23:59:59.500Z"),
            ("now", "2026-12-24T12:00:00Z"),
            ("now-1h30m", "2026-12-24T10:30:00Z"),
            ("now+1w1d5s", "2027-01-01T12:00:05Z"),
        ] {
            assert_eq!(typed(text).unwrap().time().to_string(), expected, "{text}");
        }
        let bad = ["2026.366", "2026.000", "2026.35", "@", "@1.", "@1.-5", "now-", "now-1", "now-h", "now1h", "now-1é"];
        for text in bad.into_iter().chain(["now-1M", "now-99999999w", "nowé"]) {
            assert!(typed(text).is_err(), "{text}");
        }
    }

    #[test]
    fn data_and_state_do_not_take_the_typed_spellings() {
        for text in ["now", "@5", "2026.358"] {
            assert!(text.parse::<Time>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_bare_number_that_spells_a_date_is_doubted_with_both_spellings() {
        for (text, date) in [
            ("2026", "2026-01-01"),
            ("202612", "2026-12-01"),
            ("2026358", "2026-12-24"),
            ("20261220", "2026-12-20"),
            ("2026122013", "2026-12-20T13:00:00Z"),
            ("20261220133059", "2026-12-20T13:30:59Z"),
            ("20260231", "YYYY-MM-DD"),
            ("1798000000000", "YYYY-MM-DD"),
        ] {
            let doubt = typed(text).unwrap().doubt().unwrap();
            assert!(doubt.ends_with(&format!("write {date} for the date, or @{text} for the seconds")), "{doubt}");
        }
        for text in ["0", "-2026", "86400", "1000000", "1701010100", "1798000000", "@2026", "2026.358", "2026-12-20"] {
            assert_eq!(typed(text).unwrap().doubt(), None, "{text}");
        }
    }
}
