//! Reading a file while it grows, is renamed or is replaced.

use std::cell::Cell;
use std::cmp::Ordering;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::RwLock;

use super::source::read_page;
use super::{Caches, Lookup, Remote, Source, read_meta};
use crate::disk::{Access, Identity, Opened, Stat};
use crate::format::{Meta, Page, PageRef, Segmenter, Span};
use crate::model::{Error, ErrorKind, Malformed, Result, Window};

/// One generation of a file. It costs no descriptor: the file is opened through the cache when it is read.
pub struct Handle {
    number: u64,
    caches: Arc<Caches>,
    place: RwLock<Place>,
    is_damaged: AtomicBool,
}

struct Place {
    path: PathBuf,
    /// Set once the path may lead to a later generation, or nowhere.
    pinned: Option<Opened>,
    /// Set if the bytes are not on this machine's disk.
    remote: Option<Arc<Remote>>,
    /// Set if the name cannot be used, and why. Every read then fails.
    refusal: Option<Box<Error>>,
    /// Of the file that had the name when it was first looked at.
    identity: Option<Identity>,
    /// When its bytes last changed, unless they have been appended to since it was looked at.
    changed_nanos: Option<i64>,
    /// When it was last seen to be on the disk as it is known.
    checked_at: Option<Instant>,
}

