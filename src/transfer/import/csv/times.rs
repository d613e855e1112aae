//! Finds the columns that make up a row's time, with every part of it that stands in a column of its own.

use std::collections::BTreeSet;

use super::date::{self, Written};
use super::headings::{self, is_one_of, names_time};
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
        finder.complete(&mut found, notes);
        if is_calendar && found.parts.is_empty() && finder.repeats(&found) && layout.key_columns.is_empty() {
            return Err(Error::invalid(
                "rows have the same year and day; give --time-column for each part of the time, with --time-format, or \
                 --stream-column if they are of several sensors",
            ));
        }
        let added = found.joined.iter().skip(joined).chain(found.parts.iter().skip(parts).map(|(column, _)| column));
        notes.extend(added.map(|column| format!("{} is read as a part of the time", layout.describe(*column))));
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

    /// Adds the columns without which a part of the time would be dropped.
    fn complete(&self, found: &mut TimeColumns, notes: &mut Vec<String>) {
        let (layout, options) = (self.layout, self.sample.options);
        let picked = Vec::from_iter(options.column.iter().filter_map(|name| layout.find(name, "").ok()));
        let is_free = |found: &TimeColumns, column: usize| {
            let is_taken = picked.contains(&column)
                || layout.key_columns.contains(&column)
                || found.all().any(|used| used == column);
            // The last free column holds the values.
            column < layout.width && !is_taken && found.all().count() + layout.key_columns.len() + 1 < layout.width
        };
        let next = |found: &TimeColumns| found.all().last().map(|last| last + 1).filter(|next| is_free(found, *next));
        let is_half_day = |cell: &str| ["am", "pm", "a.m.", "p.m."].iter().any(|word| word.eq_ignore_ascii_case(cell));
        if let Some(column) = next(found).filter(|next| found.pattern.is_none() && self.mostly(*next, is_half_day)) {
            found.joined.push(column);
        }

        let written = self.data.iter().filter_map(|row| Written::parse(&found.text(row), found.pattern.as_ref()));
        let clocks = Vec::from_iter(written.filter_map(Written::clock));
        if clocks.is_empty() {
            return;
        }
        let repeats = self.repeats(found);
        let units =
            [(Part::Clock, 86_400), (Part::Hour, 86_400), (Part::Minute, 3600), (Part::Second, 60), (Part::Milli, 1)];
        for (part, whole_seconds) in units {
            let last = found.parts.iter().map(|(_, part)| *part).max();
            let is_open = clocks.iter().all(|clock| clock.nanos_of_day % (whole_seconds * NANOS_PER_SECOND) == 0)
                && last.is_none_or(|last| last < part && (last != Part::Clock || part == Part::Milli));
            let beside = next(found);
            let fits = |column: &usize| {
                let (heading, is_beside) = (layout.heading(*column), Some(*column) == beside);
                let is_named = Part::of(&heading) == Some(part);
                // "min" may be a minimum and "ms" a delay, so a heading alone is not enough for those.
                let is_likely = match part {
                    Part::Clock => is_beside && (repeats || heading.is_empty() || names_time(&heading)),
                    Part::Hour => is_named && (is_beside || repeats),
                    Part::Minute => is_named && is_beside && (last == Some(Part::Hour) || repeats && heading.len() > 3),
                    Part::Second => is_named && is_beside && (last == Some(Part::Minute) || repeats),
                    Part::Milli => is_named && is_beside && (last.is_some() || repeats || found.joined.len() > 1),
                };
                is_likely && is_free(found, *column) && self.mostly(*column, |cell| part.nanos(cell).is_some())
            };
            if let Some(column) = (0..layout.width).find(fits).filter(|_| is_open) {
                found.parts.push((column, part));
            }
        }
        if let Some(column) = next(found).filter(|next| Part::of(&layout.heading(*next)) == Some(Part::Milli)) {
            let name = layout.describe(column);
            notes.push(format!(
                "{name} is stored as values; if it is a part of the time, give --time-column for each part"
            ));
        }

        // A heading that names the zone is nearer to the times than a column, which may be about the station.
        let is_stated = found.joined.iter().any(|column| Mark::within(&layout.heading(*column)).is_some());
        if !is_stated && clocks.iter().all(|clock| clock.zone.is_none()) {
            let beside = next(found);
            found.zone_column =
                (0..layout.width).find(|column| is_free(found, *column) && self.holds_zones(*column, beside));
        }
    }

    fn holds_zones(&self, column: usize, beside: Option<usize>) -> bool {
        let heading = self.layout.heading(column);
        if headings::names_zone(&heading) {
            return self.mostly(column, |cell| Mark::in_column(cell).is_some());
        }
        let cells = BTreeSet::from_iter(self.data.iter().map(|row| row.cell(column)));
        // A signed reading has neither leading zeros nor so few values, and WET and WEST are words too.
        let is_zone = |cell: &str| match Mark::parse(cell) {
            Some(Mark::Offset(seconds)) if is_number(cell) => {
                let is_unlike_reading = cell.starts_with('+') || cell.starts_with("-0") || seconds % 3600 == 0;
                cell.len() == 5
                    && seconds % 900 == 0
                    && seconds.abs() <= 14 * 3600
                    && is_unlike_reading
                    && cells.len() <= 2
            }
            mark => {
                mark.is_some() && cell.len() > 2 && (!cell.starts_with(['W', 'w']) || heading.is_empty()) || cell == "Z"
            }
        };
        let is_in_place = (Some(column) == beside && heading.is_empty()) || is_one_of(&heading, "zone offset");
        is_in_place && self.data.iter().filter(|row| is_zone(row.cell(column))).count() * 10 >= self.data.len() * 9
    }
}

pub fn is_epoch(cell: &str) -> bool {
    number::billionths(cell.trim()).and_then(likely_unit).is_some()
}
