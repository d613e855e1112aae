//! Bytes to rows of trimmed cells.
//!
//! The `csv` crate's reader does not fit: it miscounts lines around blank ones and at CR, has no bound on a row, and
//! lets one stray quote swallow the rest of the file.

use std::fmt;
use std::io::Read;

use csv::StringRecord;
use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::model::{Error, IoContext, Result};
use crate::transfer::import::Input;

pub const MAX_ROW_BYTES: usize = 256 << 10;
/// A quote that stays open for longer is taken as a plain character.
const MAX_QUOTED_BYTES: usize = 32 << 10;

/// The encoding that a file starting with `head` is read in, or `None` if it is not text.
///
/// A code page cannot be told from its bytes. It is read as UTF-8, which is right for all times and numbers; names
/// then show U+FFFD, and are refused only where they matter.
pub fn encoding_of(head: &[u8]) -> Option<&'static Encoding> {
    let zeros_from = |first| head.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let encoding = match Encoding::for_bom(head) {
        Some((encoding, _)) => encoding,
        None if zeros_from(1) > head.len() / 4 => UTF_16LE,
        None if zeros_from(0) > head.len() / 4 => UTF_16BE,
        None => UTF_8,
    };
    let (text, ..) = encoding.decode(head);
    let controls = text.bytes().filter(|byte| matches!(byte, 0..=8 | 14..=25 | 28..=31)).count();
    let has_lines_first = text.split('\0').next().is_some_and(|start| start.matches('\n').count() >= 2);
    // A logger that lost power leaves a run of NUL in the middle of good text.
    let nuls = if has_lines_first { text.matches('\0').count() } else { 0 };
    (controls - nuls <= text.len() / 100).then_some(encoding)
}

#[derive(Clone, Default, PartialEq)]
pub struct Row {
    /// Where the row starts, counted from 1.
    pub line: u64,
    /// Whether blank rows were passed over before it.
    pub follows_blank: bool,
    pub cells: StringRecord,
}

impl Row {
    pub fn new<T: AsRef<str>>(line: u64, cells: impl IntoIterator<Item = T>) -> Self {
        Self { line, follows_blank: false, cells: cells.into_iter().collect() }
    }

    /// The first column with this text, in either letter case.
    pub fn position(&self, text: &str) -> Option<usize> {
        self.cells.iter().position(|cell| cell.eq_ignore_ascii_case(text))
    }

    /// A missing cell is empty.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default()
    }

    /// How many cells there are, without empty ones at the end.
    pub fn width(&self) -> usize {
        self.cells.len() - self.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
    }
}

/// For messages.
impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let more = if self.width() > 8 { " | …" } else { "" };
        let cells = Vec::from_iter(self.cells.iter().take(self.width().min(8)).map(super::shorten));
        write!(f, "line {}: {}{more}", self.line, cells.join(" | "))
    }
}

/// The rows of a file's first text that are not blank. The last may be cut short.
pub fn rows_of(mut text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let mut line = 1;
    let all = std::iter::from_fn(move || {
        let mut row = Row { line, ..Row::default() };
        let (rest, lines) = split_row(Some(text).filter(|text| !text.is_empty())?, delimiter, &mut row.cells);
        (text, line) = (rest, line + lines);
        Some(row)
    });
    all.filter(|row| row.width() > 0)
}

pub struct Rows<'a> {
    input: &'a Input,
    reader: Box<dyn Read>,
    /// Gone once the file has ended.
    decoder: Option<Decoder>,
    delimiter: u8,
    text: String,
    position: usize,
    line: u64,
    bytes_read: u64,
}

