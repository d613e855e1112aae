//! What the cells of one column were, over a whole file.

use super::date::{self, Written};
use super::dialect::Role;
use super::layout::Layout;
use super::missing::{FillWatch, Missing};
use super::number::{self, Digits, Shape};
use super::rows::Row;
use super::series::CellType;
use super::{Example, headings, units};
use crate::model::{SampleType, ValueType};
use crate::transfer::import::{Decimal, ImportOptions};

#[derive(Default)]
pub struct Column {
    pub index: usize,
    pub role: Role,
    pub missing: Missing,
    /// Those with a unit too.
    pub numbers: u64,
    pub with_units: u64,
    pub texts: u64,
    pub without_value: u64,
    /// Whether a cell was a word such as `unknown`, which a column of text may have as well.
    has_vague_word: bool,
    pub first_number: Option<Example>,
    last_text: String,
    /// How often a text differed from the text before it.
    pub text_changes: u64,
    pub needs_point: Option<Example>,
    pub needs_comma: Option<Example>,
    pub either_with_point: Option<Example>,
    pub either_with_comma: Option<Example>,
    /// Text that is all that tells a row from the one before, as a sensor's name would.
    pub tells_rows_apart: Option<Example>,
    pub fills: FillWatch,
    exceeds_i32: bool,
    pub exceeds_i64: bool,
    exceeds_u64: bool,
    /// The first integer that a float would round.
    wide: Option<Example>,
    /// The first of those that no 64 bits hold.
    too_wide: Option<Example>,
    /// The type that the format or a flag gives it.
    given_type: Option<CellType>,
    /// Set if that is booleans or texts. They then count as numbers.
    words: Option<CellType>,
}

impl Column {
    pub fn new(index: usize, is_wanted: bool, layout: &Layout, options: &ImportOptions) -> Self {
        let field = layout.dialect.field(index);
        let given_type = match (options.rate, options.sample_type, options.value_type) {
            _ if field.cell_type == Some(CellType::Hex) => field.cell_type,
            (None, _, Some(value_type)) => Some(CellType::Value(value_type)),
            (_, Some(sample_type), _) => Some(CellType::Sample(sample_type)),
            (rate, ..) => field.cell_type.filter(|_| rate.is_none()),
        };
        let is_word =
            |kind: &CellType| matches!(kind, CellType::Hex | CellType::Value(ValueType::Bool | ValueType::Text));
        let (missing, words) =
            (Missing::new(options.missing.iter().chain(&field.missing), options.decimal), given_type.filter(is_word));
        Self { index, role: field.role, missing, given_type, words: words.filter(|_| is_wanted), ..Self::default() }
    }

    #[inline]
    pub fn add(&mut self, row: &Row, same_time: Option<&Row>) {
        let cell = row.cell(self.index);
        if self.missing.has(cell) {
            self.without_value += 1;
            return;
        }
        // Most cells are short plain numbers, which a look at their digits settles.
        let Some(digits) = Digits::of(cell).filter(|digits| digits.whole < 10 && self.words.is_none()) else {
            return self.add_unusual(row.line, cell, same_time.map(|previous| previous.cell(self.index)));
        };
        self.count_number(row.line, cell, digits.shape(cell));
        self.fills.add(row.line, cell, digits);
        let is_fraction = digits.fraction.is_some();
        self.exceeds_i32 |= is_fraction;
        self.exceeds_i64 |= is_fraction;
        self.exceeds_u64 |= is_fraction || digits.is_negative;
    }

    fn add_unusual(&mut self, line: u64, mut cell: &str, same_time: Option<&str>) {
        if cell == self.last_text && self.texts > 0 && same_time.is_none() {
            self.texts += 1;
            return;
        }
        let mut shape = match self.words.map(|words| words.parse(cell, Decimal::Point)) {
            Some(Some(_)) => Shape::Plain,
            Some(None) if number::is_missing(cell) => Shape::Missing,
            Some(None) => Shape::Text,
            None => Shape::of(cell),
        };
        if let Some((digits, _)) = (shape == Shape::Text && self.words.is_none()).then(|| units::split(cell)).flatten()
        {
            (cell, shape) = (digits, Shape::of(digits));
            self.with_units += 1;
        }
        match shape {
            Shape::Empty | Shape::Missing => {
                self.without_value += 1;
                self.has_vague_word |= number::is_vague(cell);
            }
            Shape::Text => {
                self.texts += 1;
                self.text_changes += u64::from(self.texts > 1 && cell != self.last_text);
                cell.clone_into(&mut self.last_text);
                if same_time.is_some_and(|previous| ![cell, ""].contains(&previous)) {
                    Example::keep_first(&mut self.tells_rows_apart, line, cell);
                }
            }
            _ => {
                self.count_number(line, cell, shape);
                self.measure(line, cell, shape);
            }
        }
    }

