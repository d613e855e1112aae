//! Parquet: a row for each sample, written a row group at a time.

use std::collections::BTreeSet;
use std::io::{self, Write};

use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::errors::Result;

use super::parquet_table::{EXACT_INTEGERS, Group, Table, write_column};
use super::{Exported, Exporter};
use crate::model::{Kind, Packet, Stream, StreamInfo, Time, Value, ValueType, Window};

const GROUP_ROWS: usize = 1 << 20;
/// A group also ends once it has this much text for each row that it may have.
const ROW_TEXT_BYTES: usize = 64;
/// From this size on a row group ends with its stream, so that readers can skip the others. Each group costs memory until
/// the file ends, so short streams share one.
const FULL_ENOUGH_ROWS: usize = 1 << 16;

/// The columns that a stream needs: the types of its points, and floats for RAW and miniSEED.
pub fn column_types(info: &StreamInfo) -> impl Iterator<Item = ValueType> {
    let has_floats = info.types.is_empty() || info.kinds.iter().any(|kind| matches!(kind, Kind::Raw | Kind::MiniSeed));
    info.types.iter().copied().chain(has_floats.then_some(ValueType::Float))
}

/// Writes samples as Parquet, with the columns `stream`, `time` and `value`.
///
/// With values of several types, `value` has the floats and each other type a column of its own name. The rest are null.
pub struct ParquetExporter<W> {
    table: Table<W>,
    window: Window,
    group_rows: usize,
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

    fn write(&mut self, group: &mut Group) -> Result<()> {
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
        let table = Table::new(output, "samples", &String::from_iter(columns.iter().map(ValueColumn::schema)))?;
        Ok(Self { table, window, group_rows: GROUP_ROWS, columns, text_bytes: 0, exported: Exported::default() })
    }

    /// For a server, which writes many files at once, and holds a group of each in memory.
    #[must_use]
    pub fn in_small_groups(self) -> Self {
        Self { group_rows: FULL_ENOUGH_ROWS, ..self }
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
            self.table.add_row(time);
            if self.table.rows() == self.group_rows || self.text_bytes >= self.group_rows * ROW_TEXT_BYTES {
                self.write_group()?;
            }
        }
        Ok(())
    }

    fn write_group(&mut self) -> io::Result<()> {
        let write_values = |group: &mut Group| self.columns.iter_mut().try_for_each(|column| column.write(group));
        self.exported.written += self.table.write_group(write_values)?;
        self.text_bytes = 0;
        Ok(())
    }
}

impl<W: Write> Exporter for ParquetExporter<W> {
    fn write(&mut self, stream: &Stream, packet: &Packet) -> io::Result<()> {
        if !self.table.is_at(stream) && self.table.rows() >= FULL_ENOUGH_ROWS {
            self.write_group()?;
        }
        self.table.switch_to(stream);
        let are_points = matches!(packet, Packet::Points(_));
        self.exported.columns_of(packet).map_or(Ok(()), |mut columns| self.rows(columns.take(usize::MAX), are_points))
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.write_group()?;
        self.table.finish().map(|()| self.exported.clone())
    }
}
