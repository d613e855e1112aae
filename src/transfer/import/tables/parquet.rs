//! Parquet. A line is a row, counted from 1.

use std::borrow::Cow;

use chrono::DateTime;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::{MAX_COLUMNS, check_row, store, too_wide, typed_number, unless_panicking};
use crate::model::{Error, Result, SampleType, ValueType};
use crate::transfer::import::csv::dialect::rewrite::{Rewriter, rewrite};
use crate::transfer::import::csv::dialect::{Dialect, Role, own};
use crate::transfer::import::csv::{CellType, Row};
use crate::transfer::import::unpack::Allowance;
use crate::transfer::import::{Decimal, Feed, ImportOptions, Input};
use crate::transfer::spreadsheet;

/// About how many cells are read together.
const BATCH_CELLS: usize = 4096;

/// What the numbers or bytes of a column stand for.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Plain,
    Unsigned,
    Decimal {
        scale: i32,
    },
    Date,
    Clock {
        nanos: i64,
    },
    Timestamp {
        nanos: i64,
        is_utc: bool,
    },
    /// A text that is to be stored just as it is.
    ExactText,
}

struct Column {
    position: usize,
    name: String,
    physical: Type,
    meaning: Meaning,
    /// The definition level of a cell that is not null.
    level: i16,
}

enum Cell {
    Text(String),
    /// Many rows may share these, so they become text only when their row is written.
    Bytes(ByteArray),
}

