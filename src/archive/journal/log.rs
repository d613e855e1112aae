//! The journal's segment files.
//!
//! - A segment gets its name only once its header is durable, so a bad header is damage.
//! - A sequence is the segment's number in the high half and a count in the low. The newest segment is removed last,
//!   so numbers never repeat under one journal id. An empty journal starts again under a new id.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::segment::Segment;
use crate::archive::env::Env;
use crate::disk::{Access, SyncKind, Volume};
use crate::format::journal::{FrameHeader, SegmentHeader};
use crate::model::{Error, Result};

/// A retired segment that waits to be used again: writing into blocks that exist makes a sync cheaper.
pub const SPARE: &str = "spare";

pub fn directory(control: &Path) -> PathBuf {
    control.join("journal")
}

/// The names in the journal's directory. A clean stop leaves none, unless records are parked.
pub fn list(volume: &Volume, control: &Path) -> Result<Vec<String>> {
    Ok(volume.list(&directory(control))?.unwrap_or_default())
}

pub struct Log {
    pub(super) env: Arc<Env>,
    pub(super) directory: PathBuf,
    pub(super) id: u64,
    /// The segments before the current one, by number, with the bytes that their frames take.
    pub(super) earlier: BTreeMap<u32, u64>,
    /// Begun by the first write.
    pub(super) current: Option<Segment>,
    /// Replayed frames that may not be durable. They open the next segment.
    pub(super) carried: Vec<(FrameHeader, Vec<u8>)>,
    /// The number of the newest segment that there has been, and where its durable frames end.
    pub(super) newest: (u32, u64),
    pub(super) has_spare: bool,
    /// The last segment that may hold frames from before this run, and the lowest sequence among those.
    pub(super) inherited: (u32, u64),
}

impl Log {
    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn bytes(&self) -> u64 {
        self.earlier.values().sum::<u64>() + self.current.as_ref().map_or(0, Segment::end)
    }

    /// Copies its size to where writers can see it without the lock.
    pub fn report_size(&self) {
        self.env.counters().journal_bytes.set(self.bytes());
    }

    /// The numbers of the oldest and the newest segment.
    pub fn segment_range(&self) -> (u32, u32) {
        (self.earlier.keys().next().copied().unwrap_or(self.newest.0), self.newest.0)
    }

    /// Whether a replay could give a frame with this sequence or a lower one.
    pub fn may_hold_up_to(&self, sequence: u64) -> bool {
        let ((oldest, _), (last_inherited, lowest_inherited)) = (self.segment_range(), self.inherited);
        let lowest = (u64::from(oldest) << 32).min(if oldest <= last_inherited { lowest_inherited } else { u64::MAX });
        (self.current.is_some() || !self.earlier.is_empty()) && sequence >= lowest
    }

    /// Writes frames, and fills in their sequences. Returns their segment.
    pub fn append(&mut self, frames: &mut [(FrameHeader, &[u8])], sync: bool) -> Result<u32> {
        self.env.volume().writable()?;
        if self.current.as_ref().is_none_or(|segment| segment.end() >= self.env.segment_bytes()) {
            self.rotate()?;
        }
        let segment = self.current.as_mut().ok_or(Error::Closed)?;
        segment.append(self.env.volume(), frames, self.env.env_options().prewrite_bytes)?;
        if sync {
            segment.sync(self.env.volume())?;
        }
        Ok(self.newest.0)
    }

    /// Makes every frame durable, also those that were replayed.
    pub fn sync(&mut self) -> Result<()> {
        if !self.carried.is_empty() {
            self.rotate()?;
        }
        self.current.as_mut().map_or(Ok(()), |segment| segment.sync(self.env.volume()))
    }

    /// Syncs replayed frames where they lie. They must still be written again, since an earlier sync may have failed.
    pub fn sync_replayed_in_place(&self) -> Result<()> {
        self.env.volume().writable()?;
        self.env.volume().sync(&self.env.volume().open(&self.path_of(self.newest.0), Access::Write)?, SyncKind::Journal)
    }

