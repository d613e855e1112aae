//! Finding out which streams there are, from the tree and the buffers.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::buffer::Buffer;
use super::catalog::{FileRef, Slot};
use super::engine::Engine;
use super::snapshot::Snapshot;
use super::tree::{self, Found};
use crate::model::{Finding, Kind, Pattern, Result, Stamp, Stream, StreamId, StreamInfo, Time, Window};

/// Streams, each with the years in which it may have files.
pub type Inventory = BTreeMap<StreamId, Vec<i32>>;

impl Engine {
    /// Walks the whole tree. What is out of reach or out of place goes to `findings`.
    pub fn inventory(&self, findings: &mut Vec<Finding>) -> Result<Inventory> {
        self.walk_all(|_| true, |found| self.note_astray(found, findings))
    }

    /// Like [`Engine::inventory`], for the `wanted` years.
    pub fn inventory_of(&self, wanted: impl Fn(&i32) -> bool, findings: &mut Vec<Finding>) -> Result<Inventory> {
        let mut inventory =
            self.walk_all(|year| year.is_some_and(|year| wanted(&year)), |found| self.note_astray(found, findings))?;
        inventory.retain(|id, _| !id.is_timeless());
        Ok(inventory)
    }

    /// The sorted streams that may have files in a year, or with `None` outside the years.
    pub fn streams_of_part(&self, year: Option<i32>, findings: &mut Vec<Finding>) -> Result<Vec<StreamId>> {
        let inventory = self.walk_all(|part| part == year, |found| self.note_astray(found, findings))?;
        Ok(inventory.into_keys().filter(|id| id.is_timeless() == year.is_none()).collect())
    }

    fn note_astray(&self, found: Found, findings: &mut Vec<Finding>) -> Result<()> {
        match found {
            Found::Misplaced(path) => {
                let problem = "it lies in the wrong directory, so it is not served; import it".to_owned();
                findings.push(Finding { path, problem, ..Finding::default() });
            }
            Found::Unreadable(error) => findings.push(Finding::of(error, &self.root)),
            Found::File(_) | Found::OutOfReach(..) | Found::Temporary(_) => {}
        }
        Ok(())
    }

    /// The streams that `pattern` may select; for some only their label can tell. Fails if a part is out of reach.
    pub fn candidates(&self, pattern: &Pattern) -> Result<Inventory> {
        if let Some(named) = pattern.candidates() {
            return Ok(named.iter().map(|id| (*id, self.catalog.years_in(Window::ALL))).collect());
        }
        let mut inventory =
            self.walk_all(|_| true, |found| if let Found::Unreadable(error) = found { Err(error) } else { Ok(()) })?;
        inventory.retain(|id, _| matches!(id, StreamId::Uuid(_)) || pattern.matches_id(*id));
        Ok(inventory)
    }

    /// `wanted` is asked about each year, and about `None` for the files outside the years.
    fn walk_all(
        &self,
        wanted: impl Fn(Option<i32>) -> bool,
        mut on_other: impl FnMut(Found) -> Result<()>,
    ) -> Result<Inventory> {
        // Before the walk, so that a stream whose first file appears during it is not missed.
        let buffered = self.buffers.lock().ids();
        // Before and after it, since a file may be recalled or moved meanwhile.
        let cold = self.cold.layer.ids();
        let mut inventory: Inventory = Inventory::new();
        for year in self.catalog.years_in(Window::ALL).into_iter().filter(|year| wanted(Some(*year))) {
            tree::walk(&self.volume, &self.root, year, &mut |found| {
                let Found::File(id) = found else { return on_other(found) };
                let years = inventory.entry(id).or_default();
                years.extend((years.last() != Some(&year)).then_some(year));
                self.check_open()
            })?;
        }
        if wanted(None) {
            tree::walk_timeless(&self.volume, &self.root, &mut |found| match found {
                // Whoever lists the files of one that is out of reach meets the error again.
                Found::File(id) | Found::OutOfReach(id, _) => {
                    inventory.insert(id, Vec::new());
                    Ok(())
                }
                other => on_other(other),
            })?;
        }
        let years = self.catalog.years_in(Window::ALL);
        inventory.extend(buffered.into_iter().map(|id| (id, years.clone())));
        for id in cold.into_iter().chain(self.cold.layer.ids()) {
            inventory.entry(id).or_insert_with(|| years.clone());
        }
        Ok(inventory)
    }

