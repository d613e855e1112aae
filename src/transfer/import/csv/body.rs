//! The rows below the header, each with its time as written. Every pass over a file sees them through this.

use super::date::Written;
use super::layout::Layout;
use super::rows::{Row, Rows};
use super::timing::likely_unit;
use super::zone::Mark;
use super::{Fault, series, shorten};
use crate::model::{Error, NANOS_PER_SECOND, Result, Time};
use crate::transfer::import::{ImportOptions, Input};

pub enum When {
    Written(Written),
    /// Counted from `--start`.
    Exact(Time),
}

pub struct Body<'a> {
    layout: &'a Layout,
    options: &'a ImportOptions,
    rows: Rows<'a>,
    count: u64,
    /// The last cell in the column of zones, which most rows share, and its meaning.
    zone: (String, Option<Mark>),
    pub row: Row,
    pub time_text: String,
}

impl<'a> Body<'a> {
    pub fn open(input: &'a Input, layout: &'a Layout, options: &'a ImportOptions) -> Result<Self> {
        let rows = Rows::open(input, layout.encoding, layout.delimiter)?;
        Ok(Self {
            layout,
            options,
            rows,
            count: 0,
            zone: Default::default(),
            row: Row::default(),
            time_text: String::new(),
        })
    }

    pub fn bytes_read(&self) -> u64 {
        self.rows.bytes_read()
    }

    /// Moves to the next row, and gives its time or why it is a bad row.
    pub fn next(&mut self) -> Result<Option<Result<When, String>>> {
        while self.rows.read(&mut self.row)? {
            if self.row.line < self.layout.first_line {
                continue;
            }
            let when = match self.when() {
                Ok(None) => continue,
                Ok(Some(when)) => Ok(when),
                Err(Fault::Row(reason)) => Err(reason),
                Err(Fault::File(reason)) => return Err(Error::invalid(format!("line {} {reason}", self.row.line))),
            };
            let (cells, width) = (self.row.width(), self.layout.width);
            return Ok(Some(if cells > width {
                Err(format!("{cells} cells, but the table has {width} columns"))
            } else {
                when
            }));
        }
        Ok(None)
    }

    /// `None` for a comment or a repeated header.
    fn when(&mut self) -> Result<Option<When>, Fault> {
        let times = &self.layout.times;
        if times.joined.is_empty() {
            return self.counted();
        }
        self.time_text.clear();
        for column in &times.joined {
            self.time_text.push_str(self.row.cell(*column));
            self.time_text.push(' ');
        }
        self.time_text.pop();
        if let Some(written) = Written::parse(&self.time_text, times.pattern.as_ref()) {
            // A date beside an empty time of day is not midnight.
            if times.joined.iter().all(|column| !self.row.cell(*column).is_empty()) {
                let is_whole = times.parts.is_empty() && times.zone_column.is_none();
                return Ok(Some(When::Written(if is_whole { written } else { self.completed(written)? })));
            }
        }
        if self.is_remark()? {
            return Ok(None);
        }
        Err(Fault::Row(format!("{:?} is not a time", shorten(&self.time_text))))
    }

    /// Adds the parts of the time and the zone that have columns of their own.
    fn completed(&mut self, written: Written) -> Result<Written, Fault> {
        let (layout, mut clock) = (self.layout, written.clock().unwrap_or_default());
        let bad = |column, what| {
            Fault::Row(format!("{:?} in {} is {what}", shorten(self.row.cell(column)), layout.describe(column)))
        };
        for (column, part) in &layout.times.parts {
            clock.nanos_of_day +=
                part.nanos(self.row.cell(*column)).ok_or_else(|| bad(*column, "no part of a time"))?;
        }
        let date = match written {
            Written::Calendar { date, .. } => date,
            Written::Count(billionths) => {
                // A number of no known unit is refused later.
                let unit = self.options.time_unit.or_else(|| likely_unit(billionths));
                let added = i128::from(clock.nanos_of_day) * i128::from(NANOS_PER_SECOND);
                let added = unit.map_or(0, |unit| added / i128::from(unit.nanos()));
                return Ok(Written::Count(billionths.saturating_add(added)));
            }
        };
        if let Some(column) = layout.times.zone_column.filter(|_| clock.zone.is_none()) {
            let cell = self.row.cell(column);
            if cell != self.zone.0 {
                self.zone = (cell.to_owned(), Mark::in_column(cell).or_else(|| Mark::after_time(cell)));
            }
            clock.zone = Some(self.zone.1.ok_or_else(|| bad(column, "no zone"))?);
        }
        Ok(Written::Calendar { date, clock: Some(clock) })
    }

    fn counted(&mut self) -> Result<Option<When>, Fault> {
        let (Some(start), Some(rate)) = (self.options.start.map(|start| start.time()), self.options.rate) else {
            return Ok(None);
        };
        if self.row.follows_blank && self.count > 0 {
            return Err(Fault::File(
                "follows a blank row, which may or may not stand for a sample; remove it, or write NA there".into(),
            ));
        }
        if self.is_remark()? {
            return Ok(None);
        }
        let time = series::sample_time(start, rate, self.count);
        self.count += 1;
        Ok(Some(When::Exact(time.storable().map_err(|error| Fault::Row(error.to_string()))?)))
    }

    fn is_remark(&self) -> Result<bool, Fault> {
        let first = self.row.cell(0);
        // Spreadsheets write #N/A, #VALUE! and ##### where they have no value.
        let is_error = first == "#N/A" || first.ends_with(['!', '?', '#']) && !first.contains(' ') && first != "#";
        if first.starts_with('#') && !is_error {
            return Ok(true);
        }
        let Some(header) = &self.layout.header else { return Ok(false) };
        let is_same = |known: &Row| known.cells == self.row.cells;
        if is_same(header) || self.layout.above.iter().any(is_same) {
            return Ok(true);
        }
        let mut headings = self.layout.times.joined.iter().map(|column| header.cell(*column));
        if self.row.width() > 1
            && headings.any(|name| !name.is_empty() && self.row.cells.iter().any(|cell| cell == name))
        {
            return Err(Fault::File("starts another table, with other columns; put each in a file of its own".into()));
        }
        Ok(false)
    }
}
