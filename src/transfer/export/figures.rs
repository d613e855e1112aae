//! Aggregates as CSV, JSON or Parquet: a row for each stream and interval, and a column for each statistic.

use std::io::{self, Write};

use parquet::data_type::{DoubleType, Int64Type};

use super::Exported;
use super::parquet_table::{EXACT_INTEGERS, Table, write_column};
use super::rfc3339::TimePrinter;
use super::text::csv_cell;
use crate::model::{Figures, Statistic, Stream, Value};
use crate::transfer::spreadsheet;

const BUFFER_BYTES: usize = 1 << 16;
const GROUP_ROWS: usize = 1 << 16;

/// A writer of aggregates in one format. It buffers by itself.
pub trait FigureExporter {
    /// Adds a row.
    fn write(&mut self, stream: &Stream, figures: &Figures) -> io::Result<()>;

    /// Completes the output and flushes it. Call it once, also if there was no row.
    fn finish(&mut self) -> io::Result<Exported>;
}

/// Writes aggregates as CSV, or as an array of JSON objects.
pub struct TextFigures<W> {
    output: W,
    /// What stands before each value in JSON. CSV has none.
    keys: Option<Vec<String>>,
    buffer: Vec<u8>,
    /// The stream of the last row, and what each of its rows starts with.
    row_start: Option<(Stream, String)>,
    times: TimePrinter,
    rows: u64,
}

impl<W: Write> TextFigures<W> {
    /// `stream,time` and then the `statistics`.
    pub fn csv(output: W, statistics: &[Statistic]) -> Self {
        let names = String::from_iter(statistics.iter().map(|statistic| format!(",{statistic}")));
        Self::new(output, None, format!("stream,time{names}\n"))
    }

    /// Numbers that JavaScript would round are strings.
    pub fn json(output: W, statistics: &[Statistic]) -> Self {
        Self::new(output, Some(statistics.iter().map(|statistic| format!(",\"{statistic}\":")).collect()), "[".into())
    }

    /// Gives every time this many decimals, in the place of as many as it needs.
    #[must_use]
    pub fn with_decimals(self, decimals: Option<u32>) -> Self {
        Self { times: TimePrinter::with_decimals(decimals), ..self }
    }

    fn new(output: W, keys: Option<Vec<String>>, opening: String) -> Self {
        Self { output, keys, buffer: opening.into(), row_start: None, times: TimePrinter::default(), rows: 0 }
    }
}

impl<W: Write> FigureExporter for TextFigures<W> {
    fn write(&mut self, stream: &Stream, figures: &Figures) -> io::Result<()> {
        let row_start = match self.row_start.take() {
            Some(known) if known.0 == *stream => known,
            _ if self.keys.is_some() => {
                (stream.clone(), format!("\n{{\"stream\":{},\"time\":\"", serde_json::to_string(stream)?))
            }
            _ => (stream.clone(), csv_cell(&spreadsheet::guard(&stream.to_string())) + ","),
        };
        let text = &mut self.buffer;
        text.extend((self.keys.is_some() && self.rows > 0).then_some(b','));
        text.extend_from_slice(self.row_start.insert(row_start).1.as_bytes());
        self.times.print(figures.start, text);
        if let Some(keys) = &self.keys {
            text.push(b'"');
            for (key, value) in keys.iter().zip(&figures.values) {
                text.extend_from_slice(key.as_bytes());
                serde_json::to_writer(&mut *text, value)?;
            }
            text.push(b'}');
        } else {
            for value in &figures.values {
                text.push(b',');
                value.iter().try_for_each(|value| write!(text, "{value}"))?;
            }
            text.push(b'\n');
        }
        self.rows += 1;
        if self.buffer.len() >= BUFFER_BYTES {
            self.output.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.buffer.extend(self.keys.iter().flat_map(|_| b"\n]\n"));
        self.output.write_all(&self.buffer).and_then(|()| self.output.flush())?;
        Ok(Exported { written: self.rows, ..Exported::default() })
    }
}

/// Writes aggregates as Parquet. The count is an integer, and all others are doubles that may be null.
pub struct ParquetFigures<W> {
    table: Table<W>,
    /// For each statistic, the values of the rows that wait.
    columns: Vec<(Statistic, Vec<Option<f64>>)>,
    exported: Exported,
}

impl<W: Write> ParquetFigures<W> {
    /// With the columns `stream`, `time` and the `statistics`.
    pub fn new(output: W, statistics: &[Statistic]) -> io::Result<Self> {
        let schema = |statistic: &Statistic| match statistic {
            Statistic::Count => "required int64 count;".to_owned(),
            _ => format!("optional double {statistic};"),
        };
        let table = Table::new(output, "aggregates", &String::from_iter(statistics.iter().map(schema)))?;
        let columns = statistics.iter().map(|statistic| (*statistic, Vec::new())).collect();
        Ok(Self { table, columns, exported: Exported::default() })
    }

    fn write_group(&mut self) -> io::Result<()> {
        self.exported.written += self.table.write_group(|group| {
            self.columns.iter_mut().try_for_each(|(statistic, values)| {
                let levels = Vec::from_iter(values.iter().map(|value| i16::from(value.is_some())));
                let numbers = values.drain(..).flatten();
                match statistic {
                    Statistic::Count => {
                        write_column::<Int64Type>(group, [Vec::from_iter(numbers.map(|count| count as i64))], None)
                    }
                    _ => write_column::<DoubleType>(group, [Vec::from_iter(numbers)], Some(&levels)),
                }
            })
        })?;
        Ok(())
    }
}

impl<W: Write> FigureExporter for ParquetFigures<W> {
    fn write(&mut self, stream: &Stream, Figures { start, values, .. }: &Figures) -> io::Result<()> {
        self.table.switch_to(stream);
        self.table.add_row(*start);
        for ((statistic, column), value) in self.columns.iter_mut().zip(values) {
            let is_rounded = matches!(*value, Some(Value::I64(whole)) if whole.unsigned_abs() > EXACT_INTEGERS)
                || matches!(*value, Some(Value::U64(whole)) if whole > EXACT_INTEGERS);
            if is_rounded {
                let problem = format_args!("the {statistic} of {stream} at {start} is too large for a double; use CSV");
                self.exported.count_unconverted(problem);
            }
            column.push(value.as_ref().filter(|_| !is_rounded).map(|value| value.to_sample().to_f64()));
        }
        if self.table.rows() == GROUP_ROWS { self.write_group() } else { Ok(()) }
    }

    fn finish(&mut self) -> io::Result<Exported> {
        self.write_group()?;
        self.table.finish().map(|()| self.exported.clone())
    }
}
