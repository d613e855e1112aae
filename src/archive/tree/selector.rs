//! Choosing streams. Every listing and every task finds its streams here, by the one walk of the tree.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::index::StreamIndex;
use super::layout::Found;
use super::name_index::NamedStream;
use crate::model::{Channel, Error, Finding, Packet, Pattern, Result, Stream, StreamId, TagFilter, Window};

/// Streams, each with the years in which it may have files.
pub type Inventory = BTreeMap<StreamId, Vec<i32>>;

/// Which streams are wanted.
#[derive(Clone, Copy)]
pub enum Selector<'a> {
    All,
    /// Those that the pattern may select, once their labels are known. Plain names cost no walk.
    Candidates(&'a Pattern),
    /// Those with files in the directory of a year.
    Year(i32),
    /// Lines and blobs.
    OutsideYears,
    /// The channels that may have records in a window. Each year is walked once, and a purged channel stays listed.
    Channels(Window),
}

/// What a [`Selector`] has found.
#[derive(Default)]
pub struct Selected {
    pub streams: Inventory,
    /// Why directories could not be read, each with its year if it has one. They may hide further streams.
    pub unsearched: Vec<(Option<i32>, Error)>,
    /// Left by rewrites, or being written by them.
    pub temporaries: Vec<PathBuf>,
    misplaced: Vec<PathBuf>,
}

impl Selector<'_> {
    /// A year, or with `None` what lies outside the years.
    pub fn part(year: Option<i32>) -> Self {
        year.map_or(Self::OutsideYears, Self::Year)
    }
}

impl Selected {
    /// The streams. What is out of reach or out of place goes to `findings`.
    pub fn into_streams(self, root: &Path, findings: &mut Vec<Finding>) -> Inventory {
        let problem = "it lies in the wrong directory, so it is not served; import it";
        let misplaced =
            self.misplaced.into_iter().map(|path| Finding { path, problem: problem.into(), ..Finding::default() });
        findings.extend(misplaced.chain(self.unsearched.into_iter().map(|(_, cause)| Finding::of(cause, root))));
        self.streams
    }

    /// The channels among the streams, sorted.
    pub fn channels(&self) -> Vec<Channel> {
        self.streams
            .keys()
            .filter_map(|id| if let StreamId::Channel(channel) = id { Some(*channel) } else { None })
            .collect()
    }
}

impl StreamIndex {
    pub fn select(&self, selector: Selector) -> Result<Selected> {
        let mut selected = Selected::default();
        match selector {
            Selector::Candidates(pattern) if let Some(named) = pattern.candidates() => {
                self.catalog.years().notice_moves();
                let ids =
                    named.iter().map(|id| if pattern.is_fixed() { *id } else { self.descriptions().resolve(*id) });
                selected.streams.extend(ids.map(|id| (id, self.catalog.years_in(Window::ALL))));
            }
            Selector::All | Selector::Candidates(_) => self.select_all(&mut selected)?,
            Selector::Year(year) => self.walk(Some(year), &mut selected)?,
            Selector::OutsideYears => {
                let unfiled = self.unfiled().into_iter().filter(|id| id.is_timeless());
                selected.streams.extend(unfiled.map(|id| (id, Vec::new())));
                self.walk(None, &mut selected)?;
            }
            Selector::Channels(window) => {
                let channels = self.channels_in(window)?.into_iter();
                selected.streams = channels.map(|channel| (StreamId::Channel(channel), Vec::new())).collect();
            }
        }
        Ok(selected)
    }

    /// The `visible` streams of samples that `pattern` and all `filters` select, in order of name. It reads no file.
    ///
    /// It fails if a part of the tree that cannot be read may hide more of them in `window`.
    pub fn choose(
        &self,
        pattern: &Pattern,
        filters: &[TagFilter],
        window: Window,
        visible: impl Fn(&NamedStream) -> bool,
    ) -> Result<Vec<Stream>> {
        let mut streams = Vec::new();
        self.names("", |known| {
            let has_samples = !matches!(known.stream.id(), StreamId::Table(_));
            streams.extend(
                (has_samples && pattern.may_select(&known.stream) && visible(known)).then(|| known.stream.clone()),
            );
        })?;
        let listed = pattern.choose_among(&Vec::from_iter(&streams), &[]).listed;
        if pattern.candidates().is_none() || listed.is_empty() {
            self.check_searched(window)?;
        }
        if let Some(lost) = self.descriptions().failure().filter(|_| !filters.is_empty()) {
            return Err(lost);
        }
        let has_tag =
            |stream: &Stream, filter: &TagFilter| filter.matches(stream, &self.descriptions().of(stream.id()));
        streams.retain(|stream| listed.contains(&stream.id()) && filters.iter().all(|filter| has_tag(stream, filter)));
        Ok(streams)
    }

    /// The streams with buffered or parked records. They are asked before a walk, which finds what leaves them meanwhile.
    fn unfiled(&self) -> Vec<StreamId> {
        let buffered = self.buffers.lock().ids();
        [buffered, self.catalog.parking().ids()].concat()
    }

