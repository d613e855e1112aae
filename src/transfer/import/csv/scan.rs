//! The first pass over a whole file. It stores nothing, and ends in a plan or in what is ambiguous.

use super::Example;
use super::body::{Body, When};
use super::layout::Layout;
use super::naming::Naming;
use super::number::{self, Shape};
use super::rows::Row;
use super::series::CellType;
use super::timing::{Evidence, Timing};
use crate::model::{Error, Result, SampleType, ValueType};
use crate::transfer::import::{Decimal, ImportOptions, Input, PIECE_POINTS};

/// How to read every row.
pub struct Plan {
    pub timing: Timing,
    pub decimal: Decimal,
    /// The columns to import.
    pub columns: Vec<(usize, CellType)>,
    pub naming: Naming,
    pub notes: Vec<String>,
    /// The first number of each column that is left out for being mostly text.
    pub passed_over: Vec<(u64, String)>,
}

pub fn scan(input: &Input, layout: &Layout, options: &ImportOptions) -> Result<Plan> {
    let picked = options.column.iter().map(|name| layout.find(name, "--column")).collect::<Result<Vec<_>>>()?;
    let is_free = |column: &usize| !layout.time_columns.contains(column) && layout.stream_column != Some(*column);
    if let Some(column) = picked.iter().find(|column| !is_free(column)) {
        return Err(Error::invalid(format!("--column: {} holds the times or the streams", layout.describe(*column))));
    }
    let mut columns: Vec<Column> = (0..layout.width).filter(is_free).map(|index| Column::new(index, options)).collect();
    let evidence = survey(Body::open(input, layout, options)?, &mut columns)?;

    let mut notes = Vec::new();
    let timing = evidence.settle(options, &mut notes)?;
    // A column of words must not get the name that the only column of numbers has.
    let offered = columns
        .iter()
        .filter(|column| options.words().is_some() || column.holds_values(layout) || picked.contains(&column.index))
        .count();
    let (chosen, others): (Vec<&Column>, Vec<&Column>) = columns.iter().partition(|column| {
        if picked.is_empty() { column.holds_values(layout) } else { picked.contains(&column.index) }
    });
    if chosen.iter().all(|column| column.numbers == 0) {
        if let Some(column) = others.iter().find(|column| column.numbers > 0 && picked.is_empty()) {
            let name = layout.describe(column.index);
            return Err(Error::invalid(format!("{name} is mostly text or has no name; --column imports its numbers")));
        }
        return Err(Error::invalid(
            "no row has both a time and a number; check --column, --time-column and --time-format",
        ));
    }
    let passed_over = if picked.is_empty() { leave_out(&others, layout, &mut notes)? } else { Vec::new() };
    let decimal = options.decimal.map_or_else(|| decimal_mark(&chosen, layout, &mut notes), Ok)?;
    for column in chosen.iter().filter(|column| column.missing > 0) {
        notes.push(format!("{} has no value in {} of its rows", layout.describe(column.index), column.missing));
    }
    let indexes: Vec<usize> = chosen.iter().map(|column| column.index).collect();
    let naming = Naming::new(input, layout, options, &indexes, offered, &mut notes)?;
    let columns = chosen.iter().map(|column| (column.index, column.cell_type(options))).collect();
    notes.extend(chosen.iter().filter_map(|column| column.note_on_digits(layout, options)));
    Ok(Plan { timing, decimal, columns, naming, notes, passed_over })
}

fn survey(mut body: Body, columns: &mut [Column]) -> Result<Evidence> {
    let mut evidence = Evidence::default();
    let (mut previous, mut previous_time, mut cells_at_this_time) = (Row::default(), String::new(), 0);
    while let Some(when) = body.next()? {
        let Ok(when) = when else { continue };
        let mut repeats_time = false;
        if let When::Written(written) = when {
            evidence.add(body.row.line, &body.time_text, written);
            repeats_time = body.time_text == previous_time;
        }
        // Rows of one time are never parted, so this bounds what an import holds.
        cells_at_this_time = if repeats_time { cells_at_this_time + columns.len() } else { 0 };
        if cells_at_this_time > 16 * PIECE_POINTS {
            return Err(Error::invalid("over 16 million values in a row have the same time; check --time-column"));
        }
        columns.iter_mut().for_each(|column| column.add(&body.row, repeats_time.then_some(&previous)));
        std::mem::swap(&mut previous, &mut body.row);
        std::mem::swap(&mut previous_time, &mut body.time_text);
    }
    Ok(evidence)
}

