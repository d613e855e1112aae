//! The records in a frame's body.

use bytes::Bytes;
use uuid::Uuid;

use crate::format::run::{self, Packing};
use crate::format::{Block, Cursor, Decoded, Entry, Put, Summary, decode_sid, encode_sid};
use crate::model::{Amount, Malformed, Points, Stamp, Stream, StreamId, Time};

const ONE_PAIR: u8 = 1;
const PAIRS: u8 = 2;
const STREAM: u8 = 3;
const BLOCK: u8 = 4;
const ONE_REPLACING: u8 = 5;
const REPLACING: u8 = 6;

pub const PAIR_BYTES: usize = 8;
/// u32 seconds and an f32, little-endian, as a plain PUT sends them.
pub type Pair = [u8; PAIR_BYTES];

#[inline]
fn seconds(pair: &Pair) -> u32 {
    u64::from_le_bytes(*pair) as u32
}

#[inline]
pub fn split_pair(pair: &Pair) -> (Time, f32) {
    let bits = u64::from_le_bytes(*pair);
    (Time::from_nanos(i64::from(seconds(pair)) * crate::model::NANOS_PER_SECOND), f32::from_bits((bits >> 32) as u32))
}

pub fn stamps_per_block(id: StreamId) -> u64 {
    if matches!(id, StreamId::Channel(_)) { Stamp::PER_CHANNEL_BLOCK } else { 1 }
}

/// Writes that share a frame, and so are stored together or not at all.
#[derive(Default)]
pub struct Batch {
    body: Vec<u8>,
    stamps: u64,
    amount: Amount,
}

impl Batch {
    /// Anything larger should go past the journal.
    pub const MAX_BYTES: usize = 16 << 20;

    pub fn with_capacity(bytes: usize) -> Self {
        Self { body: Vec::with_capacity(bytes), ..Self::default() }
    }

    /// Adds the 8-byte records of a plain PUT.
    #[inline]
    pub fn push_records(&mut self, uuid: Uuid, records: &[u8]) {
        self.push_plain(uuid, records, false);
    }

    /// Like [`Batch::push_records`]. With `replaces`, each hides the earlier points of its time.
    #[inline]
    pub fn push_plain(&mut self, uuid: Uuid, records: &[u8], replaces: bool) {
        match records.as_chunks::<PAIR_BYTES>().0 {
            pairs if pairs.len() < run::WORTHWHILE_POINTS => self.push_pairs(uuid, pairs, replaces),
            pairs => self.push_runs(uuid, pairs, replaces),
        }
    }

    #[inline]
    fn push_pairs(&mut self, uuid: Uuid, pairs: &[Pair], replaces: bool) {
        if pairs.is_empty() {
            return;
        }
        let [one, several] = if replaces { [ONE_REPLACING, REPLACING] } else { [ONE_PAIR, PAIRS] };
        self.body.push(if pairs.len() == 1 { one } else { several });
        self.body.extend_from_slice(uuid.as_bytes());
        if pairs.len() > 1 {
            self.body.put_varint(pairs.len() as u64);
        }
        self.body.extend_from_slice(pairs.as_flattened());
        self.stamps += 1;
        self.amount += Amount::of_points(pairs.len());
    }

    /// Points in time order are coded here, once, as the runs that their file will hold. At a regular step that halves
    /// the journal.
    fn push_runs(&mut self, uuid: Uuid, mut pairs: &[Pair], replaces: bool) {
        let (id, mut points, mut payload) = (StreamId::Uuid(uuid), Points::default(), Vec::new());
        self.body.reserve(pairs.len() * 9 / 2);
        let mut unnamed = Some(Stream::from(id));
        while let Some(front) = pairs.chunks(run::MAX_POINTS).next() {
            points.clear();
            points.extend_f32(front.iter().map(split_pair));
            // A run cannot hold a point together with one that replaces it.
            let follows = |[pair, next]: &[Pair; 2]| {
                (seconds(pair) < seconds(next)) | (!replaces & (seconds(pair) == seconds(next)))
            };
            let sorted = front.array_windows().fold(true, |sorted, neighbours| sorted & follows(neighbours));
            if replaces {
                points.replace_from(0);
            }
            let run = run::cut(points.times()).next().filter(|run| sorted && run.len() >= run::WORTHWHILE_POINTS);
            // What is left of a day goes as pairs, and so do days with few points.
            let count = match run {
                Some(run) => {
                    unnamed.take().inspect(|stream| self.name_stream(stream));
                    payload.clear();
                    run::encode(&points, run.clone(), Packing::Plain, &mut payload);
                    self.push_block(id, Summary::of_run(&points, run.clone(), Stamp::default()), &payload);
                    run.len()
                }
                None => {
                    let count = if sorted { front.len().min(run::WORTHWHILE_POINTS) } else { front.len() };
                    self.push_pairs(uuid, front.get(..count).unwrap_or(front), replaces);
                    count
                }
            };
            pairs = pairs.get(count..).unwrap_or_default();
        }
    }

