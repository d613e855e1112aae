//! The RDB files of the US Geological Survey: comments, names and a row of types, again for each site.

use std::collections::BTreeMap;

use super::rewrite::rewrite;
use super::{Dialect, Head, Role, Row, Table, comment, is_comment};
use crate::model::Result;
use crate::transfer::import::unpack::Allowance;

/// The sites are in the United States, which settles the abbreviations that have several meanings.
const ZONES: [(&str, &str); 9] = [
    ("AST", "-04:00"),
    ("EST", "-05:00"),
    ("CDT", "-05:00"),
    ("CST", "-06:00"),
    ("MST", "-07:00"),
    ("PST", "-08:00"),
    ("HDT", "-09:00"),
    ("SST", "-11:00"),
    ("GST", "+10:00"),
];
/// What stands in the place of a value: ice, equipment, season, backwater, and other causes.
const NO_VALUE: &str = "Ice Eqp Ssn Bkw Dis Rat Mnt Fld Dry Pr Pmp Tst ZFl ***";
const MAX_UNITS: usize = 100_000;

pub(super) fn tables(head: &Head) -> Option<Result<Vec<Table>>> {
    let rows = Vec::from_iter(head.rows.iter().filter(|row| !is_comment(row)));
    rows.iter().skip(1).take(8).any(|row| gives_types(row)).then(|| read(head))
}

/// Whether each cell is a width and a letter, as in `15s`, `20d` and `14n`.
fn gives_types(row: &Row) -> bool {
    let is_type = |cell: &str| {
        let width = cell.strip_suffix(['s', 'd', 'n', 'S', 'D', 'N']);
        width.is_some_and(|width| !width.is_empty() && width.bytes().all(|digit| digit.is_ascii_digit()))
    };
    row.width() > 1 && row.cells.iter().take(row.width()).all(is_type)
}

fn read(head: &Head) -> Result<Vec<Table>> {
    let (mut units, mut first_site, mut has_several_sites) = (BTreeMap::new(), None::<String>, false);
    let mut tables = rewrite(head.input, head.delimiter, &mut Allowance::new(head.input.len(), head.options), |out| {
        // Only the next row tells whether a row is a header, so each is written one row late.
        let (mut held, mut columns) = (None::<Row>, None::<(Option<usize>, Option<usize>)>);
        let mut next = |row: Option<&Row>, units: &BTreeMap<String, String>| {
            let is_types = row.is_some_and(gives_types);
            match (std::mem::replace(&mut held, row.filter(|_| !is_types).cloned()), columns) {
                (Some(header), _) if is_types => {
                    let zone = header.cells.iter().position(|name| name.to_ascii_lowercase().ends_with("tz_cd"));
                    columns = Some((header.position("site_no"), zone));
                    out.begin(header.line, dialect(&header, units, head.delimiter))
                }
                (Some(data), Some((site, zone))) => {
                    if let Some(site) = site.map(|column| data.cell(column)).filter(|site| !site.is_empty()) {
                        has_several_sites |= first_site.get_or_insert_with(|| site.to_owned()) != site;
                    }
                    let cells = data.cells.iter().enumerate();
                    out.row(
                        data.line,
                        cells.map(|(column, cell)| if Some(column) == zone { offset(cell) } else { cell }),
                    )
                }
                _ => Ok(()),
            }
        };
        head.for_each_row(|row| match comment(row) {
            Some(text) => {
                units.extend(unit_of(&text).filter(|_| units.len() < MAX_UNITS));
                Ok(())
            }
            None => next(Some(row), &units),
        })?;
        next(None, &units)
    })?;
    for Table { dialect, .. } in tables.iter_mut().filter(|_| has_several_sites) {
        dialect.key_columns.extend(dialect.header.as_ref().and_then(|header| header.position("site_no")));
    }
    Ok(tables)
}

fn offset(cell: &str) -> &str {
    ZONES.iter().find(|(name, _)| name.eq_ignore_ascii_case(cell)).map_or(cell, |(_, offset)| offset)
}

fn dialect(header: &Row, units: &BTreeMap<String, String>, delimiter: u8) -> Dialect {
    let mut dialect = Dialect::with_header("USGS RDB", Row { line: 0, ..header.clone() });
    dialect.time_columns.extend(header.position("datetime"));
    (dialect.names_columns, dialect.writes_points) = (true, delimiter == b'\t');
    for (column, name) in header.cells.iter().map(str::to_ascii_lowercase).enumerate() {
        let field = dialect.field_mut(column);
        field.role = match name.as_str() {
            "site_no" => Role::Label,
            code if code.ends_with("_cd") && code.starts_with(|letter: char| letter.is_ascii_digit()) => Role::Ignored,
            "agency_cd" => Role::Ignored,
            _ => Role::Unknown,
        };
        field.missing = NO_VALUE.split(' ').map(String::from).collect();
        field.unit = units.get(&name).cloned();
    }
    dialect
}

/// The column and the unit of a comment such as `69928 00060 00003 Discharge, cubic feet per second (Mean)`.
fn unit_of(comment: &str) -> Option<(String, String)> {
    let (codes, description) = comment.split_at_checked(comment.find(|letter: char| letter.is_alphabetic())?)?;
    let codes = Vec::from_iter(codes.split([' ', ',']).filter(|code| !code.is_empty()).take(3));
    // What follows the unit is in brackets or in capitals.
    let parts = description.split(['(', '[']).next()?.split(',').skip(1).map(str::trim);
    let unit = parts.filter(|part| part.starts_with(char::is_lowercase)).last()?;
    (codes.len() > 1).then(|| (codes.join("_"), unit.to_owned()))
}
