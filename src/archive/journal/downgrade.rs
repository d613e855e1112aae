//! Keeping the first release from opening an archive of which it would leave something out of its answers.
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
    /// Whether it is never lowered again. The first byte of its body says so.
    is_for_good: bool,
}

impl DowngradeGuard {
    pub fn open(volume: &Volume, control: &Path) -> Result<Self> {
        let path = log::directory(control).join(NAME);
        let bytes = volume.read_whole(&path)?;
        // One that is damaged stays.
        let is_for_good = bytes.as_ref().is_some_and(|bytes| *bytes != content(false));
        Ok(Self { is_raised: bytes.is_none().then_some(false), is_for_good, path })
    }

    /// To be called before the first thing is written that an older riffstore would miss.
    pub fn raise(&mut self, volume: &Volume) -> Result<()> {
        if self.is_raised != Some(true) {
            self.is_raised = None;
            state::replace(volume, &self.path, &content(self.is_for_good))?;
            self.is_raised = Some(true);
        }
        Ok(())
    }

    /// For what cannot be told to have gone again.
    pub fn raise_for_good(&mut self, volume: &Volume) -> Result<()> {
        if !std::mem::replace(&mut self.is_for_good, true) {
            self.is_raised = None;
        }
        self.raise(volume)
    }

    /// To be called when the last such thing is durably gone.
    pub fn lower(&mut self, volume: &Volume) -> Result<()> {
        if self.is_raised != Some(false) && !self.is_for_good {
            volume.remove(&self.path)?;
            self.is_raised = Some(false);
        }
        Ok(())
    }
}

/// As long as the header of a segment, which is there twice.
fn content(is_for_good: bool) -> Vec<u8> {
    let body = [&[u8::from(is_for_good)][..], &[0; 23]].concat();
    control::wrap_as(VERSION, *b"RIFFJRNL", &body).repeat(2)
}
