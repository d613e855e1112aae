//! Group commit: the batches that arrive while the journal is busy share its next sync.
//!
//! One thread at a time leads a group. A blocking writer leads if nobody does; for the others two threads stand by.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::monitor::WriteMonitor;
use crate::archive::arrivals::{FeedEntry, Reservation, Sequencer};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::{Env, SyncMode};
use crate::archive::journal::{Journal, SegmentRange};
use crate::archive::memory::{Arrival, Buffers, StreamBuffers};
use crate::format::journal::{Batch, FrameHeader, Record, Records};
use crate::model::{Error, Malformed, Result, Stamp};

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    /// For blocking writers: a group has ended, or the lead is free.
    changed: Condvar,
    /// For the thread that stands by.
    unled: Condvar,
}

#[derive(Default)]
struct State {
    /// Each with the CRC of its body.
    waiting: Vec<(Batch, u32)>,
    /// How many stamps they need.
    stamps: u64,
    outcome: Arc<Outcome>,
    leading: bool,
}

/// How a group ended, with its first stamp, and who waits for that.
#[derive(Default)]
struct Outcome(Mutex<(Option<Result<Stamp>>, Vec<Waker>)>);

/// Resolves when a batch is synced and visible, to its first stamp.
pub struct Ticket {
    outcome: Arc<Outcome>,
    /// Those of the batches before it in its group.
    earlier_stamps: u64,
}

impl Future for Ticket {
    type Output = Result<Stamp>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<Stamp>> {
        let (result, wakers) = &mut *self.outcome.0.lock();
        if result.is_none() {
            wakers.push(context.waker().clone());
        }
        result.clone().map_or(Poll::Pending, |result| Poll::Ready(result.map(|first| first.plus(self.earlier_stamps))))
    }
}

pub struct GroupCommit {
    env: Arc<Env>,
    journal: Arc<Journal>,
    buffers: Arc<Buffers>,
    sequencer: Arc<Sequencer>,
    checkpointer: Arc<Checkpointer>,
    queue: Queue,
    monitor: WriteMonitor,
}

impl GroupCommit {
    pub fn new(
        env: &Arc<Env>,
        journal: &Arc<Journal>,
        buffers: &Arc<Buffers>,
        sequencer: &Arc<Sequencer>,
        checkpointer: &Arc<Checkpointer>,
    ) -> Self {
        Self {
            env: Arc::clone(env),
            journal: Arc::clone(journal),
            buffers: Arc::clone(buffers),
            sequencer: Arc::clone(sequencer),
            checkpointer: Arc::clone(checkpointer),
            queue: Queue::default(),
            monitor: WriteMonitor::new(env),
        }
    }

    pub fn monitor(&self) -> &WriteMonitor {
        &self.monitor
    }

    /// What a batch without new records has to wait for, since it vouches for their first copies.
    pub fn sync_acknowledged(&self) -> Result<()> {
        self.journal.sync_acknowledged()
    }

    /// Queues `batch` for the thread that stands by.
    pub fn submit(&self, batch: Batch) -> Result<Ticket> {
        let (state, ticket) = self.enqueue(batch)?;
        if !state.leading && state.waiting.len() == 1 {
            self.queue.unled.notify_one();
        }
        Ok(ticket)
    }

    /// Returns the first stamp of `batch` when it is synced and visible.
    pub fn commit(&self, batch: Batch) -> Result<Stamp> {
        let (mut state, Ticket { outcome, earlier_stamps }) = self.enqueue(batch)?;
        loop {
            if let Some(result) = outcome.0.lock().0.clone() {
                return result.map(|first| first.plus(earlier_stamps));
            }
            if !state.leading && Arc::ptr_eq(&state.outcome, &outcome) {
                self.lead(&mut state);
            } else {
                self.queue.changed.wait(&mut state);
            }
        }
    }

    /// Leads a group if one waits, or comes within `patience`.
    pub fn stand_by(&self, patience: Duration) {
        let mut state = self.queue.state.lock();
        if (state.leading || state.waiting.is_empty()) && self.env.check_open().is_ok() {
            self.queue.unled.wait_for(&mut state, patience);
        }
        if !state.leading && !state.waiting.is_empty() {
            self.lead(&mut state);
        }
    }

    /// Finishes the groups that were taken before closing began.
    pub fn drain(&self) {
        let mut state = self.queue.state.lock();
        self.queue.unled.notify_all();
        while state.leading || !state.waiting.is_empty() {
            if state.leading { self.queue.changed.wait(&mut state) } else { self.lead(&mut state) }
        }
    }

