//! Moving buffers into files, and letting go of the journal that held them.
//!
//! A stream's buffer is always written whole, so one watermark tells which of its frames a file has.

mod pressure;
mod retire;
mod stuck;

use std::sync::Arc;

use self::stuck::Stuck;
use crate::archive::change::{AppendOptions, FileEditor, Plan, Request};
use crate::archive::env::{Alarm, Env};
use crate::archive::journal::Journal;
use crate::archive::memory::{Buffer, Buffers, Waiting};
use crate::archive::tree::Catalog;
use crate::file::State;
use crate::format::Watermark;
use crate::model::{Error, NANOS_PER_SECOND, Result, StreamId, Time, Window};

const MAX_AGE_NANOS: u64 = 600 * NANOS_PER_SECOND as u64;
/// How long a stream without a file waits for its first.
const FIRST_FILE_NANOS: u64 = 2 * NANOS_PER_SECOND as u64;
/// One plan takes at most this part of the memory budget, and one stream is written when it has as much.
const PARTS_OF_BUDGET: usize = 16;

fn nanos_between(one: Time, other: Time) -> u64 {
    // The clock may have been set back.
    one.nanos().abs_diff(other.nanos())
}

pub struct Checkpointer {
    env: Arc<Env>,
    journal: Arc<Journal>,
    buffers: Arc<Buffers>,
    catalog: Arc<Catalog>,
    editor: Arc<FileEditor>,
    stuck: Stuck,
    alarm: Alarm,
}

impl Checkpointer {
    pub fn new(
        env: &Arc<Env>,
        journal: &Arc<Journal>,
        buffers: &Arc<Buffers>,
        catalog: &Arc<Catalog>,
        editor: &Arc<FileEditor>,
    ) -> Self {
        Self {
            env: Arc::clone(env),
            journal: Arc::clone(journal),
            buffers: Arc::clone(buffers),
            catalog: Arc::clone(catalog),
            editor: Arc::clone(editor),
            stuck: Stuck::default(),
            alarm: Alarm::default(),
        }
    }

    pub fn stuck(&self) -> &Stuck {
        &self.stuck
    }

    /// Wakes the thread that calls [`Checkpointer::checkpoint_due`].
    pub fn alarm(&self) -> &Alarm {
        &self.alarm
    }

    /// Writes the buffers that are old, large, new to the archive, or in the way. Returns the first failure.
    pub fn checkpoint_due(&self) -> Result<()> {
        let (now, large) = (self.env.now(), self.env.options().buffer_bytes / PARTS_OF_BUDGET);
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
        due.extend(
            self.catalog
                .parking()
                .uncompared_streams()
                .into_iter()
                .filter(|id| self.buffers.lock().oldest(*id).is_some()),
        );
        self.stuck.reschedule(&mut due, now);
        if due.is_empty() { Ok(()) } else { self.checkpoint(&mut *self.editor.lock_plan()?, due) }
    }

    pub fn checkpoint_stream(&self, id: StreamId) -> Result<()> {
        self.checkpoint(&mut *self.editor.lock_plan()?, vec![id])
    }

    pub fn checkpoint_all(&self, plan: &mut Plan) -> Result<()> {
        let ids = self.buffers.lock().ids();
        self.checkpoint(plan, ids)
    }

    /// Files or parks the buffers of these streams. One that fails does not stop the others; the first failure is returned.
    pub fn checkpoint(&self, plan: &mut Plan, mut ids: Vec<StreamId>) -> Result<()> {
        self.catalog.years().notice_moves();
        // Neighbours in this order share directories.
        ids.sort_unstable();
        ids.dedup();
        let (mut rest, mut outcome) = (ids.as_slice(), Ok(()));
        while !rest.is_empty() {
            self.env.volume().writable()?;
            outcome = outcome.and(self.checkpoint_some(plan, &mut rest));
        }
        // A new year may be moved away right after a kill. If this fails, the watch tries again.
        let _ = self.env.volume().writable().and_then(|()| self.catalog.years().save());
        outcome.and(self.retire_segments(true))
    }

    /// Writes as many streams from the front of `ids` as one plan takes.
    fn checkpoint_some(&self, plan: &mut Plan, ids: &mut &[StreamId]) -> Result<()> {
        let mut buffers = self.buffers.lock();
        let watermark = Some(Watermark { journal: self.journal.id(), sequence: buffers.applied() });
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while taken.len() < self.env.env_options().checkpoint_streams
            && bytes < self.env.options().buffer_bytes / PARTS_OF_BUDGET * 2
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
            Ok(()) => self.editor.append_or_park(plan, &requests, options, |position, appender| {
                contents.get(position).map_or(Ok(()), |buffer| appender.write(buffer))
            }),
            Err(cause) => requests.iter().map(|_| Err(cause.clone())).collect(),
        };
        self.env.counters().checkpoints.add(outcomes.iter().any(Result::is_ok).into());
        let mut failures = Vec::new();
        for (Request { stream, days, .. }, outcome) in requests.iter().zip(outcomes) {
            let id = stream.id();
            match outcome {
                Ok(job) => {
                    self.editor.publish(job, || self.buffers.lock().end_writing(id));
                    self.catalog.parking().clear_uncompared(id, days);
                    self.stuck.note_written(id);
                }
                Err(cause) => failures.push((id, cause)),
            }
        }
        self.buffers.lock().report_size(self.env.counters());
        self.note_failures(failures)
    }

    fn note_failures(&self, failures: Vec<(StreamId, Error)>) -> Result<()> {
        let Some((first_id, first_cause)) = failures.first().cloned() else { return Ok(()) };
        let (at, mut newly_stuck) = (self.env.now(), 0);
        for (id, cause) in failures {
            let refusing = self.buffers.lock().waiting_of(id).is_some_and(|Waiting { bytes, segments, .. }| {
                bytes >= self.env.options().buffer_bytes / PARTS_OF_BUDGET
                    || u64::from(segments.last - segments.first) * self.env.segment_bytes()
                        >= self.env.options().journal_bytes / 4
            });
            newly_stuck += usize::from(self.stuck.note_failure(id, cause, at, refusing));
        }
        if newly_stuck > 0 {
            tracing::error!("records of {newly_stuck} streams, such as {first_id}, stay in the journal: {first_cause}");
        }
        Err(first_cause)
    }
}
