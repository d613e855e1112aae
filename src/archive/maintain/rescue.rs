//! Looking after the safety links: the old ones go, and what only an orphan has is filed again.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Parts;
use crate::archive::change::{AppendOptions, FileEditor, Plan, Request};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::read::{RAW_LOOK_BACK_NANOS, Reader, Reconciler, Snapshot, flat_map_ok};
use crate::archive::tree::{Catalog, FileRef, Link, StreamFiles};
use crate::disk::SyncKind;
use crate::file::{Merge, Piece, State, View};
use crate::model::{
    Day, Days, Finding, MeterKey, NANOS_PER_DAY, NANOS_PER_SECOND, Result, Selection, Stamp, StreamId, Time, Window,
};

/// A link stays this long after its file was last written, so this is the longest `mv` that is made safe.
const LIFE_NANOS: i64 = NANOS_PER_DAY;
const SWEEP_NANOS: i64 = 3600 * NANOS_PER_SECOND;
const RETRY_NANOS: i64 = 5 * NANOS_PER_SECOND;

pub struct Rescuer {
    env: Arc<Env>,
    journal: Arc<Journal>,
    catalog: Arc<Catalog>,
    reader: Arc<Reader>,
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
            journal: Arc::clone(&parts.journal),
            catalog: Arc::clone(&parts.catalog),
            reader: Arc::clone(&parts.reader),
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
            let _rewriting = self.editor.lock_rewriting();
            self.rescue_orphans()?;
        }
        Ok(())
    }

    /// Files the orphans of the `chosen` streams now, and returns the days of each. The caller holds `rewriting`.
    pub fn rescue_streams(&self, chosen: impl Fn(StreamId) -> bool) -> Result<Vec<(StreamId, Days)>> {
        self.sweep_links(chosen, Time::MIN)?;
        self.rescue_orphans()
    }

    /// Files the orphans of streams that are about to be purged. Those that have to wait keep their records.
    pub fn rescue_before_purge(&self, chosen: impl Fn(StreamId) -> bool, window: Window) -> Result<Vec<Finding>> {
        self.rescue_streams(&chosen)?;
        let problem = "nothing is deleted from this file, which was rescued when another program deleted it";
        let waiting = self.orphans.lock();
        let concerned = waiting.iter().filter(|link| chosen(link.id) && window.touches_year(link.year));
        Ok(concerned
            .map(|link| Finding { path: link.path.clone(), problem: problem.into(), ..Finding::default() })
            .collect())
    }

    /// After a clean stop a year is complete in itself, so only the orphans stay.
    pub fn remove_links(&self, _: &Plan) -> Result<()> {
        for link in self.editor.links().all()? {
            if self.env.volume().stat(&link.path)?.is_some_and(|stat| stat.links > 1) {
                self.env.volume().remove(&link.path)?;
            }
        }
        let _ = self.env.volume().remove_directory(self.editor.links().directory());
        Ok(())
    }

    /// Finds the orphans of the `chosen` streams. Other links go if their file was last written before `expiry`, or has
    /// been renamed out of the tree.
    fn sweep_links(&self, chosen: impl Fn(StreamId) -> bool, expiry: Time) -> Result<()> {
        let mut found = Vec::new();
        for link in self.editor.links().all()?.into_iter().filter(|link| chosen(link.id)) {
            self.env.check_open()?;
            let Some(stat) = self.env.volume().stat(&link.path)? else { continue };
            if stat.links == 1 {
                found.push(link);
            } else if stat.changed_nanos < expiry.nanos()
                || matches!(self.editor.links().has_same_year(&link), Ok(false))
            {
                // An append that has just found the link relies on it.
                let _plan = self.editor.lock_plan()?;
                if self.env.volume().stat(&link.path)?.is_some_and(|now| (now.links, now.len) == (stat.links, stat.len))
                {
                    self.env.volume().remove(&link.path)?;
                }
            }
        }
        let mut waiting = self.orphans.lock();
        waiting.retain(|link| !chosen(link.id));
        waiting.append(&mut found);
        Ok(())
    }

    /// The caller holds `rewriting`.
    fn rescue_orphans(&self) -> Result<Vec<(StreamId, Days)>> {
        let (orphans, mut done, mut rescued) = (self.orphans.lock().clone(), BTreeSet::new(), Vec::new());
        for link in orphans {
            self.env.check_takes_writes().and_then(|()| self.env.volume().writable())?;
            if let Some(stat) = self.env.volume().stat(&link.path)? {
                // Whatever fails here concerns one file, which stays, and health counts it.
                let Ok(Some(days)) = self.rescue(&link, stat.len) else { continue };
                self.env.volume().remove(&link.path)?;
                rescued.push((link.id, days));
            }
            done.insert(link.path);
        }
        self.orphans.lock().retain(|link| !done.contains(&link.path));
        if !rescued.is_empty() {
            tracing::info!("the archive has all records of {} files that another program deleted", rescued.len());
            // An orphan that came back after a purge would undo it.
            self.env.volume().sync_directory(self.editor.links().directory(), SyncKind::SafetyLink)?;
        }
        Ok(rescued)
    }

    /// Files what the archive lacks of an orphan of this length, and returns its days. `None` if it has to wait.
    fn rescue(&self, link: &Link, len: u64) -> Result<Option<Days>> {
        if !self.catalog.years().is_here(link.year)? || !self.catalog.years().has_existed(link.year) {
            return Ok(None);
        }
        let view = View { handle: self.catalog.new_handle(link.path.clone()), len };
        let (meta, stream_files) = (view.meta()?, self.catalog.stream_files(link.id));
        let (orphan, _claim) = (FileRef::new(meta.trailer.days(), view), stream_files.claim.lock());
        let stored = self.reader.snapshot(link.id, orphan.days.window(), RAW_LOOK_BACK_NANOS)?;
        if !self.editor.links().has_same_year(link)? {
            // The copy was made before this file was.
            self.catalog.forget_missing(link.id, orphan.days);
        } else if self.catalog.missing_in(link.id, orphan.days).is_some() {
            // The year may be in the middle of being deleted.
            return Ok(None);
        }
        let lacking = |day: Day| {
            let mut reconciler = Reconciler::new(stored.clone(), selection_of(day));
            flat_map_ok(pieces_on(&stream_files, &orphan, day), move |piece| reconciler.rest_of(piece))
        };
        let mut days = Vec::new();
        let all = std::iter::successors(Some(orphan.days.first), |day| Some(day.end().day()));
        for day in all.take(orphan.days.count() as usize) {
            days.extend(lacking(day).next().transpose()?.map(|_| day));
        }
        if days.is_empty() {
            // A record that is only buffered may not be durable yet.
            return self.journal.sync_acknowledged().map(|()| Some(orphan.days));
        }
        // The copy has an older watermark than the orphan, so a replay would add some of these records once more.
        self.checkpointer.leave_nothing_to_replay()?;
        let (stream, since) = (meta.stream.clone(), Stamp(0));
        let request = Request { stream, days: days.iter().copied().collect(), since, since_if_away: since };
        let (mut plan, options) = (self.editor.lock_plan()?, AppendOptions { watermark: None, new_files: State::Live });
        for job in self
            .editor
            .append_or_park(&mut plan, &[request], options, |_, appender| appender.write_days(&days, lacking))
        {
            self.editor.publish(job?, || ());
        }
        Ok(Some(orphan.days))
    }
}

fn selection_of(day: Day) -> Selection {
    let first = MeterKey { cap: MeterKey::cap_of(day.start()), ..MeterKey::MIN };
    Selection::Meters { first, last: MeterKey { cap: MeterKey::cap_of(day.end()) - 1, ..MeterKey::MAX } }
}

/// What starts on `day` in `file`.
fn pieces_on(stream_files: &Arc<StreamFiles>, file: &FileRef, day: Day) -> Box<dyn Iterator<Item = Result<Piece>>> {
    let (file, window) = (Snapshot::of_files(stream_files, Vec::new(), vec![file.clone()]), Days::only(day).window());
    match stream_files.id {
        StreamId::Table(table) => Box::new(file.items(table, selection_of(day)).map(|item| item.map(Piece::Item))),
        _ => {
            let pieces = Merge::new(file.pieces(window, |_| true)).within(window);
            Box::new(pieces.filter(move |piece| !matches!(piece, Ok(piece) if piece.start() < window.start)))
        }
    }
}
