//! Finds the columns that make up a row's time, with every part of it that stands in a column of its own.

mod complete;

use std::collections::BTreeSet;

use super::date;
use super::headings::{is_one_of, names_time};
use super::layout::Layout;
use super::number::{self, is_number};
use super::pattern::TimePattern;
use super::rows::Row;
use super::sample::Sample;
use super::timing::likely_unit;
use super::zone::Mark;
use crate::model::{Error, NANOS_PER_SECOND, Result};

#[derive(Clone, Default)]
pub struct TimeColumns {
    /// Their cells, joined by blanks, are the time. None for samples that count from `--start`.
    pub joined: Vec<usize>,
    pub pattern: Option<TimePattern>,
    /// What is added to that time.
    pub parts: Vec<(usize, Part)>,
    pub zone_column: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Clock,
    Hour,
    Minute,
    Second,
    Milli,
}

impl Part {
    fn of(heading: &str) -> Option<Self> {
        let names = [
            (Self::Hour, "hour hr hh hourofday hourending stunde hora heure uur"),
            (Self::Minute, "minute min mm mn minuto minuut"),
            (Self::Second, "second sec ss sekunde"),
            (Self::Milli, "ms msec millis millisec millisecond milliseconds"),
        ];
        names.into_iter().find(|(_, names)| is_one_of(heading, names)).map(|(part, _)| part)
    }

    /// What the cell adds to the time.
    pub fn nanos(self, cell: &str) -> Option<i64> {
        let (unit, most) = match self {
            Self::Clock => {
                return date::clock(cell).filter(|clock| clock.zone.is_none()).map(|clock| clock.nanos_of_day);
            }
            Self::Second => {
                return number::billionths(cell)?
                    .try_into()
                    .ok()
                    .filter(|nanos| (0..61 * NANOS_PER_SECOND).contains(nanos));
            }
            Self::Hour => (3600 * NANOS_PER_SECOND, 24),
            Self::Minute => (60 * NANOS_PER_SECOND, 59),
            Self::Milli => (1_000_000, 999),
        };
        cell.parse::<u16>().ok().filter(|count| *count <= most).map(|count| i64::from(count) * unit)
    }
}

impl TimeColumns {
    pub fn find(layout: &Layout, sample: &Sample, data: &[&Row], notes: &mut Vec<String>) -> Result<Self> {
        let (options, dialect, finder) = (sample.options, &layout.dialect, Finder { layout, sample, data });
        let mut found = Self { pattern: sample.pattern.clone(), ..Self::default() };
        if !options.time_column.is_empty() {
            for name in &options.time_column {
                let column = layout.find(name, "--time-column")?;
                match Part::of(&layout.heading(column)).filter(|_| found.pattern.is_none() && !found.joined.is_empty())
                {
                    Some(part) if finder.mostly(column, |cell| part.nanos(cell).is_some()) => {
                        found.parts.push((column, part))
                    }
                    _ => found.joined.push(column),
                }
            }
        } else if !dialect.time_columns.is_empty() {
            found.joined.clone_from(&dialect.time_columns);
            found.pattern = found.pattern.or(dialect.time_format.as_deref().map(TimePattern::new));
        } else if options.start.is_some() {
            return finder.check_has_no_times().map(|()| found);
        } else {
            finder.choose(&mut found)?;
        }
        let is_calendar = found.pattern.is_some() && sample.pattern.is_none() && dialect.time_format.is_none();
        let (joined, parts) = (found.joined.len(), found.parts.len());
        finder.complete(&mut found, notes)?;
        if is_calendar && found.parts.is_empty() && finder.repeats(&found) && layout.key_columns.is_empty() {
            return Err(Error::invalid(
                "rows have the same year and day; give --time-column for each part of the time, with --time-format, or \
                 --stream-column if they are of several sensors",
            ));
        }
        let added = found.joined.iter().skip(joined).chain(found.parts.iter().skip(parts).map(|(column, _)| column));
        notes.extend(added.map(|column| format!("{} is read as a part of the time", layout.describe(*column))));
        notes.extend(found.zone_column.map(|column| format!("{} is read as the zone", layout.describe(column))));
        Ok(found)
    }

    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.joined.iter().copied().chain(self.parts.iter().map(|(column, _)| *column)).chain(self.zone_column)
    }

    fn text(&self, row: &Row) -> String {
        Vec::from_iter(self.joined.iter().map(|column| row.cell(*column))).join(" ")
    }
}

struct Finder<'a> {
    layout: &'a Layout,
    sample: &'a Sample<'a>,
    data: &'a [&'a Row],
}

