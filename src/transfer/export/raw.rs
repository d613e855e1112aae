//! The stored bytes, one packet after the other, without times or framing.

use std::io::{self, BufWriter, Write};

use super::{Exported, Exporter};
use crate::model::{Packet, Stream, Value, ValueType};

/// Writes RAW samples, ANY contents and miniSEED records as stored, and points as little-endian f64 values.
pub struct RawExporter<W: Write> {
    output: BufWriter<W>,
    exported: Exported,
}

impl<W: Write> RawExporter<W> {
    /// Writes to `output`.
    pub fn new(output: W) -> Self {
        Self { output: BufWriter::with_capacity(1 << 16, output), exported: Exported::default() }
    }
}

impl<W: Write> Exporter for RawExporter<W> {
    fn write(&mut self, stream: &Stream, packet: &Packet) -> io::Result<()> {
        let (result, count) = match packet {
            Packet::Raw(raw) => (self.output.write_all(raw.data()), raw.len()),
            Packet::Any(any) => (self.output.write_all(any.content()), 1),
            Packet::MiniSeed(record) => (self.output.write_all(record.bytes()), 1),
            // One stream may hold both widths, and without framing a reader could not tell where they change.
            Packet::Points(points) => {
                let is_lost = |value: &Value| value.is_wide_integer() || value.value_type() == ValueType::Text;
                for (time, _) in points.iter_typed().filter(|(_, value)| is_lost(value)) {
                    self.exported.count_unconverted(format_args!("{stream} has a value at {time} that no float holds"));
                }
                let mut values = points.iter().map(|point| point.value.to_f64());
                (values.try_for_each(|value| self.output.write_all(&value.to_le_bytes())), points.len())
            }
        };
        self.exported.written += count as u64;
        result
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.output.flush().map(|()| self.exported.clone())
    }
}
