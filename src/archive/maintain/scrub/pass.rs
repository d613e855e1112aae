//! One pass over the tree: year by year, stream by stream, and last the files outside the years.

use std::cell::RefCell;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tracing::{error, info, warn};

use super::{ScrubOptions, Scrubber};
use crate::archive::env::Env;
use crate::archive::maintain::repair::problems_of;
use crate::archive::tree::{FileRef, Selector, StreamFiles, layout};
use crate::file::{Source, check_frugally};
use crate::model::{Error, Finding, Result, StreamId, Time, Window};

const STATE_NAME: &str = "scrub";
/// Finding and opening a file is paid for like reading this much.
pub const BYTES_PER_FILE: u64 = 64 << 10;
/// The position is saved after so many seconds' worth of reading. A restart repeats about as much.
const SAVE_EVERY_SECONDS: u64 = 30;
/// An index with more would take over 30 MB.
const MOST_ENTRIES_HELD: usize = 200_000;
/// Stands for the files outside the years.
const NO_YEAR: i32 = i32::MAX;

/// Is told of bytes before they are read. It may wait, or end the pass.
pub type Pay<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

/// What outlasts a restart.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// When the last pass began, finished or not.
    began: Option<Time>,
    /// When the last finished pass ended.
    completed: Option<Time>,
    /// The last file that the pass under way has checked: its year, its stream, and the start of its first day.
    reached: Option<(i32, String, Time)>,
    files: u64,
    damaged_files: u64,
}

impl Progress {
    pub fn load(env: &Env) -> Self {
        let saved = env.load_state(STATE_NAME).inspect_err(|_| warn!("the scrub's position is lost; it starts afresh"));
        let progress: Self =
            saved.ok().flatten().and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
        progress.show(env);
        progress
    }

    /// Without a saved position the scrub only repeats itself, so a full or failed disk does not end it.
    fn save(&self, env: &Env) {
        if env.check_space(0).is_ok() {
            let _ = serde_json::to_vec(self).map(|bytes| env.save_state(STATE_NAME, &bytes));
        }
    }

    fn show(&self, env: &Env) {
        if let Some(completed) = self.completed {
            env.counters().scrub.progress_millionths.set(if self.reached.is_none() { 1_000_000 } else { 0 });
            env.counters().scrub.completed_seconds.set(completed.seconds().try_into().unwrap_or(0));
        }
    }

    /// How long it is until the next pass, unless one is due or under way.
    pub fn wait(&self, now: Time, options: &ScrubOptions) -> Option<Duration> {
        let began = self.began.filter(|_| self.reached.is_none() && self.completed.is_some())?;
        // A pass that began while the clock was far ahead must not put off all others.
        let since = Duration::from_nanos(now.nanos().abs_diff(began.nanos()));
        Duration::from_hours(24 * u64::from(options.interval_days.get()))
            .checked_sub(since)
            .filter(|left| !left.is_zero())
    }
}

