//! Looking after the safety links: the old ones go, and what only an orphan has is filed again.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Parts;
use crate::archive::change::{AppendOptions, Appender, FileEditor, Plan, Request, Rewriting, Route};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::read::{Reconciler, Snapshot, flat_map_ok};
use crate::archive::tree::{Catalog, FileRef, Freshness, Link, StreamFiles};
use crate::file::{Piece, Source, State, View};
use crate::format::Meta;
use crate::model::{
    Day, Days, Error, Finding, MeterKey, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Selection, Stamp, StreamId, Time,
};

/// A link stays this long after its file was last written, so this is the longest `mv` that is made safe.
const LIFE_NANOS: i64 = NANOS_PER_DAY;
const SWEEP_NANOS: i64 = 3600 * NANOS_PER_SECOND;
const RETRY_NANOS: i64 = 5 * NANOS_PER_SECOND;

pub struct Rescuer {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    editor: Arc<FileEditor>,
    checkpointer: Arc<Checkpointer>,
    /// Those that the tree cannot take yet.
    orphans: Mutex<Vec<Link>>,
    /// When the links were last swept, and how many changes from outside had been seen by then.
    swept: Mutex<Option<(Time, u32)>>,
    /// When the orphans were last tried.
    tried: Mutex<Time>,
}

