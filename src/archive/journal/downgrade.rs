//! Keeping a riffstore that knows no parked records from opening an archive that has some, and answering without them.
//!
//! The guard is a file with the name of a journal segment and a version that such a riffstore refuses.

use std::path::{Path, PathBuf};

use super::log;
use crate::archive::env::state;
use crate::disk::Volume;
use crate::format::control;
use crate::model::Result;

/// Segments are numbered from 1.
pub const NAME: &str = "0000000000";
const VERSION: u16 = 2;

pub struct DowngradeGuard {
    path: PathBuf,
    /// `None` if it was found at the start, when its name may not be durable yet.
    is_raised: Option<bool>,
}

impl DowngradeGuard {
    pub fn open(volume: &Volume, control: &Path) -> Result<Self> {
        let path = log::directory(control).join(NAME);
        Ok(Self { is_raised: volume.stat(&path)?.is_none().then_some(false), path })
    }

    /// To be called before the first thing is written that an older riffstore would miss.
    pub fn raise(&mut self, volume: &Volume) -> Result<()> {
        if self.is_raised != Some(true) {
            self.is_raised = None;
            // As long as the header of a segment, which is there twice.
            state::replace(volume, &self.path, &control::wrap_as(VERSION, *b"RIFFJRNL", &[0; 24]).repeat(2))?;
            self.is_raised = Some(true);
        }
        Ok(())
    }

    /// To be called when the last such thing is durably gone.
    pub fn lower(&mut self, volume: &Volume) -> Result<()> {
        if self.is_raised != Some(false) {
            volume.remove(&self.path)?;
            self.is_raised = Some(false);
        }
        Ok(())
    }
}