thread_local! {
    static MUST_NOT_WAIT: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read` so that a [`View`] fails where it would have to open its file, or wait for a disk or a place.
pub fn without_waiting<T>(read: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            MUST_NOT_WAIT.set(self.0);
        }
    }
    let _restore = Restore(MUST_NOT_WAIT.replace(true));
    read()
}

impl Handle {
    pub fn new(caches: &Arc<Caches>, path: PathBuf) -> Arc<Self> {
        let place = RwLock::new(Place {
            path,
            pinned: None,
            remote: None,
            refusal: None,
            identity: None,
            changed_nanos: None,
            checked_at: None,
        });
        let number = caches.next_handle.fetch_add(1, Relaxed);
        Arc::new(Self { number, caches: Arc::clone(caches), place, is_damaged: AtomicBool::new(false) })
    }

    pub fn path(&self) -> PathBuf {
        self.place.read().path.clone()
    }

    /// Renames the file without a reader ever missing it.
    pub fn rename(&self, to: &Path) -> Result<()> {
        let mut place = self.place.write();
        self.caches.volume.rename(&place.path, to)?;
        to.clone_into(&mut place.path);
        self.caches.descriptors.remove(&self.number);
        Ok(())
    }

    /// Holds the file open for as long as anyone reads it, so that it can be replaced or removed.
    pub fn pin(&self) -> Result<()> {
        let mut place = self.place.write();
        if place.pinned.is_none() {
            place.pinned = Some(self.caches.volume.open(&place.path, Access::Read)?);
            self.caches.pinned.fetch_add(1, Relaxed);
            self.caches.descriptors.remove(&self.number);
        }
        Ok(())
    }

    /// From now on the file is read from a copy in another place.
    pub fn redirect(&self, remote: Remote) {
        self.place.write().remote = Some(Arc::new(remote));
        self.caches.descriptors.remove(&self.number);
    }

    /// From now on every read fails with `cause`.
    pub fn refuse(&self, cause: Error) {
        self.place.write().refusal = Some(Box::new(cause));
        self.set_damaged(true);
    }

    pub fn is_refused(&self) -> bool {
        self.place.read().refusal.is_some()
    }

    /// Whether a read or a check has found it damaged, and no check has found it sound since.
    pub fn is_damaged(&self) -> bool {
        self.is_damaged.load(Relaxed)
    }

    pub fn set_damaged(&self, is_damaged: bool) {
        match (self.is_damaged.swap(is_damaged, Relaxed), is_damaged) {
            (false, true) => drop(self.caches.damaged.fetch_add(1, Relaxed)),
            (true, false) => drop(self.caches.damaged.fetch_sub(1, Relaxed)),
            _ => {}
        }
    }

    /// This archive is about to append to the file, so a new time of change will not be another program's doing.
    pub fn expect_change(&self) {
        self.place.write().changed_nanos = None;
    }

    /// How many files of the archive are pinned.
    pub fn pinned_in_all(&self) -> usize {
        self.caches.pinned.load(Relaxed)
    }

    fn read(&self, offset: u64, len: usize) -> Result<Bytes> {
        if MUST_NOT_WAIT.get() {
            // A file that is elsewhere or was replaced has no descriptor in the cache.
            let bytes = self.caches.descriptors.get(&self.number).and_then(|file| file.read_cached(offset, len));
            return bytes.map(Bytes::from).ok_or_else(|| Error::busy("the bytes are not in memory"));
        }
        let place = self.place.read();
        if let Some(remote) = place.remote.clone() {
            drop(place);
            return remote.read(&self.caches, self.number, offset, len);
        }
        let file = self.open(&place)?;
        drop(place);
        let bytes = file.read(offset, len).map(Bytes::from);
        if matches!(bytes, Err(Error::Damaged { .. })) {
            self.set_damaged(true);
        }
        bytes
    }

    fn open(&self, place: &Place) -> Result<Opened> {
        if let Some(cause) = &place.refusal {
            return Err(Error::clone(cause));
        }
        if let Some(file) = place.pinned.clone().or_else(|| self.caches.descriptors.get(&self.number)) {
            return Ok(file);
        }
        let file = self.caches.volume.open(&place.path, Access::Read)?;
        self.caches.descriptors.insert(self.number, file.clone());
        Ok(file)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.set_damaged(false);
        self.caches.forget(self.number);
        self.caches.descriptors.remove(&self.number);
        if let Some(remote) = &self.place.get_mut().remote {
            remote.forget(&self.caches, self.number);
        }
        if self.place.get_mut().pinned.is_some() {
            self.caches.pinned.fetch_sub(1, Relaxed);
        }
    }
}

/// A file as it was at one length. Committed bytes never change, so this is a snapshot.
#[derive(Clone)]
pub struct View {
    pub handle: Arc<Handle>,
    pub len: u64,
}

impl View {
    pub fn meta(&self) -> Result<Arc<Meta>> {
        let (metas, key) = (&self.handle.caches.metas, (self.handle.number, self.len));
        if let Some(meta) = metas.get(&key) {
            return Ok(meta);
        }
        let known = self.handle.place.read().remote.as_ref().map(|remote| Arc::clone(&remote.meta));
        if let Some(meta) = known.filter(|meta| meta.trailer.used_bytes == self.len) {
            return Ok(meta);
        }
        let meta = Arc::new(read_meta(self)?);
        metas.insert(key, Arc::clone(&meta));
        Ok(meta)
    }

    /// The spans of the blocks that touch `window`, by quality. Those of the whole file are remembered.
    pub fn spans(&self, meta: Arc<Meta>, window: Window) -> Result<Arc<[Span]>> {
        let (cache, key) = (&self.handle.caches.spans, (self.handle.number, self.len));
        let whole = window.contains(meta.trailer.first) && window.contains(meta.trailer.last_start);
        if whole && let Some(spans) = cache.get(&key) {
            return Ok(spans);
        }
        let mut segmenter = Segmenter::by_quality();
        for entry in Lookup::new(self.clone(), meta, window) {
            segmenter.add(&entry?.summary);
        }
        let spans: Arc<[Span]> = segmenter.into_spans().into();
        if whole {
            cache.insert(key, Arc::clone(&spans));
        }
        Ok(spans)
    }

    /// Whether `stat` is still of this file, and not of one that another program has written since.
    ///
    /// A file that was cut counts as the same, so that reading it reports the damage.
    pub fn is_described_by(&self, stat: &Stat) -> bool {
        let mut place = self.handle.place.write();
        let was_seen = place.identity.is_some();
        let is_same = *place.identity.get_or_insert(stat.identity) == stat.identity
            && match stat.len.cmp(&self.len) {
                Ordering::Less => was_seen,
                Ordering::Equal => *place.changed_nanos.get_or_insert(stat.changed_nanos) == stat.changed_nanos,
                Ordering::Greater => false,
            };
        place.checked_at = (is_same && stat.len == self.len).then(Instant::now);
        is_same
    }

    /// Whether [`View::is_described_by`] has found it unchanged so lately. It waits for no lock.
    pub fn was_checked_within(&self, age: Duration) -> bool {
        self.handle.place.try_read().is_some_and(|place| place.checked_at.is_some_and(|then| then.elapsed() < age))
    }

    /// Views with the same identity have the same bytes.
    pub fn identity(&self) -> (u64, u64) {
        (self.handle.number, self.len)
    }

    pub fn is_same_file(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.handle, &other.handle)
    }

    pub fn same_as(&self, other: &Self) -> bool {
        self.is_same_file(other) && self.len == other.len
    }

    /// Runs `read` on what the disk holds now, past every cache.
    pub fn uncached<T>(&self, read: impl FnOnce(&(&Opened, u64)) -> Result<T>) -> Result<T> {
        let file = self.handle.open(&self.handle.place.read())?;
        read(&(&file, self.len))
    }
}

impl Source for View {
    fn path(&self) -> PathBuf {
        self.handle.path()
    }

    fn size(&self) -> u64 {
        self.len
    }

    fn fetch(&self, offset: u64, len: usize) -> Result<Bytes> {
        self.handle.read(offset, len)
    }

    fn damaged(&self, offset: u64, problem: Malformed) -> Error {
        let Some(remote) = self.handle.place.read().remote.clone() else {
            self.handle.set_damaged(true);
            return problem.at(self.path(), offset);
        };
        // The next read may go better, as after the copy was restored.
        remote.forget(&self.handle.caches, self.handle.number);
        let message = format!("{}: at byte {offset}: {problem}", self.path().display());
        // Unlike `Error::Damaged`, it does not advise a repair, which cannot reach a cold file.
        (remote.blame)(Error::Other { kind: ErrorKind::Damaged, message })
    }

    fn page(&self, page: PageRef) -> Result<Arc<Page>> {
        let (pages, key) = (&self.handle.caches.pages, (self.handle.number, page));
        if let Some(decoded) = pages.get(&key) {
            return Ok(decoded);
        }
        let decoded = Arc::new(read_page(self, page)?);
        pages.insert(key, Arc::clone(&decoded));
        Ok(decoded)
    }
}
