//! Choosing the files that a stream's records go to: those of the tree, or parked ones for the days that cannot reach it.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use super::FileEditor;
use super::plan::Plan;
use crate::archive::tree::{Changing, FileList, FileRef, StreamFiles, files_in, layout};
use crate::disk::Access;
use crate::file::Handle;
use crate::format::Meta;
use crate::format::plan::Step;
use crate::model::{Day, Days, Error, Result, Stamp, Stream, StreamId, Window};

/// A file of a table takes no further days from this size on, since each rewrite costs all of it.
const FULL_TABLE_FILE_BYTES: u64 = 64 << 20;

/// One stream's records that are to be written.
pub struct Request {
    pub stream: Stream,
    pub days: BTreeSet<Day>,
    /// The earliest stamp that a copy of these records in the tree can have. Filing parked records compares from there on.
    pub since: Stamp,
    /// The same for the days of a year that is away, whose files could not be compared with these records.
    pub since_if_away: Stamp,
}

/// Where the records may go.
pub enum Route {
    /// To the tree, but a day that has parked records or is known not to reach the tree is parked.
    Either,
    /// All are parked, for this reason.
    Parked(Error),
    /// To the tree or nowhere. It is for parked records.
    Tree,
}

/// The files that one stream's records go to.
pub struct Job {
    pub stream_files: Arc<StreamFiles>,
    pub stream: Stream,
    pub targets: Vec<Target>,
    /// What kept some days from the tree.
    pub obstacle: Option<Error>,
    _changing: Changing,
}

pub struct Target {
    /// What it holds when the job is done.
    pub days: Days,
    /// As in [`FileRef::parked`].
    pub parked: Option<Stamp>,
    /// The days whose records it gets. Those between them may be parked.
    pub stretches: Vec<Days>,
    /// The file before the append, or `None` if it is new.
    pub before: Option<FileRef>,
    pub handle: Arc<Handle>,
    pub file_id: [u8; 16],
    /// As far as it is written.
    pub meta: Option<Meta>,
    /// Whether there is anything to undo.
    pub is_touched: bool,
}

/// A file of the tree, before it is known that it can be written.
struct Choice {
    days: Days,
    stored: Option<FileRef>,
    assigned: Vec<Day>,
}

impl FileEditor {
    /// The job is good for as long as the plan stays locked.
    pub fn assign(&self, _: &Plan, request: &Request, route: &Route) -> Result<Job> {
        let (id, stream_files) = (request.stream.id(), self.catalog.stream_files(request.stream.id()));
        let mut list = stream_files.list.lock();
        let (mut choices, mut parked, mut obstacle) = (Vec::new(), Vec::new(), None);
        for &day in &request.days {
            let is_queued =
                !list.parked_in(Days::only(day).window()).is_empty() || self.catalog.parking().is_uncompared(id, day);
            let chosen = match route {
                Route::Parked(cause) => Err(Some(cause.clone())),
                Route::Either if is_queued => Err(None),
                Route::Either | Route::Tree => self.choose(id, &mut list, day, &mut choices).map_err(Some),
            };
            if let Err(cause) = chosen {
                obstacle = obstacle.or(cause);
                parked.push(day);
            }
        }
        let changing = list.begin_change();
        let earlier = list.parked_in(Window::ALL).to_vec();
        drop(list);

        let mut targets = Vec::new();
        for choice in choices {
            let assigned = choice.assigned.clone();
            match self.target_in_tree(id, choice, &request.days) {
                Ok(target) => targets.push(target),
                Err(cause) => {
                    obstacle.get_or_insert(cause);
                    parked.extend(assigned);
                }
            }
        }
        if let (Route::Tree, Some(cause)) = (route, &obstacle) {
            return Err(cause.clone());
        }
        for day in parked {
            let is_away = (!id.is_timeless() && matches!(self.catalog.years().is_here(day.year()), Ok(false)))
                || self.catalog.check_nothing_awaited(id, day).is_err();
            let before = files_in(&earlier, Days::only(day).window()).first().cloned();
            let since = if is_away { request.since_if_away } else { request.since };
            let since = before.iter().filter_map(|file| file.parked).fold(since, Stamp::min);
            targets.push(self.target(id, Days::only(day), Some(since), before)?);
        }
        let stream = self.with_label(&request.stream, targets.iter().any(|target| target.before.is_none()));
        Ok(Job { stream_files, stream, targets, obstacle, _changing: changing })
    }

