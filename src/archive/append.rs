//! Adding records to the files of some streams, under a plan: each stream gets all of its records or none.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::buffer::Buffer;
use super::catalog::{FileRef, Slot};
use super::engine::Engine;
use super::plan::Plan;
use super::tree;
use crate::disk::{Access, Barrier, Opened, SyncKind};
use crate::file::{FileWriter, Handle, State, View};
use crate::format::plan::Step;
use crate::format::{Meta, Watermark};
use crate::model::{Day, Days, Error, Result, Stream, StreamId};

/// A file of a table takes no further days from this size on, since each rewrite costs all of it.
const FULL_TABLE_FILE_BYTES: u64 = 64 << 20;

/// The files that one stream's records go to.
pub struct Job {
    pub slot: Arc<Slot>,
    stream: Stream,
    targets: Vec<Target>,
}

struct Target {
    /// What it holds when the job is done.
    days: Days,
    /// Its days and length before the job, unless it is new.
    before: Option<(Days, u64)>,
    handle: Arc<Handle>,
    file_id: [u8; 16],
    /// As far as it is written.
    meta: Option<Meta>,
}

/// How the files of a job are written.
#[derive(Clone, Copy)]
pub struct Manner {
    pub watermark: Option<Watermark>,
    pub new_files: State,
}

/// Takes the records of one job.
pub struct Appender<'a, 'volume> {
    engine: &'a Engine,
    job: &'a mut Job,
    manner: Manner,
    barrier: &'a mut Barrier<'volume>,
}

impl Engine {
    /// Chooses the files for records on `days`. The job is good for as long as the plan stays locked.
    pub fn assign(&self, _: &Plan, stream: Stream, days: &BTreeSet<Day>) -> Result<Job> {
        let (id, slot) = (stream.id(), self.catalog.slot(stream.id()));
        let mut chosen: Vec<(Days, Option<FileRef>)> = Vec::new();
        let mut shelf = slot.shelf.lock();
        for &day in days {
            self.catalog.list(id, &mut shelf, day.year())?;
            let planned = chosen.last().map(|(days, _)| *days);
            let stored = shelf.file_up_to(day).filter(|file| planned.is_none_or(|days| days.first < file.days.first));
            let takes_day = |days: &Days, file: Option<&FileRef>| {
                let bytes = file.map_or(0, |file| file.view.len);
                days.contains(day) || self.fits_one_file(id, days.join(Days::only(day)), bytes)
            };
            match (stored, chosen.last_mut()) {
                (Some(file), _) if takes_day(&file.days, Some(file)) => {
                    chosen.push((file.days.join(Days::only(day)), Some(file.clone())));
                }
                (None, Some((days, file))) if takes_day(days, file.as_ref()) => days.last = days.last.max(day),
                _ => chosen.push((Days::only(day), None)),
            }
        }
        drop(shelf);
        // Rules go by the label, so it must outlive the files that have it. Damage to those need not stop this write.
        let inherits = stream.may_lack_label() && chosen.iter().any(|(_, stored)| stored.is_none());
        let stream = if inherits { self.labelled(id).unwrap_or(stream) } else { stream };
        let target = |(days, stored): (Days, Option<FileRef>)| {
            if stored.as_ref().is_none_or(|file| file.days != days) {
                self.check_vacant(self.root.join(tree::file_path(id, days)))?;
            }
            let Some(file) = stored else {
                let (handle, file_id) = (self.catalog.new_handle(id, days), uuid::Uuid::new_v4().into_bytes());
                return Ok(Target { days, before: None, handle, file_id, meta: None });
            };
            let meta = file.meta_on_disk(id)?;
            let (before, file_id) = (Some((file.days, file.view.len)), meta.trailer.file_id);
            Ok(Target { days, before, handle: file.view.handle, file_id, meta: Some(meta) })
        };
        Ok(Job { targets: chosen.into_iter().map(target).collect::<Result<_>>()?, slot, stream })
    }

    /// Whether a file of this size may hold all of `days`.
    pub fn fits_one_file(&self, id: StreamId, days: Days, bytes: u64) -> bool {
        let mut most_days = self.options.max_days_per_file;
        if let StreamId::Table(_) = id {
            // Keys far from now may be scattered over centuries. Near it, one stray key must not make a year one file.
            let is_far = days.first.year().abs_diff(self.now().day().year()) > 1;
            most_days = if bytes >= FULL_TABLE_FILE_BYTES {
                1
            } else if is_far {
                u32::MAX
            } else {
                most_days
            };
        }
        tree::fits_one_file(id, days, most_days)
    }

    /// A rename or a rollback would destroy a file that someone has put at `path` since its directory was listed.
    fn check_vacant(&self, path: PathBuf) -> Result<()> {
        let Some(_) = self.volume.stat(&path)? else { return Ok(()) };
        let cause = std::io::Error::other("another file was put there; move it out of the archive and import it");
        Err(Error::io("create", path, cause))
    }

