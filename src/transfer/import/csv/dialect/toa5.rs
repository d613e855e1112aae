//! Campbell Scientific's TOA5: a line about the logger, then the names, the units and the kinds of processing.

use super::{Dialect, Head};
use crate::transfer::import::csv::date::Written;

pub(super) fn recognise(head: &Head) -> Option<Dialect> {
    let (_, rest) = head.find(|row| row.cell(0).eq_ignore_ascii_case("TOA5") && row.width() > 1)?;
    let (names, rest) = rest.split_first()?;
    let mut below = rest.iter().take(2).take_while(|row| Written::parse(row.cell(0), None).is_none());
    let units = below.next();
    let mut dialect = Dialect::below("Campbell TOA5", head, names, below.next().or(units).unwrap_or(names));
    // Other columns with times say when a maximum or a minimum was.
    dialect.time_columns.extend(names.position("TIMESTAMP"));
    dialect.writes_points = head.delimiter == b',';
    for (column, unit) in units.iter().flat_map(|units| units.cells.iter().enumerate()) {
        dialect.field_mut(column).unit = Some(unit.to_owned()).filter(|unit| !unit.eq_ignore_ascii_case("RN"));
    }
    Some(dialect)
}
