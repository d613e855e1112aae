//! `riffdump chunks`

use riffstore::internals::file::{Chunk, Content, InForce, Unpacked, Walker, chunk_name, unpack};
use riffstore::internals::format::aggregate::Summaries;
use riffstore::internals::format::{
    ANY, ChunkHeader, Extra, Head, KEYED, MINISEED, Meta, PACKED, POINTS, Page, RAW, Summary,
};
use riffstore::internals::model::{NANOS_PER_SECOND, Stamp};
use riffstore::{Kind, Result};

use crate::describe::{self, Record, counted};
use crate::output::{Fields, Output, fields};
use crate::{File, located};

pub fn list(file: &File, out: &mut Output) -> Result<()> {
    let line = |offset: &dyn ToString, size: &dyn ToString, id: &str, details: &str| {
        format!("{:>10}  {:>8}  {id:5}  {details}", offset.to_string(), size.to_string())
    };
    out.text(line(&"OFFSET", &"SIZE", "CHUNK", "CONTENT"));
    let problems: Vec<_> = file.contents.problems.iter().map(located).collect();
    for chunk in Walker::new(&file.source) {
        let chunk = chunk?;
        let (id, (words, details)) = describe(file, &chunk);
        let size = chunk.end - chunk.offset - if id.is_some() { ChunkHeader::BYTES as u64 } else { 0 };
        let inside = problems.iter().find(|(offset, _)| (chunk.offset..chunk.end).contains(offset));
        let problem = chunk.problem.as_ref().map(ToString::to_string).or(inside.map(|(_, problem)| problem.clone()));
        let words = match &problem {
            Some(problem) => format!("{words}{}DAMAGED: {problem}", if words.is_empty() { "" } else { "; " }),
            None => words,
        };
        out.row(
            line(&chunk.offset, &size, id.as_deref().unwrap_or("-"), &words),
            &[fields![offset: chunk.offset, size: size, chunk: id], details, fields![problem: problem]].concat(),
        );
        if out.is_closed() {
            break;
        }
    }
    Ok(())
}

/// The chunk's id, if it is a chunk, and its content as words and as fields.
fn describe(file: &File, chunk: &Chunk) -> (Option<String>, (String, Fields)) {
    let (id, content) = match &chunk.content {
        Content::Sid(stream) => {
            let words = stream.label().map_or(stream.id().to_string(), |label| format!("{} ({label})", stream.id()));
            ("SID", (words, fields![id: stream.id().to_string(), label: stream.label()]))
        }
        Content::Head(content) => ("HEAD", head(content)),
        Content::Data(in_force) => ("DATA", data(file, chunk, *in_force).unwrap_or_default()),
        Content::Page(Page::Leaf(entries)) => (
            "BPT",
            (format!("leaf of {}", counted(entries.len() as u64, "block")), fields![level: 0, items: entries.len()]),
        ),
        Content::Page(Page::Branch { level, children }) => {
            let words = format!("level {level}, over {}", counted(children.len() as u64, "page"));
            ("BPT", (words, fields![level: level, items: children.len()]))
        }
        Content::Meta(content) => ("META", meta(file, content)),
        Content::Extra(content) => ("XTRA", extra(content)),
        Content::Opaque(id) => {
            let words = if chunk.problem.is_some() { "" } else { "another program's" };
            return (Some(chunk_name(*id)), (words.to_owned(), Vec::new()));
        }
        Content::Zeros => return (None, ("reserved space".to_owned(), Vec::new())),
        Content::Garbage => return (None, Default::default()),
    };
    (Some(id.to_owned()), content)
}

fn head(head: &Head) -> (String, Fields) {
    let kind = match head.packet_type {
        RAW => Kind::Raw.to_string(),
        MINISEED => Kind::MiniSeed.to_string(),
        ANY => Kind::Any.to_string(),
        POINTS => Kind::Points.to_string(),
        PACKED => "packed".to_owned(),
        KEYED => Kind::Keyed.to_string(),
        unknown => format!("type {unknown}"),
    };
    let unit = head.unit.to_string();
    let words = if unit.is_empty() { format!("{kind} packets") } else { format!("{kind} packets in {unit}") };
    (words, fields![version: head.version, packet_type: head.packet_type, kind: kind, unit: unit])
}

