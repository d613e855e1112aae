//! How full the disk, the journal and the buffers are, and whether writes go on.

use std::sync::atomic::Ordering::Relaxed;

use super::{Archive, YearInfo};
use crate::model::{Error, Result};

/// The state of an archive at one moment.
#[derive(Clone, Debug)]
pub struct Status {
    pub disk_free_bytes: u64,
    pub disk_total_bytes: u64,
    pub journal_bytes: u64,
    pub journal_limit_bytes: u64,
    pub buffer_bytes: u64,
    pub buffer_limit_bytes: u64,
    /// Whether it only serves another place, and so never takes writes.
    pub is_read_only: bool,
    /// [`Error::WritesStopped`] or [`Error::DiskFull`], if even the smallest write would now meet it.
    pub write_failure: Option<Error>,
}

impl Archive {
    /// Unlike [`Archive::years`], it reads no directory, and tells nothing of local files.
    pub(crate) fn cold_years(&self) -> Vec<YearInfo> {
        self.engine.cold.years()
    }

    /// It takes no lock, so it answers also while a write hangs.
    pub(crate) fn status(&self) -> Result<Status> {
        let engine = self.open_engine()?;
        Ok(Status {
            disk_free_bytes: engine.volume.free_bytes(&engine.root)?,
            disk_total_bytes: engine.volume.total_bytes(&engine.root)?,
            journal_bytes: engine.gauges.journal_bytes.load(Relaxed),
            journal_limit_bytes: engine.options.journal_bytes,
            buffer_bytes: engine.gauges.buffer_bytes.load(Relaxed) as u64,
            buffer_limit_bytes: engine.options.buffer_bytes as u64,
            is_read_only: engine.cold.follower.is_some(),
            write_failure: engine.volume.writable().and_then(|()| engine.check_space(0)).err(),
        })
    }
}