impl Scrubber {
    /// Finishes the pass that is under way, or makes a new one.
    pub fn scrub(&self, progress: &mut Progress, options: &ScrubOptions, pay: Pay) -> Result<()> {
        let done =
            progress.reached.as_ref().and_then(|(year, id, day)| Some((*year, id.parse::<StreamId>().ok()?, *day)));
        let began = self.env.now();
        if done.is_none() {
            (progress.files, progress.damaged_files) = (0, 0);
        }
        let (years, counters) =
            ([self.catalog.years_in(Window::ALL), vec![NO_YEAR]].concat(), &self.env.counters().scrub);
        let mut saved_at_bytes = counters.bytes.get() + counters.files.get() * BYTES_PER_FILE;
        for (years_done, &year) in years.iter().enumerate().filter(|(_, year)| done.is_none_or(|done| **year >= done.0))
        {
            let (part, mut findings) = ((year != NO_YEAR).then_some(year), Vec::new());
            let ids = Vec::from_iter(
                self.index.select(Selector::part(part))?.into_streams(self.env.root(), &mut findings).into_keys(),
            );
            for (ids_done, &id) in ids.iter().enumerate() {
                let share = (years_done as f64 + ids_done as f64 / ids.len() as f64) / years.len() as f64;
                counters.progress_millionths.set((share * 1e6) as u64);
                if done.is_some_and(|done| (year, id, Time::MAX) < done) {
                    continue;
                }
                let (stream_files, mut files) = self.catalog.files_of(id, part.as_slice(), &mut findings);
                files.retain(|file| part.is_none_or(|year| file.days.first.year() == year));
                let days = files.into_iter().map(|file| file.days.first).collect::<Vec<_>>();
                for day in days.into_iter().filter(|day| done.is_none_or(|done| (year, id, day.start()) > done)) {
                    pay(BYTES_PER_FILE)?;
                    // Taken only now, so that a file which is replaced while it waits is not kept open.
                    let Some(file) = stream_files.list.lock().file_up_to(day).cloned() else { continue };
                    progress.damaged_files += u64::from(self.scrub_file(&stream_files, &file, pay)?);
                    if progress.reached.replace((year, id.to_string(), day.start())).is_none() {
                        progress.began = Some(began);
                    }
                    progress.files += 1;
                    counters.files.add(1);
                    let paid_bytes = counters.bytes.get() + counters.files.get() * BYTES_PER_FILE;
                    if (paid_bytes - saved_at_bytes) / SAVE_EVERY_SECONDS >= options.bytes_per_second.get() {
                        saved_at_bytes = paid_bytes;
                        progress.save(&self.env);
                    }
                }
            }
            findings.iter().for_each(|finding| warn!("scrub: {finding}"));
            part.into_iter().try_for_each(|year| self.auditor.audit(year))?;
            for (id, days) in
                self.catalog.missing_files().into_iter().filter(|(_, days)| part == Some(days.first.year()))
            {
                let path = self.env.root().join(layout::file_path(id, days));
                error!("scrub: {}: it has disappeared; restore it, or run \"riffstore forget\"", path.display());
                progress.damaged_files += 1;
            }
        }
        if progress.reached.take().is_none() {
            progress.began = Some(began);
        }
        progress.completed = Some(self.env.now());
        progress.save(&self.env);
        progress.show(&self.env);
        match (progress.files, progress.damaged_files) {
            (files, 0) => info!("the scrub has checked {files} files, and found no damage"),
            (files, damaged) => error!("the scrub found {damaged} of {files} files damaged; run \"riffstore repair\""),
        }
        Ok(())
    }

    /// Returns whether it is damaged.
    fn scrub_file(&self, stream_files: &StreamFiles, file: &FileRef, pay: Pay) -> Result<bool> {
        let pay = RefCell::new(|bytes| pay(bytes).map(|()| self.env.counters().scrub.bytes.add(bytes)));
        let checked = file.view.uncached(|source| {
            // Before, so that the disk is what is checked. After, so that old data does not crowd out what is in use.
            source.0.evict();
            let checked = check_frugally(&Paced { source, pay: &pay }, MOST_ENTRIES_HELD);
            source.0.evict();
            Ok(checked)
        });
        let Err(problems) = problems_of(stream_files.id, file, checked) else { return Ok(false) };
        if problems.iter().any(|problem| matches!(problem, Error::Closed)) {
            return Err(Error::Closed);
        }
        // Growing leaves the bytes that were read as they are. A file that was replaced, moved or removed is history.
        if !stream_files.list.lock().file_up_to(file.days.first).is_some_and(|now| now.view.is_same_file(&file.view)) {
            return Ok(false);
        }
        let is_damaged = problems.iter().any(Error::is_damage);
        self.env.counters().scrub.damaged_files.add(is_damaged.into());
        match problems.into_iter().next().map(|problem| Finding::of(problem, file.view.path())) {
            Some(finding) if is_damaged => error!("scrub: {finding}; run \"riffstore repair\""),
            Some(finding) => warn!("scrub: {finding}"),
            None => {}
        }
        Ok(is_damaged)
    }
}

/// A file whose reads are paid for one by one, so that a large one neither comes in a burst nor delays a stop.
struct Paced<'a, S, P> {
    source: &'a S,
    pay: &'a RefCell<P>,
}

impl<S: Source, P: FnMut(u64) -> Result<()>> Source for Paced<'_, S, P> {
    fn path(&self) -> PathBuf {
        self.source.path()
    }

    fn size(&self) -> u64 {
        self.source.size()
    }

    fn fetch(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.pay.borrow_mut()(len as u64)?;
        self.source.fetch(offset, len)
    }
}
