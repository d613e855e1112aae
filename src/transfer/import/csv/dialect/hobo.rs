//! The exports of Onset's HOBO loggers, with headings such as `Date Time, GMT-07:00` and `Temp, °C (LGR S/N: 1)`.

use super::{Dialect, Head};

pub(super) fn recognise(head: &Head) -> Option<Dialect> {
    let is_time = |heading: &str| {
        let heading = heading.to_ascii_lowercase();
        let is_of_hoboware =
            (heading.starts_with("date time") || heading.starts_with("time")) && heading.contains(", gmt");
        is_of_hoboware || heading.starts_with("date-time (")
    };
    let (header, _) = head.find(|row| row.width() > 1 && row.cells.iter().take(3).any(is_time))?;
    let mut dialect = Dialect { is_continuous: true, ..Dialect::below("HOBO", head, header, header) };
    for (column, heading) in header.cells.iter().enumerate() {
        let quantity = heading.split(" (").next().unwrap_or_default();
        dialect.field_mut(column).unit = quantity.split_once(", ").map(|(_, unit)| unit.to_owned());
    }
    Some(dialect)
}
