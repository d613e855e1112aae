//! Reading a stream as it is at one moment: its packets, samples, items, aggregates and coverage.

mod aggregate;
mod calendar;
mod cores;
mod coverage;
mod dedupe;
mod hidden;
mod items;
mod latest;
mod listing;
mod overlap;
mod packets;
mod pieces;
mod points_and_raw;
mod reconcile;
mod snapshot;

use std::sync::Arc;

use self::aggregate::Digests;
pub use self::aggregate::{Aggregation, Bin};
pub use self::calendar::{Calendar, CoveredDay};
use self::cores::SpareCores;
pub use self::coverage::CoverageReader;
pub use self::dedupe::{Deduper, RAW_LOOK_BACK_NANOS, reach};
pub use self::items::{Items, Probe, items_since};
use self::latest::LastValues;
pub use self::latest::Latest;
pub use self::listing::Listed;
pub use self::overlap::is_restored;
pub use self::packets::{Packets, PointReader, SampleReader, StepHook, Unparsed, check_has_packets, unlimited};
pub use self::pieces::{Pieces, flat_map_ok};
pub use self::reconcile::Reconciler;
pub use self::snapshot::{Snapshot, TREE_ARRIVAL};
use crate::archive::arrivals::Sequencer;
use crate::archive::env::Env;
use crate::archive::memory::{Buffer, Buffers, ReadBudget, SMALL_COPY_BYTES, StreamBuffers};
use crate::archive::tree::{Catalog, Freshness, StreamIndex, Unlisted};
use crate::model::{Result, Selection, StreamId, Window};

/// Queries may hold this part of the memory budget in copies of buffers.
const PARTS_OF_BUDGET: usize = 8;

/// Moves the buffer of a stream into its files.
pub type WriteOut = Box<dyn Fn(StreamId) + Send + Sync>;

pub struct Reader {
    env: Arc<Env>,
    buffers: Arc<Buffers>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    sequencer: Arc<Sequencer>,
    budget: ReadBudget,
    digests: Digests,
    last_values: LastValues,
    cores: SpareCores,
    write_out: WriteOut,
}

impl Reader {
    /// `write_out` is called for a large buffer that the budget has no room to copy.
    pub fn new(
        env: &Arc<Env>,
        buffers: &Arc<Buffers>,
        catalog: &Arc<Catalog>,
        index: &Arc<StreamIndex>,
        sequencer: &Arc<Sequencer>,
        write_out: WriteOut,
    ) -> Self {
        Self {
            env: Arc::clone(env),
            buffers: Arc::clone(buffers),
            catalog: Arc::clone(catalog),
            index: Arc::clone(index),
            sequencer: Arc::clone(sequencer),
            budget: ReadBudget::default(),
            digests: Digests::default(),
            last_values: LastValues::default(),
            cores: SpareCores::default(),
            write_out,
        }
    }

    /// Like [`Reader::snapshot`], for a reader that may be slow.
    pub fn lasting_snapshot(&self, id: StreamId, window: Window, look_back_nanos: i64) -> Result<Snapshot> {
        let bytes = |buffers: &StreamBuffers| buffers.of(id).map(|buffer| buffer.bytes_in(window)).sum();
        self.within_budget(id, bytes, || self.snapshot(id, window, look_back_nanos))
    }

    /// Takes a snapshot that copies `bytes` of the stream's buffers. While others hold too much in copies, a large buffer
    /// is written to its files instead of being copied once more.
    pub fn within_budget(
        &self,
        id: StreamId,
        bytes: impl Fn(&StreamBuffers) -> usize,
        take: impl FnOnce() -> Result<Snapshot>,
    ) -> Result<Snapshot> {
        let is_large = || bytes(&self.buffers.lock()) > SMALL_COPY_BYTES;
        let turn = is_large().then(|| self.budget.wait_for_turn());
        if turn.is_some() && self.budget.bytes() > self.env.options().buffer_bytes / PARTS_OF_BUDGET && is_large() {
            (self.write_out)(id);
        }
        take()
    }

    /// What stream `id` has in `window`, where a record may have started up to `look_back_nanos` earlier.
    pub fn snapshot(&self, id: StreamId, window: Window, look_back_nanos: i64) -> Result<Snapshot> {
        let reach = if window.is_empty() { window } else { window.extended_back(look_back_nanos) };
        self.snapshot_for(window, id, reach, window)
    }

    /// The files that reach into `days`, and the buffered records in `window`.
    ///
    /// A year that cannot be reached is an error if it touches what is `asked`, and otherwise counts as empty.
    pub fn snapshot_for(&self, asked: Window, id: StreamId, days: Window, window: Window) -> Result<Snapshot> {
        let (_stream_files, years) = self.catalog.years_to_read(id, days, Freshness::Checked);
        let (snapshot, mut unlisted) =
            self.gather(id, &years, [days, window], Freshness::Checked, |buffers| buffers.select(id, window));
        unlisted.retain(|(year, _)| id.is_timeless() || asked.touches_year(*year));
        snapshot.checked(unlisted, window, &Selection::All)
    }

    /// The files of every layer that reach into `days`, and what `select` takes of the buffers at the same moment.
    pub fn gather(
        &self,
        id: StreamId,
        years: &[i32],
        [days, window]: [Window; 2],
        freshness: Freshness,
        select: impl FnOnce(&StreamBuffers) -> Buffer,
    ) -> (Snapshot, Unlisted) {
        let (layers, unlisted, mut buffer) =
            self.catalog.layers(id, years, [days, window], freshness, || select(&self.buffers.lock()));
        buffer.sort();
        let lease = self.budget.lease(buffer.bytes());
        (Snapshot::new(layers, buffer, lease), unlisted)
    }
}
