//! A Parquet file whose first columns are `stream` and `time`, written a row group at a time.

use std::io::{self, Write};
use std::sync::Arc;

use parquet::basic::{Compression, Encoding};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use crate::model::{Stream, Time};

const NAME_BATCH_ROWS: usize = 1024;
/// Up to this magnitude a double holds every integer.
pub(super) const EXACT_INTEGERS: u64 = 1 << f64::MANTISSA_DIGITS;

pub(super) type Group<'a> = SerializedRowGroupWriter<'a, Vec<u8>>;

pub(super) struct Table<W> {
    output: W,
    /// It wants an output that can go to another thread, so it writes to memory, which is emptied after each group.
    writer: SerializedFileWriter<Vec<u8>>,
    /// The streams of the rows that wait, each with the position of its first row.
    streams: Vec<(Stream, usize)>,
    times: Vec<i64>,
}

impl<W: Write> Table<W> {
    /// `columns` is the schema of the other columns.
    pub fn new(output: W, name: &str, columns: &str) -> io::Result<Self> {
        let schema = format!(
            "message {name} {{ required binary stream (STRING); required int64 time (TIMESTAMP(NANOS, true)); {columns} }}"
        );
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled("time".into(), false)
            .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED);
        let schema = Arc::new(parse_message_type(&schema)?);
        let writer = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build()))?;
        Ok(Self { output, writer, streams: Vec::new(), times: Vec::new() })
    }

    /// How many rows wait for their group.
    pub fn rows(&self) -> usize {
        self.times.len()
    }

    pub fn is_at(&self, stream: &Stream) -> bool {
        self.streams.last().is_some_and(|(last, _)| last == stream)
    }

    /// The next rows are of `stream`.
    pub fn switch_to(&mut self, stream: &Stream) {
        if !self.is_at(stream) {
            self.streams.pop_if(|(_, first)| *first == self.times.len());
            self.streams.push((stream.clone(), self.times.len()));
        }
    }

    pub fn add_row(&mut self, time: Time) {
        self.times.push(time.nanos());
    }

    /// Writes the rows that wait, if there are any, and returns their number. `write_rest` writes their other columns.
    pub fn write_group(&mut self, write_rest: impl FnOnce(&mut Group) -> Result<()>) -> io::Result<u64> {
        if self.times.is_empty() {
            return Ok(0);
        }
        let ends = self.streams.iter().skip(1).map(|(_, first)| *first).chain([self.times.len()]);
        let names = self.streams.iter().zip(ends).flat_map(|((stream, first), end)| {
            let name = ByteArray::from(stream.to_string().as_str());
            (*first..end).step_by(NAME_BATCH_ROWS).map(move |row| vec![name.clone(); NAME_BATCH_ROWS.min(end - row)])
        });
        let mut group = self.writer.next_row_group()?;
        write_column::<ByteArrayType>(&mut group, names, None)?;
        write_column::<Int64Type>(&mut group, [self.times.as_slice()], None)?;
        write_rest(&mut group)?;
        group.close()?;
        self.streams = self.streams.pop().map(|(stream, _)| (stream, 0)).into_iter().collect();
        let rows = self.times.drain(..).len() as u64;
        self.drain().map(|()| rows)
    }

    /// No row may wait.
    pub fn finish(&mut self) -> io::Result<()> {
        self.writer.finish()?;
        self.drain().and_then(|()| self.output.flush())
    }

    fn drain(&mut self) -> io::Result<()> {
        self.output.write_all(&std::mem::take(self.writer.inner_mut()))
    }
}

pub(super) fn write_column<T: DataType>(
    group: &mut Group,
    batches: impl IntoIterator<Item = impl AsRef<[T::T]>>,
    levels: Option<&[i16]>,
) -> Result<()> {
    let mut column = group.next_column()?.ok_or_else(|| ParquetError::General("the schema lacks a column".into()))?;
    for batch in batches {
        column.typed::<T>().write_batch(batch.as_ref(), levels, None)?;
    }
    column.close()
}
