//! Finding the ends of lines. A string may hold a newline, so that takes some of the syntax.

use memchr::memchr2;

use super::{MAX_LINE_BYTES, Problem};

/// How much of a line a message quotes.
const QUOTED_BYTES: usize = 200;

/// A whole line, which may be empty, a comment, or wrong.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    /// Of the line of the input on which it begins, from 1.
    pub number: u64,
    /// Without its end and the blanks around it. Of a line over the limit, only the beginning.
    pub text: &'a [u8],
    pub(super) is_too_long: bool,
}

impl<'a> Line<'a> {
    #[inline]
    fn new(number: u64, mut text: &'a [u8]) -> Self {
        let is_too_long = text.len() > MAX_LINE_BYTES;
        text = text.get(..MAX_LINE_BYTES).unwrap_or(text);
        while let [b' ' | b'\t', rest @ ..] | [rest @ .., b' ' | b'\t' | b'\r'] = text {
            text = rest;
        }
        Self { number, text, is_too_long }
    }

    /// A short message on one line. It begins with InfluxDB's words, which clients look for.
    pub fn explain(&self, problem: Problem) -> String {
        let (quoted, more) = self.text.split_at_checked(QUOTED_BYTES).unwrap_or((self.text, &[]));
        let quoted = String::from_utf8_lossy(quoted).replace(char::is_control, " ");
        let more = if more.is_empty() { "" } else { "..." };
        format!("unable to parse '{quoted}{more}' (line {}): {problem}", self.number)
    }
}

/// Where in a line the next byte lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Place {
    #[default]
    Start,
    Comment,
    /// The measurement and the tags.
    Series,
    FieldKey,
    ValueStart,
    Value,
    String,
}

/// Cuts input into lines. They are the same wherever the input is cut into pieces.
#[derive(Debug, Default)]
pub struct Splitter {
    /// The beginning of a line that came in several pieces, or all of one that has been given out.
    carried: Vec<u8>,
    is_carrying: bool,
    place: Place,
    is_escaped: bool,
    /// The newlines before the present line, and those in its strings.
    newlines: u64,
    inner_newlines: u64,
}

impl Splitter {
    /// Takes the next whole line off `input`. Without one it keeps what is left, for the next piece.
    #[inline]
    pub fn next_line<'a, 'input: 'a>(&'a mut self, input: &mut &'input [u8]) -> Option<Line<'a>> {
        // Most lines have no string, and lie in one piece.
        let plain_end = || memchr2(b'\n', b'"', input).filter(|end| input.get(*end) == Some(&b'\n'));
        let end = if self.is_carrying { None } else { plain_end() }.or_else(|| self.find_end(input));
        let (text, rest) = input.split_at(end.unwrap_or(input.len()));
        *input = rest.get(1..).unwrap_or_default();
        if end.is_some() && !self.is_carrying {
            return Some(Line::new(self.end_line(), text));
        }
        self.carry(text);
        end.and_then(|_| self.last_line())
    }

    /// At the end of the input, the line that lacks a newline.
    pub fn last_line(&mut self) -> Option<Line<'_>> {
        std::mem::take(&mut self.is_carrying).then(|| Line::new(self.end_line(), &self.carried))
    }

    /// The memory that it holds.
    pub fn bytes(&self) -> usize {
        self.carried.capacity()
    }

    fn carry(&mut self, text: &[u8]) {
        if !self.is_carrying {
            self.carried.clear();
            self.is_carrying = !text.is_empty();
        }
        // One byte over the limit is enough to tell.
        let room = (MAX_LINE_BYTES + 1).saturating_sub(self.carried.len());
        self.carried.extend_from_slice(text.get(..room).unwrap_or(text));
    }

    /// Returns the number of the line that has ended.
    #[inline]
    fn end_line(&mut self) -> u64 {
        let number = self.newlines + 1;
        self.newlines = number + std::mem::take(&mut self.inner_newlines);
        (self.place, self.is_escaped) = (Place::Start, false);
        number
    }

    /// It follows the strings of a wrong line too, so that their text is never taken for lines.
    fn find_end(&mut self, input: &[u8]) -> Option<usize> {
        for (position, &byte) in input.iter().enumerate() {
            let is_escaped = self.is_escaped;
            // Only in a string does a backslash escape another.
            self.is_escaped = byte == b'\\' && !(is_escaped && self.place == Place::String);
            self.place = match (self.place, byte) {
                (Place::String, b'\n') => {
                    self.inner_newlines += 1;
                    Place::String
                }
                (_, b'\n') => return Some(position),
                (place, _) if is_escaped => place,
                (Place::Start, b' ' | b'\t') => Place::Start,
                (Place::Start, b'#') => Place::Comment,
                (Place::Start, _) => Place::Series,
                (Place::Series, b' ') | (Place::ValueStart | Place::Value, b',' | b' ') => Place::FieldKey,
                (Place::FieldKey, b'=') => Place::ValueStart,
                (Place::ValueStart, b'"') => Place::String,
                (Place::ValueStart, _) | (Place::String, b'"') => Place::Value,
                (place, _) => place,
            };
        }
        None
    }
}