    fn select_all(&self, selected: &mut Selected) -> Result<()> {
        // The cold layer is asked before and after the walk, since a file may be recalled or moved meanwhile.
        let (unfiled, cold) = (self.unfiled(), self.catalog.cold().ids());
        self.catalog.years().notice_moves();
        self.catalog.years_in(Window::ALL).into_iter().try_for_each(|year| self.walk(Some(year), selected))?;
        // Whoever lists a stream's files there meets the error again, if it concerns that stream.
        let unreadable = BTreeSet::from_iter(selected.unsearched.iter().filter_map(|(year, _)| *year));
        for years in selected.streams.values_mut().filter(|_| !unreadable.is_empty()) {
            *years = BTreeSet::from_iter(years.iter().chain(&unreadable).copied()).into_iter().collect();
        }
        self.walk(None, selected)?;
        let years = self.catalog.years_in(Window::ALL);
        selected.streams.extend(unfiled.into_iter().map(|id| (id, years.clone())));
        for id in cold.into_iter().chain(self.catalog.cold().ids()) {
            selected.streams.entry(id).or_insert_with(|| years.clone());
        }
        Ok(())
    }

    fn channels_in(&self, window: Window) -> Result<Vec<Channel>> {
        let (years, mut all) = (self.catalog.years(), self.buffers.lock().channels());
        let parked = self.catalog.parking().ids().into_iter();
        all.extend(parked.filter_map(|id| if let StreamId::Channel(channel) = id { Some(channel) } else { None }));
        all.extend(self.catalog.cold().channels(window));
        years.notice_moves();
        // A window that lies in years which cannot be reached must not pass for one without data.
        let asked = Vec::from_iter(years.within(window).into_iter().map(|year| years.is_here(year)));
        if let [Err(cause), ..] = asked.as_slice()
            && asked.iter().all(Result::is_err)
            && window != Window::ALL
        {
            return Err(cause.clone());
        }
        for year in years.within(window.extended_back(Packet::MAX_DURATION_NANOS)) {
            let changes = years.changes_of(year);
            if self.channels.read().get(&year).is_none_or(|known| known.walked != Some(changes)) {
                self.walk(Some(year), &mut Selected::default())?;
                self.channels.write().entry(year).or_default().walked = Some(changes);
            }
            all.extend(self.channels.read().get(&year).iter().flat_map(|known| &known.channels));
        }
        Ok(all)
    }

    /// Adds what lies in `year`, or with `None` outside the years.
    fn walk(&self, year: Option<i32>, selected: &mut Selected) -> Result<()> {
        self.catalog.walk(year, &mut |found| {
            match found {
                // Whoever lists the files of one that is out of reach meets the error again.
                Found::File(id) | Found::OutOfReach(id) => {
                    let years = selected.streams.entry(id).or_default();
                    if let Some(year) = year.filter(|year| years.last() != Some(year)) {
                        years.push(year);
                        self.note_channel(id, year);
                    }
                }
                Found::Unreadable(cause) => selected.unsearched.push((year, cause)),
                Found::Temporary(path) => selected.temporaries.push(path),
                Found::Misplaced(path) => selected.misplaced.push(path),
            }
            self.env.check_open()
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::archive::env::Env;
    use crate::archive::tree::catalog::Catalog;
    use crate::archive::tree::layout;

    #[test]
    fn each_selector_finds_its_streams_by_the_names_of_their_files() {
        let (_directory, env) = Env::scratch();
        let names = [
            "2020/XX/A/BHZ/XX.A..BHZ.2020.000.data",
            "2021/XX/B/BHZ/XX.B..BHZ.2021.100.data",
            "lines/3.section",
            "2021/XX/XX.C..BHZ.2021.000.data",
        ];
        for path in names.map(|name| env.root().join(name)) {
            env.volume().create_directories(path.parent().unwrap()).unwrap();
            env.volume().recreate(&path).unwrap();
        }
        let index = StreamIndex::new(&env, &Arc::new(Catalog::open(&env, true).unwrap()), &Arc::default());
        let found = |selector| Vec::from_iter(index.select(selector).unwrap().streams.keys().map(StreamId::to_string));
        assert_eq!(found(Selector::All), ["XX.A..BHZ", "XX.B..BHZ", "@lines/3"]);
        assert_eq!(found(Selector::Year(2021)), ["XX.B..BHZ"]);
        assert_eq!(found(Selector::OutsideYears), ["@lines/3"]);
        assert_eq!(found(Selector::Channels(layout::year_window(2020))), ["XX.A..BHZ"]);

        let mut findings = Vec::new();
        index.select(Selector::All).unwrap().into_streams(env.root(), &mut findings);
        assert_eq!(Vec::from_iter(findings.into_iter().map(|finding| finding.path)), [env.root().join(names[3])]);
    }
}
