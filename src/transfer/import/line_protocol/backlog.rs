//! The points of all files of line protocol, which wait in a temporary file until the last is read.
//!
//! Any later line may overwrite a point. So each stream is handed over at the end, in time order and with the last
//! value of each time. That also writes each archive file once, however the lines are mixed.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use bytes::{Buf, BufMut};

use crate::model::{Error, IoContext, Points, Result, Stream, Time, Value};
use crate::transfer::import::{Feed, Place};

const MAX_STREAMS: usize = 1 << 20;
/// Blocks of one stream that overlap in time are in memory together, so they are small.
const BLOCK_BYTES: usize = 32 << 10;
/// A block begins with the offset of the stream's block before it, its first time, and the length of its points.
const HEADER_BYTES: usize = 24;
const NO_BLOCK: u64 = u64::MAX;
/// About how much of the temporary file is handed over together.
const PIECE_BYTES: usize = 8 << 20;

#[derive(Default)]
pub struct Backlog {
    spool: Option<File>,
    len: u64,
    /// The offset of each stream's last block, and the file that first named the stream.
    streams: BTreeMap<Stream, (u64, Rc<PathBuf>)>,
}

struct Block {
    offset: u64,
    first: Time,
    len: usize,
}

impl Backlog {
    pub fn add(&mut self, path: &Path, gathered: Vec<(Stream, Points)>) -> Result<()> {
        let new = gathered.iter().filter(|(stream, _)| !self.streams.contains_key(stream)).count();
        if self.streams.len() + new > MAX_STREAMS {
            return Err(Error::invalid("the lines name over a million streams; the rest of this file is left out"));
        }
        // After a failed write the offsets are in doubt, so nothing of the backlog is stored.
        let written = self.write(&Rc::new(path.to_owned()), gathered).inspect_err(|_| *self = Self::default());
        written.during("write the points so far, of this and earlier files, to", std::env::temp_dir())
    }

    fn write(&mut self, path: &Rc<PathBuf>, gathered: Vec<(Stream, Points)>) -> io::Result<()> {
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(tempfile::tempfile()?),
        };
        let (mut writer, mut body) = (BufWriter::with_capacity(1 << 18, spool), Vec::new());
        for (stream, mut points) in gathered {
            points.replace_from(0);
            points.sort();
            let (last, _) = self.streams.entry(stream).or_insert_with(|| (NO_BLOCK, path.clone()));
            let mut points = points.iter_typed().peekable();
            while let Some(first) = points.peek().map(|(time, _)| time.nanos()) {
                body.clear();
                while let Some((time, value)) = points.next_if(|_| body.len() < BLOCK_BYTES) {
                    encode(time, &value, &mut body);
                }
                writer.write_all(
                    [*last, first.cast_unsigned(), body.len() as u64].map(u64::to_le_bytes).as_flattened(),
                )?;
                writer.write_all(&body)?;
                *last = self.len;
                self.len += (HEADER_BYTES + body.len()) as u64;
            }
        }
        writer.flush()
    }

    pub fn hand_over_all(&mut self, feed: &mut Feed) -> Result<()> {
        let Self { spool: Some(spool), streams, .. } = std::mem::take(self) else { return Ok(()) };
        feed.begin_file();
        for (stream, (last, path)) in streams {
            match hand_over(&spool, &stream, last, feed) {
                Err(Error::Invalid(reason)) => feed.skip(&path, Place::File, format!("{stream}: {reason}")),
                other => other?,
            }
        }
        Ok(())
    }
}

fn hand_over(spool: &File, stream: &Stream, mut last: u64, feed: &mut Feed) -> Result<()> {
    let read = |offset: u64, len: usize| {
        let mut bytes = vec![0; len];
        spool.read_exact_at(&mut bytes, offset).map(|()| bytes).during("read a file in", std::env::temp_dir())
    };
    let mut blocks = Vec::new();
    while last != NO_BLOCK {
        let header = read(last, HEADER_BYTES)?;
        let (mut fields, offset) = (header.as_slice(), last + HEADER_BYTES as u64);
        last = fields.get_u64_le();
        blocks.push(Block { offset, first: Time::from_nanos(fields.get_i64_le()), len: fields.get_u64_le() as usize });
    }
    blocks.sort_by_key(|block| block.first);

    // Of two points with one time, that of the later block has the higher offset.
    let (mut waiting, mut bytes) = (Vec::<(Time, u64, Value)>::new(), 0);
    let mut blocks = blocks.into_iter().peekable();
    while let Some(Block { offset, len, .. }) = blocks.next() {
        let body = read(offset, len)?;
        let mut rest = body.as_slice();
        waiting.extend(std::iter::from_fn(|| decode(&mut rest)).map(|(time, value)| (time, offset, value)));
        bytes += len;
        if bytes >= PIECE_BYTES || blocks.peek().is_none() {
            bytes = 0;
            waiting.sort_by_key(|(time, offset, _)| (*time, std::cmp::Reverse(*offset)));
            waiting.dedup_by_key(|(time, ..)| *time);
            let next = blocks.peek().map_or(Time::MAX, |block| block.first);
            let complete = waiting.drain(..waiting.partition_point(|(time, ..)| *time < next));
            let points: Points = complete.map(|(time, _, value)| (time, value)).collect();
            if !points.is_empty() {
                feed.replacing_points(stream, points)?;
            }
        }
    }
    Ok(())
}

fn encode(time: Time, value: &Value, to: &mut Vec<u8>) {
    let (kind, bits, text) = match value {
        Value::I64(value) => (b'i', value.cast_unsigned(), ""),
        Value::U64(value) => (b'u', *value, ""),
        Value::Bool(value) => (b'b', u64::from(*value), ""),
        Value::Text(text) => (b't', text.len() as u64, text.as_str()),
        float => (b'f', float.to_sample().to_f64().to_bits(), ""),
    };
    to.put_i64_le(time.nanos());
    to.put_u8(kind);
    to.put_u64_le(bits);
    to.put_slice(text.as_bytes());
}

fn decode(from: &mut &[u8]) -> Option<(Time, Value)> {
    let (nanos, kind, bits) = (from.try_get_i64_le().ok()?, from.try_get_u8().ok()?, from.try_get_u64_le().ok()?);
    let value = match kind {
        b'i' => Value::I64(bits.cast_signed()),
        b'u' => Value::U64(bits),
        b'b' => Value::Bool(bits != 0),
        b't' => Value::Text(String::from_utf8_lossy(from.split_off(..bits as usize)?).into_owned()),
        _ => Value::F64(f64::from_bits(bits)),
    };
    Some((Time::from_nanos(nanos), value))
}
