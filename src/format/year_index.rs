//! The index of a year: a log of which files it has, and of their streams' descriptions.

use std::collections::BTreeMap;
use std::path::Path;

use super::description::Described;
use super::{Cursor, Decoded, FORMAT_VERSION, Put, Trailer, control, decode_sid, encode_sid};
use crate::model::{Day, Days, Malformed, Stamp, Stream, StreamId, Time};

const MAGIC: control::Magic = *b"RIFFYEAR";
/// A record ends once it has this size.
const RECORD_BYTES: usize = 1 << 20;

const FILE: u8 = 1;
const GONE: u8 = 2;
const DESCRIPTION: u8 = 3;

/// A file as it was when it was made, got another name or was rewritten. Appends may have added to it since.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IndexedFile {
    pub stream: Stream,
    pub days: Days,
    pub file_id: [u8; 16],
    pub bytes: u64,
    pub records: u64,
    pub first: Time,
    pub last: Time,
    pub newest: Stamp,
    /// As in its [`Trailer`].
    pub kinds: [u8; 2],
}

impl IndexedFile {
    pub fn of(stream: Stream, trailer: &Trailer) -> Self {
        let &Trailer { file_id, used_bytes: bytes, records, first, last, newest, kinds, types, .. } = trailer;
        Self { stream, days: trailer.days(), file_id, bytes, records, first, last, newest, kinds: [kinds, types] }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum IndexChange {
    /// It takes the place of the stream's files that share a day with it.
    File(IndexedFile),
    /// The stream's files that share any of these days are not expected any more.
    Gone(StreamId, Days),
    Description(Described),
}

/// What the changes add up to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct YearIndex {
    pub files: BTreeMap<(StreamId, Day), IndexedFile>,
    pub descriptions: BTreeMap<StreamId, Described>,
}

impl YearIndex {
    pub fn apply(&mut self, change: IndexChange) {
        match change {
            IndexChange::File(file) => {
                self.apply(IndexChange::Gone(file.stream.id(), file.days));
                self.files.insert((file.stream.id(), file.days.first), file);
            }
            IndexChange::Gone(id, days) => {
                let reaches = |(key, file): (&(StreamId, Day), &IndexedFile)| {
                    (key.0 == id && file.days.last >= days.first).then_some(*key)
                };
                while let Some(key) = self.files.range(..=(id, days.last)).next_back().and_then(reaches) {
                    self.files.remove(&key);
                }
            }
            IndexChange::Description(entry) => drop(self.descriptions.insert(entry.id, entry)),
        }
    }

    /// The fewest changes that give it.
    pub fn changes(&self) -> impl Iterator<Item = IndexChange> {
        let descriptions = self.descriptions.values().cloned().map(IndexChange::Description);
        descriptions.chain(self.files.values().cloned().map(IndexChange::File))
    }

    /// Reads a whole index of `year`, and returns it with the length of what is sound. A torn end is no error.
    pub fn decode(year: i32, bytes: &[u8]) -> Decoded<(Self, usize)> {
        let (mut index, mut rest) = (Self::default(), bytes);
        while let Ok(body) = control::unwrap(MAGIC, rest, Path::new("")) {
            let mut cursor = Cursor::new(body);
            if cursor.i32()? != year {
                return Err(Malformed::new("it is the index of another year"));
            }
            while !cursor.rest().is_empty() {
                let (tag, mut content) = (cursor.u8()?, Cursor::new(cursor.counted()?));
                match tag {
                    FILE => index.apply(IndexChange::File(read_file(year, &mut content)?)),
                    GONE => index
                        .apply(IndexChange::Gone(decode_sid(content.counted()?)?.id(), read_days(year, &mut content)?)),
                    DESCRIPTION => Described::read_all(content.rest())?
                        .into_iter()
                        .for_each(|entry| index.apply(IndexChange::Description(entry))),
                    _ => {}
                }
            }
            rest = rest.get(body.len() + control::OVERHEAD_BYTES..).unwrap_or_default();
        }
        // What follows damage may have said that a file is gone.
        if memchr::memmem::find(rest.get(1..).unwrap_or_default(), &MAGIC).is_some() {
            return Err(Malformed::new("a record in its middle is damaged"));
        }
        Ok((index, bytes.len() - rest.len()))
    }
}

/// Records that can be appended to the index of `year`.
pub fn encode(year: i32, changes: impl Iterator<Item = IndexChange>) -> Vec<u8> {
    let (mut out, mut changes) = (Vec::new(), changes.peekable());
    while changes.peek().is_some() {
        let mut body = year.to_le_bytes().to_vec();
        while let Some(change) = changes.next_if(|_| body.len() < RECORD_BYTES) {
            put_change(&change, &mut body);
        }
        out.extend(control::wrap_as(FORMAT_VERSION, MAGIC, &body));
    }
    out
}

fn put_change(change: &IndexChange, out: &mut Vec<u8>) {
    let mut content = Vec::new();
    let mut put_key = |stream: &Stream, days: Days| {
        content.put_counted(&encode_sid(stream));
        [days.first, days.last].into_iter().for_each(|day| content.put_varint(day.ordinal().into()));
    };
    out.push(match change {
        IndexChange::File(IndexedFile { stream, days, file_id, bytes, records, first, last, newest, kinds }) => {
            put_key(stream, *days);
            content.put_layout(&(file_id, first.nanos(), last.nanos(), newest.0, kinds));
            [*bytes, *records].into_iter().for_each(|count| content.put_varint(count));
            FILE
        }
        IndexChange::Gone(id, days) => {
            put_key(&(*id).into(), *days);
            GONE
        }
        IndexChange::Description(entry) => {
            entry.put(&mut content);
            DESCRIPTION
        }
    });
    out.put_counted(&content);
}

fn read_days(year: i32, cursor: &mut Cursor) -> Decoded<Days> {
    let ends = Day::of_year(year, cursor.varint()?).zip(Day::of_year(year, cursor.varint()?));
    let days = ends.filter(|(first, last)| first <= last).map(|(first, last)| Days { first, last });
    days.ok_or_else(|| Malformed::new("a file has impossible days"))
}

fn read_file(year: i32, cursor: &mut Cursor) -> Decoded<IndexedFile> {
    let (stream, days, file_id) = (decode_sid(cursor.counted()?)?, read_days(year, cursor)?, cursor.array()?);
    let (first, last, newest) =
        (Time::from_nanos(cursor.i64()?), Time::from_nanos(cursor.i64()?), Stamp(cursor.i64()?));
    let (kinds, bytes, records) = (cursor.array()?, cursor.varint()?, cursor.varint()?);
    Ok(IndexedFile { stream, days, file_id, bytes, records, first, last, newest, kinds })
}
