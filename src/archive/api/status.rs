//! How full the disk is, and whether writes go on. Unlike [`Archive::health`] it asks the disk itself.

use super::Archive;
use crate::archive::maintain::YearInfo;
use crate::model::{Error, Result};

/// The state of an archive at one moment.
#[derive(Clone, Debug)]
pub struct Status {
    pub disk_free_bytes: u64,
    pub disk_total_bytes: u64,
    /// Whether it only serves another place, and so never takes writes.
    pub is_read_only: bool,
    /// That writes have stopped or the disk is full, if even the smallest write would now meet it.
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
        let space = engine.volume.space(&engine.root)?;
        Ok(Status {
            disk_free_bytes: space.free_bytes,
            disk_total_bytes: space.total_bytes,
            is_read_only: engine.cold.follower.is_some(),
            write_failure: engine.volume.writable().and_then(|()| engine.check_space(0)).err(),
        })
    }
}
