//! TStorage records: as a backup that `import` reads, or as text.

use std::io::{self, Write};

use crate::format::backup::Chunk;
use crate::format::meter;
use crate::model::MeterKey;

/// A chunk is closed at this size, so that damage to a backup costs little.
const CHUNK_BYTES: usize = 64 << 10;

/// How TStorage records are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MeterFormat {
    /// As `formats/tstorage-backup.md` specifies.
    Backup,
    /// `cid,mid,moid,cap,acq,payload`, with the payload in hexadecimal.
    Csv,
    /// An array of objects with the same fields, one on each line.
    Json,
}

/// Writes TStorage records. It buffers by itself.
pub struct MeterExporter<W> {
    output: W,
    format: MeterFormat,
    buffer: Vec<u8>,
    /// How much of a backup is written.
    offset: u64,
    records: u64,
}

impl<W: Write> MeterExporter<W> {
    /// Begins the export of the range from `first` to `last`.
    pub fn new(output: W, format: MeterFormat, first: MeterKey, last: MeterKey) -> io::Result<Self> {
        let mut exporter = Self { output, format, buffer: Vec::new(), offset: 0, records: 0 };
        match format {
            MeterFormat::Backup => exporter.write_chunk(Chunk::Opening { first, last })?,
            MeterFormat::Csv => exporter.buffer.extend(b"cid,mid,moid,cap,acq,payload\n"),
            MeterFormat::Json => exporter.buffer.push(b'['),
        }
        Ok(exporter)
    }

    /// Adds a record.
    pub fn write(&mut self, key: &MeterKey, payload: &[u8]) -> io::Result<()> {
        let (MeterKey { cid, mid, moid, cap, acq }, out) = (key, &mut self.buffer);
        match self.format {
            MeterFormat::Backup => {
                meter::put_record_head(key, payload.len(), out);
                out.extend_from_slice(payload);
            }
            MeterFormat::Csv => {
                write!(out, "{cid},{mid},{moid},{cap},{acq},")?;
                out.extend(hexadecimal(payload).chain(*b"\n"));
            }
            MeterFormat::Json => {
                out.extend_from_slice(if self.records == 0 { b"\n" } else { b",\n" });
                write!(out, r#"{{"cid":{cid},"mid":{mid},"moid":{moid},"cap":{cap},"acq":{acq},"payload":""#)?;
                out.extend(hexadecimal(payload).chain(*b"\"}"));
            }
        }
        self.records += 1;
        if self.buffer.len() >= CHUNK_BYTES { self.write_buffer() } else { Ok(()) }
    }

    /// Completes the output and flushes it. Returns the number of records.
    pub fn finish(mut self) -> io::Result<u64> {
        self.write_buffer()?;
        match self.format {
            MeterFormat::Backup => self.write_chunk(Chunk::Closing(self.records))?,
            MeterFormat::Csv => {}
            MeterFormat::Json => self.output.write_all(b"\n]\n")?,
        }
        self.output.flush().map(|()| self.records)
    }

    fn write_buffer(&mut self) -> io::Result<()> {
        let buffer = std::mem::take(&mut self.buffer);
        match self.format {
            MeterFormat::Backup if !buffer.is_empty() => self.write_chunk(Chunk::Records(&buffer)),
            _ => self.output.write_all(&buffer),
        }
    }

    fn write_chunk(&mut self, chunk: Chunk) -> io::Result<()> {
        let mut bytes = Vec::new();
        chunk.put(self.offset, &mut bytes);
        self.offset += bytes.len() as u64;
        self.output.write_all(&bytes)
    }
}

fn hexadecimal(bytes: &[u8]) -> impl Iterator<Item = u8> {
    let digit = |nibble: u8| nibble + if nibble < 10 { b'0' } else { b'a' - 10 };
    bytes.iter().flat_map(move |byte| [byte >> 4, byte & 15].map(digit))
}
