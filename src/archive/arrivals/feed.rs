//! The newest records of all channels, and the stamp up to which every record is visible.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use crate::format::{Block, Format};
use crate::model::{Channel, Stamp, StreamId};

/// What an item costs in memory besides its payload.
const ITEM_OVERHEAD_BYTES: usize = 192;

#[derive(Clone)]
pub struct FeedEntry {
    pub stamp: Stamp,
    pub channel: Channel,
    /// `None` stands for records that went past the journal, and have to be read from the files.
    pub block: Option<Block>,
}

impl FeedEntry {
    /// `None` for what the feed does not carry: points, and streams that are no channels.
    pub fn of(id: StreamId, block: &Block, stamp: Stamp) -> Option<Self> {
        let (StreamId::Channel(channel), false) = (id, block.summary.format == Format::Points) else { return None };
        let mut block = block.clone();
        block.summary.stamp = stamp;
        Some(Self { stamp, channel, block: Some(block) })
    }

    fn bytes(&self) -> usize {
        ITEM_OVERHEAD_BYTES + self.block.as_ref().map_or(0, |block| block.payload.len())
    }
}

/// Stamps that are given out, and whose records are not visible yet. It holds the horizon back until it is released.
#[must_use]
pub struct Reservation {
    pub first: Stamp,
}

pub struct Feed {
    limit_bytes: usize,
    state: Mutex<State>,
    released: Condvar,
    /// A copy of the last stamp given out, for those who cannot reach the feed.
    last_stamp: Arc<AtomicI64>,
}

struct State {
    /// In order of stamp: every item above `floor`.
    items: VecDeque<FeedEntry>,
    bytes: usize,
    floor: Stamp,
    /// The stamp of the newest item that there has been.
    newest: Stamp,
    last_given: Stamp,
    /// The first stamps of the open reservations.
    reserved: BTreeSet<Stamp>,
    waiting: foldhash::HashMap<u64, Waker>,
}

impl State {
    fn horizon(&self) -> Stamp {
        self.reserved.first().map_or(self.last_given, |first| Stamp(first.0 - 1))
    }

    fn has_news(&self, after: Stamp) -> bool {
        let next = self.items.get(self.items.partition_point(|item| item.stamp <= after));
        if after < self.floor { after < self.horizon() } else { next.is_some_and(|item| item.stamp <= self.horizon()) }
    }
}

impl Feed {
    pub fn new(last_given: Stamp, limit_bytes: usize) -> Self {
        let (items, reserved, waiting) = Default::default();
        let state = State { items, bytes: 0, floor: last_given, newest: last_given, last_given, reserved, waiting };
        Self {
            limit_bytes,
            state: Mutex::new(state),
            released: Condvar::new(),
            last_stamp: Arc::new(last_given.0.into()),
        }
    }

    /// Every record that will ever have this stamp or a lower one is visible.
    pub fn horizon(&self) -> Stamp {
        self.state.lock().horizon()
    }

    /// Waits until the horizon reaches `stamp`, for as long as it `may_move`. Returns the lower of the two.
    pub fn wait_for_horizon(&self, stamp: Stamp, may_move: impl Fn() -> bool) -> Stamp {
        let mut state = self.state.lock();
        while state.horizon() < stamp && may_move() {
            self.released.wait_for(&mut state, Duration::from_millis(100));
        }
        state.horizon().min(stamp)
    }

    pub fn last_given(&self) -> Stamp {
        self.state.lock().last_given
    }

    /// A number that follows [`Feed::last_given`].
    pub fn last_stamp(&self) -> Arc<AtomicI64> {
        Arc::clone(&self.last_stamp)
    }

    /// To be called in the order in which stamps are given out.
    pub fn reserve(&self, first: Stamp, last: Stamp) -> Reservation {
        let mut state = self.state.lock();
        state.reserved.insert(first);
        state.last_given = last;
        self.last_stamp.store(last.0, Relaxed);
        Reservation { first }
    }

    /// The records of `reservation` are visible, or will never be. Those of channels are `items`, in order.
    pub fn release(&self, reservation: Reservation, items: Vec<FeedEntry>) {
        let mut state = self.state.lock();
        let before = state.horizon();
        state.reserved.remove(&reservation.first);
        self.released.notify_all();
        for item in items {
            (state.bytes, state.newest) = (state.bytes + item.bytes(), state.newest.max(item.stamp));
            let is_last = state.items.back().is_none_or(|last| last.stamp < item.stamp);
            let position =
                if is_last { state.items.len() } else { state.items.partition_point(|other| other.stamp < item.stamp) };
            state.items.insert(position, item);
        }
        while state.bytes > self.limit_bytes
            && let Some(oldest) = state.items.pop_front()
        {
            (state.bytes, state.floor) = (state.bytes - oldest.bytes(), state.floor.max(oldest.stamp));
        }
        if state.newest > before {
            let waiting: Vec<Waker> = state.waiting.drain().map(|(_, waker)| waker).collect();
            drop(state);
            waiting.into_iter().for_each(Waker::wake);
        }
    }

    /// Up to `most` visible items after a stamp, and the stamp that they reach. `None` if some have been dropped.
    pub fn read(&self, after: Stamp, most: usize) -> Option<(Vec<FeedEntry>, Stamp)> {
        let state = self.state.lock();
        let (horizon, first) = (state.horizon(), state.items.partition_point(|item| item.stamp <= after));
        if after < state.floor {
            return None;
        }
        let items: Vec<FeedEntry> =
            state.items.range(first..).take(most).take_while(|item| item.stamp <= horizon).cloned().collect();
        let reached = items.last().filter(|_| items.len() == most).map_or(horizon.max(after), |last| last.stamp);
        Some((items, reached))
    }

    pub fn has_news(&self, after: Stamp) -> bool {
        self.state.lock().has_news(after)
    }

    pub fn wait_for_news(&self, after: Stamp, patience: Duration) {
        self.released.wait_while_for(&mut self.state.lock(), |state| !state.has_news(after), patience);
    }

    /// Ready once there is something to read after a stamp. A subscriber has one waker, under its number.
    pub fn poll_news(&self, subscriber: u64, after: Stamp, context: &Context) -> Poll<()> {
        let mut state = self.state.lock();
        if state.has_news(after) {
            return Poll::Ready(());
        }
        state.waiting.insert(subscriber, context.waker().clone());
        Poll::Pending
    }

    pub fn forget(&self, subscriber: u64) {
        self.state.lock().waiting.remove(&subscriber);
    }
}