    /// Lets `fill` write each job, given its position, and makes the results durable. A job that fails is undone, and
    /// its error takes its place. Readers see nothing before [`Engine::publish`].
    pub fn append(
        &self,
        plan: &mut Plan,
        jobs: Vec<Job>,
        manner: Manner,
        mut fill: impl FnMut(usize, &mut Appender) -> Result<()>,
    ) -> Result<Vec<Result<Job>>> {
        let steps: Vec<Step> = jobs.iter().flat_map(Job::steps).collect();
        if steps.is_empty() {
            return Ok(jobs.into_iter().map(Ok).collect());
        }
        plan.begin(&steps)?;
        let by_device = steps.len() > self.rig.few_files;
        let mut barrier = Barrier::new(&self.volume, by_device, SyncKind::Append, SyncKind::AppendName);
        let mut outcomes = Vec::with_capacity(jobs.len());
        for (position, mut job) in jobs.into_iter().enumerate() {
            let filled = fill(position, &mut Appender { engine: self, job: &mut job, manner, barrier: &mut barrier });
            if filled.is_err() {
                self.volume.writable()?;
                self.undo(plan, &job).map_err(|cause| self.volume.stop_writes(cause))?;
            }
            outcomes.push(filled.map(|()| job));
        }
        barrier.finish().map_err(|cause| self.volume.stop_writes(cause))?;
        plan.end()?;
        Ok(outcomes)
    }

    fn undo(&self, plan: &Plan, job: &Job) -> Result<()> {
        for target in &job.targets {
            let old = target.before.map(|(days, _)| self.root.join(tree::file_path(job.slot.id, days)));
            old.filter(|old| *old != target.handle.path()).map_or(Ok(()), |old| target.handle.rename(&old))?;
        }
        plan.settle(&job.steps().collect::<Vec<_>>(), &mut Err)
    }

    /// Shows readers the files of a finished job. They see the effect of `also` at the same moment.
    pub fn publish(&self, job: Job, also: impl FnOnce()) {
        let (mut shelf, now) = (job.slot.shelf.lock(), self.now());
        for Target { days, handle, meta, .. } in job.targets {
            let Some(Meta { stream, trailer, .. }) = meta else { continue };
            let view = View { handle, len: trailer.used_bytes };
            self.catalog.replace(job.slot.id, &mut shelf, days, Some(FileRef { days, view }));
            self.channels.note(job.slot.id, days.first.year());
            self.roster.note_written(stream);
            self.recent.lock().note(job.slot.id, &trailer);
            self.unsealed.lock().note(job.slot.id, &trailer, now, self.options.max_days_per_file);
        }
        also();
    }
}

impl Job {
    pub fn file_count(&self) -> usize {
        self.targets.len()
    }

    /// The first days of the files that it appends to.
    pub fn grown_files(&self) -> impl Iterator<Item = Day> {
        self.targets.iter().filter_map(|target| Some(target.before?.0.first))
    }

    fn steps(&self) -> impl Iterator<Item = Step> {
        self.targets.iter().map(|&Target { days, before, file_id, .. }| {
            let path = |days| tree::file_path(self.slot.id, days);
            match before {
                Some((old, prior_len)) => Step::Grow { file_id, old: path(old), new: path(days), prior_len },
                None => Step::Create { file_id, path: path(days) },
            }
        })
    }
}

impl Appender<'_, '_> {
    /// Appends a sorted buffer whose days were among those assigned.
    pub fn write(&mut self, buffer: &Buffer) -> Result<()> {
        let Self { engine, job: Job { stream, targets, .. }, manner, barrier } = self;
        for target in targets.iter_mut().filter(|target| buffer.has_any_in(target.days.window())) {
            let file = match target.meta {
                Some(_) => engine.volume.open(&target.handle.path(), Access::Write)?,
                None => create(engine, target.handle.path(), barrier)?,
            };
            let mut writer = match target.meta.take() {
                Some(meta) => FileWriter::resume(&file, meta, stream),
                None => FileWriter::create(&file, stream.clone(), target.file_id, 0, manner.new_files),
            };
            target.meta = Some(barrier.write(&file, || {
                buffer.write(stream.id(), target.days.window(), &mut writer)?;
                writer.finish(manner.watermark, engine.rig.index)
            })?);
            if target.before.is_some_and(|(days, _)| days != target.days) {
                let path = engine.root.join(tree::file_path(stream.id(), target.days));
                if path != file.path() {
                    target.handle.rename(&path)?;
                    barrier.add_directory(path.parent().unwrap_or(&engine.root));
                }
            }
        }
        Ok(())
    }
}

fn create(engine: &Engine, path: PathBuf, barrier: &mut Barrier) -> Result<Opened> {
    engine.volume.create_directories(path.parent().unwrap_or(&engine.root))?;
    let file = engine.volume.open(&path, Access::Create)?;
    // Also those that were there: a run that was killed may have made them without syncing them.
    let directories = path.ancestors().skip(1).take_while(|directory| directory.starts_with(&engine.root));
    directories.for_each(|directory| barrier.add_directory(directory));
    Ok(file)
}
