//! Cutting items that come in key order into groups.

use zstd::bulk::Compressor;

use super::{GROUP_BYTES, ITEM_BYTES, KeySpan, NewItem, PLAIN, ZSTD};
use crate::format::run::Packing;
use crate::format::{Block, Format, Put, Summary};
use crate::model::{Scheme, Stamp, Time};

/// The higher levels gain little on groups this small, and cost a write half its speed.
const ZSTD_LEVEL: i32 = 1;

struct Head {
    /// How much of its key is that of the item before, and how much follows.
    shared: u8,
    rest: u8,
    /// One more than the value's length, or 0 for a tombstone.
    value: u32,
    stamp: Option<Stamp>,
}

/// The group that is being filled.
pub struct Grouper {
    scheme: Scheme,
    compressor: Option<Compressor<'static>>,
    heads: Vec<Head>,
    keys: Vec<u8>,
    values: Vec<u8>,
    first_key: Vec<u8>,
    last_key: Vec<u8>,
    times: (Time, Time),
}

impl Grouper {
    /// Blobs are never compressed, so that a read is only a read.
    pub fn new(scheme: Scheme, packing: Packing) -> Self {
        let is_compressed = packing == Packing::Compressed && scheme != Scheme::Blobs;
        let compressor = is_compressed.then(|| Compressor::new(ZSTD_LEVEL).ok()).flatten();
        let (heads, keys, values, first_key, last_key, times) = Default::default();
        Self { scheme, compressor, heads, keys, values, first_key, last_key, times }
    }

    /// Takes the next item, whose key suits the scheme. All or none of the items have stamps. Returns the group that had
    /// no room for it.
    #[inline]
    pub fn add(&mut self, NewItem { key, stamp, value }: NewItem) -> Option<Block> {
        let bytes = (self.heads.len() + 1) * ITEM_BYTES + self.keys.len() + self.values.len();
        let fits = self.scheme != Scheme::Blobs && bytes + key.len() + value.map_or(0, <[u8]>::len) <= GROUP_BYTES;
        let full = if fits { None } else { self.finish() };

        let time = self.scheme.time_of(key).unwrap_or_default();
        if self.heads.is_empty() {
            key.clone_into(&mut self.first_key);
            self.times = (time, time);
        }
        self.times = (self.times.0.min(time), self.times.1.max(time));
        let shared = key.iter().zip(&self.last_key).take_while(|(this, before)| this == before).count();
        let (_, rest) = key.split_at(shared);
        self.last_key.truncate(shared);
        self.last_key.extend_from_slice(rest);
        self.keys.extend_from_slice(rest);
        self.values.extend_from_slice(value.unwrap_or_default());
        let value = value.map_or(0, |value| value.len() as u32 + 1);
        self.heads.push(Head { shared: shared as u8, rest: rest.len() as u8, value, stamp });
        full
    }

    /// Closes the group, if it has any item.
    pub fn finish(&mut self) -> Option<Block> {
        if self.heads.is_empty() {
            return None;
        }
        let mut stamps: Vec<Stamp> = self.heads.iter().filter_map(|head| head.stamp).collect();
        stamps.dedup();
        stamps.sort_unstable();
        stamps.dedup();
        let summary = Summary {
            keys: KeySpan::new(&self.first_key, &self.last_key),
            format: Format::Keyed { scheme: self.scheme },
            start: self.times.0,
            end: self.times.1,
            count: self.heads.len() as u32,
            stamp: stamps.last().copied().unwrap_or_default(),
            ..Summary::default()
        };
        let plain = self.plain(&stamps);
        let payload = self.compressed(&plain).unwrap_or(plain).into();
        self.heads.clear();
        [&mut self.keys, &mut self.values, &mut self.last_key].into_iter().for_each(Vec::clear);
        Some(Block { summary, payload })
    }

    fn plain(&self, stamps: &[Stamp]) -> Vec<u8> {
        let mut out = Vec::with_capacity(32 + self.heads.len() * ITEM_BYTES + self.keys.len() + self.values.len());
        out.extend([self.scheme as u8, PLAIN]);
        out.put_varint(self.heads.len() as u64);
        out.put_varint(stamps.len() as u64);
        let mut before = 0;
        for stamp in stamps {
            out.put_zigzag(stamp.0.wrapping_sub(std::mem::replace(&mut before, stamp.0)));
        }
        for head in &self.heads {
            out.extend([head.shared, head.rest]);
            out.put_varint(head.value.into());
            if stamps.len() > 1 {
                out.put_varint(stamps.partition_point(|stamp| Some(*stamp) < head.stamp) as u64);
            }
        }
        out.extend_from_slice(&self.keys);
        out.extend_from_slice(&self.values);
        out
    }

    /// `None` unless that is shorter.
    fn compressed(&mut self, plain: &[u8]) -> Option<Vec<u8>> {
        let body = plain.get(2..)?;
        let frame = self.compressor.as_mut()?.compress(body).ok()?;
        let mut out = vec![self.scheme as u8, ZSTD];
        out.put_varint(body.len() as u64);
        (out.len() + frame.len() < plain.len()).then(|| [out, frame].concat())
    }
}
