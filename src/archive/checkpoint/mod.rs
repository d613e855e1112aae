//! Moving buffers into files, and letting go of the journal that held them.
//!
//! A stream's buffer is always written whole, so one watermark tells which of its frames a file has.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::RwLock;

use crate::archive::change::{AppendOptions, Plan, Request};
use crate::archive::engine::Engine;
use crate::archive::memory::{Buffer, Waiting};
use crate::archive::open::segment_bytes;
use crate::file::State;
use crate::format::{Trailer, Watermark};
use crate::model::{Error, NANOS_PER_SECOND, Result, StreamId, Time, Window};

const MAX_AGE_NANOS: u64 = 600 * NANOS_PER_SECOND as u64;
/// How long a stream without a file waits for its first.
const FIRST_FILE_NANOS: u64 = 2 * NANOS_PER_SECOND as u64;
const RETRY_NANOS: u64 = 5 * NANOS_PER_SECOND as u64;
/// One plan takes at most this part of the memory budget, and one stream is written when it has as much.
const PARTS_OF_BUDGET: usize = 16;

/// The streams whose buffer could be neither filed nor parked, as on a full disk. Their records are safe in the journal, and they are tried again.
#[derive(Default)]
pub struct Stuck {
    failures: RwLock<HashMap<StreamId, Failure>>,
    /// Spares every record of a healthy archive the lock.
    ever_refused: AtomicBool,
}

struct Failure {
    cause: Error,
    at: Time,
    /// Set once the stream holds so much memory or journal that it would hold up the others.
    refusing: bool,
}

impl Stuck {
    pub fn count(&self) -> usize {
        self.failures.read().len()
    }

    pub fn contains(&self, id: StreamId) -> bool {
        self.failures.read().contains_key(&id)
    }

    /// Why writes to this stream are refused, if they are.
    #[inline]
    pub fn refusal(&self, id: StreamId) -> Option<Error> {
        if !self.ever_refused.load(Relaxed) {
            return None;
        }
        self.failures.read().get(&id).filter(|failure| failure.refusing).map(|failure| failure.cause.clone())
    }
}

fn nanos_between(one: Time, other: Time) -> u64 {
    // The clock may have been set back.
    one.nanos().abs_diff(other.nanos())
}

impl Engine {
    /// Writes the buffers that are old, large, new to the archive, or in the way. Returns the first failure.
    pub fn checkpoint_due(&self) -> Result<()> {
        let (now, large) = (self.now(), self.options.buffer_bytes / PARTS_OF_BUDGET);
        let (mut due, mut maybe_new) = (self.under_pressure()?, Vec::new());
        for waiting in self.buffers.lock().waiting() {
            let age = nanos_between(waiting.since, now);
            if age >= MAX_AGE_NANOS || waiting.bytes >= large {
                due.push(waiting.id);
            } else if age >= FIRST_FILE_NANOS {
                maybe_new.extend(waiting.unfiled_day.map(|day| (waiting.id, day)));
            }
        }
        for (id, day) in maybe_new {
            let stream_files = self.catalog.stream_files(id);
            let mut list = stream_files.list.lock();
            let is_listed = matches!(self.catalog.list(id, &mut list, day.year()), Ok(true));
            if is_listed && !list.files_in(Window::ALL).is_empty() {
                self.buffers.lock().mark_filed(id);
            } else {
                due.push(id);
            }
        }
        due.extend(self.parking.insisting_streams().into_iter().filter(|id| self.buffers.lock().oldest(*id).is_some()));
        let stuck = self.stuck.failures.read();
        due.retain(|id| !stuck.contains_key(id));
        due.extend(stuck.iter().filter(|(_, failure)| nanos_between(failure.at, now) >= RETRY_NANOS).map(|(id, _)| id));
        drop(stuck);
        if due.is_empty() { Ok(()) } else { self.checkpoint(&mut *self.lock_plan()?, due) }
    }

