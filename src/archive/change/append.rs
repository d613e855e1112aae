//! Adding records to the files of some streams, under a plan: each stream gets all of its records or none.

use std::io;

use super::FileEditor;
use super::assign::{Job, Request, Route, Target};
use super::events::{FileChanged, Layer};
use super::plan::Plan;
use crate::archive::memory::Buffer;
use crate::archive::tree::{FileRef, Origins, layout};
use crate::disk::{Access, Barrier, Opened, SyncKind};
use crate::file::{FileWriter, Piece, State, View};
use crate::format::plan::Step;
use crate::format::{Meta, Watermark};
use crate::model::{Day, Days, Error, Result, StreamId};

/// How the files of a job are written.
#[derive(Clone, Copy)]
pub struct AppendOptions {
    pub watermark: Option<Watermark>,
    pub new_files: State,
}

/// Takes the records of one job.
pub struct Appender<'a, 'volume> {
    editor: &'a FileEditor,
    job: &'a mut Job,
    options: AppendOptions,
    barrier: &'a mut Barrier<'volume>,
    origins: &'a mut Origins,
}

impl FileEditor {
    /// Like [`FileEditor::append`], and parks what cannot reach the tree. `fill` may be called twice for a request.
    pub fn append_or_park(
        &self,
        plan: &mut Plan,
        requests: &[Request],
        options: AppendOptions,
        mut fill: impl FnMut(usize, &mut Appender) -> Result<()>,
    ) -> Vec<Result<Job>> {
        self.index.labels().keep(requests.iter().map(|request| &request.stream));
        let jobs: Vec<_> = requests.iter().map(|request| self.assign(plan, request, &Route::Either)).collect();
        if jobs.iter().flatten().any(Job::parks) {
            // After a kill, these records must go on waiting for a file or a year that is missing.
            self.catalog.save_absences();
        }
        let mut outcomes = self.append(plan, jobs, options, &mut fill);
        if outcomes.iter().any(Result::is_err) {
            self.park_failed(plan, requests, &mut outcomes, options, fill);
        }
        let is_news =
            |job: &&Job| job.obstacle.is_some() && self.catalog.parking().obstacle(job.stream_files.id).is_none();
        if let [Job { stream, obstacle: Some(cause), .. }, others @ ..] =
            Vec::from_iter(outcomes.iter().flatten().filter(is_news)).as_slice()
        {
            let streams =
                if others.is_empty() { String::new() } else { format!(" and {} other streams", others.len()) };
            tracing::error!("records of {stream}{streams} are parked, and are filed once this is put right: {cause}");
        }
        outcomes
    }

    fn park_failed(
        &self,
        plan: &mut Plan,
        requests: &[Request],
        outcomes: &mut [Result<Job>],
        options: AppendOptions,
        mut fill: impl FnMut(usize, &mut Appender) -> Result<()>,
    ) {
        // The journal is as good a place as any other on a full disk.
        let has_room = self.env.check_space(0).is_ok();
        let (mut positions, mut jobs) = (Vec::new(), Vec::new());
        for (position, (request, outcome)) in requests.iter().zip(&*outcomes).enumerate() {
            if let Some(cause) = outcome.as_ref().err().filter(|cause| has_room || !cause.is_disk_full()) {
                positions.push(position);
                jobs.push(self.assign(plan, request, &Route::Parked(cause.clone())));
            }
        }
        let parked = self.append(plan, jobs, options, |nth, appender| {
            positions.get(nth).map_or(Ok(()), |position| fill(*position, appender))
        });
        for (position, job) in positions.iter().zip(parked).filter(|(_, job)| job.is_ok()) {
            outcomes.get_mut(*position).map(|outcome| *outcome = job).unwrap_or_default();
        }
    }

