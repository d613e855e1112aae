//! CSV and JSON: a row for each sample.

use std::io::{self, Write};

use super::rfc3339::TimePrinter;
use super::{Exported, Exporter};
use crate::model::{Packet, Stream, Time, Value, Window};
use crate::transfer::spreadsheet;

const BUFFER_BYTES: usize = 1 << 16;
const ROW_WITHOUT_STREAM: &str = "\n{\"time\":\"";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    Csv,
    CsvWithStreams,
    Json,
    JsonForBrowsers,
}

impl Style {
    fn is_json(self) -> bool {
        matches!(self, Self::Json | Self::JsonForBrowsers)
    }
}

/// Writes samples as CSV or JSON.
pub struct TextExporter<W> {
    output: W,
    style: Style,
    window: Window,
    buffer: Vec<u8>,
    /// The stream of the last packet, and what each of its rows starts with.
    stream: Option<Stream>,
    row_start: Vec<u8>,
    times: TimePrinter,
    exported: Exported,
}

impl<W: Write> TextExporter<W> {
    /// `time,value`, or `stream,time,value` if there are `several_streams`.
    pub fn csv(output: W, several_streams: bool) -> Self {
        if several_streams {
            Self::new(output, Style::CsvWithStreams, "stream,time,value\n")
        } else {
            Self::new(output, Style::Csv, "time,value\n")
        }
    }

    /// An array of objects with `stream`, `time` and `value`, one on each line. JSON has no numbers for `"NaN"`,
    /// `"Infinity"` and `"-Infinity"`, so those are strings.
    pub fn json(output: W) -> Self {
        Self::new(output, Style::Json, "[")
    }

    /// Like [`TextExporter::json`] without `stream`, and integers that JavaScript would round are strings too.
    pub fn json_for_browsers(output: W) -> Self {
        Self { row_start: ROW_WITHOUT_STREAM.into(), ..Self::new(output, Style::JsonForBrowsers, "[") }
    }

    /// Leaves out the samples of miniSEED records that lie outside `window`. A query cuts only points and RAW.
    #[must_use]
    pub fn within(self, window: Window) -> Self {
        Self { window, ..self }
    }

    /// Gives every time this many decimals, in the place of as many as it needs.
    #[must_use]
    pub fn with_decimals(self, decimals: Option<u32>) -> Self {
        Self { times: TimePrinter::with_decimals(decimals), ..self }
    }

    fn new(output: W, style: Style, opening: &str) -> Self {
        let (times, exported) = Default::default();
        Self {
            output,
            style,
            window: Window::ALL,
            buffer: opening.into(),
            stream: None,
            row_start: Vec::new(),
            times,
            exported,
        }
    }

    fn switch_to(&mut self, stream: &Stream) -> io::Result<()> {
        let name = stream.to_string();
        self.row_start = match self.style {
            Style::Csv => String::new(),
            Style::CsvWithStreams => csv_cell(&spreadsheet::guard(&name)) + ",",
            Style::Json => format!("\n{{\"stream\":{},\"time\":\"", serde_json::to_string(&name)?),
            Style::JsonForBrowsers => ROW_WITHOUT_STREAM.into(),
        }
        .into();
        self.stream = Some(stream.clone());
        Ok(())
    }

    /// Adds samples to the stream of the last packet, or to output that names no stream.
    pub fn rows(&mut self, points: impl Iterator<Item = (Time, Value)>) -> io::Result<()> {
        for (time, value) in points {
            let text = &mut self.buffer;
            if self.style.is_json() && self.exported.written > 0 {
                text.push(b',');
            }
            text.extend_from_slice(&self.row_start);
            self.times.print(time, text);
            match (self.style, &value, value.to_sample().to_f64()) {
                (Style::Csv | Style::CsvWithStreams, Value::Text(cell), _) => {
                    writeln!(text, ",{}", csv_cell(&spreadsheet::guard(cell)))
                }
                (Style::Csv | Style::CsvWithStreams, ..) => writeln!(text, ",{value}"),
                (style, _, number)
                    if number.is_finite() && !(style == Style::JsonForBrowsers && value.is_wide_integer()) =>
                {
                    write!(text, "\",\"value\":{value}}}")
                }
                _ => write!(text, "\",\"value\":{}}}", serde_json::to_string(&value)?),
            }?;
            self.exported.written += 1;
            if self.buffer.len() >= BUFFER_BYTES {
                self.drain()?;
            }
        }
        Ok(())
    }

    fn drain(&mut self) -> io::Result<()> {
        self.output.write_all(&self.buffer)?;
        self.buffer.clear();
        Ok(())
    }
}

impl<W: Write> Exporter for TextExporter<W> {
    fn write(&mut self, stream: &Stream, packet: &Packet) -> io::Result<()> {
        if self.stream.as_ref() != Some(stream) {
            self.switch_to(stream)?;
        }
        match self.exported.columns_of(packet) {
            // Only a miniSEED record comes whole.
            Some(columns) if matches!(packet, Packet::MiniSeed(_)) => {
                self.rows(columns.cut(self.window).take(usize::MAX))
            }
            Some(mut columns) => self.rows(columns.take(usize::MAX)),
            None => Ok(()),
        }
    }

    fn finish(&mut self) -> io::Result<Exported> {
        if self.style.is_json() {
            self.buffer.extend_from_slice(b"\n]\n");
        }
        self.drain()?;
        self.output.flush().map(|()| self.exported.clone())
    }
}

/// Also quotes a semicolon, where spreadsheets of many locales would start a new cell, and with it a formula.
pub(super) fn csv_cell(text: &str) -> String {
    if text.contains([',', ';', '"']) || text.contains(char::is_control) || text.is_empty() || text.trim() != text {
        format!("\"{}\"", text.replace('"', "\"\""))
    } else {
        text.to_owned()
    }
}
