//! The bounded caches that all files of an archive share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use bytes::Bytes;
use foldhash::HashSet;
use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::disk::{Opened, Volume};
use crate::format::{Child, Entry, Meta, Page, PageRef, Span};

const META_CACHE_BYTES: u64 = 16 << 20;
const PAGE_CACHE_BYTES: u64 = 32 << 20;
const SLICE_CACHE_BYTES: u64 = 64 << 20;
const SPAN_CACHE_BYTES: u64 = 32 << 20;
/// A sweep looks at every entry, so it waits for enough dead handles to pay for that.
const MIN_SWEPT_HANDLES: usize = 64;
const ENTRIES_PER_SWEPT_HANDLE: usize = 16;

/// Keys start with the number of a handle, which is never given out twice, so nothing here goes stale.
pub struct Caches {
    pub(super) volume: Arc<Volume>,
    pub(super) descriptors: Cache<u64, Opened>,
    /// By handle and file length.
    pub(super) metas: Cache<(u64, u64), Arc<Meta>, ByMemory>,
    pub(super) pages: Cache<(u64, PageRef), Arc<Page>, ByMemory>,
    /// By handle and file length.
    pub(super) spans: Cache<(u64, u64), Arc<[Span]>, ByMemory>,
    /// Of files in other places, by handle and position.
    pub(super) slices: Cache<(u64, u64), Bytes, ByMemory>,
    pub(super) next_handle: AtomicU64,
    /// How many replaced files are held open for their readers.
    pub(super) pinned: AtomicUsize,
    pub(super) damaged: AtomicUsize,
    /// The handles that were dropped since the last sweep, and may still have entries.
    dead: Mutex<HashSet<u64>>,
}

impl Caches {
    pub fn new(volume: Arc<Volume>, open_files: usize) -> Self {
        Self {
            volume,
            descriptors: Cache::new(open_files),
            metas: Cache::with_weighter(4096, META_CACHE_BYTES, ByMemory),
            pages: Cache::with_weighter(1024, PAGE_CACHE_BYTES, ByMemory),
            spans: Cache::with_weighter(4096, SPAN_CACHE_BYTES, ByMemory),
            slices: Cache::with_weighter(1024, SLICE_CACHE_BYTES, ByMemory),
            next_handle: AtomicU64::new(0),
            pinned: AtomicUsize::new(0),
            damaged: AtomicUsize::new(0),
            dead: Mutex::default(),
        }
    }

    /// Nobody can ask for the entries of this handle again. Left to age out, they would fill every cache to its limit.
    pub(super) fn forget(&self, handle: u64) {
        let mut dead = self.dead.lock();
        dead.insert(handle);
        if dead.len()
            >= MIN_SWEPT_HANDLES
                .max((self.metas.len() + self.pages.len() + self.spans.len()) / ENTRIES_PER_SWEPT_HANDLE)
        {
            let swept = std::mem::take(&mut *dead);
            drop(dead);
            self.metas.retain(|(handle, _), _| !swept.contains(handle));
            self.pages.retain(|(handle, _), _| !swept.contains(handle));
            self.spans.retain(|(handle, _), _| !swept.contains(handle));
        }
    }

    /// How many files are known to be damaged.
    pub fn damaged_files(&self) -> usize {
        self.damaged.load(Ordering::Relaxed)
    }

    /// Closes the files that nobody is reading, so that they keep no deleted bytes on a disk.
    pub fn close_files(&self) {
        self.descriptors.clear();
    }
}

#[derive(Clone)]
pub(super) struct ByMemory;

impl<Key> Weighter<Key, Arc<Meta>> for ByMemory {
    fn weight(&self, _: &Key, meta: &Arc<Meta>) -> u64 {
        (2 * size_of::<Meta>() + meta.tail.capacity() * size_of::<Entry>()) as u64
    }
}

impl<Key> Weighter<Key, Arc<[Span]>> for ByMemory {
    fn weight(&self, _: &Key, spans: &Arc<[Span]>) -> u64 {
        // One more stands for the cache's own entry.
        ((spans.len() + 1) * size_of::<Span>()) as u64
    }
}

impl<Key> Weighter<Key, Arc<Page>> for ByMemory {
    fn weight(&self, _: &Key, page: &Arc<Page>) -> u64 {
        match &**page {
            Page::Leaf(entries) => (entries.capacity() * size_of::<Entry>()) as u64,
            Page::Branch { children, .. } => (children.capacity() * size_of::<Child>()) as u64,
        }
    }
}

impl<Key> Weighter<Key, Bytes> for ByMemory {
    fn weight(&self, _: &Key, slice: &Bytes) -> u64 {
        (4 * size_of::<Bytes>() + slice.len()) as u64
    }
}