impl From<String> for Cell {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

pub fn import(input: &Input, options: &ImportOptions, allowance: &mut Allowance, feed: &mut Feed) -> Result<()> {
    let tables = unless_panicking("Parquet", || {
        let file = SerializedFileReader::new(input.mapped()?.first(input.len())).map_err(unreadable)?;
        let mut columns = Vec::new();
        for (position, descriptor) in file.metadata().file_metadata().schema_descr().columns().iter().enumerate() {
            let (name, physical, level) =
                (descriptor.path().string(), descriptor.physical_type(), descriptor.max_def_level());
            match meaning_of(descriptor) {
                Some(meaning) => columns.push(Column { position, name, physical, meaning, level }),
                None => feed.note(input.path(), &format!("column {name:?} holds lists or bytes, and is left out")),
            }
        }
        if columns.len() > MAX_COLUMNS {
            return Err(too_wide());
        }
        let chunks = file.metadata().row_groups().iter().flat_map(|group| group.columns());
        allowance.take(chunks.map(|chunk| chunk.uncompressed_size().unsigned_abs()).max().unwrap_or(0))?;
        rewrite(input, b',', allowance, |out| {
            out.begin(1, dialect(&mut columns))?;
            write_rows(&file, &columns, options.decimal, out)
        })
    })?;
    store(tables, options, feed)
}

fn meaning_of(column: &ColumnDescriptor) -> Option<Meaning> {
    let nanos = |unit: &TimeUnit| match unit {
        TimeUnit::MILLIS => 1_000_000,
        TimeUnit::MICROS => 1_000,
        TimeUnit::NANOS => 1,
    };
    Some(match (column.logical_type_ref(), column.converted_type()) {
        _ if column.max_rep_level() > 0 => return None,
        (Some(LogicalType::Timestamp(time)), _) => {
            Meaning::Timestamp { nanos: nanos(&time.unit), is_utc: time.is_adjusted_to_u_t_c }
        }
        (Some(LogicalType::Time(time)), _) => Meaning::Clock { nanos: nanos(&time.unit) },
        (_, ConvertedType::TIMESTAMP_MILLIS) => Meaning::Timestamp { nanos: 1_000_000, is_utc: true },
        (_, ConvertedType::TIMESTAMP_MICROS) => Meaning::Timestamp { nanos: 1_000, is_utc: true },
        (_, ConvertedType::TIME_MILLIS) => Meaning::Clock { nanos: 1_000_000 },
        (_, ConvertedType::TIME_MICROS) => Meaning::Clock { nanos: 1_000 },
        (_, ConvertedType::DATE) => Meaning::Date,
        (_, ConvertedType::DECIMAL) => Meaning::Decimal { scale: column.type_scale() },
        (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Meaning::Unsigned,
        _ if column.physical_type() == Type::INT96 => Meaning::Timestamp { nanos: 1, is_utc: false },
        _ if column.physical_type() == Type::FIXED_LEN_BYTE_ARRAY => return None,
        _ => Meaning::Plain,
    })
}

fn dialect(columns: &mut [Column]) -> Dialect {
    let is_export = own::has_columns(&Vec::from_iter(columns.iter().map(|column| &column.name)));
    let texts = columns
        .iter_mut()
        .skip(2)
        .filter(|column| (column.physical, column.meaning) == (Type::BYTE_ARRAY, Meaning::Plain));
    texts.filter(|_| is_export).for_each(|column| column.meaning = Meaning::ExactText);
    let cell_type = |column: &Column| match (column.physical, column.meaning) {
        (Type::FLOAT, _) => Some(CellType::Sample(SampleType::F32)),
        (Type::DOUBLE, _) => Some(CellType::Sample(SampleType::F64)),
        (Type::INT64, Meaning::Unsigned) => Some(CellType::Value(ValueType::U64)),
        (Type::INT32 | Type::INT64, Meaning::Plain | Meaning::Unsigned) => Some(CellType::Value(ValueType::I64)),
        (Type::BOOLEAN, _) if is_export => Some(CellType::Value(ValueType::Bool)),
        (_, Meaning::ExactText) => Some(CellType::Hex),
        _ => None,
    };
    if is_export {
        return own::typed(columns.iter().skip(2).map(|column| (column.name.as_str(), cell_type(column))));
    }
    let mut dialect = Dialect::with_header("", Row::new(0, columns.iter().map(|column| &column.name)));
    for (index, column) in columns.iter().enumerate() {
        let field = dialect.field_mut(index);
        field.cell_type = cell_type(column);
        // pandas stores the numbers of its rows so.
        field.role = if column.name.starts_with("__index_level_") { Role::Ignored } else { Role::Unknown };
    }
    dialect
}

fn write_rows(file: &dyn FileReader, columns: &[Column], decimal: Option<Decimal>, out: &mut Rewriter) -> Result<()> {
    let (mut line, batch_rows) = (1, (BATCH_CELLS / columns.len().max(1)).max(16));
    for number in 0..file.num_row_groups() {
        let group = file.get_row_group(number).map_err(unreadable)?;
        let readers = columns.iter().map(|column| group.get_column_reader(column.position).map_err(unreadable));
        let mut readers = readers.collect::<Result<Vec<_>>>()?;
        loop {
            let batch =
                readers.iter_mut().zip(columns).map(|(reader, column)| column.read(reader, batch_rows, decimal));
            let batch = batch.collect::<Result<Vec<_>>>()?;
            let rows = batch.first().map_or(0, Vec::len);
            if batch.iter().any(|cells| cells.len() != rows) {
                return Err(Error::invalid("the Parquet file is damaged: its columns differ in length"));
            } else if rows == 0 {
                break;
            }
            for row in 0..rows {
                let cells = || batch.iter().filter_map(|cells| cells.get(row));
                check_row(line, cells().map(|cell| if let Cell::Bytes(bytes) = cell { bytes.len() } else { 0 }).sum())?;
                let texts = cells().zip(columns).map(|(cell, column)| match cell {
                    Cell::Text(text) => Cow::Borrowed(text.as_str()),
                    Cell::Bytes(bytes) => Cow::Owned(column.bytes(bytes.data())),
                });
                out.row(line, texts)?;
                line += 1;
            }
        }
    }
    Ok(())
}

impl Column {
    /// The next cells. A null is empty.
    fn read(&self, reader: &mut ColumnReader, rows: usize, decimal: Option<Decimal>) -> Result<Vec<Cell>> {
        match reader {
            ColumnReader::BoolColumnReader(reader) => self.cells(reader, rows, bool::to_string),
            ColumnReader::FloatColumnReader(reader) => {
                self.cells(reader, rows, |value| typed_number(format!("{value:?}"), decimal))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                self.cells(reader, rows, |value| typed_number(format!("{value:?}"), decimal))
            }
            ColumnReader::Int32ColumnReader(reader) => self.cells(reader, rows, |value| {
                self.number(if self.meaning == Meaning::Unsigned {
                    value.cast_unsigned().into()
                } else {
                    (*value).into()
                })
            }),
            ColumnReader::Int64ColumnReader(reader) => self.cells(reader, rows, |value| {
                self.number(if self.meaning == Meaning::Unsigned {
                    value.cast_unsigned().into()
                } else {
                    (*value).into()
                })
            }),
            ColumnReader::Int96ColumnReader(reader) => self.cells(reader, rows, |value| {
                self.number(
                    i128::from(value.to_seconds()) * 1_000_000_000
                        + i128::from(value.to_nanos().rem_euclid(1_000_000_000)),
                )
            }),
            ColumnReader::ByteArrayColumnReader(reader) => self.cells(reader, rows, |value| Cell::Bytes(value.clone())),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                self.cells(reader, rows, |value| self.bytes(value.data()))
            }
        }
    }

    fn cells<T: DataType, C: Into<Cell>>(
        &self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
        cell: impl Fn(&T::T) -> C,
    ) -> Result<Vec<Cell>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let (rows, ..) = reader.read_records(rows, Some(&mut levels), None, &mut values).map_err(unreadable)?;
        let (mut values, is_null) =
            (values.iter(), |row: usize| levels.get(row).is_some_and(|level| *level < self.level));
        Ok((0..rows)
            .map(|row| {
                (!is_null(row)).then(|| values.next()).flatten().map(&cell).map_or(Cell::Text(String::new()), C::into)
            })
            .collect())
    }

