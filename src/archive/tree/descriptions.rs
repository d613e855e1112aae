//! The newest description of every stream that has had one, and where the described names lead.
//!
//! A client derives an id from any name. For a described name that id is an *alias*, which stands for the stream's own.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};

use super::list_files::{ListFiles, Loaded};
use crate::disk::Volume;
use crate::format::description::{self, Described};
use crate::model::{Description, Error, Result, Revision, Stream, StreamId};

pub struct Descriptions {
    files: ListFiles,
    known: RwLock<DescriptionList>,
    /// Held while the files are written. Lookups go on.
    saving: Mutex<()>,
    /// False while no stream can have a described name, so that most archives pay nothing for them.
    has_names: AtomicBool,
    changes: AtomicU64,
}

#[derive(Default)]
struct DescriptionList {
    by_id: HashMap<StreamId, Described>,
    by_alias: HashMap<StreamId, StreamId>,
    /// Those that the long file lacks, or `None` if both files have to be written.
    recent: Option<HashSet<StreamId>>,
    /// The count of changes that the files have.
    saved: u64,
    failure: Option<Error>,
}

impl Descriptions {
    pub fn open(volume: Arc<Volume>, control: &Path) -> Self {
        let files = ListFiles::new(volume, control, "descriptions", description::MAGIC);
        let Loaded { long, short, failure } = files.load(Described::read_all);
        if let Some(cause) = &failure {
            tracing::error!("all streams are closed to rules and retention until a repair: {cause}");
        }
        let recent = short.as_ref().map(|short| short.iter().map(|entry| entry.id).collect());
        let mut list = DescriptionList { failure, ..DescriptionList::default() };
        let mut newest = HashMap::<StreamId, Described>::default();
        // A fold that was cut short leaves an older short file beside the new long one.
        for entry in long.into_iter().chain(short.into_iter().flatten()) {
            let known = newest.entry(entry.id).or_insert_with(|| entry.clone());
            if (entry.revision.time, entry.yields_name) > (known.revision.time, known.yields_name) {
                *known = entry;
            }
        }
        newest.into_values().for_each(|entry| list.insert(entry));
        list.recent = recent;
        let has_names = AtomicBool::new(list.failure.is_some() || list.by_id.values().any(has_name));
        Self { files, known: RwLock::new(list), saving: Mutex::default(), has_names, changes: AtomicU64::default() }
    }

    /// Whether the list is there and sound. If not, the years' indexes are all that tells.
    pub fn has_list(&self) -> bool {
        let known = self.known.read();
        known.recent.is_some() && known.failure.is_none()
    }

    /// Whether a stream may be known by a name that is not its label.
    #[inline]
    pub fn has_names(&self) -> bool {
        self.has_names.load(Relaxed)
    }

    pub fn changes(&self) -> u64 {
        self.changes.load(Relaxed)
    }

    /// Why the list is incomplete, if it is.
    pub fn failure(&self) -> Option<Error> {
        self.has_names().then(|| self.known.read().failure.clone()).flatten()
    }

    pub fn revision(&self, id: StreamId) -> Option<Revision> {
        self.known.read().by_id.get(&id).map(|entry| entry.revision.clone())
    }

    pub fn of(&self, id: StreamId) -> Description {
        self.revision(id).map(|revision| Description::clone(&revision.description)).unwrap_or_default()
    }

    pub fn has_name(&self, id: StreamId) -> bool {
        self.has_names() && self.known.read().by_id.get(&id).is_some_and(has_name)
    }

    /// The stream under its described name, if it has one.
    pub fn named(&self, stream: Stream) -> Stream {
        let revision = self.has_names().then(|| self.revision(stream.id())).flatten();
        stream.named(revision.as_ref().and_then(|revision| revision.description.name.as_deref()))
    }

    /// The stream that `id` is an alias of, or else `id`.
    #[inline]
    pub fn resolve(&self, id: StreamId) -> StreamId {
        if self.has_names() { self.known.read().by_alias.get(&id).copied().unwrap_or(id) } else { id }
    }