    pub fn push_blocks(&mut self, stream: &Stream, blocks: &[Block]) {
        if !blocks.is_empty() {
            self.name_stream(stream);
        }
        blocks.iter().for_each(|block| self.push_block(stream.id(), block.summary.clone(), &block.payload));
    }

    fn name_stream(&mut self, stream: &Stream) {
        self.body.push(STREAM);
        self.body.put_counted(&encode_sid(stream));
    }

    fn push_block(&mut self, id: StreamId, summary: Summary, payload: &[u8]) {
        self.amount += summary.amount(payload.len());
        self.body.push(BLOCK);
        Entry { summary, len: payload.len() as u32, ..Entry::default() }.put(&Entry::default(), &mut self.body);
        self.body.extend_from_slice(payload);
        self.stamps += stamps_per_block(id);
    }

    pub fn is_empty(&self) -> bool {
        self.stamps == 0
    }

    pub fn bytes(&self) -> usize {
        self.body.len()
    }

    /// How many stamps it needs.
    pub fn stamps(&self) -> u64 {
        self.stamps
    }

    pub fn amount(&self) -> Amount {
        self.amount
    }

    pub fn body(&self) -> &[u8] {
        &self.body
    }
}

pub enum Record<'a> {
    /// With whether they replace.
    Pairs(Uuid, &'a [Pair], bool),
    Block(Stream, Box<Block>),
}

/// The records of a frame's body. After an error it ends.
pub struct Records<'a> {
    cursor: Cursor<'a>,
    stream: Option<Stream>,
}

impl<'a> Records<'a> {
    pub fn new(body: &'a [u8]) -> Self {
        Self { cursor: Cursor::new(body), stream: None }
    }

    /// Goes on with what [`Records::into_rest`] gave.
    pub fn resume(rest: &'a [u8], stream: Option<Stream>) -> Self {
        Self { cursor: Cursor::new(rest), stream }
    }

    /// The bytes that are not read yet, and the stream that was named last.
    pub fn into_rest(self) -> (&'a [u8], Option<Stream>) {
        (self.cursor.rest(), self.stream)
    }

    /// The records of a body that has only single points, as most have that come from many sensors.
    pub fn only_singles(body: &[u8]) -> Option<impl Iterator<Item = (Uuid, Pair, bool)>> {
        let (records, rest) = body.as_chunks::<{ 1 + size_of::<Uuid>() + PAIR_BYTES }>();
        let split = |record: &[u8; 25]| {
            let [tag, uuid @ .., _, _, _, _, _, _, _, _] = *record;
            (Uuid::from_bytes(uuid), record.last_chunk().copied().unwrap_or_default(), tag == ONE_REPLACING)
        };
        (rest.is_empty() && records.iter().all(|[tag, ..]| matches!(*tag, ONE_PAIR | ONE_REPLACING)))
            .then(|| records.iter().map(split))
    }

    /// Each record with its stamp, in a frame whose stamps begin with `first`. All groups have that one.
    #[inline]
    pub fn stamped(self, first: Stamp) -> impl Iterator<Item = Decoded<(Stamp, Record<'a>)>> {
        let mut taken = 0;
        self.map(move |record| {
            taken += if let Ok(Record::Block(stream, _)) = &record { stamps_per_block(stream.id()) } else { 1 };
            let is_group = matches!(&record, Ok(Record::Block(_, block)) if block.summary.format.is_keyed());
            record.map(|record| (if is_group { first } else { first.plus(taken - 1) }, record))
        })
    }

    #[inline]
    fn read(&mut self) -> Decoded<Record<'a>> {
        match self.cursor.u8()? {
            tag @ (ONE_PAIR | PAIRS | ONE_REPLACING | REPLACING) => {
                let uuid = Uuid::from_bytes(self.cursor.array()?);
                let count: usize = if matches!(tag, PAIRS | REPLACING) { self.cursor.varint()? } else { 1 };
                let pairs = self.cursor.take(count.saturating_mul(PAIR_BYTES))?.as_chunks().0;
                Ok(Record::Pairs(uuid, pairs, matches!(tag, ONE_REPLACING | REPLACING)))
            }
            tag => self.read_block(tag),
        }
    }

    fn read_block(&mut self, mut tag: u8) -> Decoded<Record<'a>> {
        if tag == STREAM {
            self.stream = Some(decode_sid(self.cursor.counted()?)?);
            tag = self.cursor.u8()?;
        }
        let (BLOCK, Some(stream)) = (tag, &self.stream) else {
            return Err(Malformed::new(format!("journal record {tag} is unknown or out of place")));
        };
        let entry = Entry::read(&Entry::default(), &mut self.cursor)?;
        // A copy, so that one small block in a buffer does not keep its whole frame in memory.
        let payload = Bytes::copy_from_slice(self.cursor.take(entry.len as usize)?);
        Ok(Record::Block(stream.clone(), Box::new(Block { summary: entry.summary, payload })))
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Decoded<Record<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.cursor.rest().is_empty() {
            return None;
        }
        Some(self.read().inspect_err(|_| self.cursor = Cursor::new(&[])))
    }
}
