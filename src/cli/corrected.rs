//! Telling what a correction did, or would do.

use super::Status;
use super::escape::Escaped;
use super::output::{counted, print, print_json, print_table, tell};
use crate::model::{Corrected, CorrectedStream};

/// Whether a command that corrects is to act.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Intent {
    Act,
    DryRun,
    /// Neither was asked for, which is bad usage.
    Unconfirmed,
}

impl Intent {
    pub fn of(yes: bool, dry_run: bool) -> Self {
        match (yes, dry_run) {
            (_, true) => Self::DryRun,
            (true, false) => Self::Act,
            (false, false) => Self::Unconfirmed,
        }
    }
}

pub(super) fn print_corrected(
    corrected: &Corrected,
    intent: Intent,
    json: bool,
    way_back: &str,
) -> anyhow::Result<Status> {
    if json {
        print_json(corrected)?;
    } else {
        print_rows(corrected)?;
    }
    tell_consequences(corrected, way_back);
    let (removed, added) = totals(corrected);
    let removed = counted(removed, "record");
    match intent {
        Intent::Act if json => {}
        Intent::Act => print(Escaped(format_args!("removed {removed} and added {added}")))?,
        Intent::DryRun => tell(format_args!("this would remove {removed} and add {added}")),
        Intent::Unconfirmed => tell(format_args!("this would remove {removed} and add {added}; add --yes to do it")),
    }
    Ok(if intent == Intent::Unconfirmed { Status::BadUsage } else { Status::Success })
}

/// How many records are removed, and how many added.
pub(super) fn totals(corrected: &Corrected) -> (u64, u64) {
    corrected.streams.iter().fold((0, 0), |(removed, added), stream| (removed + stream.removed, added + stream.added))
}

pub(super) fn print_rows(corrected: &Corrected) -> std::io::Result<()> {
    let row = |CorrectedStream { stream, removed, added, first, last, .. }: &CorrectedStream| {
        let [first, last] = [first, last].map(|time| time.map(|time| time.to_string()).unwrap_or_default());
        [stream.to_string(), removed.to_string(), added.to_string(), first, last]
    };
    print_table(["STREAM", "REMOVED", "ADDED", "FIRST", "LAST"], corrected.streams.iter().map(row))
}

/// Tells of other rules that hold from now on, and of the way back.
pub(super) fn tell_consequences(corrected: &Corrected, way_back: &str) {
    for CorrectedStream { stream, effects, .. } in &corrected.streams {
        effects.iter().for_each(|effect| tell(format_args!("warning: as {stream} {effect}")));
    }
    if let Some(directory) = &corrected.set_aside {
        tell(format_args!("what was removed is in {}; {way_back}", directory.display()));
    }
}
