//! Waiting for a year's new directory to stop changing.
//!
//! It may be a copy that is under way, which would overwrite whatever is filed there.

use std::io;
use std::path::{Path, PathBuf};

use crate::disk::Volume;
use crate::model::{Error, NANOS_PER_SECOND, Time};

const QUIET_MINUTES: i64 = 5;

#[derive(Clone, Copy)]
pub struct Filling {
    /// The latest change that was seen in the year, by its disk's clock.
    changed: Time,
    /// `changed`, or this machine's time when the change was seen, if that is earlier.
    quiet_since: Time,
}

impl Filling {
    pub const UNSEEN: Self = Self { changed: Time::MAX, quiet_since: Time::MIN };

    /// Why records cannot be filed in the `year` at this path.
    pub fn obstacle(year: PathBuf) -> Error {
        let cause = format!(
            "it is new, and may still be being copied; wait until it has not changed for {QUIET_MINUTES} minutes"
        );
        Error::io("write to this year yet", year, io::Error::other(cause))
    }

    /// Whether the last change that was seen is long enough ago.
    pub fn is_quiet(self, now: Time) -> bool {
        now.nanos_since(self.quiet_since).saturating_abs() > QUIET_MINUTES * 60 * NANOS_PER_SECOND
    }

    pub fn look_again(self, volume: &Volume, year: &Path, now: Time) -> Self {
        let changed = last_change(volume, year);
        if changed == self.changed { self } else { Self { changed, quiet_since: changed.min(now) } }
    }
}

/// When anything in the directory of a year last changed. What cannot be read does not count.
fn last_change(volume: &Volume, year: &Path) -> Time {
    // Deeper than any file of the tree lies, so that a loop of links ends.
    const MOST_LEVELS: usize = 5;
    let (mut rest, mut last) = (vec![(year.to_owned(), 0)], i64::MIN);
    while let Some((path, level)) = rest.pop() {
        let Ok(Some(stat)) = volume.stat(&path) else { continue };
        last = last.max(stat.changed_nanos);
        if stat.is_directory && level < MOST_LEVELS {
            let names = volume.list(&path).ok().flatten().unwrap_or_default();
            rest.extend(names.into_iter().map(|name| (path.join(name), level + 1)));
        }
    }
    Time::from_nanos(last)
}
