//! From lines to the points of each stream.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::{Line, MAX_FIELDS, Precision, Problem, scalar, syntax};
use crate::model::{Points, Stream, StreamId, Time, Value};

/// What a point counts for in a write, and so the least that it counts for here.
const POINT_BYTES: usize = 16;
/// What the allocator takes for a text, besides its characters.
const TEXT_BYTES: usize = 32;
/// What an entry of the tables takes, without its names.
const ENTRY_BYTES: usize = 320;
/// A stream mostly gets one point or many, so columns that have outgrown their first room skip some doublings.
const FIRST_ROOM: usize = 4;
const SECOND_ROOM: usize = 64;

/// A stream's number is its position in both. The points lie apart, so that a line touches little memory.
#[derive(Debug, Default)]
struct Streams {
    names: IndexMap<StreamId, Stream, RandomState>,
    points: Vec<Points>,
}

/// Collects the points of lines by stream, in the order in which they came.
#[derive(Debug)]
pub struct Gatherer {
    database: String,
    precision: Precision,
    now: Time,
    /// By the measurement and tags as they are written, so that a name is checked and hashed only once.
    series: IndexMap<Box<[u8]>, KnownSeries, RandomState>,
    streams: Streams,
    /// The fields of the line in hand, each with the number of its stream.
    pending: Vec<(usize, Value)>,
    bytes: usize,
}

#[derive(Debug)]
struct KnownSeries {
    prefix: String,
    /// The keys of its last line as they are written, with their `=` and their streams. The next line is usually alike.
    fields: Vec<(Box<[u8]>, usize)>,
}

impl Gatherer {
    /// Lines without a timestamp get `now`, rounded down to the precision.
    pub fn new(database: &str, precision: Precision, now: Time) -> Self {
        Self {
            database: database.to_owned(),
            precision,
            now: precision.floor(now),
            series: IndexMap::default(),
            streams: Streams::default(),
            pending: Vec::new(),
            bytes: 0,
        }
    }

    /// Later lines go to this database.
    pub fn set_database(&mut self, database: &str) {
        database.clone_into(&mut self.database);
        self.series.clear();
    }

    /// Adds all fields of `line`, or none. It passes over an empty line and a comment.
    pub fn add(&mut self, line: &Line) -> Result<(), Problem> {
        if line.is_too_long {
            return Err(Problem::LongLine);
        } else if matches!(line.text.first(), None | Some(b'#')) {
            return Ok(());
        }
        let (series, fields) = syntax::split_series(line.text)?;
        let time = match syntax::skip_blanks(self.read_fields(series, fields)?) {
            [] => self.now,
            timestamp => {
                let timestamp = scalar::integer(timestamp).ok_or(Problem::BadTimestamp)?;
                self.precision.time_of(timestamp).ok_or(Problem::TimeOutOfRange)?
            }
        };
        for (number, value) in self.pending.drain(..) {
            let Some(points) = self.streams.points.get_mut(number) else { continue };
            if !matches!(value, Value::F64(float) if points.try_push_f64(time, float)) {
                self.bytes += push(points, time, value);
            }
        }
        Ok(())
    }

    /// About the memory that it holds, and at least what its points count for in a write.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Each stream that has points, once. The gatherer is empty afterwards.
    pub fn take(&mut self) -> Vec<(Stream, Points)> {
        (self.series, self.bytes) = Default::default();
        let Streams { names, points } = std::mem::take(&mut self.streams);
        let mut all = Vec::from_iter(names.into_values().zip(points));
        all.retain(|(_, points)| !points.is_empty());
        all
    }

    /// Puts the fields at the start of `text` into `pending`, and returns what follows them.
    fn read_fields<'a>(&mut self, series: &[u8], mut text: &'a [u8]) -> Result<&'a [u8], Problem> {
        let Self { database, series: all_series, streams, pending, bytes, .. } = self;
        let known = match all_series.get_mut(series) {
            Some(known) => known,
            None => {
                let prefix = syntax::name_prefix(database, series)?;
                *bytes += ENTRY_BYTES + series.len() + prefix.len();
                all_series.entry(series.into()).or_insert(KnownSeries { prefix, fields: Vec::new() })
            }
        };
        pending.clear();
        for position in 0..MAX_FIELDS {
            let expected = known.fields.get(position).and_then(|(key, number)| Some((*number, after(key, text)?)));
            let (number, rest) = match expected {
                Some(found) => found,
                None => known.learn_field(position, text, streams, bytes)?,
            };
            let (value, rest) = scalar::value(rest)?;
            pending.push((number, value));
            match rest {
                [b',', more @ ..] => text = more,
                [] | [b' ', ..] => return Ok(rest),
                _ => return Err(Problem::BadValue),
            }
        }
        Err(Problem::ManyFields)
    }
}

impl KnownSeries {
    /// The number of the stream of the field that `text` begins with, and what follows its key.
    fn learn_field<'a>(
        &mut self,
        position: usize,
        text: &'a [u8],
        streams: &mut Streams,
        bytes: &mut usize,
    ) -> Result<(usize, &'a [u8]), Problem> {
        let (key, rest) = syntax::split_field_key(text)?;
        let stream = syntax::stream_of(&self.prefix, key)?;
        let entry = streams.names.entry(stream.id());
        let field = ([key, b"="].concat().into(), entry.index());
        let number = field.1;
        entry.or_insert_with(|| {
            *bytes += ENTRY_BYTES + stream.label().map_or(0, str::len);
            streams.points.push(Points::default());
            stream
        });
        *bytes += size_of_val(&field) + key.len();
        match self.fields.get_mut(position) {
            Some(earlier) => *earlier = field,
            None => self.fields.push(field),
        }
        Ok((number, rest))
    }
}

/// Returns by how much [`Gatherer::bytes`] grows. Room for floats is counted when it is made.
#[inline(never)]
fn push(points: &mut Points, time: Time, value: Value) -> usize {
    let before = points.heap_bytes();
    // A boolean takes less than it counts for.
    let besides = match value {
        Value::Text(_) => TEXT_BYTES,
        Value::Bool(_) => POINT_BYTES,
        _ => 0,
    };
    if points.len() == FIRST_ROOM {
        points.reserve(SECOND_ROOM - FIRST_ROOM);
    }
    points.push_typed(time, value);
    points.heap_bytes().saturating_sub(before) + besides
}

/// What follows `prefix` in `text`. Keys are short, so a loop is quicker than a call of `memcmp`.
#[inline]
fn after<'a>(prefix: &[u8], text: &'a [u8]) -> Option<&'a [u8]> {
    let (front, rest) = text.split_at_checked(prefix.len())?;
    front.iter().zip(prefix).all(|(byte, expected)| byte == expected).then_some(rest)
}
