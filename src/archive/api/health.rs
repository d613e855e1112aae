//! What a monitor asks of an archive.

use super::{Archive, Engine};
use crate::archive::env::Counters;
use crate::archive::maintain::YearInfo;
use crate::archive::tree::Absences;
use crate::archive::write::Trouble;
use crate::model::{Error, Result};

#[derive(Clone, Debug)]
pub struct Health {
    pub trouble: Option<Trouble>,
    /// As of about a second ago.
    pub disk_free_bytes: u64,
    pub journal_bytes: u64,
    pub journal_limit_bytes: u64,
    pub buffer_bytes: u64,
    pub buffer_limit_bytes: u64,
    pub faults: Faults,
}

/// What is wrong while writes go on.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// Their records can be neither filed nor parked, and stay in the journal.
    pub stuck_streams: u64,
    pub parked_streams: u64,
    pub parked_bytes: u64,
    pub unreachable_years: Vec<i32>,
    /// Those that were moved away while the archive was open.
    pub away_years: Vec<i32>,
    /// Known to be damaged, or to have disappeared.
    pub damaged_files: u64,
    /// Written shortly before another program deleted them, and kept until the tree can take their records.
    pub rescued_files: u64,
    /// How far the system's clock is ahead of the stamps, if that is over a day either way.
    pub clock_offset_seconds: i64,
}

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
    pub(crate) fn counters(&self) -> &Counters {
        self.engine.env.counters()
    }

    /// It never calls the disk, which may be what hangs.
    pub(crate) fn health(&self) -> Health {
        let Engine { env, group, checkpointer, .. } = &*self.engine;
        Health {
            trouble: group.monitor().trouble(checkpointer.pressure_is_above(100)),
            disk_free_bytes: group.monitor().disk_free_bytes(),
            journal_bytes: env.counters().journal_bytes.get(),
            journal_limit_bytes: env.options().journal_bytes,
            buffer_bytes: env.counters().buffer_bytes.get(),
            buffer_limit_bytes: env.options().buffer_bytes as u64,
            faults: self.engine.faults(),
        }
    }

    /// Unlike [`Archive::years`], it reads no directory, and tells nothing of local files.
    pub(crate) fn cold_years(&self) -> Vec<YearInfo> {
        self.engine.cold.moved_years()
    }

    /// It asks the disk, but takes no lock, so it answers also while a write hangs.
    pub(crate) fn status(&self) -> Result<Status> {
        let engine = self.open_engine()?;
        let space = engine.env.volume().space(engine.env.root())?;
        Ok(Status {
            disk_free_bytes: space.free_bytes,
            disk_total_bytes: space.total_bytes,
            is_read_only: engine.env.is_read_only(),
            write_failure: engine.env.volume().writable().and_then(|()| engine.env.check_space(0)).err(),
        })
    }
}

impl Engine {
    fn faults(&self) -> Faults {
        let Absences { away, mut unreachable } = self.catalog.years().absences();
        unreachable.extend(self.catalog.fences().years().into_iter().filter(|year| !away.contains(year)));
        unreachable.extend(self.cold.unreachable_cold_years());
        unreachable.sort_unstable();
        unreachable.dedup();
        let damaged_files = self.catalog.caches().damaged_files() + self.catalog.missing_files().len();
        Faults {
            stuck_streams: self.checkpointer.stuck().count() as u64,
            parked_streams: self.catalog.parking().stream_count(),
            parked_bytes: self.catalog.parking().bytes(),
            unreachable_years: unreachable,
            away_years: away,
            damaged_files: damaged_files as u64
                + u64::from(self.index.labels().has_failed() || self.index.descriptions().failure().is_some()),
            rescued_files: self.rescuer.orphan_count() as u64,
            clock_offset_seconds: self.sequencer.clock_offset_seconds(),
        }
    }
}
