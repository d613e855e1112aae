//! The strftime pattern of `--time-format`.

use std::borrow::Cow;

use chrono::format::{Fixed, Item, Numeric, Parsed, StrftimeItems};
use chrono::{NaiveDate, Timelike};

use super::date::{Clock, Date, Written};
use super::zone::Mark;
use crate::model::{NANOS_PER_DAY, Time};

#[derive(Clone)]
pub struct TimePattern {
    items: Vec<Item<'static>>,
    /// The stretches of digits that a time has, as far as their number is certain.
    runs: Vec<Run>,
    names_zone: bool,
}

/// Numbers without anything between them, as in `%H%M`.
#[derive(Clone, Copy, Default)]
struct Run {
    fields: usize,
    digits: usize,
    begins_with_year: bool,
    /// Where its hour begins, if it has one.
    hour: Option<usize>,
}

impl TimePattern {
    pub fn new(pattern: &str) -> Self {
        let items = Vec::from_iter(StrftimeItems::new(pattern).map(Item::to_owned));
        let (mut runs, mut open) = (Vec::new(), None::<Run>);
        for item in &items {
            let Item::Numeric(field, _) = item else {
                runs.extend(open.take());
                match item {
                    Item::OwnedSpace(_) | Item::Fixed(Fixed::ShortMonthName | Fixed::LongMonthName) => continue,
                    Item::OwnedLiteral(text) if !text.contains(|letter: char| letter.is_ascii_digit()) => continue,
                    _ => break,
                }
            };
            let digits = match field {
                Numeric::Year => 4,
                Numeric::Ordinal => 3,
                Numeric::YearMod100 | Numeric::Month | Numeric::Day => 2,
                Numeric::Hour | Numeric::Hour12 | Numeric::Minute | Numeric::Second => 2,
                _ => {
                    open = None;
                    break;
                }
            };
            let run = open.get_or_insert(Run { begins_with_year: *field == Numeric::Year, ..Run::default() });
            run.hour = run.hour.or((*field == Numeric::Hour).then_some(run.digits));
            (run.fields, run.digits) = (run.fields + 1, run.digits + digits);
        }
        runs.extend(open);
        Self { names_zone: items.contains(&Item::Fixed(Fixed::TimezoneName)), items, runs }
    }

    pub fn parse(&self, text: &str) -> Option<Written> {
        let (text, is_next_day) = self.padded(text)?;
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, &text, self.items.iter()).ok()?;
        if parsed.timestamp().is_none() {
            // Fields that the pattern leaves out are 0. Setting one that it has fails, and changes nothing.
            if parsed.hour_mod_12().is_none() {
                parsed.set_hour(0).ok();
            }
            parsed.set_minute(0).ok();
        }
        let offset_seconds = parsed.offset().or(parsed.timestamp().map(|_| 0));
        let local = parsed.to_naive_datetime_with_offset(offset_seconds.unwrap_or(0)).ok()?;
        let nanos_of_day = Time::from_datetime(NaiveDate::default().and_time(local.time())).nanos();
        let zone = match offset_seconds {
            // The parser passes over the word of %Z.
            None if self.names_zone => Some(text.rsplit(' ').find_map(Mark::after_time)?),
            _ => offset_seconds.map(Mark::Offset),
        };
        let clock = Clock { nanos_of_day: if is_next_day { NANOS_PER_DAY } else { nanos_of_day }, zone };
        (!is_next_day || local.num_seconds_from_midnight() == 0)
            .then_some(Written::Calendar { date: Date::Known(local.date()), clock: Some(clock) })
    }

    /// Gives back the leading zeros that a number such as `130` for `%H%M` has lost, and turns the hour 24 into 0.
    /// Also tells whether it did the latter.
    fn padded<'t>(&self, text: &'t str) -> Option<(Cow<'t, str>, bool)> {
        let (mut text, mut at, mut is_next_day) = (Cow::from(text), 0, false);
        for run in &self.runs {
            at += text.get(at..)?.find(|letter: char| letter.is_ascii_digit())?;
            let mut digits = text.get(at..)?.bytes().take_while(u8::is_ascii_digit).count();
            match run.digits.saturating_sub(digits) {
                0 => {}
                // What is missing after a year could be in any of the fields.
                _ if run.begins_with_year && run.fields > 2 => return None,
                _ if run.begins_with_year || run.fields == 1 => {}
                lost => {
                    text.to_mut().insert_str(at, &"0".repeat(lost));
                    digits += lost;
                }
            }
            if let Some(hour) =
                run.hour.map(|hour| at + hour..at + hour + 2).filter(|hour| text.get(hour.clone()) == Some("24"))
            {
                text.to_mut().replace_range(hour, "00");
                is_next_day = true;
            }
            at += digits;
        }
        Some((text, is_next_day))
    }
}
