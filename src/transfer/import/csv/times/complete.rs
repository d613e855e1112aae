//! Adds the columns without which a part of the time, or its zone, would be dropped.
//!
//! Their headings and cells can also be those of readings, so each needs more evidence than its looks.

use std::collections::{BTreeMap, BTreeSet};

use super::{Finder, Part, TimeColumns};
use crate::model::{Error, NANOS_PER_SECOND, Result};
use crate::transfer::import::csv::date::{Clock, Written};
use crate::transfer::import::csv::headings::{self, is_one_of, names_time};
use crate::transfer::import::csv::number::is_number;
use crate::transfer::import::csv::rows::Row;
use crate::transfer::import::csv::zone::Mark;

impl Finder<'_> {
    pub(super) fn complete(&self, found: &mut TimeColumns, notes: &mut Vec<String>) -> Result<()> {
        let half_days = self.next(found).filter(|next| self.holds_half_days(found, *next));
        found.joined.extend(half_days);
        let clocks = self.clocks(found);
        let units =
            [(Part::Clock, 86_400), (Part::Hour, 86_400), (Part::Minute, 3600), (Part::Second, 60), (Part::Milli, 1)];
        for (part, whole_seconds) in units {
            let last = found.parts.iter().map(|(_, part)| *part).max();
            let is_open = match clocks.as_slice() {
                // Epoch seconds have up to ten digits.
                [] => part == Part::Milli && self.data.iter().all(|row| found.text(row).len() <= 10),
                _ => clocks.iter().all(|clock| clock.nanos_of_day % (whole_seconds * NANOS_PER_SECOND) == 0),
            };
            if is_open && last.is_none_or(|last| last < part && (last != Part::Clock || part == Part::Milli)) {
                let column = self.column_for(found, part, last);
                found.parts.extend(column.map(|column| (column, part)));
            }
        }
        let is_doubtful = |column: &usize| match Part::of(&self.layout.heading(*column)) {
            Some(Part::Milli) => true,
            Some(Part::Hour) => {
                clocks.iter().all(|clock| clock.nanos_of_day == 0)
                    && self.nearly_all(*column, |cell| Part::Hour.nanos(cell).is_some())
            }
            _ => false,
        };
        notes.extend(self.next(found).filter(is_doubtful).map(|column| {
            let name = self.layout.describe(column);
            format!("{name} is stored as values; if it is a part of the time, give --time-column for each part")
        }));

        // A heading that names the zone is nearer to the times than a column, which may be about the station.
        let is_stated = found.joined.iter().any(|column| Mark::within(&self.layout.heading(*column)).is_some());
        if !is_stated && !clocks.is_empty() && clocks.iter().all(|clock| clock.zone.is_none()) {
            found.zone_column = self.zone_column(found, notes)?;
        }
        Ok(())
    }

    fn is_free(&self, found: &TimeColumns, column: usize) -> bool {
        let layout = self.layout;
        let is_picked = self.sample.options.column.iter().any(|name| layout.find(name, "").ok() == Some(column));
        let is_taken = is_picked || layout.key_columns.contains(&column) || found.all().any(|used| used == column);
        // The last free column holds the values.
        column < layout.width && !is_taken && found.all().count() + layout.key_columns.len() + 1 < layout.width
    }

    fn next(&self, found: &TimeColumns) -> Option<usize> {
        found.all().last().map(|last| last + 1).filter(|next| self.is_free(found, *next))
    }

    fn nearly_all(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.data.iter().filter(|row| test(row.cell(column))).count() * 10 >= self.data.len() * 9
    }

    fn clocks(&self, found: &TimeColumns) -> Vec<Clock> {
        let written = self.data.iter().filter_map(|row| Written::parse(&found.text(row), found.pattern.as_ref()));
        written.filter_map(Written::clock).collect()
    }

    /// Beside times that a clock of twelve hours cannot show, AM and PM only name a shift.
    fn holds_half_days(&self, found: &TimeColumns, column: usize) -> bool {
        let is_half_day = |cell: &str| ["am", "pm", "a.m.", "p.m."].iter().any(|word| word.eq_ignore_ascii_case(cell));
        let heading = self.layout.heading(column);
        let first_hour = i64::from(!heading.is_empty() && !is_one_of(&heading, "ampm meridiem"));
        let is_of_twelve =
            |clock: &Clock| (first_hour..=12).contains(&(clock.nanos_of_day / (3600 * NANOS_PER_SECOND)));
        found.pattern.is_none()
            && self.mostly(column, is_half_day)
            && !is_one_of(&heading, "shift")
            && self.data.iter().any(|row| found.text(row).contains(':'))
            && self.clocks(found).iter().all(is_of_twelve)
    }

    /// `last` is the smallest part that has been found.
    fn column_for(&self, found: &TimeColumns, part: Part, last: Option<Part>) -> Option<usize> {
        let (layout, beside, repeats) = (self.layout, self.next(found), self.repeats(found));
        let is_detected = self.sample.options.time_column.is_empty();
        (0..layout.width).find(|column| {
            let (heading, is_beside) = (layout.heading(*column), Some(*column) == beside);
            let orders_rows = || self.orders_rows(found, *column, part);
            // "HR" may be a humidity, "min" a minimum and "ms" a delay, so a heading alone is not enough for those.
            let is_likely = match part {
                Part::Clock => {
                    is_beside
                        && (repeats || heading.is_empty() || names_time(&heading) || headings::names_clock(&heading))
                }
                _ if Part::of(&heading) != Some(part) => false,
                Part::Hour if is_one_of(&heading, "hr") => {
                    orders_rows() || is_beside && Part::of(&layout.heading(column + 1)) == Some(Part::Minute)
                }
                Part::Hour => repeats || is_beside && is_detected,
                Part::Minute => is_beside && (last == Some(Part::Hour) || repeats && heading.len() > 3),
                Part::Second => is_beside && (last == Some(Part::Minute) || repeats),
                Part::Milli => {
                    let follows_clock = last == Some(Part::Second) || found.joined.len() > 1 && heading.len() > 2;
                    is_beside && is_detected && (follows_clock || orders_rows())
                }
            };
            is_likely && self.is_free(found, *column) && self.mostly(*column, |cell| part.nanos(cell).is_some())
        })
    }

    /// Whether rows often share a time, and the column then only rises or only falls, as no reading would.
    fn orders_rows(&self, found: &TimeColumns, column: usize, part: Part) -> bool {
        let (mut latest, mut rises, mut falls) = (BTreeMap::new(), 0_usize, 0_usize);
        for row in self.data {
            let others = self.layout.key_columns.iter().chain(found.parts.iter().map(|(column, _)| column));
            let key = (found.text(row), Vec::from_iter(others.map(|column| row.cell(*column))));
            let Some(nanos) = part.nanos(row.cell(column)) else { continue };
            if let Some(before) = latest.insert(key, nanos) {
                rises += usize::from(nanos > before);
                falls += usize::from(nanos < before);
            }
        }
        rises.max(falls) * 20 >= self.data.len() && rises.min(falls) * 10 <= rises + falls
    }

    fn zone_column(&self, found: &TimeColumns, notes: &mut Vec<String>) -> Result<Option<usize>> {
        let (layout, beside) = (self.layout, self.next(found));
        for column in (0..layout.width).filter(|column| self.is_free(found, *column)) {
            let heading = layout.heading(column);
            let follows_time = Some(column) == beside && heading.is_empty();
            if headings::names_zone(&heading) {
                if !self.mostly(column, |cell| Mark::in_column(cell).is_some()) {
                    continue;
                } else if !is_one_of(&heading, "tz") || !self.is_like_readings(column) {
                    return Ok(Some(column));
                }
                let name = layout.describe(column);
                notes.push(format!(
                    "{name} is stored as values; if it is the zone, call it utc_offset or give --timezone"
                ));
            } else if self.nearly_all(column, is_offset_from_utc) {
                return Ok(Some(column));
            } else if (follows_time || headings::hints_at_zone(&heading)) && self.holds_zones(column) {
                // -1000 is the zone of Hawaii, and a round reading too.
                if !self.data.iter().all(|row| row.cell(column).starts_with("-1") && is_number(row.cell(column))) {
                    return Ok(Some(column));
                } else if follows_time && layout.delimiter == b' ' && self.sample.options.time_column.is_empty() {
                    return Err(Error::invalid(format!(
                        "{} could be the zone or values; give --time-column for each part of the time, with or \
                         without it",
                        layout.describe(column)
                    )));
                }
                let name = layout.describe(column);
                notes.push(format!("{name} is stored as values; if it is the zone, give --time-column for it too"));
            }
        }
        Ok(None)
    }

    /// `Tz` is also a wave's period and a torque. A zone stays the same but for the hour of summer time.
    fn is_like_readings(&self, column: usize) -> bool {
        let seconds = |row: &&Row| match Mark::in_column(row.cell(column)) {
            Some(Mark::Offset(seconds)) => Some(seconds),
            _ => None,
        };
        let offsets = Vec::from_iter(BTreeSet::from_iter(self.data.iter().filter_map(seconds)));
        let is_steady = matches!(offsets.as_slice(), [_]) || matches!(offsets.as_slice(), [a, b] if b - a == 3600);
        let has_axes = (0..self.layout.width).any(|other| is_one_of(&self.layout.heading(other), "tx ty"));
        self.mostly(column, |cell| is_number(cell) && !is_padded_offset(cell))
            && (!is_steady || has_axes || self.layout.heading(column) == "Tz")
    }

    fn holds_zones(&self, column: usize) -> bool {
        let cells = BTreeSet::from_iter(self.data.iter().map(|row| row.cell(column)));
        let is_unnamed = self.layout.heading(column).is_empty();
        // A signed reading has neither leading zeros nor so few values, and WET and WEST are words too.
        self.nearly_all(column, |cell| match Mark::parse(cell) {
            Some(Mark::Offset(seconds)) if is_number(cell) => {
                let is_unlike_reading = is_padded_offset(cell) || cell.len() == 5 && seconds % 3600 == 0;
                seconds % 900 == 0 && seconds.abs() <= 14 * 3600 && is_unlike_reading && cells.len() <= 2
            }
            mark => mark.is_some() && cell.len() > 2 && (!cell.starts_with(['W', 'w']) || is_unnamed) || cell == "Z",
        })
    }
}

/// As in `+0200` and `-0500`.
fn is_padded_offset(cell: &str) -> bool {
    cell.len() == 5 && !cell.contains(['.', ',']) && (cell.starts_with('+') || cell.starts_with("-0"))
}

/// As in `UTC+02:00`, which is a zone under any heading.
fn is_offset_from_utc(cell: &str) -> bool {
    (cell.starts_with("UTC") || cell.starts_with("GMT")) && cell.len() > 3 && Mark::parse(cell).is_some()
}
