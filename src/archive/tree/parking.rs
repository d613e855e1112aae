//! Which streams have parked records.
//!
//! Records that cannot reach their file are written to an archive file of their own in the control directory, one for
//! each day. That frees the journal and the buffers. They are served from there, as the newest layer of files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::catalog::Catalog;
use super::file_list::{FileList, FileRef, StreamFiles};
use super::layout;
use crate::file::View;
use crate::model::{Day, Days, Error, Result, StreamId, Window};

#[derive(Default)]
pub struct Parking {
    streams: Mutex<BTreeMap<StreamId, Parked>>,
    /// The days whose buffered records could not be compared with the tree. They are parked, and compared when filed.
    uncompared: Mutex<BTreeSet<(StreamId, Day)>>,
    stream_count: AtomicU64,
    bytes: AtomicU64,
}

struct Parked {
    /// Held, since only its file list knows the parked files.
    stream_files: Arc<StreamFiles>,
    bytes: u64,
    /// Why the last attempt to reach the tree failed.
    obstacle: Option<Error>,
}

impl Parking {
    #[inline]
    pub fn has_any(&self) -> bool {
        self.stream_count() > 0
    }

    pub fn stream_count(&self) -> u64 {
        self.stream_count.load(Relaxed)
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn ids(&self) -> Vec<StreamId> {
        self.streams.lock().keys().copied().collect()
    }

    pub fn obstacle(&self, id: StreamId) -> Option<Error> {
        self.streams.lock().get(&id)?.obstacle.clone()
    }

    /// The parked files on this file list have changed, or have met an `obstacle`.
    pub fn note(&self, stream_files: &Arc<StreamFiles>, list: &FileList, obstacle: Option<Error>) {
        let (files, mut streams) = (list.parked_in(Window::ALL), self.streams.lock());
        let (before, bytes) = (streams.remove(&stream_files.id), files.iter().map(|file| file.view.len).sum());
        self.bytes.store(self.bytes() + bytes - before.as_ref().map_or(0, |before| before.bytes), Relaxed);
        if !files.is_empty() {
            let obstacle = obstacle.or(before.and_then(|before| before.obstacle));
            streams.insert(stream_files.id, Parked { stream_files: Arc::clone(stream_files), bytes, obstacle });
        }
        self.stream_count.store(streams.len() as u64, Relaxed);
    }

    pub fn streams(&self) -> Vec<Arc<StreamFiles>> {
        self.streams.lock().values().map(|parked| Arc::clone(&parked.stream_files)).collect()
    }

    /// The stream's next records for `day` may repeat what the tree has.
    pub fn mark_uncompared(&self, id: StreamId, day: Day) {
        self.uncompared.lock().insert((id, day));
    }

    pub fn is_uncompared(&self, id: StreamId, day: Day) -> bool {
        self.uncompared.lock().contains(&(id, day))
    }

    pub fn has_uncompared_in(&self, id: StreamId, days: Days) -> bool {
        self.uncompared.lock().range((id, days.first)..=(id, days.last)).next().is_some()
    }

    pub fn uncompared_streams(&self) -> Vec<StreamId> {
        self.uncompared.lock().iter().map(|(id, _)| *id).collect()
    }

    /// The stream's buffered records for these days are parked now.
    pub fn clear_uncompared(&self, id: StreamId, days: &BTreeSet<Day>) {
        let mut uncompared = self.uncompared.lock();
        if !uncompared.is_empty() {
            days.iter().for_each(|day| _ = uncompared.remove(&(id, *day)));
        }
    }
}

impl Catalog {
    /// Puts the parked files on their file lists. It also returns the temporary files that rewrites have left among them.
    pub fn load_parked(&self) -> Result<Vec<PathBuf>> {
        let (volume, root) = (self.env().volume(), self.env().root());
        let mut temporaries = Vec::new();
        let (parking, directory) = (self.parking(), root.join(layout::parked_directory()));
        let folders = if volume.stat(&directory)?.is_some() { volume.list(&directory)? } else { None };
        for folder in folders.unwrap_or_default() {
            for name in volume.list(&directory.join(&folder))?.unwrap_or_default() {
                let path = layout::parked_directory().join(&folder).join(&name);
                let Some((id, days, since)) = layout::parse_parked_path(&path) else {
                    temporaries.extend(layout::is_temporary(&name).then(|| root.join(path)));
                    continue;
                };
                let (stream_files, handle) = (self.stream_files(id), self.new_handle(path));
                let view = View { len: volume.stat(&handle.path())?.map_or(0, |stat| stat.len), handle };
                let mut list = stream_files.list.lock();
                if !list.parked_in(days.window()).is_empty() {
                    let problem = "another parked file has the same day, so this one is not served; import it";
                    tracing::error!("{}: {problem}", view.handle.path().display());
                    continue;
                }
                list.replace(true, days, Some(FileRef { days, view, parked: Some(since) }));
                parking.note(&stream_files, &list, None);
            }
        }
        Ok(temporaries)
    }
}
