//! CSV files as people save them.
//!
//! Nothing is stored until the whole file has been read once, because its last row may settle what its first means.
//! What no row settles is an error that names the flag which does.

mod body;
mod date;
mod layout;
mod load;
mod naming;
mod number;
mod rows;
mod sample;
mod scan;
mod series;
#[cfg(test)]
mod tests;
mod timing;

use std::fmt;

use encoding_rs::Encoding;

use self::layout::Layout;
use self::load::Loader;
pub(super) use self::rows::encoding_of;
use super::{Feed, ImportOptions, Input, Place};
use crate::model::{Error, Result, SampleType};

pub(super) fn import(
    input: &Input,
    encoding: &'static Encoding,
    options: &ImportOptions,
    feed: &mut Feed,
) -> Result<()> {
    if options.rate.is_none() && options.start.is_some() {
        return Err(Error::invalid("--start needs --rate, for samples without times, or --type, for a file as it is"));
    }
    match (options.rate, options.sample_type, options.value_type) {
        (None, None | Some(SampleType::F64 | SampleType::F32), _) | (None, _, Some(_)) => {}
        (None, ..) => {
            return Err(Error::invalid("without --rate, --sample-type must be f64, f32, i64, u64, bool or text"));
        }
        (Some(_), None, Some(_)) => {
            return Err(Error::invalid("with --rate, --sample-type must be f64, f32, i64, i32, i16 or i8"));
        }
        _ => {}
    }
    if is_json(&input.head(64)?) {
        return Err(Error::invalid("this is JSON, which is not imported; save the data as CSV"));
    }
    let Some(layout) = Layout::detect(input, encoding, options)? else {
        feed.note(input.path(), "a header without rows");
        return Ok(());
    };
    let plan = scan::scan(input, &layout, options)?;
    Loader::new(input, &layout, options, &plan).rehearse()?;

    match (&layout.header, layout.first_line) {
        (Some(_), ..=2) | (None, ..=1) => {}
        (Some(header), first) => {
            feed.note(input.path(), &format!("the header is line {}, and data starts at line {first}", header.line));
        }
        (None, first) => feed.note(input.path(), &format!("there is no header, and data starts at line {first}")),
    }
    plan.notes.iter().for_each(|note| feed.note(input.path(), note));
    plan.passed_over.iter().for_each(|(line, reason)| feed.skip(input.path(), Place::Line(*line), reason));
    Loader::new(input, &layout, options, &plan).load(feed)
}

/// Whether the text opens an object, or an array of them.
fn is_json(head: &[u8]) -> bool {
    let marks: Vec<u8> = head.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    marks.strip_prefix(b"[").unwrap_or(&marks).starts_with(b"{\"")
}

/// Why a row cannot be read.
enum Fault {
    /// The row is skipped and reported.
    Row(String),
    /// The row leaves open what the file means, so none of it is imported.
    File(String),
}

impl Fault {
    fn row(reason: &str) -> Self {
        Self::Row(reason.to_owned())
    }

    /// Puts the cell at fault before the reason.
    fn about(mut self, cell: &str) -> Self {
        let (Self::Row(reason) | Self::File(reason)) = &mut self;
        *reason = format!("{:?} {reason}", shorten(cell));
        self
    }
}

/// A cell that a message points to.
struct Example {
    line: u64,
    text: String,
}

impl Example {
    fn keep_first(slot: &mut Option<Self>, line: u64, text: &str) {
        slot.get_or_insert_with(|| Self { line, text: shorten(text) });
    }
}

impl fmt::Display for Example {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} (line {})", self.text, self.line)
    }
}

fn shorten(cell: &str) -> String {
    let mut letters = cell.chars();
    let start: String = letters.by_ref().take(40).collect();
    if letters.next().is_some() { start + "…" } else { start }
}
