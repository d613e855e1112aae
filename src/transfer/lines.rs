//! Key-value lines: cutting text into them, and how they lie in the tables of their sections.

use bytes::Bytes;
use ring::digest::{SHA256, digest};

use crate::archive::ItemWrites;
use crate::model::{Item, Selection, Table};

/// The longest line, without its newline.
pub const MAX_LINE_BYTES: usize = 65_535;
const SECTIONS: u8 = 16;
/// How much of a long key stands in an item's key, before its hash.
const FRONT_BYTES: usize = 48;

/// The tables that hold lines.
pub fn sections() -> impl Iterator<Item = Table> {
    (0..SECTIONS).map(Table::Lines)
}

/// Where the values of `key` are.
pub fn place_of(key: &[u8]) -> (Table, Selection) {
    let item_key = shortened(key).map_or_else(|| Bytes::copy_from_slice(key), Bytes::from_owner);
    (section_of(key), Selection::Key(item_key))
}

#[inline]
fn section_of(key: &[u8]) -> Table {
    Table::Lines(crc32fast::hash(key) as u8 % SECTIONS)
}

/// What stands for a key that is too long for the index. No key that is stored as it is has this length.
#[inline]
fn shortened(key: &[u8]) -> Option<[u8; Item::MAX_KEY_BYTES]> {
    let front = key.get(..FRONT_BYTES).filter(|_| key.len() >= Item::MAX_KEY_BYTES)?;
    let (mut short, hash) = ([0; Item::MAX_KEY_BYTES], digest(&SHA256, key));
    short.iter_mut().zip(front.iter().chain(hash.as_ref())).for_each(|(slot, byte)| *slot = *byte);
    Some(short)
}

/// Adds a value to those of `key`, which has no tab.
#[inline]
pub fn add(writes: &mut ItemWrites, key: &[u8], value: &[u8]) {
    match shortened(key) {
        None => writes.put(section_of(key), key, value),
        Some(short) => writes.put(section_of(key), &short, &[key.split_at(FRONT_BYTES).1, b"\t", value].concat()),
    }
}

/// A stored line.
pub struct Line<'a> {
    /// The key is the two together.
    pub key: [&'a [u8]; 2],
    /// The value.
    pub value: &'a [u8],
}

impl<'a> Line<'a> {
    /// The line that an item of a section holds.
    pub fn of(item: &'a Item) -> Self {
        let value = item.value.as_deref().unwrap_or_default();
        let front = item.key.get(..FRONT_BYTES).filter(|_| item.key.len() == Item::MAX_KEY_BYTES);
        match front.and_then(|front| Some((front, split_at_tab(value)?))) {
            Some((front, (rest, value))) => Self { key: [front, rest], value },
            None => Self { key: [&item.key, &[]], value },
        }
    }
}

#[inline]
fn split_at_tab(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let (key, rest) = text.split_at(memchr::memchr(b'\t', text)?);
    Some((key, rest.get(1..)?))
}

/// Why a line is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// It has no key.
    #[error("no tab between key and value")]
    NoTab,
    /// It is over the limit.
    #[error("longer than {MAX_LINE_BYTES} bytes")]
    TooLong,
}

/// A key and its value.
pub type Parsed<'a> = Result<(&'a [u8], &'a [u8]), Fault>;

/// Takes text in pieces of any size, and holds at most one line of it.
#[derive(Default)]
pub struct Splitter {
    /// The beginning of a line. Beyond the limit, only its being too long is kept.
    begun: Vec<u8>,
    /// How many lines have ended.
    count: u64,
}

impl Splitter {
    /// Gives `visit` each line that ends in `text`, with its number.
    pub fn feed(&mut self, mut text: &[u8], mut visit: impl FnMut(u64, Parsed)) {
        while let Some(end) = memchr::memchr(b'\n', text) {
            let (line, rest) = text.split_at(end);
            self.count += 1;
            if self.begun.is_empty() {
                visit(self.count, parse(line));
            } else {
                self.hold(line);
                visit(self.count, parse(&self.begun));
                self.begun.clear();
            }
            text = rest.get(1..).unwrap_or_default();
        }
        self.hold(text);
    }

    /// Whether a line has begun and not ended.
    pub fn is_within_line(&self) -> bool {
        !self.begun.is_empty()
    }

    /// The last line needs no newline.
    pub fn finish(mut self, visit: impl FnMut(u64, Parsed)) {
        if self.is_within_line() {
            self.feed(b"\n", visit);
        }
    }

    fn hold(&mut self, text: &[u8]) {
        // With a carriage return, and one more that makes it too long.
        let room = (MAX_LINE_BYTES + 2).saturating_sub(self.begun.len());
        self.begun.extend_from_slice(text.get(..room).unwrap_or(text));
    }
}

#[inline]
fn parse(line: &[u8]) -> Parsed<'_> {
    let line = line.strip_suffix(b"\r").unwrap_or(line);
    if line.len() > MAX_LINE_BYTES { Err(Fault::TooLong) } else { split_at_tab(line).ok_or(Fault::NoTab) }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Owned = (u64, Result<(Vec<u8>, Vec<u8>), Fault>);

    fn split(text: &[u8], piece_bytes: usize) -> Vec<Owned> {
        let (mut splitter, mut lines) = (Splitter::default(), Vec::new());
        let mut visit =
            |number, line: Parsed| lines.push((number, line.map(|(key, value)| (key.into(), value.into()))));
        text.chunks(piece_bytes).for_each(|piece| splitter.feed(piece, &mut visit));
        splitter.finish(visit);
        lines
    }

    #[test]
    fn lines_are_the_same_however_the_text_is_cut() {
        let pair = |key: &str, value: &str| Ok((key.into(), value.into()));
        let expected =
            [pair("a", "b\tc"), pair("", ""), Err(Fault::NoTab), Err(Fault::NoTab), pair("k", "v\r"), pair("z", "")];
        for piece_bytes in 1..30 {
            let lines = split(b"a\tb\tc\r\n\t\nlonely\n\nk\tv\r\r\nz\t", piece_bytes);
            assert_eq!(lines, (1..).zip(expected.clone()).collect::<Vec<_>>());
        }
    }

    #[test]
    fn the_limit_is_exact_and_costs_only_its_line() {
        let line = |bytes: usize, end: &str| format!("k\t{}{end}", "v".repeat(bytes - 2));
        let text = [(65_535, "\r\n"), (65_536, "\n"), (65_535, "\r\r\n"), (200_000, "\n"), (3, "")];
        let text = text.map(|(bytes, end)| line(bytes, end)).concat();
        for piece_bytes in [1000, text.len()] {
            let faults: Vec<_> = split(text.as_bytes(), piece_bytes).into_iter().map(|(_, line)| line.err()).collect();
            assert_eq!(faults, [None, Some(Fault::TooLong), Some(Fault::TooLong), Some(Fault::TooLong), None]);
        }
    }

    #[test]
    fn the_section_is_the_low_bits_of_the_crc() {
        // The check value of CRC-32 is cbf43926.
        assert_eq!(section_of(b"123456789"), Table::Lines(6));
    }
}