    /// Like [`Descriptions::resolve`], in the form that files have: with a label, and without a described name.
    pub fn resolve_stream(&self, stream: Stream) -> Stream {
        let id = self.resolve(stream.id());
        if id == stream.id() { stream.named(None) } else { id.into() }
    }

    /// Takes a description that is later than the known one, until [`Descriptions::save`] in memory only.
    pub fn note(&self, entry: Described) {
        let mut known = self.known.write();
        if known.by_id.get(&entry.id).is_none_or(|old| old.revision.time < entry.revision.time) {
            self.change(&mut known, entry);
        }
    }

    /// Takes a description durably, or leaves the one before.
    pub fn store(&self, entry: Described) -> Result<()> {
        let before = self.known.read().by_id.get(&entry.id).cloned();
        let empty = Revision { time: crate::model::Time::MIN, description: Arc::default() };
        let before = before.unwrap_or(Described { revision: empty, ..entry.clone() });
        self.note(entry);
        self.save().inspect_err(|_| self.change(&mut self.known.write(), before))
    }

    /// A stream with this id has turned up, so the id can no longer stand for another.
    pub fn note_taken(&self, id: StreamId) {
        if self.resolve(id) != id {
            let mut known = self.known.write();
            if let Some(owner) = known.by_alias.get(&id).and_then(|owner| known.by_id.get(owner)).cloned() {
                tracing::warn!("{} has the name of the stream {id}, and the name now leads to that", owner.id);
                self.change(&mut known, Described { yields_name: true, ..owner });
            }
        }
    }

    fn change(&self, known: &mut DescriptionList, entry: Described) {
        self.has_names.fetch_or(has_name(&entry), Relaxed);
        known.insert(entry);
        self.changes.fetch_add(1, Relaxed);
    }

    /// Makes all that is noted durable. A list that has failed is left as it is, so that the next start doubts too.
    pub fn save(&self) -> Result<()> {
        let (_saving, known, mut body) = (self.saving.lock(), self.known.read(), Vec::new());
        let changes = self.changes();
        if known.saved == changes || known.failure.is_some() {
            return Ok(());
        }
        let recent = known.recent.as_ref().filter(|recent| !ListFiles::is_due_to_fold(recent.len(), known.by_id.len()));
        match recent {
            Some(recent) => recent.iter().filter_map(|id| known.by_id.get(id)).for_each(|entry| entry.put(&mut body)),
            None => known.by_id.values().for_each(|entry| entry.put(&mut body)),
        }
        let folds = recent.is_none();
        drop(known);
        if folds { self.files.save_all(&body) } else { self.files.save_recent(&body) }?;
        let mut known = self.known.write();
        known.saved = changes;
        if folds && self.changes() == changes {
            known.recent = Some(HashSet::default());
        }
        Ok(())
    }

    /// Goes on with what is noted as all there is.
    pub fn accept_loss(&self) -> Result<()> {
        let mut known = self.known.write();
        (known.failure, known.recent) = (None, None);
        self.changes.fetch_add(1, Relaxed);
        drop(known);
        self.save()
    }

    /// The files that are there.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.paths()
    }
}

fn has_name(entry: &Described) -> bool {
    entry.revision.description.name.is_some()
}

impl DescriptionList {
    fn insert(&mut self, mut entry: Described) {
        let id = entry.id;
        let former = self.by_id.get(&id).and_then(|old| old.revision.description.alias());
        if let Some(alias) = former.filter(|alias| self.by_alias.get(alias) == Some(&id)) {
            self.by_alias.remove(&alias);
        }
        if let Some(alias) = entry.revision.description.alias().filter(|alias| !entry.yields_name && *alias != id) {
            entry.yields_name = *self.by_alias.entry(alias).or_insert(id) != id;
        }
        self.recent.iter_mut().for_each(|recent| _ = recent.insert(id));
        self.by_id.insert(id, entry);
    }
}