    /// Records that the last frames were synced, if no more came since the previous call.
    pub fn mark_if_idle(&mut self) {
        self.current.iter_mut().for_each(Segment::mark_if_idle);
    }

    /// Goes on in a new segment, so that all before it can be retired.
    pub fn rotate(&mut self) -> Result<()> {
        // If the sync that failed was a retirement's, the spare may still have a segment's name on the disk.
        self.env.volume().writable()?;
        if let Some(segment) = &mut self.current {
            segment.sync(self.env.volume())?;
            self.newest.1 = segment.synced();
        }
        let number = self.newest.0.checked_add(1).ok_or_else(|| Error::internal("the journal is used up; restart"))?;
        let salt = uuid::Uuid::new_v4().as_fields().0;
        let header = SegmentHeader { journal: self.id, number, salt, previous_end: self.newest.1 };
        let (spare, path) = (self.directory.join(SPARE), self.path_of(number));
        let file = match std::mem::take(&mut self.has_spare) {
            true => self.env.volume().open(&spare, Access::Write)?,
            false => self.env.volume().recreate(&spare)?,
        };
        let next = Segment::create(self.env.volume(), file, path, header, &self.carried, self.env.counters())?;
        self.env.volume().sync_directory(&self.directory, SyncKind::SegmentName)?;
        if let Some(mut full) = self.current.replace(next) {
            full.mark();
            self.earlier.insert(self.newest.0, full.end());
        }
        (self.newest.0, self.carried) = (number, Vec::new());
        Ok(())
    }

    /// Like [`Log::retire`], but what is left has no gap, whenever a crash comes.
    pub fn retire_oldest(&mut self, needed: &BTreeSet<u32>, keep_spare: bool) -> Result<()> {
        let mut kept: BTreeSet<u32> = self.earlier.keys().copied().collect();
        self.retire(&kept, keep_spare)?;
        while kept.pop_first().is_some_and(|oldest| !needed.contains(&oldest)) {
            self.retire(&kept, keep_spare)?;
        }
        Ok(())
    }

    /// Removes every segment but the newest and those that are `needed`.
    pub fn retire(&mut self, needed: &BTreeSet<u32>, keep_spare: bool) -> Result<()> {
        self.env.volume().writable()?;
        let spare = self.directory.join(SPARE);
        if !keep_spare {
            self.has_spare = false;
            self.env.volume().remove(&spare)?;
        }
        let is_done = |number: &u32| *number != self.newest.0 && !needed.contains(number);
        let done: Vec<u32> = self.earlier.keys().copied().filter(is_done).collect();
        let retired = done.iter().try_for_each(|number| {
            if keep_spare && !self.has_spare {
                self.env.volume().rename(&self.path_of(*number), &spare)?;
                self.has_spare = true;
            } else {
                self.env.volume().remove(&self.path_of(*number))?;
            }
            self.earlier.remove(number);
            Ok(())
        });
        if !done.is_empty() {
            self.env.volume().sync_directory(&self.directory, SyncKind::Retirement)?;
        }
        retired
    }

    /// Leaves the directory empty. The files must hold every record.
    pub fn clear(&mut self) -> Result<()> {
        self.retire(&BTreeSet::new(), false)?;
        if self.newest.0 > 0 {
            self.env.volume().remove(&self.path_of(self.newest.0))?;
            self.env.volume().sync_directory(&self.directory, SyncKind::Retirement)?;
        }
        (self.earlier, self.current, self.carried) = (BTreeMap::new(), None, Vec::new());
        Ok(())
    }

    pub(super) fn path_of(&self, number: u32) -> PathBuf {
        self.directory.join(format!("{number:010}"))
    }
}

/// The journal segments from the first to the last that hold some records.
#[derive(Clone, Copy, Debug)]
pub struct SegmentRange {
    pub first: u32,
    pub last: u32,
}

impl SegmentRange {
    pub fn only(number: u32) -> Self {
        Self { first: number, last: number }
    }
}
