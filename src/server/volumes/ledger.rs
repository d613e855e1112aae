//! What is kept about volumes that do not exist yet: the free ones, and the one that is being made.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Volumes;
use crate::archive::Archive;
use crate::model::{Error, Result};

const STATE_NAME: &str = "volumes";
const MAX_FREE: usize = 10_000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    /// A free volume is only the directory in which it will lie. The oldest is first.
    pub free: Vec<PathBuf>,
    pub pending: Option<Pending>,
}

/// Saved before the first step of making a volume, so that the steps can be undone.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Pending {
    pub vid: i32,
    /// The new directory that `blobs/VID` is to lead to.
    pub target: Option<PathBuf>,
    /// The free volume that it uses up.
    pub free: Option<PathBuf>,
    /// Items are copied into it, and it had none before.
    pub is_filled: bool,
}

impl Ledger {
    pub fn load(archive: &Archive) -> Result<Self> {
        let parse = |bytes: Vec<u8>| serde_json::from_slice(&bytes).map_err(unusable);
        archive.load_state(STATE_NAME)?.map_or_else(|| Ok(Self::default()), parse)
    }
}

fn unusable(error: serde_json::Error) -> Error {
    Error::internal(format!("the list of free volumes, {STATE_NAME}.state: {error}"))
}

impl Volumes {
    /// The caller holds `changing`.
    pub(super) fn save(&self, change: impl FnOnce(&mut Ledger)) -> Result<()> {
        let mut ledger = self.ledger.lock().clone();
        change(&mut ledger);
        self.archive.save_state(STATE_NAME, &serde_json::to_vec(&ledger).map_err(unusable)?)?;
        *self.ledger.lock() = ledger;
        Ok(())
    }

    /// The directory of each free volume.
    pub fn free(&self) -> Vec<PathBuf> {
        self.ledger.lock().free.clone()
    }

    /// Adds all of `count` free volumes in `directory`, or none. `index_directory` is only checked.
    pub fn add_free(&self, count: u32, directory: &Path, index_directory: &Path) -> Result<()> {
        let _changing = self.changing.lock();
        let directory = self.confined_directory(directory)?;
        self.confined_directory(index_directory)?;
        if count as usize > MAX_FREE.saturating_sub(self.ledger.lock().free.len()) {
            return Err(Error::invalid(format!("there can be at most {MAX_FREE} free volumes")));
        }
        self.save(|ledger| ledger.free.extend(std::iter::repeat_n(directory, count as usize)))
    }
}
