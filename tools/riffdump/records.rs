//! `riffdump records`, `data`, `gaps` and `overlaps`: the modes that follow time.

use riffstore::internals::file::{Merge, Piece, Source, mergeable};
use riffstore::internals::format::{Block, Format, Segmenter, Summary};
use riffstore::internals::model::{Malformed, NANOS_PER_SECOND};
use riffstore::{Columns, Coverage, Error, Packet, Point, Result, Sample, Samples, Segment, Time};
use serde_json::Value;

use crate::File;
use crate::describe::{self, Record};
use crate::output::{Output, fields};

pub fn list(file: &File, out: &mut Output) -> Result<()> {
    let mut rows = Vec::new();
    for entry in &file.contents.entries {
        let Summary { format, start, end, count, stamp, .. } = entry.summary;
        let Record { data_type, hertz, unit } = Record::of(file, entry)?;
        rows.push(fields![
            offset: entry.offset, bytes: entry.len, kind: format.kind(), start: start, end: end, count: count,
            data_type: data_type, hertz: hertz, unit: unit, received: describe::received(stamp),
        ]);
    }
    out.table(&rows, "no records");
    Ok(())
}

/// The gaps or the overlaps.
pub fn stretches(file: &File, coverage: Coverage) -> Vec<Segment> {
    let mut segmenter = Segmenter::default();
    file.contents.entries.iter().for_each(|entry| segmenter.add(&entry.summary));
    segmenter.finish().into_iter().filter(|segment| segment.coverage == coverage).collect()
}

pub fn list_coverage(file: &File, coverage: Coverage, out: &mut Output) {
    let row = |Segment { start, end, hertz, samples, .. }| {
        let seconds = end.nanos().abs_diff(start.nanos()) as f64 / NANOS_PER_SECOND as f64;
        fields![start: start, end: end, seconds: seconds, samples: (hertz != 0.0).then_some(samples)]
    };
    out.table(&stretches(file, coverage).into_iter().map(row).collect::<Vec<_>>(), &format!("no {coverage}s"));
}

/// Returns the miniSEED records that had to be decoded and could not be.
pub fn write_data(file: &File, out: &mut Output) -> anyhow::Result<Vec<Error>> {
    let entries = &file.contents.entries;
    let is_binary = |format| matches!(format, Format::Any { .. } | Format::MiniSeed { .. });
    if out.is_terminal() && !out.is_json() && entries.iter().any(|entry| is_binary(entry.summary.format)) {
        anyhow::bail!("{}: the data is binary; redirect it to a file, or give --json", file.source.path().display());
    }
    let pieces = entries.iter().map(|entry| mergeable(&file.source, entry.clone()));
    // Merging keeps the order of all but points.
    let mut offsets = entries.iter().filter(|entry| entry.summary.format != Format::Points).map(|entry| entry.offset);
    let mut undecodable = Vec::new();
    for piece in Merge::new(pieces) {
        match piece? {
            _ if out.is_closed() => break,
            Piece::Points(points, _) => points.iter_typed().for_each(|(time, value)| write_typed(time, &value, out)),
            Piece::Item(_) => {}
            Piece::Block(block) => {
                let offset = offsets.next().unwrap_or_default();
                undecodable.extend(write_block(&block, out).err().map(|problem| file.source.damaged(offset, problem)));
            }
        }
    }
    Ok(undecodable)
}

fn write_block(block: &Block, out: &mut Output) -> Result<(), Malformed> {
    match block.packet()? {
        Packet::Raw(raw) => write_points(raw.iter(), out),
        Packet::Any(any) if out.is_json() => {
            let hex = describe::hex(any.content());
            out.object(
                &fields![time: any.start(), end: any.end(), data_type: any.content_type().to_string(), hex: hex],
            );
        }
        Packet::Any(any) => out.bytes(any.content()),
        Packet::MiniSeed(record) if out.is_json() => match record.decode()? {
            Samples::Text(text) => out.object(&fields![time: record.start(), text: String::from_utf8_lossy(&text)]),
            _ => write_points(Columns::of(record.into())?.iter(), out),
        },
        _ => out.bytes(&block.payload),
    }
    Ok(())
}

fn write_points(points: impl Iterator<Item = Point>, out: &mut Output) {
    for Point { time, value } in points {
        if out.is_json() {
            out.object(&fields![time: time, value: number(value)]);
        } else {
            out.text(format_args!("{time},{value}"));
        }
    }
}

/// Text is quoted as in JSON, so that a point stays one line and cannot steer a terminal.
fn write_typed(time: Time, value: &riffstore::Value, out: &mut Output) {
    let json: Value = match value {
        riffstore::Value::I64(whole) => (*whole).into(),
        riffstore::Value::U64(whole) => (*whole).into(),
        riffstore::Value::Bool(truth) => (*truth).into(),
        riffstore::Value::Text(text) => (**text).into(),
        float => return write_points([Point { time, value: float.to_sample() }].into_iter(), out),
    };
    if out.is_json() {
        out.object(&fields![time: time, value: json]);
    } else {
        out.text(format_args!("{time},{json}"));
    }
}

/// JSON has no NaN or infinity, so those are strings.
fn number(value: Sample) -> Value {
    match value {
        Sample::Int(whole) => whole.into(),
        _ if !value.to_f64().is_finite() => value.to_string().into(),
        // By way of its text, so that 0.1 stays 0.1.
        Sample::F32(_) => value.to_string().parse::<f64>().ok().into(),
        Sample::F64(wide) => wide.into(),
    }
}
