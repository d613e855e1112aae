//! What a cell says about a time, before the file's date order, unit and zone are known.

use chrono::{Month, NaiveDate, NaiveTime, Weekday};

use super::number;
use super::pattern::TimePattern;
use super::zone::Mark;
use crate::model::{NANOS_PER_DAY, NANOS_PER_SECOND};
use crate::transfer::import::DateOrder;

pub const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

#[derive(Clone, Copy)]
pub enum Written {
    Calendar {
        date: Date,
        clock: Option<Clock>,
    },
    /// A plain number, in billionths.
    Count(i128),
}

#[derive(Clone, Copy)]
pub enum Date {
    /// Its form shows what it means, as in 2024-01-02 or 2 Jan 2024.
    Known(NaiveDate),
    /// What it would be in each of [`ORDERS`]; valid in at least one.
    Open([Option<NaiveDate>; 3]),
}

#[derive(Clone, Copy, Default)]
pub struct Clock {
    pub nanos_of_day: i64,
    pub zone: Option<Mark>,
}

impl Written {
    pub fn parse(text: &str, pattern: Option<&TimePattern>) -> Option<Self> {
        let text = text.trim();
        match pattern {
            Some(pattern) => pattern.parse(text),
            None => iso(text).or_else(|| number::billionths(text).map(Self::Count)).or_else(|| calendar(text)),
        }
    }

    /// A date alone is at midnight. `None` for a plain number.
    pub fn clock(self) -> Option<Clock> {
        if let Self::Calendar { clock, .. } = self { Some(clock.unwrap_or_default()) } else { None }
    }
}

/// Whether the cell is a time of day without a date.
pub fn is_clock(text: &str) -> bool {
    clock(text).is_some()
}

pub fn clock(text: &str) -> Option<Clock> {
    text.contains(':').then(|| Cursor(text.trim()).clock())?
}

/// The commonest form, which is worth a short cut.
#[inline]
fn iso(text: &str) -> Option<Written> {
    let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', ..] = text.as_bytes() else { return None };
    let number = |at: usize, digits: usize| Cursor(text.get(at..)?).fixed(digits);
    let date = NaiveDate::from_ymd_opt(number(0, 4)? as i32, number(5, 2)?, number(8, 2)?)?;
    Some(Written::Calendar { date: Date::Known(date), clock: Some(Cursor(text.get(11..)?).clock()?) })
}

/// Whether a number of 10 or 12 digits also reads as YYYYMMDDHH or YYYYMMDDHHMM.
pub fn could_be_packed_date(text: &str) -> bool {
    let check = || {
        let mut cursor = Cursor(text);
        NaiveDate::from_ymd_opt(cursor.fixed(4)? as i32, cursor.fixed(2)?, cursor.fixed(2)?)?;
        NaiveTime::from_hms_opt(cursor.fixed(2)?, cursor.fixed(2).unwrap_or(0), 0)
    };
    matches!(text.len(), 10 | 12) && (text.starts_with("19") || text.starts_with("20")) && check().is_some()
}

fn calendar(text: &str) -> Option<Written> {
    let mut cursor = Cursor(text);
    let date = cursor.date()?;
    if cursor.0.is_empty() {
        return Some(Written::Calendar { date, clock: None });
    }
    let separator = cursor.take_while(|byte| b" Tt_,".contains(&byte));
    let clock = cursor.clock().filter(|_| !separator.is_empty() && (text.contains(':') || separator == "T"))?;
    Some(Written::Calendar { date, clock: Some(clock) })
}

/// One of a date's three parts.
#[derive(Clone, Copy)]
enum Part {
    Number { value: u32, digits: usize },
    Month(u32),
}

impl Part {
    fn year(self) -> Option<i32> {
        match self {
            Self::Number { value, digits: 4 } => Some(value as i32),
            Self::Number { value, digits: 2 } => Some(value as i32 + if value < 69 { 2000 } else { 1900 }),
            _ => None,
        }
    }

    fn month(self) -> Option<u32> {
        if let Self::Month(month) = self { Some(month) } else { self.day() }
    }

    fn day(self) -> Option<u32> {
        if let Self::Number { value, digits: 1 | 2 } = self { Some(value) } else { None }
    }
}

