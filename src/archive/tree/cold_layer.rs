//! Which cold files each stream has.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::{Acquire, Release};

use foldhash::HashMap;
use parking_lot::RwLock;

use super::file_list::FileRef;
use crate::format::Meta;
use crate::model::{Channel, Days, NANOS_PER_DAY, Packet, StreamId, Window};

/// No file covers an instant that is later than this after its first.
const MAX_SPAN_NANOS: i64 = 366 * NANOS_PER_DAY + Packet::MAX_DURATION_NANOS;

pub struct ColdFile {
    pub file: FileRef,
    pub meta: Arc<Meta>,
}

/// A stream's part is read and changed with its file list locked, so that both layers change in one moment.
pub struct ColdLayer {
    /// Each in order of days.
    streams: RwLock<HashMap<StreamId, Vec<ColdFile>>>,
    /// No cold file has covered a later instant. It spares reads of newer data the lock.
    last_nanos: AtomicI64,
}

impl Default for ColdLayer {
    fn default() -> Self {
        Self { streams: RwLock::default(), last_nanos: AtomicI64::new(i64::MIN) }
    }
}

impl ColdLayer {
    /// The files whose records reach into `window`, in order.
    #[inline]
    pub fn files(&self, id: StreamId, window: Window) -> Vec<FileRef> {
        if !self.may_reach(window) {
            return Vec::new();
        }
        let streams = self.streams.read();
        streams.get(&id).into_iter().flat_map(|files| touching(files, window)).map(|cold| cold.file.clone()).collect()
    }

    #[inline]
    pub fn has_any(&self, id: StreamId, window: Window) -> bool {
        self.may_reach(window)
            && self.streams.read().get(&id).is_some_and(|files| touching(files, window).next().is_some())
    }

    pub fn ids(&self) -> Vec<StreamId> {
        self.streams.read().keys().copied().collect()
    }

    /// The channels with records that reach into `window`.
    pub fn channels(&self, window: Window) -> Vec<Channel> {
        if !self.may_reach(window) {
            return Vec::new();
        }
        let channel = |(id, files): (&StreamId, &Vec<ColdFile>)| match id {
            StreamId::Channel(channel) => touching(files, window).next_back().map(|_| *channel),
            _ => None,
        };
        self.streams.read().iter().filter_map(channel).collect()
    }

    #[inline]
    fn may_reach(&self, window: Window) -> bool {
        let last = self.last_nanos.load(Acquire);
        last != i64::MIN && window.start.nanos() <= last
    }

    pub fn add(&self, cold: ColdFile) {
        self.last_nanos.fetch_max(cold.meta.trailer.last.nanos(), Release);
        let mut streams = self.streams.write();
        let files = streams.entry(cold.meta.stream.id()).or_default();
        files.insert(files.partition_point(|other| other.file.days <= cold.file.days), cold);
    }

    /// Takes out the files that begin in `days`.
    pub fn remove(&self, id: StreamId, days: Days) {
        if let Some(files) = self.streams.write().get_mut(&id) {
            files.retain(|cold| !days.contains(cold.file.days.first));
        }
    }

    pub fn replace_with(&self, other: Self) {
        self.last_nanos.fetch_max(other.last_nanos.into_inner(), Release);
        let _old = std::mem::replace(&mut *self.streams.write(), other.streams.into_inner());
    }
}

fn touching(files: &[ColdFile], window: Window) -> impl DoubleEndedIterator<Item = &ColdFile> {
    let before = |time| files.partition_point(|cold| cold.file.days.first.start() < time);
    let near = files.get(before(window.start.plus_nanos(-MAX_SPAN_NANOS))..before(window.end)).unwrap_or_default();
    near.iter().filter(move |cold| window.touches(cold.meta.trailer.first, cold.meta.trailer.last))
}