    pub fn relieve_pressure(&self, plan: &mut Plan) -> Result<()> {
        self.checkpoint(plan, self.under_pressure()?)
    }

    pub fn checkpoint_all(&self, plan: &mut Plan) -> Result<()> {
        let ids = self.buffers.lock().ids();
        self.checkpoint(plan, ids)
    }

    /// The streams to write for the buffers and the journal to come down from half their limits.
    fn under_pressure(&self) -> Result<Vec<StreamId>> {
        let mut old_segment = None;
        if self.journal_is_above(50) {
            let mut journal = self.journal.lock();
            let (oldest, newest) = journal.span();
            if oldest == newest {
                journal.rotate()?;
            }
            old_segment = Some(oldest + (newest - oldest) / 2);
        } else if !self.buffers_are_above(50) {
            return Ok(Vec::new());
        }
        let buffers = self.buffers.lock();
        // The streams below half the average hold less than half of the memory.
        let large = self.buffers_are_above(50).then(|| buffers.bytes() / buffers.stream_count().max(1) / 2);
        let in_the_way = |waiting: &Waiting| {
            large.is_some_and(|large| waiting.bytes >= large) || Some(waiting.segments.first) <= old_segment
        };
        Ok(buffers.waiting().filter(in_the_way).map(|waiting| waiting.id).collect())
    }

    /// Files or parks the buffers of these streams. One that fails does not stop the others; the first failure is returned.
    pub fn checkpoint(&self, plan: &mut Plan, mut ids: Vec<StreamId>) -> Result<()> {
        self.catalog.years.notice_moves();
        // Neighbours in this order share directories.
        ids.sort_unstable();
        ids.dedup();
        let (mut rest, mut outcome) = (ids.as_slice(), Ok(()));
        while !rest.is_empty() {
            self.volume.writable()?;
            outcome = outcome.and(self.checkpoint_some(plan, &mut rest));
        }
        // A new year may be moved away right after a kill. If this fails, the watch tries again.
        let _ = self.volume.writable().and_then(|()| self.catalog.years.save());
        outcome.and(self.retire_segments(true))
    }

    /// Writes as many streams from the front of `ids` as one plan takes.
    fn checkpoint_some(&self, plan: &mut Plan, ids: &mut &[StreamId]) -> Result<()> {
        let mut buffers = self.buffers.lock();
        let watermark = Some(Watermark { journal: self.journal_id, sequence: buffers.applied });
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while taken.len() < self.env_options.checkpoint_streams
            && bytes < self.options.buffer_bytes / PARTS_OF_BUDGET * 2
            && let Some(&id) = ids.split_off_first()
        {
            if let Some(buffer) = buffers.begin_writing(id) {
                bytes += buffer.bytes();
                taken.push((buffers.stream(id), buffers.oldest(id).unwrap_or_default(), buffer));
            }
        }
        drop(buffers);

        let (mut requests, mut contents) = (Vec::new(), Vec::new());
        for (stream, since, mut buffer) in taken {
            if !buffer.is_sorted() {
                Arc::<Buffer>::make_mut(&mut buffer).sort();
            }
            requests.push(Request { stream, days: buffer.days(), since, since_if_away: since });
            contents.push(buffer);
        }
        let options = AppendOptions { watermark, new_files: State::Live };
        // A frame may hold records of other streams too, and a power cut must not leave only these.
        let synced = self.journal.lock().sync();
        let outcomes = match synced {
            Ok(()) => self.append_or_park(plan, &requests, options, |position, appender| {
                contents.get(position).map_or(Ok(()), |buffer| appender.write(buffer))
            }),
            Err(cause) => requests.iter().map(|_| Err(cause.clone())).collect(),
        };
        self.counters.checkpoints.add(outcomes.iter().any(Result::is_ok).into());
        let mut failures = Vec::new();
        for (Request { stream, days, .. }, outcome) in requests.iter().zip(outcomes) {
            let id = stream.id();
            match outcome {
                Ok(job) => {
                    self.publish(job, || self.buffers.lock().end_writing(id));
                    self.parking.relent(id, days);
                    self.note_written(id);
                }
                Err(cause) => failures.push((id, cause)),
            }
        }
        self.gauges.note_buffers(&self.buffers.lock());
        self.note_failures(failures)
    }

