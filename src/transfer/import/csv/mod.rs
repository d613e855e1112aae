//! CSV files as people save them.
//!
//! Nothing is stored until the whole file has been read once, because its last row may settle what its first means.
//! What no row settles is an error that names the flag which does.

mod body;
mod column;
mod conflicts;
mod date;
pub(super) mod dialect;
mod evidence;
mod headings;
mod keys;
mod layout;
mod load;
mod missing;
mod naming;
mod number;
mod pattern;
mod place;
mod reading;
mod rehearse;
mod rows;
mod sample;
mod scan;
mod series;
mod summer;
#[cfg(test)]
pub(super) mod tests;
mod times;
mod timing;
mod units;
mod zone;

use std::fmt;

use encoding_rs::Encoding;

use self::dialect::Dialect;
use self::layout::Layout;
pub(super) use self::missing::Missing;
use self::rehearse::{Findings, Rehearsal};
pub(super) use self::rows::{MAX_ROW_BYTES, Row, encoding_of};
use self::scan::Plan;
pub(super) use self::series::CellType;
use super::{Feed, ImportOptions, Input, Place};
use crate::model::{Error, Result, SampleType};

/// Rows of text, and what their format says about them.
pub(super) struct Table {
    pub input: Input,
    pub encoding: &'static Encoding,
    pub dialect: Dialect,
}

/// A table that has been read through, and can be stored.
pub(super) struct Checked {
    input: Input,
    /// `None` for a header without rows.
    reading: Option<(Layout, Plan, Findings)>,
}

pub(super) fn import(
    input: &Input,
    encoding: &'static Encoding,
    options: &ImportOptions,
    feed: &mut Feed,
) -> Result<()> {
    check_file(input, encoding, false, options)?.iter().try_for_each(|table| table.store(options, feed))
}

/// Reads all tables of a file through, so that none is stored if one is refused.
pub(super) fn check_file(
    input: &Input,
    encoding: &'static Encoding,
    is_sheet: bool,
    options: &ImportOptions,
) -> Result<Vec<Checked>> {
    let mut tables = dialect::tables(input, encoding, is_sheet.then_some(b','), options)?;
    tables.iter_mut().for_each(|table| table.dialect.writes_points |= is_sheet);
    tables.into_iter().map(|table| table.check(options)).collect()
}

impl Table {
    pub fn check(self, options: &ImportOptions) -> Result<Checked> {
        check_flags(options)?;
        let Self { input, encoding, dialect } = self;
        let Some(layout) = Layout::detect(&input, encoding, dialect, options)? else {
            return Ok(Checked { input, reading: None });
        };
        let plan = scan::scan(&input, &layout, options)?;
        let findings = Rehearsal { input: &input, layout: &layout, options, plan: &plan }.run()?;
        Ok(Checked { input, reading: Some((layout, plan, findings)) })
    }
}

impl Checked {
    pub fn store(&self, options: &ImportOptions, feed: &mut Feed) -> Result<()> {
        let (input, path) = (&self.input, self.input.path());
        let Some((layout, plan, findings)) = &self.reading else {
            feed.note(path, "a header without rows");
            return Ok(());
        };
        if !layout.dialect.name.is_empty() {
            feed.detected(path, &format!("dialect: {}", layout.dialect.name));
        }
        let times = Vec::from_iter(layout.times.all().map(|column| layout.describe(column))).join(", ");
        if !times.is_empty() {
            feed.detected(path, &format!("time: {times}"));
            let zone =
                if plan.timing.has_own_zones { "as each time gives it".into() } else { plan.timing.zone.to_string() };
            feed.detected(path, &format!("zone: {zone}"));
        }
        plan.notes.iter().chain(&findings.notes).for_each(|note| feed.note(path, note));
        plan.naming.stem().into_iter().for_each(|stem| feed.named_after(path, stem));
        plan.passed_over.iter().for_each(|(line, reason)| feed.skip(path, Place::Line(*line), reason));
        load::load(&Rehearsal { input, layout, options, plan }, findings, feed)
    }
}

fn check_flags(options: &ImportOptions) -> Result<()> {
    if options.rate.is_none() && options.start.is_some() {
        return Err(Error::invalid("--start needs --rate, for samples without times, or --type, for a file as it is"));
    }
    match (options.rate, options.sample_type, options.value_type) {
        (None, None | Some(SampleType::F64 | SampleType::F32), _) | (None, _, Some(_)) => {}
        (None, ..) => {
            return Err(Error::invalid("without --rate, --sample-type must be f64, f32, i64, u64, bool or text"));
        }
        (Some(_), None, Some(_)) => {
            return Err(Error::invalid("with --rate, --sample-type must be f64, f32, i64, i32, i16 or i8"));
        }
        _ => {}
    }
    Ok(())
}

/// Why a row cannot be read.
enum Fault {
    /// The row is skipped and reported.
    Row(String),
    /// The row leaves open what the file means, so none of it is imported.
    File(String),
}

impl Fault {
    fn row(reason: &str) -> Self {
        Self::Row(reason.to_owned())
    }

    /// Puts the cell at fault before the reason.
    fn about(mut self, cell: &str) -> Self {
        let (Self::Row(reason) | Self::File(reason)) = &mut self;
        *reason = format!("{:?} {reason}", shorten(cell));
        self
    }
}

/// A cell that a message points to.
#[derive(Clone)]
struct Example {
    line: u64,
    text: String,
}

impl Example {
    fn keep_first(slot: &mut Option<Self>, line: u64, text: &str) {
        slot.get_or_insert_with(|| Self { line, text: shorten(text) });
    }
}

impl fmt::Display for Example {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} (line {})", self.text, self.line)
    }
}

fn shorten(cell: &str) -> String {
    let mut letters = cell.chars();
    let start: String = letters.by_ref().take(40).collect();
    if letters.next().is_some() { start + "…" } else { start }
}
