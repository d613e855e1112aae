//! Filing parked records in the tree, once that can be reached again.
//!
//! They are appended under one plan, and their parked file is removed under the next. Reading and filing both leave out
//! what the tree already has, so a crash between the two does no harm.

use std::sync::Arc;

use super::flush::Flusher;
use crate::archive::change::{AppendOptions, Draft, Plan, Request, Route, Sources};
use crate::archive::read::{Reconciler, Snapshot, flat_map_ok};
use crate::archive::tree::{FileRef, StreamFiles};
use crate::file::{Piece, State};
use crate::format::Watermark;
use crate::model::{Day, Days, Error, Result, Selection, Stamp, Window};

/// One plan files at most this many days of a stream, and about this many bytes in all.
const ROUND_DAYS: usize = 64;
const ROUND_BYTES: u64 = 64 << 20;
/// The parked days of a stream that have not been tried yet.
struct ParkedDays {
    stream_files: Arc<StreamFiles>,
    days: Vec<Day>,
}

impl Flusher {
    /// Tries every parked file once. Fails only if nothing can be written at all; the parking knows the obstacles.
    pub fn file_parked(&self) -> Result<()> {
        if !self.catalog.parking().has_any() {
            return Ok(());
        }
        self.catalog.years().refresh();
        let parked = |stream_files: Arc<StreamFiles>| {
            let days = stream_files.list.lock().parked_in(Window::ALL).iter().map(|file| file.days.first).collect();
            ParkedDays { stream_files, days }
        };
        let (mut rest, before) = (
            Vec::from_iter(self.catalog.parking().streams().into_iter().map(parked)),
            self.catalog.parking().stream_count(),
        );
        while !rest.is_empty() {
            self.file_round(&mut *self.editor.lock_plan()?, &mut rest)?;
        }
        if let filed @ 1.. = before.saturating_sub(self.catalog.parking().stream_count()) {
            tracing::info!("the parked records of {filed} streams are in their files");
        }
        Ok(())
    }

    /// Takes as many days off the end of `rest` as one plan files.
    fn file_round(&self, plan: &mut Plan, rest: &mut Vec<ParkedDays>) -> Result<()> {
        let (mut round, mut unfinished, mut bytes) = (Vec::new(), Vec::new(), 0);
        for _ in 0..self.env.env_options().checkpoint_streams {
            let Some(mut parked) = rest.pop_if(|_| bytes < ROUND_BYTES) else { break };
            let (stream_files, mut days) = (Arc::clone(&parked.stream_files), Vec::new());
            for _ in 0..ROUND_DAYS {
                let Some(day) = parked.days.pop_if(|_| bytes < ROUND_BYTES) else { break };
                if let Some(size) = self.unless_obstacle(&stream_files, self.check_fileable(plan, &stream_files, day)) {
                    days.insert(0, day);
                    bytes += size;
                }
            }
            round.extend((!days.is_empty()).then_some(ParkedDays { stream_files, days }));
            unfinished.extend((!parked.days.is_empty()).then_some(parked));
        }
        rest.append(&mut unfinished);
        if round.is_empty() {
            return Ok(());
        }
        // The files get a watermark, which speaks of every record of their stream.
        let _ = self.checkpointer.checkpoint(plan, round.iter().map(|parked| parked.stream_files.id).collect());
        round.retain(|parked| !self.checkpointer.stuck().contains(parked.stream_files.id));
        let buffers = self.buffers.lock();
        let sequences: Vec<u64> = round.iter().map(|parked| buffers.filed_up_to(parked.stream_files.id)).collect();
        drop(buffers);

        let needed: Vec<_> = round.iter().map(|parked| self.days_to_append(parked)).collect();
        let assign = |(parked, days): (&ParkedDays, &Result<Vec<Day>>)| {
            self.editor.assign(
                plan,
                &self.request_for(&parked.stream_files, days.as_ref().map_err(Error::clone)?),
                &Route::Tree,
            )
        };
        let jobs = round.iter().zip(&needed).map(assign).collect();
        let options = AppendOptions { watermark: None, new_files: State::Live };
        let outcomes = self.editor.append(plan, jobs, options, |position, appender| {
            let (Some(parked), Some(Ok(days)), Some(&sequence)) =
                (round.get(position), needed.get(position), sequences.get(position))
            else {
                return Ok(());
            };
            appender.set_watermark(Watermark { journal: self.journal.id(), sequence });
            appender.write_days(days, |day| self.unfiled_pieces(&parked.stream_files, day).0)
        });

        let mut removals = Vec::new();
        for (ParkedDays { stream_files, days }, outcome) in round.iter().zip(outcomes) {
            if let Some(job) = self.unless_obstacle(stream_files, outcome) {
                self.editor.publish(job, || ());
                let files = days.iter().filter_map(|day| parked_file(stream_files, *day));
                removals.extend(files.map(|file| Draft::of_nothing(self.env.root(), Sources::one(stream_files, file))));
            }
        }
        if !removals.is_empty() {
            self.editor.install(plan, removals)?;
        }
        self.env.volume().writable()
    }

