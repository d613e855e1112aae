//! The streams that are closed in a year, because a change to their files could be neither undone nor finished.

use std::collections::BTreeSet;
use std::path::PathBuf;

use foldhash::HashMap;
use parking_lot::RwLock;

use super::layout;
use crate::format::plan::Step;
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
        Step::Create { path, .. } | Step::Install { path, .. } | Step::Grow { old: path, .. } => vec![path],
        Step::Replace { sources, .. } => sources.iter().collect(),
        Step::Switch { renames, removals, .. } => renames.iter().map(|(_, name)| name).chain(removals).collect(),
    };
    paths.into_iter().filter_map(|path| layout::parse_path(path)).map(|(id, days)| (id, days.first.year()))
}
