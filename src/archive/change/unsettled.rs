//! The steps of a plan that could not be undone or finished, as when their year's disk went away in the middle.
//!
//! They are kept in a file and tried again. Until then their streams are fenced off in that year, and all else goes on.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use parking_lot::RwLock;

use crate::archive::state;
use crate::archive::tree::layout;
use crate::disk::{SyncKind, Volume};
use crate::format::control;
use crate::format::plan::{self, Step};
use crate::model::{Error, Result, StreamId};

/// The streams whose files of a year may be half changed, each with the reason why they stay so.
#[derive(Default)]
pub struct Fences(RwLock<HashMap<(StreamId, i32), Error>>);

impl Fences {
    pub fn check(&self, id: StreamId, year: i32) -> Result<()> {
        self.0.read().get(&(id, year)).cloned().map_or(Ok(()), Err)
    }

    /// Fails if any stream is fenced off in `year`.
    pub fn check_year(&self, year: i32) -> Result<()> {
        let fences = self.0.read();
        fences.iter().find(|((_, fenced), _)| *fenced == year).map_or(Ok(()), |(_, cause)| Err(cause.clone()))
    }

    pub fn years(&self) -> BTreeSet<i32> {
        self.0.read().keys().map(|(_, year)| *year).collect()
    }

    /// Fences off the streams of these steps, and no others.
    pub fn set(&self, steps: &[(Step, Error)]) {
        let fence = |(step, cause): &(Step, Error)| Vec::from_iter(streams_of(step).map(|key| (key, cause.clone())));
        *self.0.write() = steps.iter().flat_map(fence).collect();
    }
}

/// The streams whose files a step changes, each with its year. Parked files are not in any.
pub fn streams_of(step: &Step) -> impl Iterator<Item = (StreamId, i32)> {
    let paths: Vec<&PathBuf> = match step {
        Step::Create { path, .. } | Step::Grow { old: path, .. } => vec![path],
        Step::Replace { sources, .. } => sources.iter().collect(),
        Step::Switch { renames, removals, .. } => renames.iter().map(|(_, name)| name).chain(removals).collect(),
    };
    paths.into_iter().filter_map(|path| layout::parse_path(path)).map(|(id, days)| (id, days.first.year()))
}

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
        return volume.sync_directory(control, SyncKind::CeilingName);
    }
    state::replace(volume, &path(control), &control::wrap(plan::MAGIC, &plan::encode(steps)))
}