    /// Adds `day` to the last of the `choices`, or begins another.
    fn choose(&self, id: StreamId, list: &mut FileList, day: Day, choices: &mut Vec<Choice>) -> Result<()> {
        let reach =
            |list: &FileList| list.file_up_to(day).map_or(Days::only(day), |file| file.days.join(Days::only(day)));
        let is_known = choices.last().is_some_and(|last| last.days.contains(day));
        let window = reach(list).window();
        // A new file must not overlap one that was restored a moment ago.
        list.doubt_absence(day.year());
        if !is_known && !self.catalog.refresh(id, list, day.year(), window)? {
            return Err(self.catalog.years().away(day.year()));
        }
        self.catalog.check_nothing_awaited(id, day)?;
        let planned = choices.last().map(|choice| choice.days);
        let stored = list.file_up_to(day).filter(|file| planned.is_none_or(|days| days.first < file.days.first));
        let takes_day = |days: Days, file: Option<&FileRef>| {
            let bytes = file.map_or(0, |file| file.view.len);
            // What is wrong with a file must not hold up the days after it.
            let is_sound = file.is_none_or(|file| !file.view.handle.is_damaged());
            days.contains(day) || (is_sound && self.fits_one_file(id, days.join(Days::only(day)), bytes))
        };
        match (stored, choices.last_mut()) {
            (Some(file), _) if takes_day(file.days, Some(file)) => {
                choices.push(Choice {
                    days: file.days.join(Days::only(day)),
                    stored: Some(file.clone()),
                    assigned: vec![day],
                });
            }
            (None, Some(last)) if takes_day(last.days, last.stored.as_ref()) => {
                last.days.last = last.days.last.max(day);
                last.assigned.push(day);
            }
            _ => choices.push(Choice { days: Days::only(day), stored: None, assigned: vec![day] }),
        }
        Ok(())
    }

    /// Whether a file of this size may hold all of `days`.
    pub fn fits_one_file(&self, id: StreamId, days: Days, bytes: u64) -> bool {
        let mut most_days = self.env.options().max_days_per_file;
        if let StreamId::Table(_) = id {
            // Keys far from now may be scattered over centuries. Near it, one stray key must not make a year one file.
            let is_far = days.first.year().abs_diff(self.env.now().day().year()) > 1;
            most_days = if bytes >= FULL_TABLE_FILE_BYTES {
                1
            } else if is_far {
                u32::MAX
            } else {
                most_days
            };
        }
        layout::fits_one_file(id, days, most_days) && self.catalog.missing_in(id, days).is_none()
    }

    /// `requested` are all the days of the job.
    fn target_in_tree(&self, id: StreamId, choice: Choice, requested: &BTreeSet<Day>) -> Result<Target> {
        let Choice { days, stored, assigned } = choice;
        let path = || self.env.root().join(layout::file_path(id, days));
        let is_new_name = stored.as_ref().is_none_or(|file| file.days != days);
        // A rename or a rollback would destroy a file that someone has put there since the directory was listed.
        if is_new_name && self.env.volume().stat(&path())?.is_some() {
            let cause = io::Error::other("another file was put there; move it out of the archive and import it");
            return Err(Error::io("create", path(), cause));
        }
        // Asking first costs a call for each file, and is only worth it once something has been refused.
        if self.catalog.parking().has_any() {
            stored.iter().try_for_each(|file| self.env.volume().permits(&file.view.handle.path(), Access::Write))?;
            let directory = self.env.root().join(layout::directory(id, days.first.year()));
            if is_new_name { self.env.volume().permits(&directory, Access::Write) } else { Ok(()) }?;
        }
        if !id.is_timeless() {
            self.catalog.years().expect(days.first.year());
        }
        let mut stretches: Vec<Days> = Vec::new();
        for day in assigned {
            match stretches.last_mut().filter(|last| requested.range(last.last..day).nth(1).is_none()) {
                Some(last) => last.last = day,
                None => stretches.push(Days::only(day)),
            }
        }
        Ok(Target { stretches, ..self.target(id, days, None, stored)? })
    }

    fn target(&self, id: StreamId, days: Days, parked: Option<Stamp>, before: Option<FileRef>) -> Result<Target> {
        let meta = before.as_ref().map(|file| file.meta_on_disk(id)).transpose()?;
        let file_id = meta.as_ref().map_or_else(|| uuid::Uuid::new_v4().into_bytes(), |meta| meta.trailer.file_id);
        let handle = match &before {
            Some(file) => Arc::clone(&file.view.handle),
            None => self.catalog.new_handle(layout::path_in_layer(id, days, parked)),
        };
        Ok(Target { days, parked, stretches: vec![days], before, handle, file_id, meta, is_touched: false })
    }

    /// Rules go by the label, so every file gets it. Damage to the files that have it need not stop this write.
    fn with_label(&self, stream: &Stream, creates_a_file: bool) -> Stream {
        let known = match stream.may_lack_label() {
            true if creates_a_file => self.index.labelled(stream.id()).ok(),
            true => self.index.labels().get(stream.id()).ok().flatten(),
            false => None,
        };
        known.unwrap_or_else(|| stream.clone())
    }
}

impl Job {
    pub fn parks(&self) -> bool {
        self.targets.iter().any(|target| target.parked.is_some())
    }

    /// The first days of the files of the tree that it appends to.
    pub fn grown_files(&self) -> impl Iterator<Item = Day> {
        let grown = self.targets.iter().filter_map(|target| target.before.as_ref());
        grown.filter(|file| file.parked.is_none()).map(|file| file.days.first)
    }

    /// The steps of the `chosen` targets.
    pub fn steps(&self, chosen: fn(&Target) -> bool) -> impl Iterator<Item = Step> {
        self.targets.iter().filter(move |target| chosen(target)).map(|target| {
            let (file_id, path) =
                (target.file_id, layout::path_in_layer(self.stream_files.id, target.days, target.parked));
            match &target.before {
                Some(old) => {
                    Step::Grow { file_id, old: old.path(self.stream_files.id), new: path, prior_len: old.view.len }
                }
                None => Step::Create { file_id, path },
            }
        })
    }
}
