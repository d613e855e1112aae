//! Parquet: a row for each sample, written a row group at a time.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::Arc;

use parquet::basic::{Compression, Encoding};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;

use super::{Exported, Exporter};
use crate::model::{Packet, Stream, Time, Value, ValueType, Window};

const GROUP_ROWS: usize = 1 << 20;
const GROUP_TEXT_BYTES: usize = 64 << 20;
/// From this size on a row group ends with its stream, so that readers can skip the others. Each group costs memory until
/// the file ends, so short streams share one.
const FULL_ENOUGH_ROWS: usize = 1 << 16;
const NAME_BATCH_ROWS: usize = 1024;
/// Up to this magnitude a double holds every integer.
const EXACT_INTEGERS: u64 = 1 << f64::MANTISSA_DIGITS;

/// Writes samples as Parquet, with the columns `stream`, `time` and `value`.
///
/// With values of several types, `value` has the floats and each other type a column of its own name. The rest are null.
pub struct ParquetExporter<W> {
    output: W,
    /// It wants an output that can go to another thread, so it writes to memory, which is emptied after each group.
    writer: SerializedFileWriter<Vec<u8>>,
    window: Window,
    /// The streams of the rows that wait, each with the position of its first row.
    streams: Vec<(Stream, usize)>,
    times: Vec<i64>,
    columns: Vec<ValueColumn>,
    text_bytes: usize,
    exported: Exported,
}

/// The values of one type among the rows that wait.
struct ValueColumn {
    value_type: ValueType,
    values: Vec<Value>,
    /// For each row, 1 if it has a value here. It is `None` for the only column of values.
    levels: Option<Vec<i16>>,
}

impl ValueColumn {
    fn schema(&self) -> String {
        let (physical, logical) = match self.value_type {
            ValueType::Float => ("double", ""),
            ValueType::I64 => ("int64", ""),
            ValueType::U64 => ("int64", "(INTEGER(64, false))"),
            ValueType::Bool => ("boolean", ""),
            ValueType::Text => ("binary", "(STRING)"),
        };
        match (&self.levels, self.value_type) {
            (None, _) => format!("required {physical} value {logical};"),
            (_, ValueType::Float) => format!("optional {physical} value;"),
            (_, name) => format!("optional {physical} {name} {logical};"),
        }
    }

    fn write(&mut self, group: &mut SerializedRowGroupWriter<Vec<u8>>) -> Result<()> {
        let (values, levels) = (self.values.drain(..), self.levels.as_mut().map(std::mem::take));
        let (levels, number) = (levels.as_deref(), |value: Value| value.to_sample().to_f64());
        let bits = |value| match value {
            Value::U64(value) => value.cast_signed(),
            Value::I64(value) => value,
            _ => 0,
        };
        match self.value_type {
            ValueType::Float => write_column::<DoubleType>(group, [Vec::from_iter(values.map(number))], levels),
            ValueType::I64 | ValueType::U64 => {
                write_column::<Int64Type>(group, [Vec::from_iter(values.map(bits))], levels)
            }
            ValueType::Bool => write_column::<BoolType>(
                group,
                [Vec::from_iter(values.map(|value| value == Value::Bool(true)))],
                levels,
            ),
            ValueType::Text => {
                let texts = Vec::from_iter(values.map(|value| ByteArray::from(value.to_string().into_bytes())));
                write_column::<ByteArrayType>(group, [texts], levels)
            }
        }
    }
}

impl<W: Write> ParquetExporter<W> {
    /// Samples outside `window` are left out.
    pub fn new(output: W, window: Window) -> io::Result<Self> {
        Self::with_types(output, window, &BTreeSet::from([ValueType::Float]))
    }

    /// For points of these types. The samples of RAW and miniSEED count as floats.
    pub fn with_types(output: W, window: Window, types: &BTreeSet<ValueType>) -> io::Result<Self> {
        let column = |value_type: &ValueType| ValueColumn {
            value_type: *value_type,
            values: Vec::new(),
            levels: (types.len() > 1).then(Vec::new),
        };
        let columns = Vec::from_iter(types.iter().chain(types.is_empty().then_some(&ValueType::Float)).map(column));
        let schema = format!(
            "message samples {{ required binary stream (STRING); required int64 time (TIMESTAMP(NANOS, true)); {} }}",
            String::from_iter(columns.iter().map(ValueColumn::schema))
        );
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_column_dictionary_enabled("time".into(), false)
            .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED);
        let schema = Arc::new(parse_message_type(&schema)?);
        let writer = SerializedFileWriter::new(Vec::new(), schema, Arc::new(properties.build()))?;
        let (streams, times, text_bytes, exported) = Default::default();
        Ok(Self { output, writer, window, streams, times, columns, text_bytes, exported })
    }

    /// Unless they `are_points`, the values are written as doubles.
    fn rows(&mut self, points: impl Iterator<Item = (Time, Value)>, are_points: bool) -> io::Result<()> {
        let window = self.window;
        for (time, value) in points.filter(|(time, _)| window.contains(*time)) {
            let value_type = if are_points { value.value_type() } else { ValueType::Float };
            if !are_points && matches!(value, Value::I64(whole) if whole.unsigned_abs() > EXACT_INTEGERS) {
                self.exported.count_unconverted(format_args!("{value} at {time} is too large for a double; use CSV"));
                continue;
            }
            let Some(column) = self.columns.iter_mut().find(|column| column.value_type == value_type) else {
                self.exported.count_unconverted(format_args!(
                    "the first {value_type} came after the export began; run it again"
                ));
                continue;
            };
            self.text_bytes += if let Value::Text(text) = &value { text.len() } else { 0 };
            column.values.push(value);
            for column in &mut self.columns {
                column.levels.iter_mut().for_each(|levels| levels.push((column.value_type == value_type).into()));
            }
            self.times.push(time.nanos());
            if self.times.len() == GROUP_ROWS || self.text_bytes >= GROUP_TEXT_BYTES {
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
        write_column::<ByteArrayType>(&mut group, names, None)?;
        write_column::<Int64Type>(&mut group, [self.times.as_slice()], None)?;
        self.columns.iter_mut().try_for_each(|column| column.write(&mut group))?;
        group.close()?;
        self.exported.written += self.times.len() as u64;
        self.streams = self.streams.pop().map(|(stream, _)| (stream, 0)).into_iter().collect();
        self.times.clear();
        self.text_bytes = 0;
        self.drain()
    }

    fn drain(&mut self) -> io::Result<()> {
        self.output.write_all(&std::mem::take(self.writer.inner_mut()))
    }
}

fn write_column<T: DataType>(
    group: &mut SerializedRowGroupWriter<Vec<u8>>,
    batches: impl IntoIterator<Item = impl AsRef<[T::T]>>,
    levels: Option<&[i16]>,
) -> Result<()> {
    let mut column = group.next_column()?.ok_or_else(|| ParquetError::General("the schema lacks a column".into()))?;
    for batch in batches {
        column.typed::<T>().write_batch(batch.as_ref(), levels, None)?;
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
        let are_points = matches!(packet, Packet::Points(_));
        self.exported.columns_of(packet).map_or(Ok(()), |mut columns| self.rows(columns.take(usize::MAX), are_points))
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.write_group()?;
        self.writer.finish()?;
        self.drain()?;
        self.output.flush().map(|()| self.exported.clone())
    }
}