    /// Returns the size of the parked file, if nothing that can be seen beforehand keeps it from the tree.
    fn check_fileable(&self, plan: &Plan, stream_files: &Arc<StreamFiles>, day: Day) -> Result<u64> {
        let job = self.editor.assign(plan, &self.request_for(stream_files, &[day]), &Route::Tree)?;
        let bytes = parked_file(stream_files, day).map_or(0, |file| file.view.len);
        let paths = job.targets.iter().map(|target| target.handle.path());
        let disks = paths.filter_map(|path| path.ancestors().find_map(|near| self.env.volume().space(near).ok()));
        match disks.map(|space| space.free_bytes).find(|free_bytes| *free_bytes < bytes) {
            Some(free_bytes) => Err(Error::DiskFull { free_bytes, needed_bytes: bytes }),
            None => Ok(bytes),
        }
    }

    fn request_for(&self, stream_files: &StreamFiles, days: &[Day]) -> Request {
        let labels = days
            .iter()
            .filter_map(|day| Some(parked_file(stream_files, *day)?.meta(stream_files.id).ok()?.stream.clone()));
        let stream = labels.fold(stream_files.id.into(), Ord::max);
        Request { stream, days: days.iter().copied().collect(), since: Stamp(0), since_if_away: Stamp(0) }
    }

    /// A day whose records are all there already still moves its file's watermark, but it needs no file of its own.
    fn days_to_append(&self, ParkedDays { stream_files, days }: &ParkedDays) -> Result<Vec<Day>> {
        let mut needed = Vec::new();
        for &day in days {
            let (mut pieces, has_file) = self.unfiled_pieces(stream_files, day);
            needed.extend((has_file || pieces.next().transpose()?.is_some()).then_some(day));
        }
        Ok(needed)
    }

    /// What is parked for `day` and in no other layer, and whether a file of the tree has that day.
    fn unfiled_pieces(
        &self,
        stream_files: &Arc<StreamFiles>,
        day: Day,
    ) -> (impl Iterator<Item = Result<Piece>> + use<>, bool) {
        let file = parked_file(stream_files, day);
        let others = Snapshot::older_layers(&self.catalog, stream_files, day);
        let has_file = others.files.iter().any(|file| file.days.contains(day));
        let since = file.as_ref().and_then(|file| file.parked).unwrap_or_default();
        let mut reconciler = Reconciler::for_parked(others, since, Selection::All);
        let pieces = Snapshot::of_files(stream_files, Vec::new(), Vec::from_iter(file)).with_tombstones();
        (flat_map_ok(pieces, move |piece| reconciler.rest_of(piece)), has_file)
    }

    fn unless_obstacle<T>(&self, stream_files: &Arc<StreamFiles>, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|cause| self.catalog.parking().note(stream_files, &stream_files.list.lock(), Some(cause))).ok()
    }
}

fn parked_file(stream_files: &StreamFiles, day: Day) -> Option<FileRef> {
    stream_files.list.lock().parked_in(Days::only(day).window()).first().cloned()
}
