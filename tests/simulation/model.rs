//! What the archive was told and what it answered, and so what it may hold.

use std::sync::Arc;

use foldhash::HashSet;
use riffstore::{Kind, Packet, Time, Window};

use crate::ledger::Ledger;

/// `Err` says which promise was broken.
pub type Verdict<T = ()> = Result<T, String>;

/// A point, a RAW sample, or a whole ANY or miniSEED record. No two that are written are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Record {
    pub stream: usize,
    /// A [`Kind`].
    pub kind: u8,
    pub time: Time,
    /// The value, or a checksum of the bytes.
    pub content: u64,
}

impl Record {
    pub fn all_in(stream: usize, packet: &Packet) -> Vec<Self> {
        let record = |kind: Kind, time, content| Self { stream, kind: kind as u8, time, content };
        let sample = |kind, point: riffstore::Point| record(kind, point.time, point.value.to_f64().to_bits());
        match packet {
            Packet::Points(points) => points.iter().map(|point| sample(Kind::Points, point)).collect(),
            Packet::Raw(raw) => raw.iter().map(|point| sample(Kind::Raw, point)).collect(),
            Packet::Any(any) => {
                vec![record(
                    Kind::Any,
                    any.start(),
                    u64::from(crc32fast::hash(any.content())) ^ any.end().nanos() as u64,
                )]
            }
            Packet::MiniSeed(seed) => vec![record(Kind::MiniSeed, seed.start(), crc32fast::hash(seed.bytes()).into())],
            other => panic!("the model does not know {other:?}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Promise {
    /// Under way, or failed: whole or absent.
    None,
    /// Acknowledged under `SyncMode::Every`: there, unless the power goes.
    Cached,
    Durable,
}

#[derive(Clone)]
pub struct Write {
    pub promise: Promise,
    pub records: Arc<[Record]>,
}

/// A file that the test has harmed, in a way that loses no record.
#[derive(Clone)]
pub struct Harm {
    pub bytes: Arc<Vec<u8>>,
    pub is_repaired: bool,
}

#[derive(Clone, Default)]
pub struct Model {
    /// In order of arrival, without the records that are known to be gone.
    pub writes: Vec<Write>,
    /// The records that an unfinished purge may have deleted.
    doomed: HashSet<Record>,
    pub ledger: Ledger,
    pub harm: Option<Harm>,
    /// The journal was replayed over a file whose watermark could not be read, so its records count as the latest.
    pub may_reorder: bool,
}

impl Model {
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.writes.iter().flat_map(|write| write.records.iter())
    }

    pub fn is_harmed(&self) -> bool {
        self.harm.as_ref().is_some_and(|harm| !harm.is_repaired)
    }

    pub fn begin_write(&mut self, records: Vec<Record>) {
        self.writes.push(Write { promise: Promise::None, records: records.into() });
    }

    pub fn acknowledge_last(&mut self, promise: Promise) {
        self.writes.last_mut().into_iter().for_each(|write| write.promise = write.promise.max(promise));
    }

    /// What was only cached has been synced, or has met a power cut.
    pub fn turn_cached_into(&mut self, promise: Promise) {
        self.ledger.turn_cached_into(promise);
        self.writes
            .iter_mut()
            .filter(|write| write.promise == Promise::Cached)
            .for_each(|write| write.promise = promise);
    }

    pub fn begin_purge(&mut self, stream: usize, window: Window) {
        let inside: Vec<Record> =
            self.records().filter(|r| r.stream == stream && window.contains(r.time)).copied().collect();
        self.doomed.extend(inside);
    }

    pub fn finish_purge(&mut self, stream: usize, window: Window) {
        self.retain(|record| record.stream != stream || !window.contains(record.time));
    }

    /// Recovery has decided all that was open, and must never go back on it.
    pub fn settle(&mut self, found: &[Record]) {
        let found: HashSet<&Record> = found.iter().collect();
        self.retain(|record| found.contains(record));
        self.doomed.clear();
        self.writes.iter_mut().for_each(|write| write.promise = Promise::Durable);
    }

    fn retain(&mut self, keep: impl Fn(&Record) -> bool) {
        for write in self.writes.iter_mut().filter(|write| !write.records.iter().all(&keep)) {
            write.records = write.records.iter().copied().filter(&keep).collect();
        }
        self.writes.retain(|write| !write.records.is_empty());
    }

    /// Judges the answer to reading all of the streams that are `asked`.
    pub fn judge(&self, found: &[Record], asked: impl Fn(usize) -> bool) -> Verdict {
        let mut present = HashSet::with_capacity_and_hasher(found.len(), Default::default());
        if let Some(twice) = found.iter().find(|record| !present.insert(*record)) {
            return Err(format!("doubled: {twice:?}"));
        }
        let mut expected = Vec::with_capacity(found.len());
        for Write { promise, records } in &self.writes {
            let before = expected.len();
            expected.extend(records.iter().filter(|record| present.remove(record)));
            let needed = records.iter().filter(|record| asked(record.stream) && !self.doomed.contains(record));
            let kept: &[Record] = &expected[before..];
            if kept.len() < records.len()
                && let Some(missing) = needed.into_iter().find(|record| !kept.contains(record))
            {
                if *promise > Promise::None {
                    return Err(format!("lost: {missing:?}"));
                } else if !kept.is_empty() {
                    return Err(format!("torn: a write has {:?} but not {missing:?}", kept[0]));
                }
            }
        }
        if let Some(stray) = present.iter().next() {
            return Err(format!("deleted or never written: {stray:?}"));
        }
        let mut found = found.to_vec();
        found.sort_by_key(|record| (record.stream, record.kind));
        expected.sort_by_key(|record| (record.stream, record.kind, record.time));
        let differ =
            |found: &Record, expected: &Record| found.time != expected.time || (found != expected && !self.may_reorder);
        match found.iter().zip(&expected).find(|(found, expected)| differ(found, expected)) {
            Some((found, expected)) => Err(format!("out of order: {found:?} before {expected:?}")),
            None => Ok(()),
        }
    }
}
