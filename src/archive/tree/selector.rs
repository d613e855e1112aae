//! Finding out which streams there are, from the tree and the buffers.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::file_list::{FileRef, StreamFiles};
use super::index::label_in_sid;
use super::layout::{self, Found};
use crate::archive::engine::Engine;
use crate::archive::read::Freshness;
use crate::model::{Error, Finding, Kind, Pattern, Result, Selection, Stamp, StreamId, StreamInfo, Time, Window};

/// Streams, each with the years in which it may have files.
pub type Inventory = BTreeMap<StreamId, Vec<i32>>;
/// Why directories could not be read, each with its year if it has one.
pub type Unsearched = Vec<(Option<i32>, Error)>;

impl Engine {
    /// Walks the whole tree. What is out of reach or out of place goes to `findings`.
    pub fn inventory(&self, findings: &mut Vec<Finding>) -> Result<Inventory> {
        self.walk_all(|_| true, |_, found| self.note_astray(found, findings))
    }

    /// Like [`Engine::inventory`], for the `wanted` years.
    pub fn inventory_of(&self, wanted: impl Fn(&i32) -> bool, findings: &mut Vec<Finding>) -> Result<Inventory> {
        let mut inventory =
            self.walk_all(|year| year.is_some_and(|year| wanted(&year)), |_, found| self.note_astray(found, findings))?;
        inventory.retain(|id, _| !id.is_timeless());
        Ok(inventory)
    }

    /// The sorted streams that may have files in a year, or with `None` outside the years.
    pub fn streams_of_part(&self, year: Option<i32>, findings: &mut Vec<Finding>) -> Result<Vec<StreamId>> {
        let inventory = self.walk_all(|part| part == year, |_, found| self.note_astray(found, findings))?;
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

    /// The streams that `pattern` names or, if it has wildcards, all. Also what may hide further ones.
    pub fn candidates(&self, pattern: &Pattern) -> Result<(Inventory, Unsearched)> {
        let mut unsearched = Unsearched::new();
        if let Some(named) = pattern.candidates() {
            self.catalog.years.notice_moves();
            return Ok((named.iter().map(|id| (*id, self.catalog.years_in(Window::ALL))).collect(), unsearched));
        }
        let on_other = |year, found| {
            unsearched.extend(if let Found::Unreadable(cause) = found { Some((year, cause)) } else { None });
            Ok(())
        };
        self.walk_all(|_| true, on_other).map(|inventory| (inventory, unsearched))
    }

    /// `wanted` is asked about each year, and about `None` for the files outside the years.
    fn walk_all(
        &self,
        wanted: impl Fn(Option<i32>) -> bool,
        mut on_other: impl FnMut(Option<i32>, Found) -> Result<()>,
    ) -> Result<Inventory> {
        // Before the walk, so that a stream whose first file appears during it is not missed.
        let mut unfiled = self.buffers.lock().ids();
        unfiled.extend(self.parking.ids());
        // Before and after it, since a file may be recalled or moved meanwhile.
        let cold = self.cold.layer.ids();
        let (mut inventory, mut unreadable) = (Inventory::new(), Vec::new());
        self.catalog.years.notice_moves();
        for year in self.catalog.years_in(Window::ALL).into_iter().filter(|year| wanted(Some(*year))) {
            self.catalog.walk(Some(year), &mut |found| {
                unreadable.extend(
                    (matches!(found, Found::Unreadable(_)) && unreadable.last() != Some(&year)).then_some(year),
                );
                let Found::File(id) = found else { return on_other(Some(year), found) };
                let years = inventory.entry(id).or_default();
                if years.last() != Some(&year) {
                    years.push(year);
                    self.channels.note(id, year);
                }
                self.check_open()
            })?;
        }
        // Whoever lists a stream's files there meets the error again, if it concerns that stream.
        for years in inventory.values_mut().filter(|_| !unreadable.is_empty()) {
            *years = BTreeSet::from_iter(years.iter().chain(&unreadable).copied()).into_iter().collect();
        }
        if wanted(None) {
            self.catalog.walk(None, &mut |found| match found {
                // Whoever lists the files of one that is out of reach meets the error again.
                Found::File(id) | Found::OutOfReach(id, _) => {
                    inventory.insert(id, Vec::new());
                    Ok(())
                }
                other => on_other(None, other),
            })?;
        }
        let years = self.catalog.years_in(Window::ALL);
        inventory.extend(unfiled.into_iter().map(|id| (id, years.clone())));
        for id in cold.into_iter().chain(self.cold.layer.ids()) {
            inventory.entry(id).or_insert_with(|| years.clone());
        }
        Ok(inventory)
    }

    /// The files of a stream in `years` of the tree, with the [`StreamFiles`] that must outlive them. A year that cannot be listed
    /// is a finding.
    pub fn files_of(
        &self,
        id: StreamId,
        years: &[i32],
        findings: &mut Vec<Finding>,
    ) -> (Arc<StreamFiles>, Vec<FileRef>) {
        let (stream_files, mut files) = (self.catalog.stream_files(id), Vec::new());
        let mut list = stream_files.list.lock();
        for &year in layout::years_to_list(id, years) {
            match self.catalog.refresh(id, &mut list, year, Window::ALL) {
                Ok(_) => files.extend_from_slice(list.files_in(layout::year_window(year))),
                Err(error) => findings.push(Finding::of(error, &self.root)),
            }
        }
        drop(list);
        (stream_files, files)
    }

    /// `None` if the stream has nothing.
    pub fn describe(&self, id: StreamId, years: &[i32]) -> Option<StreamInfo> {
        let stream = self.buffers.lock().stream(id);
        let (mut snapshot, unlisted) =
            self.gather(id, years, [Window::ALL; 2], Freshness::Checked, |buffers| buffers.select(id, Window::ALL));
        let repeats = snapshot.drop_repeats(Window::ALL, &Selection::All).err();
        let mut errors = Vec::from_iter(unlisted.into_iter().filter_map(|(_, cause)| cause).chain(repeats));
        let times = |first, last, newest| [first, last].map(|time| listed_time(id, time, newest));
        let mut info = StreamInfo::empty(stream);
        for file in snapshot.all_files() {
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
                    errors.push(error);
                    let named = info.stream.may_lack_label().then(|| label_in_sid(id, file));
                    info.stream = named.flatten().unwrap_or(info.stream);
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
        let is_empty = info.first > info.last;
        if is_empty && errors.is_empty() {
            return None;
        } else if is_empty {
            (info.first, info.last) = Default::default();
        }
        if info.stream.may_lack_label() {
            self.names
                .get(id)
                .map(|known| info.stream = known.unwrap_or(id.into()))
                .unwrap_or_else(|lost| errors.push(lost));
        }
        info.problems = errors.into_iter().map(|error| Finding::of(error, &self.root).to_string()).collect();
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