/// What one column's cells were.
#[derive(Default)]
struct Column {
    index: usize,
    numbers: u64,
    texts: u64,
    missing: u64,
    first_number: Option<Example>,
    needs_point: Option<Example>,
    needs_comma: Option<Example>,
    either_with_point: Option<Example>,
    either_with_comma: Option<Example>,
    /// Text that is all that tells a row from the one before, as a sensor's name would.
    tells_rows_apart: Option<Example>,
    exceeds_i32: bool,
    exceeds_i64: bool,
    exceeds_u64: bool,
    /// The first integer that a float would round.
    wide: Option<Example>,
    /// The first of those that no 64 bits hold.
    too_wide: Option<Example>,
    /// Set if booleans or texts are asked for. They then count as numbers.
    words: Option<ValueType>,
}

impl Column {
    fn new(index: usize, options: &ImportOptions) -> Self {
        Self { index, words: options.words(), ..Self::default() }
    }

    fn add(&mut self, row: &Row, same_time: Option<&Row>) {
        let cell = row.cell(self.index);
        let keep = |slot: &mut Option<Example>| Example::keep_first(slot, row.line, cell);
        let shape = match self.words.map(|words| CellType::Value(words).parse(cell, Decimal::Point)) {
            Some(Some(_)) => Shape::Plain,
            Some(None) if number::is_missing(cell) => Shape::Missing,
            Some(None) => Shape::Text,
            None => Shape::of(cell),
        };
        match shape {
            Shape::Empty | Shape::Missing => self.missing += 1,
            Shape::Text => {
                self.texts += 1;
                if same_time.is_some_and(|previous| ![cell, ""].contains(&previous.cell(self.index))) {
                    keep(&mut self.tells_rows_apart);
                }
            }
            Shape::Plain => {}
            Shape::Needs(Decimal::Point) => keep(&mut self.needs_point),
            Shape::Needs(Decimal::Comma) => keep(&mut self.needs_comma),
            Shape::Either if cell.contains(',') => keep(&mut self.either_with_comma),
            Shape::Either => keep(&mut self.either_with_point),
        }
        if shape.is_number() {
            self.numbers += 1;
            keep(&mut self.first_number);
            let whole = number::normalize(cell, Decimal::Point).filter(|_| shape == Shape::Plain);
            let whole = whole.and_then(|text| text.parse::<i128>().ok()).filter(|_| self.words.is_none());
            let [is_i64, is_u64] =
                whole.map_or([false; 2], |whole| [i64::try_from(whole).is_ok(), u64::try_from(whole).is_ok()]);
            (self.exceeds_i64, self.exceeds_u64) = (self.exceeds_i64 | !is_i64, self.exceeds_u64 | !is_u64);
            if whole.is_some_and(|whole| number::is_rounded(cell, Decimal::Point, whole as f64)) {
                keep(if is_i64 || is_u64 { &mut self.wide } else { &mut self.too_wide });
            }
            self.exceeds_i32 |= whole.is_none_or(|whole| i32::try_from(whole).is_err());
        }
    }

    /// A named column that is empty counts, so that streams keep their names on a day when one sensor is silent. One
    /// without a name below a header is a row index.
    fn holds_values(&self, layout: &Layout) -> bool {
        let is_named = !layout.heading(self.index).is_empty();
        self.numbers >= self.texts && (is_named || (layout.header.is_none() && self.numbers > 0))
    }