/// What is wrong with a chunk that does not unpack is among the file's problems.
fn data(file: &File, chunk: &Chunk, in_force: InForce) -> Result<(String, Fields)> {
    let (summary, data_type, hertz) = match unpack(&file.source, chunk, in_force)? {
        Unpacked::Whole { entry, .. } if entry.summary.format.is_packed() => {
            let Summary { format, start, end, count, .. } = entry.summary;
            let details = fields![kind: format.kind(), packed: true, start: start, end: end, count: count];
            return Ok((describe::extent(&entry.summary), details));
        }
        Unpacked::Whole { entry, .. } if entry.summary.format.is_keyed() => {
            return Ok((describe::extent(&entry.summary), describe::extent_fields(&entry.summary)));
        }
        Unpacked::Whole { entry, .. } => {
            let Record { data_type, hertz, .. } = Record::of(file, &entry)?;
            (entry.summary, data_type, hertz)
        }
        Unpacked::Samples(samples) => {
            let summary = Summary::of_samples(&samples.grid, 0..samples.count, Stamp::default());
            let hertz = Some(samples.grid.rate().hertz()).filter(|hertz| *hertz != 0.0);
            (summary, samples.grid.sample_type().to_string(), hertz)
        }
    };
    let rate = hertz.map(|hertz| format!(" at {hertz} Hz")).unwrap_or_default();
    Ok((
        format!("{} of {data_type}{rate}", describe::extent(&summary)),
        [describe::extent_fields(&summary), fields![data_type: data_type, hertz: hertz]].concat(),
    ))
}

fn extra(extra: &Extra) -> (String, Fields) {
    let (tag, is_kept) = (extra.tag.0, extra.tag.is_kept());
    let Ok(summaries) = Summaries::decode(extra) else {
        let fate = if is_kept { "keep" } else { "drop" };
        return (format!("tag {tag}, which rewrites {fate}"), fields![tag: tag, kept: is_kept]);
    };
    let (seconds, count) = (summaries.stretch_nanos() / NANOS_PER_SECOND, summaries.iter().len());
    let words = format!("aggregates for {} of {seconds} s", counted(count as u64, "span"));
    (words, fields![tag: tag, kept: is_kept, seconds: seconds, items: count])
}

fn meta(file: &File, meta: &Meta) -> (String, Fields) {
    let trailer = &meta.trailer;
    let is_current = file.contents.meta.as_ref().is_some_and(|last| last.trailer.offset == trailer.offset);
    let words = format!(
        "{}, generation {}, {}, {}",
        if trailer.sealed { "sealed" } else { "live" },
        trailer.generation,
        counted(trailer.records, "record"),
        if is_current { counted(trailer.dead_bytes, "dead byte") } else { "superseded".to_owned() },
    );
    let [first, last] = describe::times(file, trailer);
    let details = fields![
        current: is_current,
        sealed: trailer.sealed,
        stream: meta.stream,
        file_id: uuid::Uuid::from_bytes(trailer.file_id).to_string(),
        generation: trailer.generation,
        appends: trailer.appends,
        records: trailer.records,
        first: first,
        last: last,
        received: describe::received(trailer.newest),
        used_bytes: trailer.used_bytes,
        dead_bytes: trailer.dead_bytes,
        height: trailer.height,
        root: (trailer.height > 0).then_some(trailer.root.offset),
        entries: meta.tail.len(),
        journal: format!("{:016x}", trailer.watermark.journal),
        sequence: trailer.watermark.sequence,
        version: meta.version(),
        description: meta.description.as_ref().map(|revision| &*revision.description),
        described: meta.description.as_ref().map(|revision| revision.time),
    ];
    (words, details)
}
