//! How the cells of one stream are read, in a column that has words or units among its numbers.

use super::number::{self, Shape};
use super::scan::Chosen;
use super::series::CellType;
use super::{Example, units};
use crate::model::{Value, ValueType};
use crate::transfer::import::Decimal;

/// What one stream's cells were.
#[derive(Clone, Default)]
pub struct Tally {
    /// Numbers without a unit. Zero is the same in any, and is not counted.
    bare: u64,
    zeros: u64,
    with_unit: u64,
    bools: u64,
    texts: u64,
    unit: Option<String>,
    is_scaled: bool,
    /// A unit that differs from the first by more than its prefix.
    other_unit: Option<Example>,
}

#[derive(Clone)]
pub enum Reading {
    Cells(CellType),
    /// Numbers that all have this unit after them.
    Quantities(CellType, String),
    /// Numbers that have this unit with different prefixes, and are stored without one.
    Scaled(CellType, String),
    /// Words that were not asked for.
    LeftOut,
}

impl Tally {
    pub fn add(&mut self, line: u64, cell: &str) {
        match Shape::of(cell) {
            Shape::Empty | Shape::Missing => {}
            Shape::Text => match units::split(cell) {
                Some((_, unit)) => self.add_unit(line, cell, unit),
                None if Value::parse(cell, ValueType::Bool).is_some() => self.bools += 1,
                None => self.texts += 1,
            },
            _ if is_the_same_in_any_unit(cell) => self.zeros += 1,
            _ => self.bare += 1,
        }
    }

    fn add_unit(&mut self, line: u64, cell: &str, unit: &str) {
        self.with_unit += 1;
        let first = self.unit.get_or_insert_with(|| unit.to_owned());
        if first != unit {
            match units::prefixed(first).zip(units::prefixed(unit)) {
                Some(((one, _), (other, _))) if one == other => self.is_scaled = true,
                _ => Example::keep_first(&mut self.other_unit, line, cell),
            }
        }
    }

    /// Words among numbers make a stream one of text only if `--keep-text` is asked for.
    ///
    /// The error is a cell whose unit cannot be converted, and the unit of those before it.
    pub fn settle(self, cell_type: CellType, keeps_text: bool, is_asked: bool) -> Result<Reading, (Example, String)> {
        let (numbers, words) = (self.bare + self.zeros + self.with_unit, self.bools + self.texts);
        if keeps_text && words > numbers && (is_asked || numbers == 0) {
            let is_bool = self.texts + numbers == 0;
            return Ok(Reading::Cells(CellType::Value(if is_bool { ValueType::Bool } else { ValueType::Text })));
        }
        Ok(match (self.unit.filter(|_| self.with_unit >= self.bare), self.other_unit) {
            _ if numbers == 0 && words > 0 => Reading::LeftOut,
            (None, _) => Reading::Cells(cell_type),
            (Some(unit), Some(other)) => return Err((other, unit)),
            (Some(unit), None) => match units::prefixed(&unit).filter(|_| self.is_scaled) {
                Some((base, _)) => Reading::Scaled(cell_type, base.to_owned()),
                None => Reading::Quantities(cell_type, unit),
            },
        })
    }
}

impl Reading {
    /// The error says what the cell should have been. `None` is no value.
    #[inline]
    pub fn parse(&self, cell: &str, column: &Chosen, decimal: Decimal) -> Result<Option<Value>, String> {
        if column.missing.has(cell) {
            return Ok(None);
        }
        let (cell_type, value) = match self {
            Self::LeftOut => return Ok(None),
            Self::Cells(cell_type) => (cell_type, cell_type.parse(cell, decimal)),
            Self::Quantities(cell_type, _) | Self::Scaled(cell_type, _) => match units::split(cell) {
                Some((digits, _)) if column.missing.has(digits) => return Ok(None),
                Some((digits, unit)) if matches!(self, Self::Scaled(..)) => {
                    let scaled = units::prefixed(unit).and_then(|(_, power)| units::scaled(digits, power, decimal));
                    (cell_type, scaled.and_then(|value| cell_type.parse(&value.to_string(), Decimal::Point)))
                }
                Some((digits, _)) => (cell_type, cell_type.parse(digits, decimal)),
                None => (cell_type, cell_type.parse(cell, decimal).filter(|_| is_the_same_in_any_unit(cell))),
            },
        };
        match (value, self.unit()) {
            (None, _) if number::is_missing(cell) => Ok(None),
            (None, Some(unit)) => Err(format!("{} in {unit}", cell_type.in_words())),
            (None, None) => Err(cell_type.in_words()),
            (value, _) => Ok(value),
        }
    }

    pub fn unit(&self) -> Option<&str> {
        if let Self::Quantities(_, unit) | Self::Scaled(_, unit) = self { Some(unit) } else { None }
    }
}

/// Whether a number is zero, NaN or infinite.
fn is_the_same_in_any_unit(cell: &str) -> bool {
    !cell.bytes().any(|digit| matches!(digit, b'1'..=b'9'))
}