/// The text that is still to be read.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a str {
        let count = self.0.bytes().take_while(|byte| wanted(*byte)).count();
        let (taken, rest) = self.0.split_at_checked(count).unwrap_or(("", self.0));
        self.0 = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take_while(|byte| byte.is_ascii_digit())
    }

    fn letters(&mut self) -> &'a str {
        self.take_while(|byte| byte.is_ascii_alphabetic())
    }

    fn fixed(&mut self, count: usize) -> Option<u32> {
        let (digits, rest) = self.0.split_at_checked(count)?;
        let value = digits.bytes().try_fold(0, |value, digit| Some(value * 10 + char::from(digit).to_digit(10)?))?;
        self.0 = rest;
        Some(value)
    }

    /// Passes over the first of `words` that comes next, in either letter case.
    fn skip(&mut self, words: &[&str]) -> bool {
        let rest = words
            .iter()
            .find_map(|word| self.0.split_at_checked(word.len()).filter(|(front, _)| front.eq_ignore_ascii_case(word)));
        rest.map(|(_, rest)| self.0 = rest).is_some()
    }

    fn date(&mut self) -> Option<Date> {
        if Cursor(self.0).letters().parse::<Weekday>().is_ok() {
            self.letters();
            self.take_while(|byte| b", ".contains(&byte));
        }
        if Cursor(self.0).digits().len() == 8 {
            return NaiveDate::from_ymd_opt(self.fixed(4)? as i32, self.fixed(2)?, self.fixed(2)?).map(Date::Known);
        }
        let (a, first_gap, b, second_gap, c) = (self.part()?, self.gap(), self.part()?, self.gap(), self.part()?);
        let has_name = matches!(a, Part::Month(_)) || matches!(b, Part::Month(_));
        if !has_name && (first_gap != second_gap || first_gap.trim().is_empty() || first_gap.contains(',')) {
            return None;
        }
        let forms = [(c, b, a), (c, a, b), (a, b, c)].map(|(y, m, d)| Some((y.year()?, m.month()?, d.day()?)));
        let dates = forms.map(|form| form.and_then(|(year, month, day)| NaiveDate::from_ymd_opt(year, month, day)));
        let valid = dates.into_iter().flatten().next()?;
        Some(if forms.iter().flatten().count() == 1 { Date::Known(valid) } else { Date::Open(dates) })
    }

    fn gap(&mut self) -> &'a str {
        self.take_while(|byte| b"-/., ".contains(&byte))
    }

    fn part(&mut self) -> Option<Part> {
        match self.digits() {
            "" if self.skip(&["sept "]) => Some(Part::Month(9)),
            "" => Some(Part::Month(self.letters().parse::<Month>().ok()?.number_from_month())),
            digits => Some(Part::Number { value: digits.parse().ok()?, digits: digits.len() }),
        }
    }

    /// Reads to the end of the text. 24:00 is the next midnight, and a leap second runs into the next minute.
    fn clock(&mut self) -> Option<Clock> {
        let hour_digits = if Cursor(self.0).digits().len() == 1 { 1 } else { 2 };
        let mut hour = self.fixed(hour_digits)?;
        let has_colons = self.skip(&[":"]);
        let minute = self.fixed(2)?;
        let second = if has_colons && !self.skip(&[":"]) { None } else { self.fixed(2) };
        let nanos = if second.is_some() && self.skip(&[".", ","]) { self.fraction()? } else { 0 };
        self.0 = self.0.trim_start();
        let has_half_day = self.0.len() > 1;
        let is_afternoon = has_half_day && self.skip(&["pm", "p.m."]);
        if is_afternoon || (has_half_day && !self.0.starts_with("America/") && self.skip(&["am", "a.m."])) {
            hour = Some(hour).filter(|hour| *hour <= 12)? % 12 + if is_afternoon { 12 } else { 0 };
        }
        let nanos_of_day = i64::from(hour * 3600 + minute * 60 + second.unwrap_or(0)) * NANOS_PER_SECOND + nanos;
        let is_valid = minute < 60 && second <= Some(60) && (hour < 24 || nanos_of_day == NANOS_PER_DAY);
        let zone = match self.0 {
            "" => None,
            "Z" => Some(Mark::Offset(0)),
            rest => Some(Mark::after_time(rest)?),
        };
        is_valid.then_some(Clock { nanos_of_day, zone })
    }

    fn fraction(&mut self) -> Option<i64> {
        let digits = Some(self.digits()).filter(|digits| !digits.is_empty())?;
        Some(digits.bytes().chain([b'0'; 9]).take(9).fold(0, |nanos, digit| nanos * 10 + i64::from(digit - b'0')))
    }
}