impl<'a> Rows<'a> {
    /// A byte-order mark wins over `encoding`. A space as `delimiter` stands for any run of blanks.
    pub fn open(input: &'a Input, encoding: &'static Encoding, delimiter: u8) -> Result<Self> {
        let (reader, decoder) = (input.open()?, Some(encoding.new_decoder()));
        Ok(Self {
            input,
            reader,
            decoder,
            delimiter,
            text: String::new(),
            position: 0,
            line: input.first_line(),
            bytes_read: 0,
        })
    }

    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }

    /// Reads the next row that is not blank. False at the end of the file.
    pub fn read(&mut self, row: &mut Row) -> Result<bool> {
        row.follows_blank = false;
        loop {
            self.fill()?;
            let text = self.text.get(self.position..).unwrap_or_default();
            if text.is_empty() {
                return Ok(false);
            }
            let (rest, lines) = split_row(text, self.delimiter, &mut row.cells);
            let used = text.len() - rest.len();
            if used >= MAX_ROW_BYTES {
                return Err(Error::invalid(format!(
                    "line {} is longer than 256 KiB, so this is no CSV file",
                    self.line
                )));
            }
            row.line = self.line;
            self.position += used;
            self.line += lines;
            if !row.cells.as_slice().is_empty() {
                return Ok(true);
            }
            row.follows_blank = true;
        }
    }

    /// Keeps a whole row, and the search for its last closing quote, within the text at hand.
    fn fill(&mut self) -> Result<()> {
        while self.text.len() - self.position < MAX_ROW_BYTES + MAX_QUOTED_BYTES
            && let Some(decoder) = &mut self.decoder
        {
            let mut bytes = Vec::new();
            self.reader
                .by_ref()
                .take(MAX_ROW_BYTES as u64)
                .read_to_end(&mut bytes)
                .during("read", self.input.path())?;
            self.bytes_read += bytes.len() as u64;
            self.text.drain(..std::mem::take(&mut self.position));
            self.text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
            let _all_fits = decoder.decode_to_string(&bytes, &mut self.text, bytes.is_empty());
            if bytes.is_empty() {
                self.decoder = None;
            }
        }
        Ok(())
    }
}

/// Returns the text after the row, and how many lines the row took.
fn split_row<'t>(mut text: &'t str, delimiter: u8, cells: &mut StringRecord) -> (&'t str, u64) {
    let mut lines = 1;
    cells.clear();
    loop {
        text = skip_blanks(text, delimiter);
        if let Some((content, rest)) = quoted(text, delimiter) {
            if content.contains(['"', '\r', '\n']) {
                let content = content.replace("\"\"", "\"").replace("\r\n", "\n");
                lines += content.matches(['\r', '\n']).count() as u64;
                cells.push_field(&content);
            } else {
                cells.push_field(content);
            }
            text = rest;
        } else {
            let end = text.bytes().position(|byte| ends_cell(byte, delimiter)).unwrap_or(text.len());
            let (cell, rest) = text.split_at_checked(end).unwrap_or((text, ""));
            // Also drops the DOS end mark, and the byte-order marks inside files that were joined.
            let is_padding = |letter: char| letter.is_whitespace() || matches!(letter, '\0' | '\x1a' | '\u{feff}');
            cells.push_field(match cell.as_bytes() {
                [b'!'..=b'~', .., b'!'..=b'~'] => cell,
                _ => cell.trim_matches(is_padding),
            });
            text = rest;
        }
        let rest = text.get(1..).unwrap_or_default();
        match text.as_bytes() {
            [b'\r', b'\n', ..] => return (rest.get(1..).unwrap_or_default(), lines),
            [] | [b'\r' | b'\n', ..] => return (rest, lines),
            _ => text = rest,
        }
    }
}

fn ends_cell(byte: u8, delimiter: u8) -> bool {
    byte == delimiter || byte == b'\n' || byte == b'\r' || (delimiter == b' ' && byte == b'\t')
}

fn skip_blanks(text: &str, delimiter: u8) -> &str {
    if !text.starts_with([' ', '\t']) {
        return text;
    }
    text.trim_start_matches(|letter| letter == ' ' || (letter == '\t' && delimiter != b'\t'))
}

/// The content of a well-formed quoted cell at the front of `text`, and what follows the cell.
fn quoted(text: &str, delimiter: u8) -> Option<(&str, &str)> {
    let inside = text.strip_prefix('"')?;
    let mut quotes = memchr::memchr_iter(b'"', inside.as_bytes().get(..inside.len().min(MAX_QUOTED_BYTES))?);
    loop {
        let end = quotes.next()?;
        let after = inside.get(end + 1..)?;
        if after.starts_with('"') {
            quotes.next();
            continue;
        }
        let rest = if delimiter == b' ' { after } else { skip_blanks(after, delimiter) };
        return rest.bytes().next().is_none_or(|byte| ends_cell(byte, delimiter)).then_some((inside.get(..end)?, rest));
    }
}
