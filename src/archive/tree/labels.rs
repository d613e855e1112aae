//! The labels of all streams that the archive has ever had. Rules go by the label, so it must outlive the files.
//!
//! If the list is damaged or partly lost, every stream that may have had a label counts as having lost it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use foldhash::HashMap;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use uuid::Uuid;

use super::list_files::{ListFiles, Loaded};
use crate::disk::Volume;
use crate::format::names::{self, Name};
use crate::model::{Error, Result, Stream, StreamId};

pub struct Labels {
    files: ListFiles,
    /// Read when it is first needed.
    known: Mutex<Option<LabelList>>,
    /// Held while the files are written. Lookups go on.
    saving: Mutex<()>,
    has_failed: AtomicBool,
    /// How many labels have become known.
    changes: AtomicU64,
}

#[derive(Default)]
struct LabelList {
    /// `None` stands for a label that damage has destroyed.
    labels: HashMap<Uuid, Option<Arc<str>>>,
    /// Those that the long file lacks.
    recent: Vec<Uuid>,
    /// How many of those the short file has, or `None` if both files have to be written.
    saved: Option<usize>,
    failure: Option<Error>,
}

impl Labels {
    pub fn new(volume: Arc<Volume>, control: &Path) -> Self {
        let (known, saving, has_failed, changes) = Default::default();
        Self { files: ListFiles::new(volume, control, "names", names::MAGIC), known, saving, has_failed, changes }
    }

    pub fn changes(&self) -> u64 {
        self.changes.load(Relaxed)
    }

    /// Returns whether there was no list, so that the tree has to be searched for labels. The next save makes one.
    pub fn begin_if_new(&self) -> bool {
        let is_new = self.files.are_absent();
        *self.known.lock() = is_new.then(LabelList::default);
        is_new
    }

    /// The stream with its label, if one is known. Fails if it has had one that is lost, or may have.
    pub fn get(&self, id: StreamId) -> Result<Option<Stream>> {
        let (StreamId::Uuid(uuid), true) = (id, Stream::from(id).may_lack_label()) else { return Ok(None) };
        let known = self.known();
        match known.labels.get(&uuid) {
            Some(Some(label)) => Ok(Some(Stream::with_label(uuid, Arc::clone(label)))),
            Some(None) => Err(Error::internal(format!(
                "{id} may have had a name that was lost to damage, so rules and retention keep it closed; write to it once by name"
            ))),
            None => known.failure.clone().map_or(Ok(None), Err),
        }
    }

    pub fn count(&self) -> usize {
        self.known().labels.len()
    }

    /// Why the list is incomplete, if it is known to be.
    pub fn failure(&self) -> Option<Error> {
        self.known().failure.clone()
    }

    /// Whether it has been read and found incomplete. It calls no disk.
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Relaxed)
    }

    /// Remembers the labels of `streams`, until [`Labels::save`] in memory only.
    pub fn note<'a>(&self, streams: impl IntoIterator<Item = &'a Stream>) {
        for stream in streams {
            if let (StreamId::Uuid(uuid), Some(label)) = (stream.id(), stream.shared_label()) {
                let mut known = self.known();
                if !matches!(known.labels.get(&uuid), Some(Some(_))) {
                    known.labels.insert(uuid, Some(label));
                    self.changes.fetch_add(1, Relaxed);
                    known.recent.push(uuid);
                }
            }
        }
    }

    /// Damage has destroyed whatever label a file of this stream had.
    pub fn note_lost(&self, id: StreamId) {
        if let (StreamId::Uuid(uuid), true) = (id, Stream::from(id).may_lack_label()) {
            let mut known = self.known();
            if let std::collections::hash_map::Entry::Vacant(entry) = known.labels.entry(uuid) {
                entry.insert(None);
                known.recent.push(uuid);
            }
        }
    }

    /// Notes and saves labels that their files are about to get too. If saving fails, the next one makes up for it.
    pub fn keep<'a>(&self, streams: impl IntoIterator<Item = &'a Stream>) {
        self.note(streams);
        let _ = self.save();
    }

    /// Makes all that is noted durable. A list that has failed is left as it is, so that the next start doubts too.
    pub fn save(&self) -> Result<()> {
        let _saving = self.saving.lock();
        let mut guard = self.known.lock();
        let Some(known) = guard.as_mut().filter(|known| known.failure.is_none()) else { return Ok(()) };
        let count = known.recent.len();
        if known.saved == Some(count) {
            return Ok(());
        }
        let name = |uuid: &Uuid| Name { uuid: *uuid, label: known.labels.get(uuid).cloned().flatten() };
        let folds = known.saved.is_none() || ListFiles::is_due_to_fold(count, known.labels.len());
        let body = if folds {
            names::encode(known.labels.keys().map(name))
        } else {
            names::encode(known.recent.iter().map(name))
        };
        drop(guard);
        if folds { self.files.save_all(&body) } else { self.files.save_recent(&body) }?;
        let mut known = self.known();
        known.recent.drain(..if folds { count } else { 0 });
        known.saved = Some(if folds { 0 } else { count });
        Ok(())
    }

    /// Goes on with what is noted as all there is.
    pub fn accept_loss(&self) -> Result<()> {
        let mut known = self.known();
        (known.failure, known.saved) = (None, None);
        self.has_failed.store(false, Relaxed);
        drop(known);
        self.save()
    }

    /// The files that are there.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.paths()
    }

    fn known(&self) -> MappedMutexGuard<'_, LabelList> {
        MutexGuard::map(self.known.lock(), |known| known.get_or_insert_with(|| self.load()))
    }

    fn load(&self) -> LabelList {
        let Loaded { long, short, failure } = self.files.load(names::decode);
        if let Some(cause) = &failure {
            self.has_failed.store(true, Relaxed);
            tracing::error!("streams without a name are closed to rules and retention until a repair: {cause}");
        }
        let (saved, recent) = (short.as_ref().map(Vec::len), short.iter().flatten().map(|name| name.uuid).collect());
        let mut labels = HashMap::default();
        for Name { uuid, label } in long.into_iter().chain(short.into_iter().flatten()) {
            let known: &mut Option<Arc<str>> = labels.entry(uuid).or_default();
            *known = label.or(known.take());
        }
        LabelList { labels, recent, saved, failure }
    }
}
