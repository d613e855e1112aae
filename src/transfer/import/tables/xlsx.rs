//! Excel's workbooks. A line is a row of a sheet.

use std::io::BufReader;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};
use encoding_rs::UTF_8;

use super::{MAX_COLUMNS, check_row, too_wide, typed_number, unless_panicking};
use crate::model::{Error, Result};
use crate::transfer::import::csv::dialect::Dialect;
use crate::transfer::import::csv::dialect::rewrite::{Rewriter, rewrite};
use crate::transfer::import::input::Seekable;
use crate::transfer::import::unpack::{Allowance, Zip};
use crate::transfer::import::{Decimal, Feed, ImportOptions, Input, Place, csv};

type Workbook = Xlsx<BufReader<Box<dyn Seekable>>>;

pub fn import(input: &Input, options: &ImportOptions, allowance: &mut Allowance, feed: &mut Feed) -> Result<()> {
    Zip::open(input)?.measure(allowance)?;
    feed.is_inside = true;
    let mut sheets = unless_panicking("xlsx", || sheets_with_digits(input, options, allowance))?;
    let names = Vec::from_iter(sheets.iter().map(|(name, _)| name.clone()));
    let is_named_after_sheet = names.len() > 1 && (options.sheet.is_none() || options.stream.is_none());
    sheets.retain(|(name, _)| options.sheet.as_ref().is_none_or(|wanted| is_called(name, wanted)));
    let (mut tables, mut refusals) = (Vec::new(), Vec::new());
    for (name, sheet) in sheets {
        let sheet = if is_named_after_sheet { sheet.into_sheet(&name) } else { sheet };
        match csv::check_file(&sheet, UTF_8, true, options) {
            Ok(checked) => tables.push((name, checked)),
            Err(error) => refusals.push(format!("sheet {name:?}: {error}")),
        }
    }
    if tables.is_empty() {
        return Err(Error::invalid(match &options.sheet {
            _ if !refusals.is_empty() => refusals.join("; "),
            Some(wanted) => format!("--sheet {wanted:?}: no such sheet has a table; the workbook has {names:?}"),
            None => "no sheet has a table".to_owned(),
        }));
    }
    refusals.iter().for_each(|refusal| feed.skip(input.path(), Place::File, format!("{refusal}; --sheet picks one")));
    for (name, checked) in tables {
        feed.note(input.path(), &format!("reading the sheet {name:?}"));
        checked.iter().try_for_each(|table| table.store(options, feed))?;
    }
    Ok(())
}

fn is_called(name: &str, wanted: &str) -> bool {
    name.to_lowercase() == wanted.to_lowercase()
}

/// Each sheet as CSV, except those that are hidden or have not a single digit.
fn sheets_with_digits(
    input: &Input,
    options: &ImportOptions,
    allowance: &mut Allowance,
) -> Result<Vec<(String, Input)>> {
    let mut workbook: Workbook = Xlsx::new(BufReader::new(input.seekable()?)).map_err(unreadable)?;
    let mut sheets = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec() {
        let is_wanted = options.sheet.as_ref().is_some_and(|wanted| is_called(&sheet.name, wanted));
        if sheet.typ == SheetType::WorkSheet && (sheet.visible == SheetVisible::Visible || is_wanted) {
            let mut has_digits = false;
            let tables = rewrite(input, b',', allowance, |out| {
                write_sheet(&mut workbook, &sheet.name, options.decimal, out).map(|found| has_digits = found)
            })?;
            sheets.extend(tables.into_iter().filter(|_| has_digits).map(|table| (sheet.name.clone(), table.input)));
        }
    }
    Ok(sheets)
}

fn write_sheet(workbook: &mut Workbook, name: &str, decimal: Option<Decimal>, out: &mut Rewriter) -> Result<bool> {
    let mut reader = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
    let (mut line, mut cells, mut has_digits) = (1, Vec::<String>::new(), false);
    let mut row_bytes = 0;
    out.begin(line, Dialect::default())?;
    while let Some(cell) = reader.next_cell().map_err(unreadable)? {
        let ((row, column), text) = (cell.get_position(), text_of(cell.get_value(), decimal));
        if let DataRef::SharedString(shared) = cell.get_value() {
            out.pass_over(shared.len().saturating_sub(text.len()))?;
        }
        if text.is_empty() {
            continue;
        } else if column as usize >= MAX_COLUMNS {
            return Err(too_wide());
        } else if u64::from(row) + 1 != line {
            out.row(std::mem::replace(&mut line, u64::from(row) + 1), cells.drain(..))?;
            row_bytes = 0;
        }
        row_bytes += text.len();
        check_row(line, row_bytes)?;
        has_digits |= text.contains(|letter: char| letter.is_ascii_digit());
        cells.resize(cells.len().max(column as usize + 1), String::new());
        cells.get_mut(column as usize).into_iter().for_each(|slot| slot.clone_from(&text));
    }
    out.row(line, cells).map(|()| has_digits)
}

fn text_of(value: &DataRef, decimal: Option<Decimal>) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => typed_number(number.to_string(), decimal),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => one_line(text),
        DataRef::SharedString(text) => one_line(text),
        DataRef::DateTime(time) => {
            let millis = (time.as_f64() * 86_400_000.0).round() as i64;
            let clock = |millis: i64| {
                format!(
                    "{:02}:{:02}:{:02}.{:03}",
                    millis / 3_600_000,
                    millis / 60_000 % 60,
                    millis / 1000 % 60,
                    millis % 1000
                )
            };
            if time.is_duration() || millis <= 86_400_000 {
                return clock(millis);
            }
            // The day is that of the rounded time, which may be the next.
            let (year, month, day, hour, ..) = time.to_ymd_hms_milli();
            let date = chrono::NaiveDate::from_ymd_opt(year.into(), month.into(), day.into());
            match (date, millis % 86_400_000) {
                (Some(date), 0) if hour > 0 => date.succ_opt().unwrap_or(date).to_string(),
                (Some(date), 0) => date.to_string(),
                (Some(date), of_day) => format!("{date} {}", clock(of_day)),
                (None, _) => "#VALUE!".to_owned(),
            }
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

fn one_line(text: &str) -> String {
    text.trim().replace(['\r', '\n'], " ")
}

fn unreadable(error: XlsxError) -> Error {
    Error::invalid(format!("cannot read the workbook: {error}"))
}
