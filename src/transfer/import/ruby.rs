//! The files of the original Ruby store: an 8-byte header, then (u32 seconds, f32) records.
//!
//! A stream's files may overlap and repeat each other's records, and all of those count. A sink drops what an earlier
//! packet already brought, so the files are read together and cut by time, not by file.

use std::collections::BTreeMap;
use std::io::{BufReader, Read};
use std::path::Path;

use uuid::Uuid;

use super::{Feed, ImportOptions, Input, PIECE_POINTS, Place, aside};
use crate::model::{Day, Days, Error, IoContext, Packet, Points, Result, Sample, Stream, StreamId, Time};

const HEADER_BYTES: u64 = 8;
const RECORD_BYTES: u64 = 8;

/// The UUID of a file named `UUID_FIRST_LAST`, with any suffixes such as `_1`, also if it was set aside.
pub(super) fn uuid_of(path: &Path) -> Option<Uuid> {
    let (uuid, numbers) = original_name(path)?.split_once('_')?;
    let is_number = |part: &str| part.parse::<u32>().is_ok();
    Uuid::try_parse(uuid).ok().filter(|_| numbers.contains('_') && numbers.split('_').all(is_number))
}

fn original_name(path: &Path) -> Option<&str> {
    path.file_name()?.to_str().map(|name| aside::original_name(name).unwrap_or(name))
}

/// Whether one file was set aside twice, or is given beside the copy that was. Its records must then count once.
fn is_copy(one: &Input, other: &Input) -> bool {
    let bytes = |input: &Input| input.mapped().map(|mapped| mapped.first(input.len())).ok();
    one.path().file_name() != other.path().file_name()
        && original_name(one.path()) == original_name(other.path())
        && bytes(one).is_some_and(|one| Some(one) == bytes(other))
}

/// The files seen so far, by stream.
#[derive(Default)]
pub(super) struct Tree(BTreeMap<Uuid, Vec<Input>>);

impl Tree {
    pub fn add(&mut self, uuid: Uuid, input: Input) {
        let files = self.0.entry(uuid).or_default();
        if files.iter().all(|known| known.path() != input.path()) {
            files.push(input);
        }
    }

    pub fn import(&self, options: &ImportOptions, feed: &mut Feed) -> Result<()> {
        self.0.iter().try_for_each(|(uuid, files)| {
            let stream = options.stream.clone().unwrap_or_else(|| StreamId::Uuid(*uuid).into());
            import_stream(&stream, files, feed)
        })
    }
}

fn import_stream(stream: &Stream, inputs: &[Input], feed: &mut Feed) -> Result<()> {
    let mut counts = BTreeMap::new();
    let mut files = Vec::new();
    for (position, input) in inputs.iter().enumerate() {
        if inputs.iter().take(position).any(|earlier| is_copy(earlier, input)) {
            feed.settle(input.path(), Ok(()))?;
            continue;
        }
        match survey(input, &mut counts, feed) {
            Ok(Some(days)) => files.push((input, days)),
            other => feed.settle(input.path(), other.map(drop))?,
        }
    }
    let result = pieces(&counts).into_iter().try_for_each(|piece| {
        let mut points = Points::default();
        for (input, _) in files.iter().filter(|(_, days)| days.first <= piece.last && piece.first <= days.last) {
            each_record(input, |time, value| {
                if piece.contains(time.day()) {
                    points.push(time, Sample::F32(value));
                }
            })?;
        }
        feed.progress_by(points.len() as u64 * RECORD_BYTES);
        feed.packets(stream, vec![Packet::Points(points)])
    });
    feed.complete_progress(inputs.iter().map(Input::len).sum());
    files.iter().try_for_each(|(input, _)| feed.settle(input.path(), result.clone()))
}

/// Counts a file's records by day and returns the days that it spans. The header is not trusted for those, because
/// the store wrote it apart from the records and never synced.
fn survey(input: &Input, counts: &mut BTreeMap<Day, usize>, feed: &mut Feed) -> Result<Option<Days>> {
    if input.len() < HEADER_BYTES {
        return Err(Error::invalid("the file is shorter than its 8-byte header"));
    }
    let mut span: Option<Days> = None;
    each_record(input, |time, _| {
        *counts.entry(time.day()).or_default() += 1;
        let day = Days::only(time.day());
        span = Some(span.map_or(day, |span| span.join(day)));
    })?;
    // The store never lets a file cross a year, so this is other content under a name of the same shape.
    if span.is_some_and(|span| span.count() > 368) {
        return Err(Error::invalid("the records span more than a year, so this is no intact file of the Ruby store"));
    }
    let rest = input.len() % RECORD_BYTES;
    if rest > 0 {
        feed.skip(input.path(), Place::Byte(input.len() - rest), "the last record is cut short");
    }
    Ok(span)
}

/// Joins days into runs of about [`PIECE_POINTS`] records.
fn pieces(counts: &BTreeMap<Day, usize>) -> Vec<Days> {
    let mut pieces: Vec<(Days, usize)> = Vec::new();
    for (&day, &count) in counts {
        match pieces.last_mut() {
            Some((days, total)) if *total + count <= PIECE_POINTS => (days.last, *total) = (day, *total + count),
            _ => pieces.push((Days::only(day), count)),
        }
    }
    pieces.into_iter().map(|(days, _)| days).collect()
}

fn each_record(input: &Input, mut visit: impl FnMut(Time, f32)) -> Result<()> {
    let mut reader = BufReader::with_capacity(1 << 16, input.open()?);
    let mut record = [0; RECORD_BYTES as usize];
    reader.read_exact(&mut [0; HEADER_BYTES as usize]).during("read", input.path())?;
    for _ in 0..input.len().saturating_sub(HEADER_BYTES) / RECORD_BYTES {
        reader.read_exact(&mut record).during("read", input.path())?;
        let bits = u64::from_le_bytes(record);
        visit(Time::from_seconds((bits as u32).into()), f32::from_bits((bits >> 32) as u32));
    }
    Ok(())
}
