//! What `riffstore export` writes: a stream, a time and a value of any type in each row.

use super::{CellType, Dialect, Head, Role, Row};

const NAME: &str = "riffstore export";
/// Parquet has a column for each type, and a row has its value in one of them.
pub const VALUE_COLUMNS: [&str; 5] = ["value", "i64", "u64", "bool", "text"];

pub(super) fn recognise(head: &Head) -> Option<Dialect> {
    let [header, first, ..] = head.rows.as_slice() else { return None };
    let time = match Vec::from_iter(header.cells.iter()).as_slice() {
        ["time", "value"] => 0,
        ["stream", "time", "value"] => 1,
        _ => return None,
    };
    let mut dialect =
        Dialect { time_columns: vec![time], keeps_text: true, ..Dialect::below(NAME, head, header, header) };
    dialect.field_mut(time + 1).role = Role::Values;
    (head.delimiter == b',' && first.cell(time).ends_with('Z') && head.options.start.is_none()).then_some(dialect)
}

/// Whether a file with types has just the columns of an export.
pub fn has_columns<T: AsRef<str>>(names: &[T]) -> bool {
    let [stream, time, values @ ..] = names else { return false };
    let are_values = !values.is_empty() && values.iter().all(|name| VALUE_COLUMNS.contains(&name.as_ref()));
    stream.as_ref() == "stream" && time.as_ref() == "time" && are_values
}

/// The table of such a file, with these columns of values.
pub fn typed<'a>(values: impl Iterator<Item = (&'a str, Option<CellType>)> + Clone) -> Dialect {
    let header = Row::new(0, ["stream", "time"].into_iter().chain(values.clone().map(|(name, _)| name)));
    let mut dialect = Dialect { time_columns: vec![1], is_one_value: true, ..Dialect::with_header(NAME, header) };
    for (column, (_, cell_type)) in (2..).zip(values) {
        let field = dialect.field_mut(column);
        (field.role, field.cell_type) = (Role::Values, cell_type);
    }
    dialect
}

/// The cell of a column of [`CellType::Hex`].
pub fn text_cell(text: &[u8]) -> String {
    format!("x{}", hex::encode(text))
}
