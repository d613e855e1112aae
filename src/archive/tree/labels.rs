//! The labels of all streams that the archive has ever had. Rules go by the label, so it must outlive the files.
//!
//! They are in two files that are only ever replaced whole: `names`, and a short `recent-names` that is folded into it
//! now and then. If either is damaged or lost, every stream that may have had a label counts as having lost it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use uuid::Uuid;

use crate::archive::env::state;
use crate::disk::{SyncKind, Volume};
use crate::format::control;
use crate::format::names::{self, Name};
use crate::model::{Error, Result, Stream, StreamId};

const FILES: [&str; 2] = ["names", "recent-names"];
/// The short file is folded in when it has this many names, and this part of all.
const MIN_FOLDED: usize = 4096;
const PARTS_OF_ALL: usize = 16;

pub struct Labels {
    volume: Arc<Volume>,
    paths: [PathBuf; 2],
    /// Read when it is first needed.
    known: Mutex<Option<LabelList>>,
    /// Held while the files are written. Lookups go on.
    saving: Mutex<()>,
    has_failed: AtomicBool,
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
        let (known, saving, has_failed) = Default::default();
        Self { volume, paths: FILES.map(|name| control.join(name)), known, saving, has_failed }
    }

    /// Returns whether there was no list, so that the tree has to be searched for labels. The next save makes one.
    pub fn begin_if_new(&self) -> bool {
        let is_new = self.paths.iter().all(|path| matches!(self.volume.stat(path), Ok(None)));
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
        let folds = known.saved.is_none() || count >= MIN_FOLDED.max(known.labels.len() / PARTS_OF_ALL);
        let body = if folds {
            names::encode(known.labels.keys().map(name))
        } else {
            names::encode(known.recent.iter().map(name))
        };
        let is_first = known.saved.is_none();
        drop(guard);
        let (kinds, [long, short]) = ([SyncKind::Labels, SyncKind::LabelsName], &self.paths);
        let replace =
            |path, body: &[u8]| state::replace_as(kinds, &self.volume, path, &control::wrap(names::MAGIC, body));
        // One file without the other is a loss, unless it says that the first save has not ended.
        if is_first && self.volume.stat(short)?.is_none() {
            replace(short, &[names::UNFINISHED])?;
        }
        if folds {
            replace(long, &body)?;
        }
        replace(short, if folds { &[] } else { &body })?;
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
        self.paths.iter().filter(|path| matches!(self.volume.stat(path), Ok(Some(_))))
    }

    fn known(&self) -> MappedMutexGuard<'_, LabelList> {
        MutexGuard::map(self.known.lock(), |known| known.get_or_insert_with(|| self.load()))
    }

    fn load(&self) -> LabelList {
        let read = |path: &PathBuf| -> Result<Option<Option<Vec<Name>>>> {
            let Some(bytes) = self.volume.read_whole(path)? else { return Ok(None) };
            match control::unwrap(names::MAGIC, &bytes, path)? {
                [names::UNFINISHED] => Ok(Some(None)),
                body => names::decode(body).map(|names| Some(Some(names))).map_err(|problem| problem.at(path, 0)),
            }
        };
        // Whatever cannot be read closes streams until a repair, so a passing failure gets a second chance.
        let [long, short] = self.paths.each_ref().map(|path| read(path).or_else(|_| read(path)));
        let missing = |path: &PathBuf| Error::io("read", path, io::ErrorKind::NotFound.into());
        let failure = match (&long, &short, &self.paths) {
            (Err(cause), ..) | (_, Err(cause), _) => Some(cause.clone()),
            (Ok(Some(_)), Ok(None), [_, path]) | (Ok(None), Ok(Some(Some(_))), [path, _]) => Some(missing(path)),
            _ => None,
        };
        if let Some(cause) = &failure {
            self.has_failed.store(true, Relaxed);
            tracing::error!("streams without a name are closed to rules and retention until a repair: {cause}");
        }
        let [long, short] = [long, short].map(|names| names.ok().flatten().flatten());
        let (saved, recent) = (short.as_ref().map(Vec::len), short.iter().flatten().map(|name| name.uuid).collect());
        let mut labels = HashMap::default();
        for Name { uuid, label } in long.into_iter().chain(short).flatten() {
            let known: &mut Option<Arc<str>> = labels.entry(uuid).or_default();
            *known = label.or(known.take());
        }
        LabelList { labels, recent, saved, failure }
    }
}