impl Rescuer {
    pub fn new(parts: &Parts) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            editor: Arc::clone(&parts.editor),
            checkpointer: Arc::clone(&parts.checkpointer),
            orphans: Mutex::default(),
            swept: Mutex::default(),
            tried: Mutex::default(),
        }
    }

    pub fn orphan_count(&self) -> usize {
        self.orphans.lock().len()
    }

    /// Does nothing that takes long unless another program has changed the tree, or the links are due to be swept.
    pub fn tend_links(&self, is_urgent: bool) -> Result<()> {
        let (now, changes) = (self.env.now(), self.catalog.outside_changes());
        let is_past = |then: Time, nanos| now.nanos_since(then).saturating_abs() >= nanos;
        let swept = *self.swept.lock();
        let is_stale = swept.is_none_or(|(then, seen)| seen != changes || is_past(then, SWEEP_NANOS));
        if is_stale {
            self.sweep_links(|_| true, now.plus_nanos(-LIFE_NANOS))?;
            *self.swept.lock() = Some((now, changes));
        }
        if self.orphan_count() > 0 && (is_urgent || is_stale || is_past(*self.tried.lock(), RETRY_NANOS)) {
            *self.tried.lock() = now;
            self.rescue_orphans(&self.editor.lock_rewriting())?;
        }
        Ok(())
    }

    /// Files the orphans of the `chosen` streams now, and returns the days of each.
    pub fn rescue_streams(
        &self,
        rewriting: &Rewriting,
        chosen: impl Fn(StreamId) -> bool,
    ) -> Result<Vec<(StreamId, Days)>> {
        self.sweep_links(chosen, Time::MIN)?;
        let rescued = self.rescue_orphans(rewriting)?;
        // A link that came back after a purge would undo it.
        self.editor.links().sync().map(|()| rescued)
    }

    /// Names the `chosen` orphans that have to wait, each with this `advice`.
    pub fn findings(&self, chosen: impl Fn(&Link) -> bool, advice: &str) -> Vec<Finding> {
        let finding = |link: &Link| Finding {
            path: link.path.clone(),
            problem: format!("this file of {} was rescued when another program deleted it; {advice}", link.year),
            ..Finding::default()
        };
        self.orphans.lock().iter().filter(|link| chosen(link)).map(finding).collect()
    }

    /// After a clean stop a year is complete in itself, so only the orphans stay.
    pub fn remove_links(&self, _: &Plan) -> Result<()> {
        for link in self.editor.links().all()? {
            if self.env.volume().stat(&link.path)?.is_some_and(|stat| stat.links > 1) {
                self.env.volume().remove(&link.path)?;
            }
        }
        // Once the directory has gone, nothing can sync it any more.
        self.editor.links().sync()?;
        let _ = self.env.volume().remove_directory(self.editor.links().directory());
        Ok(())
    }

    /// Finds the orphans of the `chosen` streams. Other links go if their file was last written before `expiry`, or has
    /// been renamed out of the tree.
    fn sweep_links(&self, chosen: impl Fn(StreamId) -> bool, expiry: Time) -> Result<()> {
        let (mut found, mut removals) = (Vec::new(), self.editor.links().barrier());
        for link in self.editor.links().all()?.into_iter().filter(|link| chosen(link.id)) {
            self.env.check_open()?;
            let Some(stat) = self.env.volume().stat(&link.path)? else { continue };
            let has_left = matches!(self.editor.links().has_same_year(&link), Ok(false));
            // The other name may be a backup's, so a year that has a new directory is compared with every link.
            if stat.links == 1 || (has_left && matches!(self.catalog.years().is_here(link.year), Ok(true))) {
                found.push(link);
            } else if stat.changed_nanos < expiry.nanos() || has_left {
                // An append that has just found the link relies on it.
                let _plan = self.editor.lock_plan()?;
                if self.env.volume().stat(&link.path)?.is_some_and(|now| (now.links, now.len) == (stat.links, stat.len))
                {
                    self.env.volume().remove(&link.path)?;
                    removals.add_directory(self.editor.links().directory());
                }
            }
        }
        removals.finish()?;
        let mut waiting = self.orphans.lock();
        waiting.retain(|link| !chosen(link.id));
        waiting.append(&mut found);
        Ok(())
    }

    fn rescue_orphans(&self, _: &Rewriting) -> Result<Vec<(StreamId, Days)>> {
        let (orphans, mut done, mut rescued) = (self.orphans.lock().clone(), BTreeSet::new(), Vec::new());
        for link in orphans {
            self.env.check_takes_writes().and_then(|()| self.env.volume().writable())?;
            if let Some(stat) = self.env.volume().stat(&link.path)? {
                // Whatever fails here concerns one file, which stays, and health counts it.
                let Ok(Some(days)) = self.rescue(&link, stat.len) else { continue };
                rescued.push((link.id, days));
            }
            done.insert(link.path);
        }
        if !rescued.is_empty() {
            // Without its orphan, a file that was saved as missing would stay so.
            self.catalog.save_absences();
            done.iter().try_for_each(|path| self.env.volume().remove(path))?;
        }
        self.orphans.lock().retain(|link| !done.contains(&link.path));
        if !rescued.is_empty() {
            tracing::info!("the archive has all records of {} files that another program deleted", rescued.len());
        }
        Ok(rescued)
    }

    /// Parks the days of an orphan of this length that the tree lacks records of. Returns all its days, unless it has
    /// to wait.
    fn rescue(&self, link: &Link, len: u64) -> Result<Option<Days>> {
        let view = View { handle: self.catalog.new_handle(link.path.clone()), len };
        if !self.catalog.years().is_here(link.year)? || !self.catalog.years().has_existed(link.year) {
            return Ok(None);
        }
        let meta = view.meta()?;
        let (orphan, window) = (FileRef::new(meta.trailer.days(), view), meta.trailer.days().window());
        let (layers, unlisted, ()) = self.catalog.layers(link.id, &[link.year], [window; 2], Freshness::Checked, || ());
        if !self.editor.links().has_same_year(link)? {
            // The copy was made before this file was.
            self.catalog.forget_missing(link.id, orphan.days);
        }
        // The year may be in the middle of being deleted.
        if !unlisted.is_empty() || self.catalog.missing_in(link.id, orphan.days).is_some() {
            return Ok(None);
        }
        let (stream_files, mut days) = (&layers.stream_files, Vec::new());
        let filed = Snapshot::of_files(stream_files, layers.cold, layers.files);
        let all = std::iter::successors(Some(orphan.days.first), |day| Some(day.end().day()));
        for day in all.take(orphan.days.count() as usize) {
            days.extend(rest_on(day, stream_files, &orphan, filed.clone()).next().transpose()?.map(|_| day));
        }
        if !days.is_empty() {
            self.park(stream_files, &orphan, &meta, &days)?;
        }
        Ok(Some(orphan.days))
    }

    /// Whole days are parked, and filing leaves out what the tree has. To do that here too would lose equal points.
    fn park(&self, stream_files: &Arc<StreamFiles>, orphan: &FileRef, meta: &Meta, days: &[Day]) -> Result<()> {
        // The copy has an older watermark than the orphan, so a replay would add some of these records once more.
        self.checkpointer.leave_nothing_to_replay()?;
        let (_claim, mut plan) = (stream_files.claim.lock(), self.editor.lock_plan()?);
        // A replay, or a rescue that was cut short, may have parked some already. Later writes are no copies.
        let mut parked = stream_files.list.lock().parked_in(orphan.days.window()).to_vec();
        parked.retain(|file| file.parked <= Some(meta.trailer.newest));
        let parked = Snapshot::of_files(stream_files, Vec::new(), parked);
        let (stream, since) = (meta.stream.clone(), Stamp(0));
        let request = Request { stream, days: days.iter().copied().collect(), since, since_if_away: since };
        let cause = Error::io("file this yet", orphan.view.path(), io::Error::other("it has just been rescued"));
        let job = self.editor.assign(&plan, &request, &Route::Parked(cause));
        let options = AppendOptions { watermark: None, new_files: State::Live };
        let fill = |_, appender: &mut Appender| {
            appender.write_days(days, |day| rest_on(day, stream_files, orphan, parked.clone()))
        };
        self.editor
            .append(&mut plan, vec![job], options, fill)
            .into_iter()
            .try_for_each(|job| job.map(|job| self.editor.publish(job, || ())))
    }
}

fn selection_of(day: Day) -> Selection {
    let first = MeterKey { cap: MeterKey::cap_of(day.start()), ..MeterKey::MIN };
    Selection::Meters { first, last: MeterKey { cap: MeterKey::cap_of(day.end()) - 1, ..MeterKey::MAX } }
}

/// What starts on `day` in `file`, and is not in `other`.
fn rest_on(
    day: Day,
    stream_files: &Arc<StreamFiles>,
    file: &FileRef,
    other: Snapshot,
) -> impl Iterator<Item = Result<Piece>> + use<> {
    let (file, window) = (Snapshot::of_files(stream_files, Vec::new(), vec![file.clone()]), Days::only(day).window());
    let mut reconciler = Reconciler::new(other, selection_of(day));
    let pieces = file.canonical_in(window, &selection_of(day));
    let starting =
        pieces.filter(move |piece| !matches!(piece, Ok(piece @ Piece::Block(_)) if piece.start() < window.start));
    flat_map_ok(starting, move |piece| reconciler.rest_of(piece))
}
