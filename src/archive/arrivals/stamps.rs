//! Reception stamps, which rise strictly whatever the clock does.
//!
//! No stamp is given out above a ceiling that is on disk, and after a restart they go on above it.

use std::path::{Path, PathBuf};

use super::clock::{Belief, Clock};
use crate::archive::env::state;
use crate::disk::Volume;
use crate::format::{Cursor, control};
use crate::model::{NANOS_PER_SECOND, Result, Stamp, Time};

const MAGIC: control::Magic = *b"RIFFSTMP";
/// How far the ceiling is set ahead of the clock, and so how often it is written.
const LEAD_NANOS: i64 = 10 * NANOS_PER_SECOND;
/// How far it is set ahead of stamps that are themselves ahead of the clock.
const MARGIN_NANOS: i64 = NANOS_PER_SECOND / 10;
pub(super) const CLOCK_STATE: &str = "clock";

pub struct Stamps {
    directory: PathBuf,
    pub(super) last: Stamp,
    ceiling: Stamp,
    pub(super) clock: Clock,
    pub(super) saved_belief: Belief,
    /// Whether the log has said that stamps are off the system's clock.
    pub(super) has_warned: bool,
}

impl Stamps {
    /// To be called once all earlier stamps are known.
    pub fn load_clock(&mut self, volume: &Volume, root: &Path) {
        self.saved_belief = state::load_hint(volume, root, CLOCK_STATE).unwrap_or_default();
        let time = self.saved_belief.time.max((self.last > Stamp(0)).then_some(self.last.time()));
        self.clock = Clock::new(Belief { time, ..self.saved_belief });
    }

    pub fn last(&self) -> Stamp {
        self.last
    }

    pub fn open(volume: &Volume, control: &Path) -> Result<Self> {
        let path = state::stamp_path(control);
        let ceiling = match volume.read_whole(&path)? {
            Some(bytes) => {
                Cursor::new(control::unwrap(MAGIC, &bytes, &path)?).i64().map_err(|problem| problem.at(&path, 0))?
            }
            None => 0,
        };
        let (last, saved_belief) = (Stamp(ceiling), Belief::default());
        let clock = Clock::new(saved_belief);
        Ok(Self { directory: control.to_owned(), last, ceiling: last, clock, saved_belief, has_warned: false })
    }

    /// Stamps up to `stamp` are in use, whatever the ceiling said.
    pub fn skip_past(&mut self, stamp: Stamp) {
        self.last = self.last.max(stamp);
    }

    /// The first of `count` consecutive stamps.
    pub(super) fn take(&mut self, volume: &Volume, count: u64, now: Time) -> Result<Stamp> {
        let first = Stamp(now.nanos().max(self.last.0.saturating_add(1)));
        let last = Stamp(first.0.saturating_add_unsigned(count.saturating_sub(1)));
        if last > self.ceiling {
            self.persist(volume, Stamp(now.plus_nanos(LEAD_NANOS).nanos().max(last.0.saturating_add(MARGIN_NANOS))))?;
        }
        self.last = last;
        Ok(first)
    }

    /// Lowers the ceiling to the last stamp, so that the next start follows the clock at once.
    pub fn close(&mut self, volume: &Volume) -> Result<()> {
        if self.last == self.ceiling { Ok(()) } else { self.persist(volume, self.last) }
    }

    fn persist(&mut self, volume: &Volume, ceiling: Stamp) -> Result<()> {
        state::replace(volume, &state::stamp_path(&self.directory), &control::wrap(MAGIC, &ceiling.0.to_le_bytes()))?;
        self.ceiling = ceiling;
        Ok(())
    }
}
