//! The steps of a plan that could not be undone or finished, as when their year's disk went away in the middle.
//!
//! They are kept in a file and tried again. Until then their streams are fenced off in that year, and all else goes on.

use std::path::{Path, PathBuf};

use crate::archive::env::state;
use crate::disk::{SyncKind, Volume};
use crate::format::control;
use crate::format::plan::{self, Step};
use crate::model::Result;

fn path(control: &Path) -> PathBuf {
    control.join("unsettled")
}

pub fn load(volume: &Volume, control: &Path) -> Result<Vec<Step>> {
    let path = path(control);
    let Some(bytes) = volume.read_whole(&path)? else { return Ok(Vec::new()) };
    plan::decode(control::unwrap(plan::MAGIC, &bytes, &path)?).map_err(|problem| problem.at(&path, 0))
}

/// A step that is settled must be gone for good before its files change again.
pub fn save(volume: &Volume, control: &Path, steps: &[Step]) -> Result<()> {
    if steps.is_empty() {
        volume.remove(&path(control))?;
        return volume.sync_directory(control, SyncKind::ControlName);
    }
    state::replace(volume, &path(control), &plan::wrap(steps))
}
