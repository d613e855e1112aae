//! Writes rows to a temporary file as CSV, for the one reader. Each keeps the number of its line.

use std::io::Write;

use encoding_rs::UTF_8;

use super::{Dialect, Table};
use crate::model::{Error, IoContext, Result};
use crate::transfer::import::Input;
use crate::transfer::import::unpack::Allowance;

const MAX_TABLES: usize = 100_000;

pub struct Rewriter<'a> {
    out: &'a mut dyn Write,
    allowance: &'a mut Allowance,
    delimiter: u8,
    len: u64,
    /// The number of the line that is written next.
    line: u64,
    /// Each with its offset and its first line.
    tables: Vec<(u64, u64, Dialect)>,
    text: Vec<u8>,
}

/// The tables that `fill` writes.
pub fn rewrite(
    input: &Input,
    delimiter: u8,
    allowance: &mut Allowance,
    fill: impl FnOnce(&mut Rewriter) -> Result<()>,
) -> Result<Vec<Table>> {
    // Blanks could not stand for an empty cell.
    let (delimiter, mut tables) = (if delimiter == b' ' { b',' } else { delimiter }, Vec::new());
    let spool = Input::spooled(input.path(), None, |out| {
        let mut rewriter =
            Rewriter { out, allowance, delimiter, len: 0, line: 0, tables: Vec::new(), text: Vec::new() };
        fill(&mut rewriter).map(|()| tables = rewriter.tables)
    })?;
    let (mut bytes, is_one_of_several) = (spool.mapped()?.first(spool.len()), tables.len() > 1);
    let tables = tables.into_iter().rev().map(|(offset, line, dialect)| Table {
        input: input.with_content(bytes.split_off(offset as usize), line),
        encoding: UTF_8,
        dialect: Dialect { delimiter: Some(delimiter), is_one_of_several, ..dialect },
    });
    Ok(Vec::from_iter(tables).into_iter().rev().collect())
}

impl Rewriter<'_> {
    /// The rows from `line` on are of this table. If it is just like the one before, that goes on.
    pub fn begin(&mut self, line: u64, dialect: Dialect) -> Result<()> {
        if self.tables.last().is_some_and(|(.., last)| *last == dialect) {
            return Ok(());
        } else if self.tables.len() == MAX_TABLES {
            return Err(Error::invalid("the file has over 100,000 tables; split it"));
        }
        self.line = line;
        self.tables.push((self.len, line, dialect));
        Ok(())
    }

    /// Counts text that was read, but is not written.
    pub fn pass_over(&mut self, bytes: usize) -> Result<()> {
        self.allowance.take(bytes as u64)
    }

    pub fn row<T: AsRef<str>>(&mut self, line: u64, cells: impl IntoIterator<Item = T>) -> Result<()> {
        let blank_lines = line.saturating_sub(self.line);
        self.allowance.take(blank_lines)?;
        self.text.clear();
        self.text.resize(blank_lines as usize, b'\n');
        self.line += blank_lines + 1;
        for cell in cells {
            let cell = cell.as_ref();
            if cell.bytes().all(|byte| byte > b'"' && byte.is_ascii() && byte != self.delimiter) {
                self.text.extend_from_slice(cell.as_bytes());
            } else {
                self.line += cell.matches('\n').count() as u64;
                self.text.extend_from_slice(format!("\"{}\"", cell.replace('"', "\"\"")).as_bytes());
            }
            self.text.push(self.delimiter);
        }
        self.text.pop_if(|last| *last == self.delimiter);
        self.text.push(b'\n');
        self.len += self.text.len() as u64;
        self.allowance.take(self.text.len() as u64 - blank_lines)?;
        self.out.write_all(&self.text).or_else(|error| Err(error).during("write a file in", std::env::temp_dir()))
    }
}
