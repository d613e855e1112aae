//! Tables that are not text. Each is written out as CSV, so that the one reader and all its flags apply.

pub mod json;
pub mod parquet;
#[cfg(test)]
mod tests;
pub mod xlsx;

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::csv::{MAX_ROW_BYTES, Table};
use super::{Decimal, Feed, ImportOptions};
use crate::model::{Error, Result};

const MAX_COLUMNS: usize = 16_384;

fn store(tables: Vec<Table>, options: &ImportOptions, feed: &mut Feed) -> Result<()> {
    feed.is_inside = true;
    tables.into_iter().try_for_each(|mut table| {
        table.dialect.writes_points = true;
        table.check(options)?.store(options, feed)
    })
}

/// A number that the file has as such. `--decimal` is about numbers in texts, and must leave it the same.
fn typed_number(text: String, decimal: Option<Decimal>) -> String {
    if decimal == Some(Decimal::Comma) { text.replace('.', ",") } else { text }
}

/// Many cells can share one long text, so a row is measured before it is built.
fn check_row(line: u64, bytes: usize) -> Result<()> {
    match bytes > MAX_ROW_BYTES {
        true => Err(Error::invalid(format!("line {line} has over 256 KiB of text"))),
        false => Ok(()),
    }
}

/// The readers of other people's formats may panic on a damaged file, which must not end the import of the others.
fn unless_panicking<T>(format: &str, read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::invalid(format!("the {format} file is damaged"))))
}

fn too_wide() -> Error {
    Error::invalid("the table has over 16,384 columns")
}