    fn number(&self, number: i128) -> String {
        let time = |nanos: i64| {
            let nanos = number.checked_mul(nanos.into())?;
            DateTime::from_timestamp(
                nanos.div_euclid(1_000_000_000).try_into().ok()?,
                nanos.rem_euclid(1_000_000_000) as u32,
            )
        };
        let text = match self.meaning {
            Meaning::Decimal { scale } => Some(format!("{number}e{}", -i64::from(scale))),
            Meaning::Date => time(crate::model::NANOS_PER_DAY).map(|time| time.date_naive().to_string()),
            Meaning::Clock { nanos } => time(nanos).map(|time| time.time().to_string()),
            Meaning::Timestamp { nanos, is_utc } => {
                time(nanos).map(|time| format!("{:?}{}", time.naive_utc(), if is_utc { "Z" } else { "" }))
            }
            _ => Some(number.to_string()),
        };
        text.unwrap_or_else(|| "out of range".to_owned())
    }

    fn bytes(&self, bytes: &[u8]) -> String {
        match self.meaning {
            Meaning::ExactText => own::text_cell(bytes),
            Meaning::Decimal { .. } if bytes.len() > 16 => "over 38 digits".to_owned(),
            Meaning::Decimal { .. } => {
                let sign = if bytes.first().is_some_and(|first| *first >= 0x80) { -1 } else { 0 };
                self.number(bytes.iter().fold(sign, |number, byte| number << 8 | i128::from(*byte)))
            }
            _ if self.name == "stream" => spreadsheet::guard(&String::from_utf8_lossy(bytes)).into_owned(),
            _ => String::from_utf8_lossy(bytes).into_owned(),
        }
    }
}

fn unreadable(error: ParquetError) -> Error {
    let advice =
        if error.to_string().contains("Disabled feature") { "; write it with Snappy, gzip or zstd" } else { "" };
    Error::invalid(format!("cannot read the Parquet file: {error}{advice}"))
}