    /// Lets `fill` write each job, given its position, and makes the results durable. A job that fails is undone, and
    /// its error takes its place. Readers see nothing before [`FileEditor::publish`].
    pub fn append(
        &self,
        plan: &mut Plan,
        mut jobs: Vec<Result<Job>>,
        options: AppendOptions,
        fill: impl FnMut(usize, &mut Appender) -> Result<()>,
    ) -> Vec<Result<Job>> {
        if let Err(cause) = self.fill_all(plan, &mut jobs, options, fill) {
            jobs.iter_mut().filter(|job| job.is_ok()).for_each(|job| *job = Err(cause.clone()));
        }
        jobs
    }

    fn fill_all(
        &self,
        plan: &mut Plan,
        jobs: &mut [Result<Job>],
        options: AppendOptions,
        mut fill: impl FnMut(usize, &mut Appender) -> Result<()>,
    ) -> Result<()> {
        let steps: Vec<Step> = jobs.iter().flatten().flat_map(|job| job.steps(|_| true)).collect();
        if steps.is_empty() {
            return Ok(());
        }
        if jobs.iter().flatten().any(Job::parks) {
            plan.bar_older_releases()?;
        }
        plan.begin(&steps)?;
        let mut barrier = self.env.barrier(steps.len(), SyncKind::Append, SyncKind::AppendName);
        let origins = &mut Origins::default();
        for (position, outcome) in jobs.iter_mut().enumerate() {
            let Ok(job) = outcome else { continue };
            if let Err(cause) =
                fill(position, &mut Appender { editor: self, job, options, barrier: &mut barrier, origins })
            {
                self.undo(plan, [&*job].into_iter())?;
                *outcome = Err(cause);
            }
        }
        let synced = barrier.finish();
        if synced.is_err() {
            self.undo(plan, jobs.iter().flatten())?;
        }
        plan.end().and(synced)
    }

    fn undo<'a>(&self, plan: &mut Plan, jobs: impl Iterator<Item = &'a Job>) -> Result<()> {
        self.env.volume().writable()?;
        let mut steps = Vec::new();
        for job in jobs {
            for Target { before, handle, .. } in &job.targets {
                let old = before.as_ref().map(|file| self.env.root().join(file.path(job.stream_files.id)));
                // Through the handle, so that no reader misses the file. If that fails, settling tries again.
                let _ = old.filter(|old| *old != handle.path()).map(|old| handle.rename(&old));
            }
            steps.extend(job.steps(|target| target.is_touched));
        }
        plan.abandon(steps)
    }

    /// Shows readers the files of a finished job. They see the effect of `also` at the same moment.
    pub fn publish(&self, job: Job, also: impl FnOnce()) {
        let (mut list, parks) = (job.stream_files.list.lock(), job.parks());
        for Target { days, handle, meta, parked, before, .. } in job.targets {
            let Some(Meta { stream, trailer, .. }) = &meta else { continue };
            let view = View { handle, len: trailer.used_bytes };
            list.replace(parked.is_some(), days, Some(FileRef { days, view, parked }));
            let now = Some((Layer::local(parked.is_some()), trailer));
            self.announce(&FileChanged { stream, gone: &[], now, is_append: true });
            if parked.is_none() && before.is_none_or(|file| file.days != days) {
                self.index.year_indexes().note(stream, trailer);
            }
        }
        if parks {
            self.catalog.parking().note(&job.stream_files, &list, job.obstacle);
        }
        also();
    }

    /// Creates the directory of a stream's files in `year`, but never in the place of a year that was moved away.
    pub fn create_directory(&self, id: StreamId, year: i32) -> Result<()> {
        let is_known = !id.is_timeless() && self.catalog.years().has_existed(year);
        let base = if is_known { self.env.root().join(year.to_string()) } else { self.env.root().to_owned() };
        self.env.volume().create_directories_below(&base, &self.env.root().join(layout::directory(id, year)))
    }
}

impl Appender<'_, '_> {
    /// Gives this job's files another watermark than those of the others.
    pub fn set_watermark(&mut self, watermark: Watermark) {
        self.options.watermark = Some(watermark);
    }

