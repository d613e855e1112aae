//! miniSEED of one version: stored records as they are, and all else converted.

use std::io::{self, BufWriter, Write};

use super::{Exported, Exporter};
use crate::format::mseed::{Packer, Target};
use crate::model::{Channel, Day, MiniSeed, Packet, Result, Stream, StreamId};

/// Where the records of a [`MiniSeedExporter`] go.
pub trait RecordWriter {
    /// Adds a record.
    fn write_record(&mut self, record: &MiniSeed) -> io::Result<()>;

    /// Completes the output.
    fn finish(&mut self) -> io::Result<()>;
}

impl<W: Write> RecordWriter for BufWriter<W> {
    fn write_record(&mut self, record: &MiniSeed) -> io::Result<()> {
        self.write_all(record.bytes())
    }

    fn finish(&mut self) -> io::Result<()> {
        self.flush()
    }
}

/// Writes channels as miniSEED. What cannot be converted is counted, and the rest goes on.
pub struct MiniSeedExporter<R> {
    output: R,
    target: Target,
    packer: Option<(Channel, Packer)>,
    /// Of the last RAW packet.
    day: Option<Day>,
    records: Vec<MiniSeed>,
    exported: Exported,
}

/// The channel that `stream` is, or why it has no miniSEED.
pub fn channel_of(stream: &Stream) -> Result<Channel, String> {
    match stream.id() {
        StreamId::Channel(channel) => Ok(channel),
        _ => Err(format!("{stream} is not named NET.STA.LOC.CHA, as miniSEED needs; export it as csv, json or raw")),
    }
}

impl<R: RecordWriter> MiniSeedExporter<R> {
    /// Writes records that suit `target` to `output`.
    pub fn new(output: R, target: Target) -> Self {
        Self { output, target, packer: None, day: None, records: Vec::new(), exported: Exported::default() }
    }

    /// Writes the records that `step` gets out of the packer.
    fn pack(&mut self, step: impl FnOnce(&mut Packer, &mut Vec<MiniSeed>) -> Result<()>) -> io::Result<()> {
        let Some((_, packer)) = &mut self.packer else { return Ok(()) };
        if let Err(problem) = step(packer, &mut self.records) {
            self.exported.count_unconverted(problem);
        }
        self.exported.written += self.records.len() as u64;
        self.records.drain(..).try_for_each(|record| self.output.write_record(&record))
    }
}

impl<R: RecordWriter> Exporter for MiniSeedExporter<R> {
    fn write(&mut self, stream: &Stream, packet: &Packet) -> io::Result<()> {
        let channel = match channel_of(stream) {
            Ok(channel) => channel,
            Err(problem) => {
                self.exported.count_unconverted(problem);
                return Ok(());
            }
        };
        if self.packer.as_ref().is_none_or(|(current, _)| *current != channel) {
            self.pack(Packer::flush)?;
            self.packer = Some((channel, Packer::new(channel, self.target)));
        }
        // Readers of day files look back only so far, so a new record does not run over midnight.
        if let Packet::Raw(raw) = packet
            && self.day.replace(raw.start.day()) != self.day
        {
            self.pack(Packer::flush)?;
        }
        self.pack(|packer, records| packer.push(packet, records))
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.pack(Packer::flush)?;
        self.output.finish().map(|()| self.exported.clone())
    }
}
