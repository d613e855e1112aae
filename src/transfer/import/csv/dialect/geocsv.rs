//! GeoCSV: comments of the form `# key: value` above a table. A file of waveforms has both again for each segment.

use std::collections::{BTreeMap, BTreeSet};

use super::rewrite::rewrite;
use super::{Dialect, Head, Row, Table, comment, is_comment};
use crate::model::{Error, Result, Time};
use crate::transfer::import::csv::date::Written;
use crate::transfer::import::unpack::Allowance;

const KEYS: [&str; 6] = ["dataset", "sid", "start_time", "sample_rate_hz", "field_unit", "field_missing"];

pub(super) fn tables(head: &Head) -> Option<Result<Vec<Table>>> {
    let is_opening =
        |(key, value): (&str, String)| key == "dataset" && value.to_ascii_lowercase().starts_with("geocsv");
    let (_, rest) = head.find(|row| keyword(row).is_some_and(is_opening))?;
    let header = rest.iter().find(|row| !is_comment(row) && !is_title(row))?;
    let has_only_samples = head.delimiter == b',' && header.cell(0).eq_ignore_ascii_case("sample");
    let is_table = header.width() > 1 && Written::parse(header.cell(0), None).is_none();
    ((is_table || has_only_samples) && head.options.start.is_none()).then(|| read(head))
}

fn is_title(row: &Row) -> bool {
    row.width() == 1
        && row.position("sample").is_none()
        && !row.cell(0).contains([',', ';', '\t', '|'])
        && Written::parse(row.cell(0), None).is_none()
}

fn keyword(row: &Row) -> Option<(&'static str, String)> {
    let text = comment(row)?;
    let (key, value) = text.split_once(':')?;
    Some((KEYS.into_iter().find(|known| known.eq_ignore_ascii_case(key.trim()))?, value.trim().to_owned()))
}

fn read(head: &Head) -> Result<Vec<Table>> {
    let mut tables = rewrite(head.input, head.delimiter, &mut Allowance::new(head.input.len(), head.options), |out| {
        let (mut keywords, mut header, mut is_in_table) = (BTreeMap::new(), Row::default(), false);
        // For a list of samples without times: its start, its rate and the count so far.
        let mut list = None::<(Time, f64, u64)>;
        head.for_each_row(|row| {
            if is_comment(row) {
                if let Some((key, value)) = keyword(row) {
                    if std::mem::take(&mut is_in_table) && key == "dataset" {
                        keywords.clear();
                    }
                    keywords.insert(key, value);
                }
                return Ok(());
            } else if keywords.is_empty() || (!is_in_table && is_title(row)) {
                return Ok(());
            } else if !std::mem::replace(&mut is_in_table, true) {
                let is_header = Written::parse(row.cell(0), None).is_none();
                if is_header {
                    header = row.clone();
                }
                list = (header.width() == 1).then(|| list_of(&keywords, row.line)).transpose()?;
                out.begin(row.line, dialect(&header, &keywords))?;
                if is_header {
                    return Ok(());
                }
            }
            let Some((start, hertz, count)) = &mut list else { return out.row(row.line, &row.cells) };
            let time = start.plus_nanos((*count as f64 * 1e9 / *hertz).round() as i64).to_string();
            *count += 1;
            out.row(row.line, [time.as_str()].into_iter().chain(&row.cells))
        })
    })?;
    // A file of one channel is named as any other file is.
    if BTreeSet::from_iter(tables.iter().map(|table| &table.dialect.stream)).len() == 1 {
        tables.iter_mut().for_each(|table| table.dialect.stream = None);
    }
    Ok(tables)
}

fn list_of(keywords: &BTreeMap<&str, String>, line: u64) -> Result<(Time, f64, u64)> {
    let start = keywords.get("start_time").and_then(|time| time.to_ascii_uppercase().parse().ok());
    let hertz = keywords.get("sample_rate_hz").and_then(|hertz| hertz.replace(',', ".").parse().ok());
    let list = start
        .zip(hertz.filter(|hertz: &f64| hertz.is_normal() && *hertz > 0.0))
        .map(|(start, hertz)| (start, hertz, 0));
    list.ok_or_else(|| {
        Error::invalid(format!(
            "the samples from line {line} on lack start_time or sample_rate_hz; give --start and --rate"
        ))
    })
}

fn dialect(header: &Row, keywords: &BTreeMap<&str, String>) -> Dialect {
    let added = usize::from(header.width() == 1);
    let names = ["Time"].into_iter().take(added).chain(header.cells.iter().take(header.width()));
    let mut dialect = Dialect::with_header("GeoCSV", Row::new(0, names));
    dialect.stream = keywords.get("sid").map(|sid| channel_of(sid));
    // A list that does not have an entry for each column cannot be matched with them.
    let entries = |key| {
        let entries =
            keywords.get(key).map(|list| Vec::from_iter(list.split(',').map(|entry| entry.trim().to_owned())));
        (added..).zip(entries.filter(|entries| entries.len() == header.width()).unwrap_or_default())
    };
    entries("field_unit").for_each(|(column, unit)| dialect.field_mut(column).unit = Some(unit));
    entries("field_missing").for_each(|(column, fill)| dialect.field_mut(column).missing.push(fill));
    dialect
}

/// `XX_STA_00_BHZ` and `FDSN:XX_STA_00_B_H_Z` are both `XX.STA.00.BHZ`.
fn channel_of(sid: &str) -> String {
    match Vec::from_iter(sid.trim_start_matches("FDSN:").split('_')).as_slice() {
        [network, station, location, codes @ ..] if !codes.is_empty() => {
            format!("{network}.{station}.{location}.{}", codes.concat())
        }
        _ => sid.to_owned(),
    }
}
