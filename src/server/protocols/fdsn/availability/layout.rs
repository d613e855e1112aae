//! Rows as text, GeoCSV, JSON, or the lines of a dataselect request. No code has a character that needs escaping.

use chrono::SecondsFormat;

use super::rows::{Datasource, Row};
use crate::model::{Channel, Time};
use crate::server::protocols::fdsn::request::{Availability, Detail, Layout};

struct Column {
    title: &'static str,
    unit: &'static str,
    kind: &'static str,
    /// In text.
    width: usize,
    cell: fn(&Row) -> String,
}

impl Column {
    const fn text(title: &'static str, cell: fn(&Row) -> String) -> Self {
        Self { title, unit: "unitless", kind: "string", width: title.len(), cell }
    }

    const fn time(title: &'static str, width: usize, cell: fn(&Row) -> String) -> Self {
        Self { title, unit: "ISO_8601", kind: "datetime", width, cell }
    }
}

fn columns(request: &Availability) -> Vec<Column> {
    let is_extent = request.detail == Detail::Extents;
    let quality = |row: &Row| row.source.quality.map(|quality| quality.to_string()).unwrap_or_default();
    let rate = |row: &Row| row.source.hertz.map(decimal).unwrap_or_default();
    let count = |row: &Row| row.spans.map_or("-1".into(), |count| count.to_string());
    let all = [
        (true, Column { width: "#Network".len(), ..Column::text("Network", code::<0>) }),
        (true, Column::text("Station", code::<1>)),
        (true, Column::text("Location", code::<2>)),
        (true, Column::text("Channel", code::<3>)),
        (!request.merge.quality, Column::text("Quality", quality)),
        (!request.merge.rate, Column { unit: "hertz", kind: "float", ..Column::text("SampleRate", rate) }),
        (true, Column::time("Earliest", 27, |row| micros(row.earliest))),
        (true, Column::time("Latest", 27, |row| micros(row.latest))),
        (request.shows_updated, Column::time("Updated", 20, |row| seconds(row.updated))),
        (is_extent, Column { kind: "integer", ..Column::text("TimeSpans", count) }),
        (is_extent, Column::text("Restriction", |row| restriction(row).into())),
    ];
    all.into_iter().filter_map(|(shown, column)| shown.then_some(column)).collect()
}

/// Only what the client may read is listed.
fn restriction(row: &Row) -> &'static str {
    if row.is_restricted { "RESTRICTED" } else { "OPEN" }
}

/// Writes nothing at all unless it is given a row.
pub(super) struct Writer {
    layout: Layout,
    detail: Detail,
    shows_updated: bool,
    columns: Vec<Column>,
    /// The datasource of the last row, and its newest update. In JSON its object is still open.
    previous: Option<(Datasource, Time)>,
}

impl Writer {
    pub fn new(request: &Availability) -> Self {
        let Availability { format: layout, detail, shows_updated, .. } = *request;
        Self { layout, detail, shows_updated, columns: columns(request), previous: None }
    }

    pub fn row(&mut self, row: &Row, out: &mut Vec<u8>) {
        if self.previous.is_none() {
            out.extend(self.heading().bytes());
        }
        let cells = self.columns.iter().map(|column| (column.cell)(row));
        let same_source = self.previous.filter(|(source, _)| *source == row.source);
        let text = match self.layout {
            Layout::Text => self.aligned(cells),
            Layout::GeoCsv => cells.collect::<Vec<_>>().join("|") + "\n",
            Layout::Json if same_source.is_some() => format!(",{}", json_span(row)),
            Layout::Json => {
                self.json_closing().map(|closing| closing + ",\n").unwrap_or_default() + &self.json_opening(row)
            }
            Layout::Request => {
                let codes = row.source.channel.codes().map(visible).join(" ");
                let [earliest, latest] = [row.earliest, row.latest].map(|time| micros(time).replace('Z', ""));
                format!("{codes} {earliest} {latest}\n")
            }
        };
        out.extend(text.bytes());
        self.previous = Some((row.source, same_source.map_or(row.updated, |(_, updated)| updated.max(row.updated))));
    }

    pub fn finish(&self, out: &mut Vec<u8>) {
        if self.layout == Layout::Json
            && let Some(closing) = self.json_closing()
        {
            out.extend((closing + "\n]}\n").bytes());
        }
    }

    fn heading(&self) -> String {
        let list = |part: fn(&Column) -> &'static str| self.columns.iter().map(part).collect::<Vec<_>>().join("|");
        match self.layout {
            Layout::Text => self.aligned(format!("#{}", list(|column| column.title)).split('|').map(str::to_owned)),
            Layout::GeoCsv => format!(
                "#dataset: GeoCSV 2.0\n#delimiter: |\n#field_unit: {}\n#field_type: {}\n{}\n",
                list(|column| column.unit),
                list(|column| column.kind),
                list(|column| column.title)
            ),
            Layout::Json => format!("{{\"created\":\"{}\",\"version\":1.0,\"datasources\":[\n", seconds(Time::now())),
            Layout::Request => String::new(),
        }
    }

    fn aligned(&self, cells: impl Iterator<Item = String>) -> String {
        let padded = cells.zip(&self.columns).map(|(cell, Column { width, .. })| format!("{:width$}", visible(&cell)));
        format!("{}\n", padded.collect::<Vec<_>>().join(" ").trim_end())
    }

    fn json_opening(&self, row: &Row) -> String {
        let [network, station, location, channel] = row.source.channel.codes();
        let mut text =
            format!(r#"{{"network":"{network}","station":"{station}","location":"{location}","channel":"{channel}""#);
        text.extend(row.source.quality.map(|quality| format!(r#","quality":"{quality}""#)));
        text.extend(row.source.hertz.map(|hertz| format!(r#","samplerate":{}"#, decimal(hertz))));
        if self.detail == Detail::Spans {
            return text + r#","timespans":["# + &json_span(row);
        }
        text += &format!(r#","earliest":"{}","latest":"{}""#, micros(row.earliest), micros(row.latest));
        text.extend(row.spans.map(|count| format!(r#","timespanCount":{count}"#)));
        text + &format!(r#","restriction":"{}""#, restriction(row))
    }

    fn json_closing(&self) -> Option<String> {
        let (_, updated) = self.previous?;
        let mut text = String::from(if self.detail == Detail::Spans { "]" } else { "" });
        text.extend(self.shows_updated.then(|| format!(r#","updated":"{}""#, seconds(updated))));
        Some(text + "}")
    }
}

fn json_span(row: &Row) -> String {
    format!(r#"["{}","{}"]"#, micros(row.earliest), micros(row.latest))
}

fn code<const POSITION: usize>(row: &Row) -> String {
    row.source.channel.codes().into_iter().nth(POSITION).unwrap_or_default().to_owned()
}

/// Where blanks part the fields, an empty one would be lost.
fn visible(cell: &str) -> &str {
    if cell.is_empty() { Channel::EMPTY_CODE } else { cell }
}

/// Always with a point, and never with an exponent.
fn decimal(number: f64) -> String {
    if number.fract() == 0.0 { format!("{number:.1}") } else { number.to_string() }
}

fn micros(time: Time) -> String {
    time.datetime().to_rfc3339_opts(SecondsFormat::Micros, true)
}

fn seconds(time: Time) -> String {
    time.datetime().to_rfc3339_opts(SecondsFormat::Secs, true)
}
