//! Files of line protocol, and the exports of InfluxDB, which have statements and comments around it.
//!
//! A file is read twice. The survey finds what would stop it, so that a refused file stores nothing.

mod backlog;
mod context;
#[cfg(test)]
mod tests;

use std::io::Read;

pub(super) use self::backlog::Backlog;
use self::context::{Context, Databases};
use super::csv::Missing;
use super::{Feed, ImportOptions, Input, Place};
use crate::model::{Error, IoContext, Points, Result, Stream, Time};
use crate::transfer::line_protocol::{Gatherer, Line, MAX_LINE_BYTES, Precision, Splitter};

const PIECE_BYTES: u64 = 256 << 10;
const GATHERED_BYTES: usize = 64 << 20;
/// How many lines tell whether a file is line protocol.
const SAMPLE_LINES: usize = 20;
/// As nanoseconds, a smaller timestamp is early in 1970. It is far more likely to be in another unit.
const LIKELY_NANOS: u64 = 5_000_000_000_000_000;

/// Whether the file begins as an export does, or at least half of its first lines are line protocol.
pub(super) fn is_line_protocol(input: &Input) -> Result<bool> {
    let (mut context, mut gatherer) = (Context::default(), Gatherer::new("a", Precision::Auto, Time::default()));
    let (mut good, mut bad) = (0, 0);
    for_each_line(input, |line, bytes_read| {
        if context.is_data(line) {
            *(if gatherer.add(line).is_ok() { &mut good } else { &mut bad }) += 1;
        }
        Ok(good + bad < SAMPLE_LINES && bytes_read <= 2 * MAX_LINE_BYTES as u64)
    })?;
    Ok(context.is_export() || (good > 0 && good >= bad))
}

/// Reports bad lines, and leaves the points to `backlog`.
pub(super) fn import(input: &Input, options: &ImportOptions, backlog: &mut Backlog, feed: &mut Feed) -> Result<()> {
    if options.stream.is_some() {
        return Err(Error::invalid("line protocol names its own streams; leave out --stream, and give --database"));
    }
    let (path, (databases, cut_line)) = (input.path(), survey(input, options)?);
    let names = databases.names(input, options, |note| feed.note(path, note))?;
    let now = options.start.map_or_else(Time::default, |start| start.time());
    let (mut context, mut gatherer) =
        (Context::default(), Gatherer::new("", options.precision.unwrap_or_default(), now));
    for_each_line(input, |line, bytes_read| {
        if !context.is_data(line) {
            return Ok(true);
        }
        if let Some(name) = context.take_change().and_then(|place| names.get(place)) {
            gatherer.set_database(name);
        }
        let (place, timestamp) = (Place::Line(line.number), timestamp_of(line));
        if cut_line == Some(line.number) {
            feed.skip(path, place, "the file seems to be cut short inside this timestamp; if not, end the line");
        } else if let Some(timestamp) = timestamp.filter(|timestamp| is_unlikely(*timestamp, &context, options)) {
            feed.skip(path, place, ask_for_precision(timestamp));
        } else if timestamp.is_none() && options.start.is_none() {
            // The time of the import would store the line anew each time.
            let problem = Gatherer::new("a", Precision::Auto, now).add(line).err();
            let lacks_time = || "the line has no timestamp; --start gives it one".to_owned();
            feed.skip(path, place, problem.map_or_else(lacks_time, |problem| problem.to_string()));
        } else if let Err(problem) = gatherer.add(line) {
            feed.skip(path, place, problem.to_string());
        }
        if gatherer.bytes() >= GATHERED_BYTES {
            backlog.add(path, without_missing(gatherer.take(), options))?;
            feed.progress_to(bytes_read);
        }
        Ok(true)
    })?;
    backlog.add(path, without_missing(gatherer.take(), options))
}

fn without_missing(mut series: Vec<(Stream, Points)>, options: &ImportOptions) -> Vec<(Stream, Points)> {
    if !options.missing.is_empty() {
        let missing = Missing::new(options.missing.iter(), None);
        series.retain_mut(|(_, points)| {
            let all = std::mem::take(points);
            let kept = all.iter_typed().filter(|(_, value)| !missing.has(&value.to_string()));
            kept.for_each(|(time, value)| points.push_typed(time, value));
            !points.is_empty()
        });
    }
    series
}

/// Also returns the number of the last line, if that has no end and a shorter timestamp than all others.
fn survey(input: &Input, options: &ImportOptions) -> Result<(Databases, Option<u64>)> {
    let (mut context, mut databases) = (Context::default(), Databases::default());
    let (mut unlikely, mut others, mut first) = (0_u64, 0, None);
    let (mut fewest_digits, mut short_line) = (None, None);
    for_each_line(input, |line, _| {
        short_line = None;
        if !context.is_data(line) {
            return Ok(true);
        }
        context.take_change().map_or(Ok(()), |place| databases.add(place))?;
        let timestamp = timestamp_of(line);
        if let Some(digits) = timestamp.map(|timestamp| timestamp.unsigned_abs().checked_ilog10().unwrap_or(0))
            && fewest_digits.is_none_or(|fewest| digits < fewest)
        {
            short_line = fewest_digits.replace(digits).map(|_| line.number);
        }
        match timestamp.filter(|timestamp| is_unlikely(*timestamp, &context, options)) {
            Some(timestamp) => (unlikely, first) = (unlikely + 1, first.or(Some((line.number, timestamp)))),
            None => others += 1,
        }
        Ok(true)
    })?;
    // A few are lines that were cut short or clocks not yet set, and are reported as bad lines.
    match first.filter(|_| unlikely >= others) {
        Some((line, timestamp)) => Err(Error::invalid(format!("line {line}: {}", ask_for_precision(timestamp)))),
        None => {
            let last_byte = input.gather(std::iter::once(input.len().saturating_sub(1)..input.len()))?;
            Ok((databases, short_line.filter(|_| last_byte.iter().all(u8::is_ascii_digit))))
        }
    }
}

fn is_unlikely(timestamp: i64, context: &Context, options: &ImportOptions) -> bool {
    timestamp.unsigned_abs() < LIKELY_NANOS && options.precision.is_none() && !context.is_in_nanoseconds()
}

fn ask_for_precision(timestamp: i64) -> String {
    format!("as nanoseconds, the timestamp {timestamp} is in 1970; give --precision s, ms, us, ns or auto")
}

/// No field ends in a blank and digits, so those are the timestamp.
fn timestamp_of(line: &Line) -> Option<i64> {
    let digits = line.text.get(memchr::memrchr(b' ', line.text)? + 1..)?;
    str::from_utf8(digits).ok()?.parse().ok()
}

/// `visit` also gets the bytes read so far, and says whether to go on.
fn for_each_line(input: &Input, mut visit: impl FnMut(&Line, u64) -> Result<bool>) -> Result<()> {
    let (mut reader, mut splitter, mut piece, mut bytes_read) = (input.open()?, Splitter::default(), Vec::new(), 0);
    loop {
        piece.clear();
        if reader.by_ref().take(PIECE_BYTES).read_to_end(&mut piece).during("read", input.path())? == 0 {
            return splitter.last_line().map_or(Ok(()), |line| visit(&line, bytes_read).map(drop));
        }
        let mut rest = piece.strip_prefix("\u{feff}".as_bytes()).filter(|_| bytes_read == 0).unwrap_or(&piece);
        bytes_read += piece.len() as u64;
        while let Some(line) = splitter.next_line(&mut rest) {
            if !visit(&line, bytes_read)? {
                return Ok(());
            }
        }
    }
}
