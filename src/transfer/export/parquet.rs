//! Parquet: a row for each sample, written a row group at a time.

use std::io::{self, Write};
use std::sync::Arc;

use parquet::basic::{Compression, Encoding};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use super::{Exported, Exporter};
use crate::model::{Packet, Point, Sample, Stream, Window};

const SCHEMA: &str = "message samples {
    required binary stream (STRING);
    required int64 time (TIMESTAMP(NANOS, true));
    required double value;
}";
const GROUP_ROWS: usize = 1 << 20;
/// From this size on a row group ends with its stream, so that readers can skip the others. Each group costs memory until
/// the file ends, so short streams share one.
const FULL_ENOUGH_ROWS: usize = 1 << 16;
const NAME_BATCH_ROWS: usize = 1024;
/// Up to this magnitude a double holds every integer.
const EXACT_INTEGERS: u64 = 1 << f64::MANTISSA_DIGITS;

/// Writes samples as Parquet, with the columns `stream`, `time` and `value`.
pub struct ParquetExporter<W> {
    output: W,
    /// It wants an output that can go to another thread, so it writes to memory, which is emptied after each group.
    writer: SerializedFileWriter<Vec<u8>>,
    window: Window,
    /// The streams of the rows that wait, each with the position of its first row.
    streams: Vec<(Stream, usize)>,
    times: Vec<i64>,
    values: Vec<f64>,
    exported: Exported,
}

impl<W: Write> ParquetExporter<W> {
    /// Samples outside `window` are left out.
    pub fn new(output: W, window: Window) -> io::Result<Self> {
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled("time".into(), false)
            .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED);
        let schema = Arc::new(parse_message_type(SCHEMA)?);
        let writer = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build()))?;
        let (streams, times, values, exported) = Default::default();
        Ok(Self { output, writer, window, streams, times, values, exported })
    }

    fn rows(&mut self, points: impl Iterator<Item = Point>) -> io::Result<()> {
        let window = self.window;
        for Point { time, value } in points.filter(|point| window.contains(point.time)) {
            if matches!(value, Sample::Int(whole) if whole.unsigned_abs() > EXACT_INTEGERS) {
                self.exported.count_unconverted(format_args!("{value} at {time} is too large for a double; use CSV"));
                continue;
            }
            self.times.push(time.nanos());
            self.values.push(value.to_f64());
            if self.times.len() == GROUP_ROWS {
                self.write_group()?;
            }
        }
        Ok(())
    }

    fn write_group(&mut self) -> io::Result<()> {
        if self.times.is_empty() {
            return Ok(());
        }
        let ends = self.streams.iter().skip(1).map(|(_, first)| *first).chain([self.times.len()]);
        let names = self.streams.iter().zip(ends).flat_map(|((stream, first), end)| {
            let name = ByteArray::from(stream.to_string().as_str());
            (*first..end).step_by(NAME_BATCH_ROWS).map(move |row| vec![name.clone(); NAME_BATCH_ROWS.min(end - row)])
        });
        let mut group = self.writer.next_row_group()?;
        write_column::<ByteArrayType>(&mut group, names)?;
        write_column::<Int64Type>(&mut group, [self.times.as_slice()])?;
        write_column::<DoubleType>(&mut group, [self.values.as_slice()])?;
        group.close()?;
        self.exported.written += self.times.len() as u64;
        self.streams = self.streams.pop().map(|(stream, _)| (stream, 0)).into_iter().collect();
        self.times.clear();
        self.values.clear();
        self.drain()
    }

    fn drain(&mut self) -> io::Result<()> {
        self.output.write_all(&std::mem::take(self.writer.inner_mut()))
    }
}

fn write_column<T: DataType>(
    group: &mut SerializedRowGroupWriter<Vec<u8>>,
    batches: impl IntoIterator<Item = impl AsRef<[T::T]>>,
) -> Result<()> {
    let mut column = group.next_column()?.ok_or_else(|| ParquetError::General("the schema lacks a column".into()))?;
    for batch in batches {
        column.typed::<T>().write_batch(batch.as_ref(), None, None)?;
    }
    column.close()
}

impl<W: Write> Exporter for ParquetExporter<W> {
    fn write(&mut self, stream: &Stream, packet: &Packet) -> io::Result<()> {
        if self.streams.last().is_none_or(|(last, _)| last != stream) {
            if self.times.len() >= FULL_ENOUGH_ROWS {
                self.write_group()?;
            }
            self.streams.pop_if(|(_, first)| *first == self.times.len());
            self.streams.push((stream.clone(), self.times.len()));
        }
        self.exported.columns_of(packet).map_or(Ok(()), |columns| self.rows(columns.iter()))
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.write_group()?;
        self.writer.finish()?;
        self.drain()?;
        self.output.flush().map(|()| self.exported.clone())
    }
}