    /// The files of a stream, with the slot that must outlive them. A year that cannot be listed is a finding.
    pub fn files_of(&self, id: StreamId, years: &[i32], findings: &mut Vec<Finding>) -> (Arc<Slot>, Vec<FileRef>) {
        let slot = self.catalog.slot(id);
        let mut shelf = slot.shelf.lock();
        let errors =
            tree::years_to_list(id, years).iter().filter_map(|year| self.catalog.list(id, &mut shelf, *year).err());
        findings.extend(errors.map(|error| Finding::of(error, &self.root)));
        let files = shelf.files_in(Window::ALL).to_vec();
        drop(shelf);
        (slot, files)
    }

    pub fn labelled(&self, id: StreamId) -> Result<Stream> {
        // Before the files, so that a label which moves there meanwhile is not missed.
        let mut stream = self.buffers.lock().stream(id);
        if stream.label().is_some() {
            return Ok(stream);
        }
        let years = self.catalog.years_in(Window::ALL);
        let snapshot = self.snapshot_with(id, &years, [Window::ALL; 2], |_| Buffer::default())?;
        let mut failure = None;
        for file in snapshot.files.iter().rev().chain(&snapshot.cold) {
            match file.meta(id) {
                Ok(meta) => stream = meta.stream.clone(),
                Err(error) => failure = Some(error),
            }
            if stream.label().is_some() {
                return Ok(stream);
            }
        }
        failure.map_or(Ok(stream), Err)
    }

    /// `None` if the stream has nothing.
    pub fn describe(&self, id: StreamId, years: &[i32]) -> Option<StreamInfo> {
        let mut findings = Vec::new();
        let (slot, _) = self.files_of(id, years, &mut findings);
        let stream = self.buffers.lock().stream(id);
        let snapshot = self.snapshot_of(id, &[], Window::ALL, Window::ALL);
        let times = |first, last, newest| [first, last].map(|time| listed_time(id, time, newest));
        let (first, last, kinds, problems) = (Time::MAX, Time::MIN, Vec::new(), Vec::new());
        let mut info = StreamInfo { stream, first, last, records: 0, files: 0, bytes: 0, kinds, problems };
        let snapshot = snapshot.unwrap_or_else(|_| Snapshot::of_files(&slot, Vec::new(), Vec::new()));
        for file in snapshot.cold.iter().chain(&snapshot.files) {
            (info.files, info.bytes) = (info.files + 1, info.bytes + file.view.len);
            match file.meta(id) {
                Ok(meta) => {
                    let trailer = &meta.trailer;
                    let kinds = Kind::ALL.into_iter().filter(|kind| trailer.holds(*kind));
                    add(&mut info, times(trailer.first, trailer.last, trailer.newest), trailer.records, kinds);
                    info.stream = info.stream.max(meta.stream.clone());
                }
                Err(error) => {
                    add(&mut info, file.named_span(), 0, []);
                    findings.push(Finding::of(error, &self.root));
                }
            }
        }
        let points = snapshot.buffer.points().times();
        if let Some((first, last)) = points.first().zip(points.last()) {
            add(&mut info, [*first, *last], points.len() as u64, [Kind::Points]);
        }
        for summary in snapshot.buffer.blocks_starting_in(Window::ALL).map(|block| &block.summary) {
            add(
                &mut info,
                times(summary.start, summary.last(), summary.stamp),
                summary.records(),
                [summary.format.kind()],
            );
        }
        info.kinds.sort_unstable();
        info.problems = findings.iter().map(Finding::to_string).collect();
        if info.first > info.last {
            (info.first, info.last) = Default::default();
            return (!info.problems.is_empty()).then_some(info);
        }
        Some(info)
    }
}

/// Items without a time tell when they were last written instead.
pub fn listed_time(id: StreamId, time: Time, newest: Stamp) -> Time {
    if id.is_timeless() { newest.time() } else { time }
}

fn add(info: &mut StreamInfo, [first, last]: [Time; 2], records: u64, kinds: impl IntoIterator<Item = Kind>) {
    (info.first, info.last) = (info.first.min(first), info.last.max(last));
    info.records = info.records.saturating_add(records);
    for kind in kinds {
        if !info.kinds.contains(&kind) {
            info.kinds.push(kind);
        }
    }
}
