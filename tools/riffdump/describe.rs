//! Words for files and records that several modes share.

use riffstore::internals::file::Source;
use riffstore::internals::format::{Entry, Format, Summary, Trailer, keyed};
use riffstore::internals::model::{Scheme, Stamp};
use riffstore::{Description, Kind, Packet, Result, Samples, Time, Values};

use crate::output::{Fields, fields};
use crate::{File, items};

/// "1 record", "2 records".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Whether the file holds lines or blobs, of which times say nothing.
pub fn is_timeless(file: &File) -> bool {
    file.contents.scheme().is_some_and(Scheme::is_timeless)
}

/// The first and the last, if there are any.
pub fn times(file: &File, trailer: &Trailer) -> [Option<Time>; 2] {
    [trailer.first, trailer.last].map(|time| (!is_timeless(file)).then_some(time))
}

/// `sealed`, `live` or `CAPS`; nothing can be said of a damaged file without a META.
pub fn state(file: &File) -> Option<&'static str> {
    match &file.contents.meta {
        Some(meta) => Some(if meta.trailer.sealed { "sealed" } else { "live" }),
        None => file.contents.problems.is_empty().then_some("CAPS"),
    }
}

pub fn records(file: &File) -> u64 {
    file.contents.entries.iter().map(|entry| entry.summary.records()).sum()
}

/// The file's path and what it is.
pub fn file(file: &File) -> String {
    let facts = [
        file.contents.stream.as_ref().map(ToString::to_string),
        state(file).map(str::to_owned),
        file.contents.entries.iter().any(|entry| entry.member.is_some()).then(|| "packed".to_owned()),
        Some(counted(records(file), "record")),
        Some(counted(file.source.size(), "byte")),
    ];
    let facts = Vec::from_iter(facts.into_iter().flatten()).join(", ");
    let revision = file.contents.meta.as_ref().and_then(|meta| meta.description.as_ref());
    let described = revision.map(|revision| description(&revision.description)).filter(|words| !words.is_empty());
    format!(
        "{}: {facts}{}",
        file.source.path().display(),
        described.map_or(String::new(), |words| format!("; {words}"))
    )
}

/// On one line, with every text in quotes.
fn description(description: &Description) -> String {
    let parts = [("name", &description.name), ("unit", &description.unit), ("note", &description.note)];
    let parts = parts.into_iter().filter_map(|(part, text)| Some(format!("{part} {:?}", text.as_ref()?)));
    let tags = description.tags.iter().map(|(key, value)| format!("tag {:?}", format!("{key}={value}")));
    Vec::from_iter(parts.chain(tags)).join(", ")
}

/// What a block covers, in words.
pub fn extent(summary: &Summary) -> String {
    let amount = match summary.format {
        Format::Points if summary.replaces => counted(summary.count.into(), "replacing point"),
        Format::Points => counted(summary.count.into(), "point"),
        Format::Raw { .. } | Format::MiniSeed { .. } => counted(summary.count.into(), "sample"),
        Format::Keyed { scheme } if scheme.is_timeless() => return keyed::describe(summary),
        Format::Keyed { .. } => keyed::describe(summary),
        Format::Any { .. } => "1 packet".to_owned(),
        Format::Packed { kind: Kind::Raw } => format!("a pack of {}", counted(summary.count.into(), "RAW sample")),
        Format::Packed { .. } => format!("a pack of {}", counted(summary.count.into(), "miniSEED record")),
    };
    format!("{} to {}, {amount}", summary.start, summary.end)
}

/// What a block covers, as fields.
pub fn extent_fields(summary: &Summary) -> Fields {
    let Summary { format, start, end, count, .. } = *summary;
    let times = fields![start: start, end: end];
    let span = match format {
        Format::Keyed { scheme } if scheme.is_timeless() => items::key_span(scheme, &summary.keys),
        Format::Keyed { scheme } => [items::key_span(scheme, &summary.keys), times].concat(),
        _ => times,
    };
    [fields![kind: format.kind()], span, fields![count: count]].concat()
}

/// `None` for a stamp that did not survive, or never was ours.
pub fn received(stamp: Stamp) -> Option<Time> {
    (stamp != Stamp::default()).then(|| stamp.time())
}

/// What only a block's payload tells.
pub struct Record {
    /// The type of its values, or the content type of an ANY packet.
    pub data_type: String,
    pub hertz: Option<f64>,
    pub unit: Option<String>,
}

impl Record {
    pub fn of(file: &File, entry: &Entry) -> Result<Self> {
        let (data_type, hertz) = match packet(file, entry)? {
            Packet::Points(points) => match points.values() {
                Values::F32(_) => ("f32".into(), 0.0),
                Values::F64(_) => ("f64".into(), 0.0),
                _ => (entry.summary.value_type.to_string(), 0.0),
            },
            Packet::Raw(raw) => (raw.sample_type().to_string(), raw.rate().hertz()),
            Packet::Any(any) => (any.content_type().to_string(), 0.0),
            Packet::MiniSeed(record) => {
                let data_type = match record.decode() {
                    Ok(Samples::Text(_)) => "text",
                    Ok(Samples::I32(_)) => "i32",
                    Ok(Samples::F32(_)) => "f32",
                    Ok(Samples::F64(_)) => "f64",
                    _ => "undecodable",
                };
                (data_type.into(), record.hertz())
            }
            _ => ("unknown".into(), 0.0),
        };
        let unit = Some(entry.summary.format.head().unit.to_string()).filter(|unit| !unit.is_empty());
        Ok(Self { data_type, hertz: (hertz != 0.0).then_some(hertz), unit })
    }
}

pub fn packet(file: &File, entry: &Entry) -> Result<Packet> {
    file.source.block(entry.clone())?.packet().map_err(|problem| file.source.damaged(entry.offset, problem))
}
