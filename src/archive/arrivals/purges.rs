//! What purges have deleted, for those who remember something of a stream's contents.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::RwLock;

use super::feed::Feed;
use crate::model::{Channel, Stamp, StreamId, Window};

/// Beyond this many purges of a channel, the two oldest count as one that spans both.
const MAX_PURGES_PER_CHANNEL: usize = 16;

#[derive(Default)]
pub struct Purges {
    count: AtomicU64,
    /// The last stamp given out. Until the first subscriber sets it, no window needs to be remembered.
    last_stamp: OnceLock<Arc<AtomicI64>>,
    /// The oldest first, each with the last stamp that was given out before it ended.
    windows: RwLock<HashMap<Channel, Vec<(Stamp, Window)>>>,
}

impl Purges {
    /// A file of this stream has lost what it had in this window.
    pub fn note(&self, id: StreamId, window: Window) {
        self.count.fetch_add(1, Relaxed);
        let (StreamId::Channel(channel), Some(last_stamp)) = (id, self.last_stamp.get()) else { return };
        let mut all = self.windows.write();
        let own = all.entry(channel).or_default();
        // One purge comes here for each file, and retention widens its window every time.
        own.retain(|(_, old)| old.start < window.start || window.end < old.end);
        own.push((Stamp(last_stamp.load(Relaxed)), window));
        if own.len() > MAX_PURGES_PER_CHANNEL
            && let ((_, oldest), Some((_, next))) = (own.remove(0), own.first_mut())
        {
            *next = Window::new(next.start.min(oldest.start), next.end.max(oldest.end));
        }
    }

    /// How many files purges have changed.
    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// Remembers windows from now on, dated by the stamps of `feed`.
    pub fn remember(&self, feed: &Feed) {
        self.last_stamp.get_or_init(|| feed.last_stamp());
    }

    /// The windows of `channel` that were purged after `stamp` was given out.
    pub fn since(&self, channel: Channel, stamp: Stamp) -> Vec<Window> {
        let all = self.windows.read();
        let own = all.get(&channel).into_iter().flatten();
        own.filter(|(last_stamp, _)| *last_stamp >= stamp).map(|(_, window)| *window).collect()
    }
}