    /// Appends a sorted buffer whose days were among those assigned.
    pub fn write(&mut self, buffer: &Buffer) -> Result<()> {
        let id = self.job.stream_files.id;
        let windows = |target: &Target| Vec::from_iter(target.stretches.iter().map(|days| days.window()));
        self.write_to(
            |target| target.stretches.iter().any(|days| buffer.has_any_in(days.window())),
            |target, writer| windows(target).into_iter().try_for_each(|window| buffer.write(id, window, writer)),
        )
    }

    /// Appends what `pieces_of` gives for each of the assigned `days`, in order.
    pub fn write_days<OfDay: Iterator<Item = Result<Piece>>>(
        &mut self,
        days: &[Day],
        pieces_of: impl Fn(Day) -> OfDay,
    ) -> Result<()> {
        let index = self.editor.env.env_options().index;
        self.write_to(
            |_| true,
            |target, writer| {
                for day in days.iter().filter(|day| target.days.contains(**day)) {
                    pieces_of(*day).try_for_each(|piece| writer.add(&piece?).and_then(|()| writer.relieve(index)))?;
                }
                Ok(())
            },
        )
    }

    fn write_to(
        &mut self,
        is_wanted: impl Fn(&Target) -> bool,
        write: impl Fn(&Target, &mut FileWriter) -> Result<()>,
    ) -> Result<()> {
        let Self { editor, job: Job { stream, targets, .. }, options, barrier, origins } = self;
        for target in targets.iter_mut().filter(|target| is_wanted(target)) {
            let file = match &target.meta {
                Some(meta) => reopen(editor, target, meta)?,
                None => create(editor, stream.id(), target, barrier)?,
            };
            target.is_touched = true;
            if target.parked.is_none() {
                editor.links.add((stream.id(), target.days.first.year()), file.path(), origins, barrier)?;
            }
            let mut writer = match target.meta.take() {
                Some(meta) => FileWriter::resume(&file, meta, stream),
                None => FileWriter::create(&file, stream.clone(), target.file_id, 0, options.new_files),
            }
            .described(editor.index.descriptions().revision(stream.id()));
            target.meta = Some(barrier.write(&file, || {
                write(target, &mut writer)?;
                writer.finish(options.watermark, editor.env.env_options().index)
            })?);
            target.meta.iter().for_each(|meta| editor.env.note_file(meta));
            if target.before.as_ref().is_some_and(|file| (file.days, file.parked) != (target.days, target.parked)) {
                let path = editor.env.root().join(layout::path_in_layer(stream.id(), target.days, target.parked));
                if path != file.path() {
                    target.handle.rename(&path)?;
                    barrier.add_directory(path.parent().unwrap_or(editor.env.root()));
                }
            }
        }
        Ok(())
    }
}

fn reopen(editor: &FileEditor, target: &Target, meta: &Meta) -> Result<Opened> {
    let file = editor.env.volume().open(&target.handle.path(), Access::Write)?;
    if file.size()? != meta.trailer.used_bytes {
        return Err(Error::io("append", file.path(), io::Error::other("another program has just changed it")));
    }
    target.handle.expect_change();
    Ok(file)
}

fn create(editor: &FileEditor, id: StreamId, target: &Target, barrier: &mut Barrier) -> Result<Opened> {
    let (path, Days { first, .. }) = (target.handle.path(), target.days);
    match target.parked {
        Some(_) => {
            editor.env.volume().create_directories_below(&editor.env.control(), path.parent().unwrap_or(&path))?
        }
        None => editor.create_directory(id, first.year())?,
    }
    let file = editor.env.volume().open(&path, Access::Create)?;
    // Also those that were there: a run that was killed may have made them without syncing them.
    let directories = path.ancestors().skip(1).take_while(|directory| directory.starts_with(editor.env.root()));
    directories.for_each(|directory| barrier.add_directory(directory));
    Ok(file)
}
