//! The last value of a stream.

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::Reader;
use super::packets::{StepHook, TRUSTED_CHECK, check_has_packets};
use super::snapshot::Snapshot;
use crate::archive::memory::decode;
use crate::archive::tree::{FileRef, Freshness};
use crate::file::{Merge, Piece};
use crate::format::Columns;
use crate::model::{Kind, NANOS_PER_DAY, Packet, Result, StreamId, Time, Value, Window};

/// Records without samples, such as logs, are looked past for so long.
const MAX_LOOK_BACK_NANOS: i64 = 31 * NANOS_PER_DAY;
/// That is the last values of 100,000 files.
const REMEMBERED_BYTES: u64 = 12 << 20;
/// So many streams are worth another thread.
const STREAMS_AT_ONCE: usize = 64;

/// The point or sample with the latest time. Of several with that time, it is the last to arrive.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Latest {
    /// When it was taken.
    pub time: Time,
    /// What was measured.
    pub value: Value,
}

/// The last value of each file, by the identity of its view. That changes with its content, so nothing here goes stale.
pub struct LastValues(Cache<(u64, u64), Option<Latest>, ByMemory>);

#[derive(Clone)]
struct ByMemory;

impl<Key> Weighter<Key, Option<Latest>> for ByMemory {
    fn weight(&self, _: &Key, latest: &Option<Latest>) -> u64 {
        let text = if let Some(Latest { value: Value::Text(text), .. }) = latest { text.len() } else { 0 };
        // The cache's own entry takes about twice as much.
        (3 * size_of::<Latest>() + text) as u64
    }
}

impl Default for LastValues {
    fn default() -> Self {
        Self(Cache::with_weighter(4096, REMEMBERED_BYTES, ByMemory))
    }
}

impl Reader {
    /// It reads one block of the newest file, and none if that has not changed since the last time.
    pub fn latest(&self, id: StreamId) -> Result<Option<Latest>> {
        check_has_packets(id)?;
        let mut snapshot = self.newest_files(id, Freshness::Lately(TRUSTED_CHECK))?;
        let mut in_tree = self.latest_of_layer(&snapshot, &snapshot.files)?;
        // The newest year may hold only records without samples.
        if let (None, Some(newest)) = (&in_tree, snapshot.files.last()) {
            let days = Window::new(newest.days.first.start(), Time::MAX).extended_back(MAX_LOOK_BACK_NANOS);
            let earlier = self.snapshot_for(days, id, days, Window::EMPTY)?;
            in_tree = self.latest_of_layer(&earlier, &earlier.files)?;
        }
        let [cold, parked] = [&snapshot.cold, &snapshot.parked].map(|files| self.latest_of_layer(&snapshot, files));
        let latest = later(later(cold?, in_tree), parked?);
        let Some(last) = snapshot.buffered_summaries(Window::ALL).iter().map(|summary| summary.last()).max() else {
            return Ok(latest);
        };
        (snapshot.cold, snapshot.files, snapshot.parked) = Default::default();
        Ok(later(latest, search(&snapshot, last)?))
    }

    /// Like [`Reader::latest`] for each of these, on all cores. It fails only by `step`.
    pub fn latest_of(&self, ids: &[StreamId], step: &StepHook) -> Result<Vec<Result<Option<Latest>>>> {
        let mut found = Vec::from_iter(ids.chunks(STREAMS_AT_ONCE).map(|ids| (ids, Ok(Vec::new()))));
        self.cores.for_each(found.iter_mut(), ids.len() / STREAMS_AT_ONCE, |(ids, found)| {
            *found = ids.iter().map(|id| step().map(|()| self.latest(*id))).collect();
        });
        Ok(found.into_iter().map(|(_, found)| found).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    fn latest_of_layer(&self, snapshot: &Snapshot, files: &[FileRef]) -> Result<Option<Latest>> {
        let (id, mut latest) = (snapshot.id(), None::<Latest>);
        // Only a miniSEED record has samples after the days of its file.
        let overhang_nanos = if matches!(id, StreamId::Channel(_)) { Packet::MAX_DURATION_NANOS } else { 0 };
        let oldest =
            files.last().map_or(Time::MIN, |newest| newest.days.first.start()).plus_nanos(-MAX_LOOK_BACK_NANOS);
        for file in files.iter().rev() {
            let to_beat = latest.as_ref().map_or(oldest, |latest| latest.time);
            if file.days.last.end().plus_nanos(overhang_nanos) <= to_beat {
                break;
            } else if latest.is_some() && file.meta(id)?.trailer.last <= to_beat {
                continue;
            }
            let read = || {
                let trailer = file.meta(id)?.trailer;
                let has_samples = [Kind::Points, Kind::Raw, Kind::MiniSeed].into_iter().any(|kind| trailer.holds(kind));
                let alone = Snapshot::of_files(&snapshot.held().0, Vec::new(), vec![file.clone()]);
                if has_samples { search(&alone, trailer.last) } else { Ok(None) }
            };
            latest = later(self.last_values.0.get_or_insert_with(&file.view.identity(), read)?, latest);
        }
        Ok(latest)
    }
}

/// With equal times, the one that `arrived_later`.
fn later(earlier: Option<Latest>, arrived_later: Option<Latest>) -> Option<Latest> {
    earlier.into_iter().chain(arrived_later).max_by_key(|latest| latest.time)
}

/// Reads ever longer windows that reach back from `last`, the last instant that is covered, until one has a sample.
fn search(snapshot: &Snapshot, last: Time) -> Result<Option<Latest>> {
    let mut nanos = 1;
    loop {
        let (window, mut latest) = (Window::new(last.plus_nanos(1 - nanos), Time::MAX), None);
        for piece in Merge::new(snapshot.pieces(window, |_| true)).within(window) {
            let packet = match piece? {
                Piece::Points(points, _) => points.into(),
                Piece::Block(block) => decode(snapshot.id(), &block)?,
                Piece::Item(_) => continue,
            };
            latest = later(latest, Columns::of(packet)?.cut(window).last().map(|(time, value)| Latest { time, value }));
        }
        if latest.is_some() || nanos == MAX_LOOK_BACK_NANOS {
            return Ok(latest);
        }
        nanos = MAX_LOOK_BACK_NANOS.min(nanos * 1024);
    }
}