    fn note_written(&self, id: StreamId) {
        if self.stuck.contains(id) {
            self.stuck.failures.write().remove(&id);
            tracing::info!("stream {id} reaches its files again");
        }
    }

    fn note_failures(&self, failures: Vec<(StreamId, Error)>) -> Result<()> {
        let Some((first_id, first_cause)) = failures.first().cloned() else { return Ok(()) };
        let (at, mut newly_stuck) = (self.now(), 0);
        for (id, cause) in failures {
            let refusing = self.buffers.lock().waiting_of(id).is_some_and(|Waiting { bytes, segments, .. }| {
                bytes >= self.options.buffer_bytes / PARTS_OF_BUDGET
                    || u64::from(segments.last - segments.first) * self.segment_bytes()
                        >= self.options.journal_bytes / 4
            });
            self.stuck.ever_refused.fetch_or(refusing, Relaxed);
            newly_stuck +=
                usize::from(self.stuck.failures.write().insert(id, Failure { cause, at, refusing }).is_none());
        }
        if newly_stuck > 0 {
            tracing::error!("records of {newly_stuck} streams, such as {first_id}, stay in the journal: {first_cause}");
        }
        Err(first_cause)
    }

    pub fn segment_bytes(&self) -> u64 {
        segment_bytes(&self.options, &self.env_options)
    }

    /// Whether a replay could bring records back that only this file's watermark hides.
    pub fn may_replay_into(&self, trailer: &Trailer) -> bool {
        trailer.watermark.journal == self.journal_id && self.journal.lock().may_hold_up_to(trailer.watermark.sequence)
    }

    /// Writes all buffers, and retires every journal frame from before the call.
    pub fn leave_nothing_to_replay(&self) -> Result<()> {
        let mut plan = self.lock_plan()?;
        let mut journal = self.journal.lock();
        // Replayed frames that still wait for a segment must not get the one that stays.
        match journal.sync().and_then(|()| journal.rotate()) {
            Err(error) if error.is_disk_full() && self.buffers.lock().stream_count() == 0 => {
                return journal.clear().inspect(|()| self.gauges.note_journal(&journal));
            }
            rotated => rotated?,
        }
        let started = journal.span().1;
        drop(journal);
        self.checkpoint_all(&mut plan)?;
        drop(plan);
        if self.journal.lock().span().0 < started {
            return Err(Error::Server("the journal could not be emptied; nothing was deleted".into()));
        }
        Ok(())
    }

    /// Starts a new segment, and removes all others that no buffer needs.
    pub fn empty_journal(&self) -> Result<()> {
        self.retire_segments(false)?;
        let mut journal = self.journal.lock();
        if journal.bytes() > 0 {
            journal.rotate()?;
        }
        drop(journal);
        self.retire_segments(false)
    }

    fn retire_segments(&self, keep_spare: bool) -> Result<()> {
        let mut journal = self.journal.lock();
        let (oldest, newest) = journal.span();
        if oldest == newest && keep_spare {
            return Ok(());
        }
        let is_any_stuck = self.stuck.count() > 0;
        let buffers = self.buffers.lock();
        // A file that loses its watermark is given every frame again, and across a gap an older blob would win. But a
        // stream that cannot reach its files must not keep the whole journal.
        let (needed, in_order) = (buffers.needed_segments(), buffers.has_timeless && !is_any_stuck);
        drop(buffers);
        let retired =
            if in_order { journal.retire_oldest(&needed, keep_spare) } else { journal.retire(&needed, keep_spare) };
        self.gauges.note_journal(&journal);
        retired
    }
}
