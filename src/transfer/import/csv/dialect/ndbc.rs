//! The buoy files of NOAA's National Data Buoy Center: the time in four or five columns, in UTC.

use super::{Dialect, Head, is_comment};

/// Archived years fill a column with nines. How many depends on the column, since 99 is a direction and 999 a pressure.
const FILLS: [(&str, &str); 3] = [
    ("99", "WSPD GST WVHT DPD APD VIS TIDE PTDY"),
    ("999", "WDIR WD MWD GDR ATMP WTMP DEWP"),
    ("9999", "PRES BAR GTIME"),
];

pub(super) fn recognise(head: &Head) -> Option<Dialect> {
    let (header, rest) = head.find(|row| {
        let year = row.cell(0).trim_start_matches('#');
        let is_year = year.eq_ignore_ascii_case("YY") || year.eq_ignore_ascii_case("YYYY");
        is_year && (1..).zip(["MM", "DD", "hh"]).all(|(column, name)| row.cell(column).eq_ignore_ascii_case(name))
    })?;
    let units = rest.first().filter(|row| is_comment(row) || row.cell(0).eq_ignore_ascii_case("yr"));
    let mut dialect = Dialect::below("NDBC", head, header, units.unwrap_or(header));

    let has_short_years =
        rest.iter().find(|row| row.line >= dialect.first_line).is_some_and(|row| row.cell(0).len() == 2);
    let clock = (4..)
        .zip([("mm", "%M"), ("ss", "%S")])
        .take_while(|(column, (name, _))| header.cell(*column).eq_ignore_ascii_case(name));
    let mut fields = vec![if has_short_years { "%y" } else { "%Y" }, "%m", "%d", "%H"];
    fields.extend(clock.map(|(_, (_, field))| field));
    (dialect.time_columns, dialect.time_format) = ((0..fields.len()).collect(), Some(fields.join(" ")));
    dialect.is_in_utc = true;
    for (column, name) in header.cells.iter().enumerate().skip(fields.len()) {
        let fill = FILLS.iter().find(|(_, names)| names.split(' ').any(|known| known.eq_ignore_ascii_case(name)));
        let field = dialect.field_mut(column);
        field.missing.extend(["MM"].into_iter().chain(fill.map(|(fill, _)| *fill)).map(String::from));
        field.unit = units.map(|units| units.cell(column).to_owned());
    }
    Some(dialect)
}