    #[inline]
    fn count_number(&mut self, line: u64, cell: &str, shape: Shape) {
        let keep = |slot: &mut Option<Example>| Example::keep_first(slot, line, cell);
        self.numbers += 1;
        keep(&mut self.first_number);
        match shape {
            Shape::Needs(Decimal::Point) => keep(&mut self.needs_point),
            Shape::Needs(Decimal::Comma) => keep(&mut self.needs_comma),
            Shape::Either if cell.contains(',') => keep(&mut self.either_with_comma),
            Shape::Either => keep(&mut self.either_with_point),
            _ => {}
        }
    }

    /// Notes which types could hold the number.
    fn measure(&mut self, line: u64, cell: &str, shape: Shape) {
        let decimal = if let Shape::Needs(decimal) = shape { decimal } else { Decimal::Point };
        let plain = number::normalize(cell, decimal).filter(|_| self.words.is_none());
        if let Some((plain, digits)) = plain.as_deref().and_then(|plain| Some((plain, Digits::of(plain)?))) {
            self.fills.add(line, plain, digits);
        }
        let whole = plain.filter(|_| shape == Shape::Plain).and_then(|text| text.parse::<i128>().ok());
        let [is_i64, is_u64] =
            whole.map_or([false; 2], |whole| [i64::try_from(whole).is_ok(), u64::try_from(whole).is_ok()]);
        (self.exceeds_i64, self.exceeds_u64) = (self.exceeds_i64 | !is_i64, self.exceeds_u64 | !is_u64);
        if whole.is_some_and(|whole| number::is_rounded(cell, Decimal::Point, whole as f64)) {
            Example::keep_first(if is_i64 || is_u64 { &mut self.wide } else { &mut self.too_wide }, line, cell);
        }
        self.exceeds_i32 |= whole.is_none_or(|whole| i32::try_from(whole).is_err());
    }

    /// Whether its text is another time, such as the end of an interval.
    pub fn is_of_times(&self) -> bool {
        date::is_clock(&self.last_text) || Written::parse(&self.last_text, None).is_some()
    }

    /// Whether most of its cells are not just numbers, but have a unit or are text.
    pub fn is_of_quantities(&self) -> bool {
        self.role == Role::Unknown && (self.with_units + self.texts) * 2 > self.numbers + self.texts
    }

    pub fn is_of_words(&self) -> bool {
        self.words.is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.numbers + self.texts == 0
    }

    /// A named column that is empty counts, so that streams keep their names on a day when one sensor is silent,
    /// unless it seems to be for text, as is any beside the `value` of a long table.
    /// One without a name below a header is a row index.
    pub fn holds_values(&self, layout: &Layout, is_long: bool) -> bool {
        let heading = layout.heading(self.index);
        let is_for_text = self.is_empty() && (is_long || self.has_vague_word || headings::names_text(&heading));
        let is_named = !heading.is_empty() || (layout.header.is_none() && self.numbers > 0);
        match self.role {
            Role::Unknown => self.numbers >= self.texts && is_named && !is_for_text,
            role => role == Role::Values,
        }
    }

    pub fn cell_type(&self, options: &ImportOptions) -> CellType {
        self.given_type.unwrap_or(match options.rate {
            Some(_) if !self.exceeds_i32 && self.with_units == 0 => CellType::Sample(SampleType::I32),
            Some(_) if !self.exceeds_i64 && self.with_units == 0 => CellType::Sample(SampleType::I64),
            Some(_) => CellType::Sample(SampleType::F64),
            None if self.wide.is_some() && !self.exceeds_i64 => CellType::Value(ValueType::I64),
            None if self.wide.is_some() && !self.exceeds_u64 => CellType::Value(ValueType::U64),
            None => CellType::Number,
        })
    }

    /// Tells what becomes of the integers that a float would round.
    pub fn note_on_digits(&self, layout: &Layout, options: &ImportOptions) -> Option<String> {
        let (name, example) = (layout.describe(self.index), self.too_wide.as_ref().or(self.wide.as_ref())?);
        Some(match self.cell_type(options) {
            CellType::Value(value_type) if self.given_type.is_none() => {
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
