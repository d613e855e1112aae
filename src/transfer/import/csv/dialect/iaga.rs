//! IAGA-2002, of geomagnetic observatories: lines about the station, then `DATE TIME DOY` and four elements, in UTC.

use super::{Dialect, Head, Role, Row};

/// The first is for a value that is missing, the second for an element that is not recorded.
const FILLS: [&str; 2] = ["99999", "88888"];

pub(super) fn recognise(head: &Head) -> Option<Dialect> {
    let (row, _) = head.find(|row| {
        (0..).zip(["DATE", "TIME", "DOY"]).all(|(column, name)| row.cell(column).eq_ignore_ascii_case(name))
    })?;
    head.find(|title| title.line < row.line && title.cells.as_slice().to_ascii_uppercase().contains("IAGA"))?;
    let names = row.cells.iter().map(|name| name.trim_end_matches('|').trim_end()).filter(|name| !name.is_empty());
    let header = Row::new(row.line, names);
    let mut dialect =
        Dialect { time_columns: vec![0, 1], is_in_utc: true, ..Dialect::below("IAGA-2002", head, &header, row) };
    dialect.field_mut(2).role = Role::Ignored;
    dialect.names_columns = true;
    for (column, name) in header.cells.iter().enumerate().skip(3) {
        // The name is the observatory's code and the element. Declination and inclination are angles.
        let element = name.get(3..).unwrap_or_default().to_ascii_uppercase();
        let field = dialect.field_mut(column);
        field.missing = FILLS.map(String::from).into();
        field.unit = match element.as_str() {
            "D" | "I" => Some("arcmin".to_owned()),
            "X" | "Y" | "Z" | "H" | "E" | "V" | "F" | "G" => Some("nT".to_owned()),
            _ => None,
        };
    }
    Some(dialect)
}