impl Finder<'_> {
    fn mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.data.iter().filter(|row| test(row.cell(column))).count() * 2 >= self.data.len()
    }

    fn columns_of(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.layout.width)
            .filter(|column| !self.layout.key_columns.contains(column) && self.mostly(*column, &test))
            .collect()
    }

    fn named(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().copied().filter(|column| names_time(&self.layout.heading(*column))).collect()
    }

    fn repeats(&self, found: &TimeColumns) -> bool {
        BTreeSet::from_iter(self.data.iter().map(|row| found.text(row))).len() < self.data.len()
    }

    fn check_has_no_times(&self) -> Result<()> {
        let (dates, numbers) =
            (self.columns_of(|cell| self.sample.is_date(cell)), self.named(&self.columns_of(is_number)));
        match dates.iter().chain(&numbers).next().filter(|_| self.sample.options.column.is_empty()) {
            Some(column) => Err(Error::invalid(format!(
                "{} seems to hold times; leave out --start, or pick the samples with --column",
                self.layout.describe(*column)
            ))),
            None => Ok(()),
        }
    }

    fn choose(&self, found: &mut TimeColumns) -> Result<()> {
        let (layout, options) = (self.layout, self.sample.options);
        let (dates, epochs) = (self.columns_of(|cell| self.sample.is_date(cell)), self.columns_of(is_epoch));
        let (numbers, clocks) = (self.columns_of(is_number), self.columns_of(date::is_clock));
        let named_numbers = self.named(&numbers);
        // A meter reading can look like an epoch, so bare numbers are times only where times are expected.
        let leads =
            |columns: &[usize]| columns.first() == Some(&0) && self.named(&Vec::from_iter(0..layout.width)).is_empty();
        let leading = match options.time_unit {
            Some(_) if leads(&numbers) => vec![0],
            None if leads(&epochs) => epochs.clone(),
            _ => Vec::new(),
        };
        let choices = [self.named(&dates), dates, self.named(&epochs), named_numbers.clone(), leading];
        let column = match choices.iter().find(|columns| !columns.is_empty()).map(Vec::as_slice) {
            Some([column]) => *column,
            Some(&[one, other, ..]) => {
                let [first, second] = [one, other].map(|column| match clocks.contains(&(column + 1)) {
                    true => format!("--time-column {} --time-column {}", column + 1, column + 2),
                    false => format!("--time-column {}", column + 1),
                });
                let (one, other) = (layout.describe(one), layout.describe(other));
                return Err(Error::invalid(format!(
                    "{one} and {other} could both be the time; give {first}, or {second}"
                )));
            }
            _ => return self.choose_calendar(found, &numbers),
        };
        let lacks_clock = self.mostly(column, |cell| !cell.contains(':') && found.pattern.is_none() && !is_epoch(cell));
        let is_unknown_part = |other: &usize| *other != column && Part::of(&layout.heading(*other)).is_none();
        found.joined = match clocks.as_slice() {
            [clock] if lacks_clock => vec![column, *clock],
            [_, _, ..] if lacks_clock => {
                return Err(Error::invalid(
                    "several columns hold a time of day; give --time-column twice, for date and time",
                ));
            }
            [] if lacks_clock && named_numbers.iter().any(is_unknown_part) => {
                return Err(Error::invalid(
                    "a column of numbers may be part of the time; give --time-column for each part, with --time-format \
                     if there are several",
                ));
            }
            _ => vec![column],
        };
        Ok(())
    }

    /// A date in columns for the year, the month and the day.
    fn choose_calendar(&self, found: &mut TimeColumns, numbers: &[usize]) -> Result<()> {
        let find = |names| numbers.iter().copied().find(|column| is_one_of(&self.layout.heading(*column), names));
        let year =
            find("year yyyy jahr").filter(|year| found.pattern.is_none() && self.mostly(*year, |cell| cell.len() == 4));
        let (joined, pattern) = match (year, find("month mo mm monat"), find("day dd dy tag"), find("doy dayofyear")) {
            (Some(year), Some(month), Some(day), _) => (vec![year, month, day], "%Y %m %d"),
            (Some(year), None, None, Some(day)) => (vec![year, day], "%Y %j"),
            _ => return Err(self.sample.no_time()),
        };
        (found.joined, found.pattern) = (joined, Some(TimePattern::new(pattern)));
        // Some portals head the time of day with its zone.
        let is_zone = |column: &usize| Mark::parse(&self.layout.heading(*column)).is_some();
        let beside = found.joined.last().map(|day| day + 1).filter(|next| numbers.contains(next) && is_zone(next));
        let is_past_an_hour = |column: &usize| self.data.iter().any(|row| row.cell(*column).len() > 2);
        if let Some(clock) = find("hhmm hourminute").or(beside.filter(is_past_an_hour)) {
            found.joined.push(clock);
            found.pattern = Some(TimePattern::new(&format!("{pattern} %H%M")));
        }
        Ok(())
    }
}

pub fn is_epoch(cell: &str) -> bool {
    number::billionths(cell.trim()).and_then(likely_unit).is_some()
}
