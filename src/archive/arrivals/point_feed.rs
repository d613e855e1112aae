//! The newest journal frames, for those who follow points. It holds nothing while nobody does.
//!
//! A file knows when a run arrived, but not each point. So a follower that falls behind cannot catch up from the files,
//! as a subscriber of channels does, and is told what it has missed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use parking_lot::Mutex;

use crate::format::Format;
use crate::format::journal::{Record, Records, split_pair};
use crate::model::{Error, Malformed, Packet, Points, Result, Stream, StreamId};

/// What an entry costs in memory besides its body.
const ENTRY_OVERHEAD_BYTES: usize = 128;

pub struct PointFeed {
    limit_bytes: usize,
    followers: AtomicUsize,
    next_follower: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    entries: VecDeque<Entry>,
    /// How many entries have been dropped.
    dropped: u64,
    bytes: usize,
    waiting: foldhash::HashMap<u64, Waker>,
}

#[derive(Clone)]
enum Entry {
    Frame(Bytes),
    Direct(Stream),
}

impl Entry {
    fn bytes(&self) -> usize {
        ENTRY_OVERHEAD_BYTES + if let Self::Frame(body) = self { body.len() } else { 0 }
    }
}

/// One step of a follower.
pub enum PointNews {
    Points(Stream, Points),
    /// The stream has got records that went past the journal, as an import does.
    Imported(Stream),
    /// A record that is not wanted, or holds no points.
    Other,
    /// Some writes were dropped before this follower read them.
    Missed,
}

impl PointFeed {
    pub fn new(limit_bytes: usize) -> Self {
        Self { limit_bytes, followers: 0.into(), next_follower: 0.into(), state: Mutex::default() }
    }

    /// The records of this frame are in the buffers.
    #[inline]
    pub fn add_frame(&self, body: &[u8]) {
        self.add(|| Entry::Frame(Bytes::copy_from_slice(body)));
    }

    /// Records have gone straight into the files of `stream`.
    pub fn add_direct(&self, stream: &Stream) {
        self.add(|| Entry::Direct(stream.clone()));
    }

    #[inline]
    fn add(&self, entry: impl FnOnce() -> Entry) {
        if self.followers.load(Relaxed) == 0 {
            return;
        }
        let (entry, mut state) = (entry(), self.state.lock());
        while state.bytes + entry.bytes() > self.limit_bytes
            && let Some(oldest) = state.entries.pop_front()
        {
            (state.bytes, state.dropped) = (state.bytes - oldest.bytes(), state.dropped + 1);
        }
        state.bytes += entry.bytes();
        state.entries.push_back(entry);
        state.waiting.drain().for_each(|(_, waker)| waker.wake());
    }
}

/// Gives every write that begins after it was made, in order of arrival.
pub struct PointFollower {
    feed: Arc<PointFeed>,
    number: u64,
    /// That of the next entry.
    position: u64,
    /// What is left of a frame, and the stream that was last named in it.
    rest: (Bytes, Option<Stream>),
}

impl PointFollower {
    pub fn new(feed: &Arc<PointFeed>) -> Self {
        let state = feed.state.lock();
        feed.followers.fetch_add(1, Relaxed);
        let (number, position) = (feed.next_follower.fetch_add(1, Relaxed), state.dropped + state.entries.len() as u64);
        Self { feed: Arc::clone(feed), number, position, rest: Default::default() }
    }

    /// Ready once [`PointFollower::read`] has something.
    pub fn poll_news(&self, context: &Context) -> Poll<()> {
        let mut state = self.feed.state.lock();
        if !self.rest.0.is_empty() || self.position < state.dropped + state.entries.len() as u64 {
            return Poll::Ready(());
        }
        state.waiting.insert(self.number, context.waker().clone());
        Poll::Pending
    }

    /// Reads one record. `choose` gives its stream as it is to be told, if that is wanted.
    pub fn read(&mut self, choose: impl FnOnce(Stream) -> Option<Stream>) -> Result<Option<PointNews>> {
        if self.rest.0.is_empty() {
            let state = self.feed.state.lock();
            let Some(ahead) = self.position.checked_sub(state.dropped) else {
                self.position = state.dropped;
                return Ok(Some(PointNews::Missed));
            };
            let Some(entry) = state.entries.get(ahead as usize).cloned() else { return Ok(None) };
            drop(state);
            self.position += 1;
            match entry {
                Entry::Frame(body) => self.rest = (body, None),
                Entry::Direct(stream) => return Ok(Some(choose(stream).map_or(PointNews::Other, PointNews::Imported))),
            }
        }
        let (body, named) = std::mem::take(&mut self.rest);
        let mut records = Records::resume(&body, named);
        let unreadable = |problem: Malformed| Error::internal(problem.to_string());
        let found = match records.next().transpose().map_err(unreadable)? {
            Some(Record::Pairs(uuid, pairs, _)) => choose(StreamId::Uuid(uuid).into())
                .map(|stream| PointNews::Points(stream, pairs.iter().map(split_pair).collect())),
            Some(Record::Block(stream, block)) if block.summary.format == Format::Points => match choose(stream) {
                Some(stream) if let Packet::Points(points) = block.packet().map_err(unreadable)? => {
                    Some(PointNews::Points(stream, points))
                }
                _ => None,
            },
            _ => None,
        };
        let (rest, named) = records.into_rest();
        self.rest = (body.slice_ref(rest), named);
        Ok(Some(found.unwrap_or(PointNews::Other)))
    }
}

impl Drop for PointFollower {
    fn drop(&mut self) {
        let mut state = self.feed.state.lock();
        state.waiting.remove(&self.number);
        if self.feed.followers.fetch_sub(1, Relaxed) == 1 {
            *state = State::default();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_follower_that_falls_behind_is_told_so_and_goes_on_with_what_is_left() {
        let feed = Arc::new(PointFeed::new(2 * ENTRY_OVERHEAD_BYTES));
        feed.add_direct(&"before".parse().unwrap());
        let mut follower = PointFollower::new(&feed);
        ["a", "b", "c"].iter().for_each(|name| feed.add_direct(&name.parse().unwrap()));
        let told = std::iter::from_fn(|| follower.read(Some).unwrap()).map(|news| match news {
            PointNews::Imported(stream) => stream.to_string(),
            PointNews::Missed => "missed".to_owned(),
            _ => "other".to_owned(),
        });
        assert_eq!(Vec::from_iter(told), ["missed", "b", "c"]);
        drop(follower);
        assert!(feed.state.lock().entries.is_empty());
    }
}