    fn enqueue(&self, batch: Batch) -> Result<(MutexGuard<'_, State>, Ticket)> {
        let crc = crc32fast::hash(batch.body());
        let mut state = self.queue.state.lock();
        self.env.check_takes_writes()?;
        let ticket = Ticket { outcome: Arc::clone(&state.outcome), earlier_stamps: state.stamps };
        state.stamps += batch.stamps();
        state.waiting.push((batch, crc));
        Ok((state, ticket))
    }

    fn lead(&self, state: &mut MutexGuard<State>) {
        (state.leading, state.stamps) = (true, 0);
        let (group, outcome) = (std::mem::take(&mut state.waiting), std::mem::take(&mut state.outcome));
        MutexGuard::unlocked(state, || {
            // In the journal, and then in buffers that grow by doubling.
            let room_bytes = 4 * group.iter().map(|(batch, _)| batch.bytes() as u64).sum::<u64>();
            let write = || self.env.unless_panicking(|| self.write_journal(&group, room_bytes));
            let journalled = self.monitor.watch_commit(room_bytes, write);
            // The next group goes to the journal while this one is applied. The lock on the buffers keeps their order.
            self.give_up_lead();
            let result = journalled.and_then(|journalled| self.env.unless_panicking(|| self.apply(journalled)));
            if result.is_ok() {
                self.env.counters().written.add(group.iter().map(|(batch, _)| batch.amount()).sum());
            }
            let wakers = std::mem::replace(&mut *outcome.0.lock(), (Some(result), Vec::new())).1;
            wakers.into_iter().for_each(Waker::wake);
            drop(group);
        });
        self.queue.changed.notify_all();
    }

    fn give_up_lead(&self) {
        let mut state = self.queue.state.lock();
        state.leading = false;
        if !state.waiting.is_empty() {
            self.queue.changed.notify_all();
            self.queue.unled.notify_one();
        }
    }

    fn write_journal<'a>(&'a self, group: &'a [(Batch, u32)], room_bytes: u64) -> Result<Journalled<'a>> {
        self.env.volume().writable()?;
        self.checkpointer.make_room(room_bytes)?;
        let (time, reservation) =
            (self.env.now(), self.sequencer.reserve_stamps(group.iter().map(|(batch, _)| batch.stamps()).sum())?);
        let mut next_stamp = reservation.first;
        let mut frames = Vec::with_capacity(group.len());
        for (batch, body_crc) in group {
            let (stamp, body_len) = (next_stamp, batch.bytes() as u32);
            frames.push((FrameHeader { stamp, body_len, body_crc: *body_crc, ..FrameHeader::default() }, batch.body()));
            next_stamp = stamp.plus(batch.stamps());
        }
        let mut journal = self.journal.lock();
        let segments = match journal.append(&mut frames, self.env.options().sync == SyncMode::Always) {
            Ok(number) => SegmentRange::only(number),
            Err(error) => {
                self.sequencer.abandon_stamps(reservation);
                return Err(error);
            }
        };
        journal.report_size();
        // Taken before the journal is let go, so that nobody retires these frames for lack of a buffer that needs them.
        let buffers = self.buffers.lock();
        Ok(Journalled { frames, arrival: Arrival { stamp: Stamp::default(), segments, time }, buffers, reservation })
    }

    /// Returns the group's first stamp.
    fn apply(&self, Journalled { frames, arrival, mut buffers, reservation }: Journalled) -> Result<Stamp> {
        let (mut news, first) = (Vec::new(), reservation.first);
        for (header, body) in frames {
            if let Some(singles) = Records::only_singles(body) {
                buffers.add_singles(singles, Arrival { stamp: header.stamp, ..arrival });
            } else {
                let applied = Records::new(body).stamped(header.stamp).try_for_each(|record| {
                    let (stamp, record) = record?;
                    if let Record::Block(stream, block) = &record {
                        news.extend(FeedEntry::of(stream.id(), block, stamp));
                    }
                    buffers.add(record, Arrival { stamp, ..arrival })
                });
                applied.map_err(|problem: Malformed| {
                    self.env.volume().stop_writes(Error::internal(problem.to_string()))
                })?;
            }
            buffers.set_applied(header.sequence);
            self.sequencer.points().add_frame(body);
        }
        buffers.report_size(self.env.counters());
        drop(buffers);
        self.sequencer.feed().release(reservation, news);
        if self.checkpointer.pressure_is_above(50) {
            self.checkpointer.alarm().ring();
        }
        Ok(first)
    }
}

/// A group that is in the journal and not yet in the buffers.
struct Journalled<'a> {
    frames: Vec<(FrameHeader, &'a [u8])>,
    arrival: Arrival,
    buffers: MutexGuard<'a, StreamBuffers>,
    reservation: Reservation,
}