    fn cell_type(&self, options: &ImportOptions) -> CellType {
        match (options.rate, options.sample_type, options.value_type) {
            (None, _, Some(value_type)) => CellType::Value(value_type),
            (_, Some(sample_type), _) => CellType::Sample(sample_type),
            (Some(_), ..) if !self.exceeds_i32 => CellType::Sample(SampleType::I32),
            (Some(_), ..) if !self.exceeds_i64 => CellType::Sample(SampleType::I64),
            (Some(_), ..) => CellType::Sample(SampleType::F64),
            _ if self.wide.is_some() && !self.exceeds_i64 => CellType::Value(ValueType::I64),
            _ if self.wide.is_some() && !self.exceeds_u64 => CellType::Value(ValueType::U64),
            _ => CellType::Number,
        }
    }

    /// Tells what becomes of the integers that a float would round.
    fn note_on_digits(&self, layout: &Layout, options: &ImportOptions) -> Option<String> {
        let (name, example) = (layout.describe(self.index), self.too_wide.as_ref().or(self.wide.as_ref())?);
        Some(match self.cell_type(options) {
            CellType::Value(value_type) if options.value_type.is_none() => {
                format!("{name} is stored as {value_type}, since a float would round {example}")
            }
            CellType::Number if self.too_wide.is_none() => {
                format!("{name} keeps {example} and its like as integers among floats")
            }
            CellType::Number | CellType::Sample(SampleType::F64 | SampleType::F32) => {
                format!("{name} is stored as floats, which round {example}; --sample-type text keeps every digit")
            }
            _ => return None,
        })
    }
}

fn leave_out(columns: &[&Column], layout: &Layout, notes: &mut Vec<String>) -> Result<Vec<(u64, String)>> {
    let mut passed_over = Vec::new();
    for column in columns.iter().filter(|column| column.numbers + column.texts > 0) {
        let name = layout.describe(column.index);
        if let Some(example) = column.tells_rows_apart.as_ref().filter(|_| layout.stream_column.is_none()) {
            return Err(Error::invalid(format!(
                "rows of the same time differ in {name}, as at {example}; if it names the sensor give --stream-column \
                 {}, and otherwise pick the values with --column",
                column.index + 1
            )));
        }
        match &column.first_number {
            None => notes.push(format!("{name} is text, and is left out")),
            Some(_) if column.numbers >= column.texts => notes.push(format!("{name} has no name, and is left out")),
            Some(first) => passed_over.push((
                first.line,
                format!("{name} is mostly text, so its {} numbers are left out; --column imports them", column.numbers),
            )),
        }
    }
    Ok(passed_over)
}

fn decimal_mark(columns: &[&Column], layout: &Layout, notes: &mut Vec<String>) -> Result<Decimal> {
    let first = |pick: fn(&Column) -> &Option<Example>| columns.iter().find_map(|column| pick(column).as_ref());
    // Where commas part the cells, 1.234 is what it says. Programs that write decimal commas use semicolons or tabs.
    let point_is_open = b";\t".contains(&layout.delimiter);
    let open = first(|column| &column.either_with_comma)
        .or(first(|column| &column.either_with_point).filter(|_| point_is_open));
    let problem = match (first(|column| &column.needs_point), first(|column| &column.needs_comma), open) {
        (Some(point), Some(comma), _) => format!("{point} has a decimal point, but {comma} a decimal comma"),
        (None, None, Some(open)) => format!("the mark in {open} could be a decimal mark or separate thousands"),
        (None, Some(comma), _) => {
            notes.push(format!("numbers are read with a decimal comma, as in {comma}"));
            return Ok(Decimal::Comma);
        }
        (Some(point), None, _) => {
            if let Some(grouped) = first(|column| &column.either_with_comma) {
                notes.push(format!("the comma in {grouped} is read as separating thousands, going by {point}"));
            }
            return Ok(Decimal::Point);
        }
        (None, None, None) => return Ok(Decimal::Point),
    };
    Err(Error::invalid(format!("{problem}; give --decimal point or --decimal comma")))
}
