//! Which streams a pattern selects, for a listing or for a deletion.

use std::collections::BTreeSet;

use super::Reader;
use super::coverage::Depth;
use super::packets::unlimited;
use super::snapshot::Snapshot;
use crate::archive::tree::{Freshness, Inventory, NamedStream, Page, Selected, Selector, Unlisted};
use crate::model::{Error, Finding, Pattern, Result, Revision, Selection, Stream, StreamId, StreamInfo, Time, Window};

/// A stream on a page of the listing by name.
pub struct Listed {
    pub stream: Stream,
    /// The last instant that its data covers. `None` if its newest file cannot be read.
    pub last: Option<Time>,
}

impl Reader {
    /// Up to `limit` of the `chosen` streams whose names come `after` this one. Only the first call walks the tree.
    pub fn page_of_streams(
        &self,
        chosen: impl Fn(&NamedStream) -> bool,
        after: &str,
        limit: usize,
    ) -> Result<Page<Listed>> {
        let Page { streams, total, next } = self.index.page(chosen, after, limit)?;
        let listed =
            |stream: Stream| self.last_instant(stream.id()).transpose().map(|last| Listed { stream, last: last.ok() });
        Ok(Page { streams: streams.into_iter().filter_map(listed).collect(), total, next })
    }

    /// `None` if the stream has nothing.
    pub fn info(&self, id: StreamId, years: &[i32]) -> Option<StreamInfo> {
        let buffered = self.buffers.lock().stream(id);
        let (mut snapshot, unlisted) = self.gather_all(id, years);
        let repeats = snapshot.drop_repeats(Window::ALL, &Selection::All).err();
        let hidden = snapshot.count_hidden(&unlimited());
        let metas = snapshot.all_files().filter_map(|file| file.meta(id).ok());
        self.index.adopt(id, metas.fold(None, |newest, meta| Revision::newest(newest, meta.description.clone())));
        let (mut info, unread) = self.coverage_of(snapshot, Window::ALL).extent(Depth::All);
        // What keeps them from being counted is a problem of some file, and is told of that.
        info.records = info.records.saturating_sub(hidden.unwrap_or(0));
        let mut errors =
            Vec::from_iter(unlisted.into_iter().filter_map(|(_, cause)| cause).chain(repeats).chain(unread));
        let is_empty = info.first > info.last;
        if is_empty && errors.is_empty() {
            return None;
        } else if is_empty {
            (info.first, info.last) = Default::default();
        }
        info.stream = info.stream.max(buffered);
        if info.stream.may_lack_label() {
            match self.index.labels().get(id) {
                Ok(known) => info.stream = known.unwrap_or(id.into()),
                Err(lost) => errors.push(lost),
            }
        }
        errors.extend(self.index.descriptions().failure());
        info.description = self.index.descriptions().of(id);
        info.stream = info.stream.named(info.description.name.as_deref());
        info.problems = errors.into_iter().map(|error| Finding::of(error, self.env.root()).to_string()).collect();
        Some(info)
    }

    /// From a stream's first instant to the first that it does not cover. A year that cannot be reached counts as empty.
    pub fn span(&self, id: StreamId) -> Result<Option<Window>> {
        let snapshot = self.snapshot_for(Window::EMPTY, id, Window::ALL, Window::ALL)?;
        let (StreamInfo { first, last, .. }, _) = self.coverage_of(snapshot, Window::ALL).extent(Depth::Ends);
        Ok((first <= last).then(|| Window::new(first, last.plus_nanos(1))))
    }

    /// `None` if the stream has nothing.
    fn last_instant(&self, id: StreamId) -> Result<Option<Time>> {
        let newest = self.newest_files(id, Freshness::Checked)?;
        let (StreamInfo { first, last, .. }, errors) = self.coverage_of(newest, Window::ALL).extent(Depth::Newest);
        errors.into_iter().next().map_or(Ok((first <= last).then_some(last)), Err)
    }

    /// Of the tree it lists only the newest year that has a file, and of the buffers it copies only the end.
    pub(super) fn newest_files(&self, id: StreamId, freshness: Freshness) -> Result<Snapshot> {
        let mut years = self.catalog.years_in(Window::ALL);
        loop {
            let year = years.pop();
            let (snapshot, unlisted) =
                self.gather(id, year.as_slice(), [Window::ALL; 2], freshness, |buffers| buffers.select_last(id));
            unlisted.into_iter().find_map(|(_, cause)| cause).map_or(Ok(()), Err)?;
            let newest_year = snapshot.files.last().map(|file| file.days.first.year());
            if year.is_none() || newest_year >= year || id.is_timeless() {
                return Ok(snapshot);
            }
        }
    }

    fn gather_all(&self, id: StreamId, years: &[i32]) -> (Snapshot, Unlisted) {
        self.gather(id, years, [Window::ALL; 2], Freshness::Checked, |buffers| buffers.select(id, Window::ALL))
    }

    pub fn streams(&self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        self.streams_among(pattern, |_| true)
    }

    /// Selects as if only the `visible` streams were there, so that the answer tells nothing of the others.
    pub fn streams_among(&self, pattern: &Pattern, visible: impl Fn(&StreamInfo) -> bool) -> Result<Vec<StreamInfo>> {
        self.streams_chosen(
            pattern,
            |stream| Ok(pattern.may_select(stream)),
            |streams| {
                streams.retain(visible);
                Ok(pattern.choose(streams).listed)
            },
        )
    }

    /// A listing that its caller can end, by an error of either function.
    ///
    /// `may_select` is asked once about each candidate, and `choose` then tells which of those streams are meant.
    pub fn streams_chosen(
        &self,
        pattern: &Pattern,
        may_select: impl Fn(&Stream) -> Result<bool>,
        choose: impl FnOnce(&mut Vec<StreamInfo>) -> Result<BTreeSet<StreamId>>,
    ) -> Result<Vec<StreamInfo>> {
        let Selected { streams: candidates, unsearched, .. } = self.index.select(Selector::Candidates(pattern))?;
        let mut streams = self.info_of_all(&candidates, may_select)?;
        let listed = choose(&mut streams)?;
        streams.retain(|info| listed.contains(&info.stream.id()));
        streams.sort_by_cached_key(|info| info.stream.to_string());
        // Further streams may lie where the walk could not look, and the answer must not seem whole.
        for (year, cause) in unsearched {
            let Some(first) = streams.first_mut() else { return Err(cause) };
            let problem = Finding::of(cause, self.env.root()).to_string();
            first.problems.extend((!first.problems.contains(&problem)).then_some(problem));
            first.unsearched_years.extend(year);
        }
        Ok(streams)
    }

    /// The streams that an order to delete `window` by `pattern` concerns, and the directories that may hide more.
    ///
    /// It fails if the pattern has more than one meaning.
    pub fn select_for_deletion(&self, pattern: &Pattern, window: Window) -> Result<(Inventory, Vec<Finding>)> {
        let Selected { streams: mut selected, mut unsearched, .. } =
            self.index.select(Selector::Candidates(pattern))?;
        let streams = self.info_of_all(&selected, |stream| Ok(pattern.may_select(stream)))?;
        let ids = pattern.choose(&streams).for_deletion(pattern)?;
        self.check_is_no_former_name(pattern, &ids)?;
        selected.retain(|id, _| ids.contains(id));
        unsearched.retain(|(year, _)| year.map_or(window == Window::ALL, |year| window.touches_year(year)));
        Ok((selected, unsearched.into_iter().map(|(_, cause)| Finding::of(cause, self.env.root())).collect()))
    }

    /// A purge that is run twice must not take a name for a list, or a wildcard, once that stream has no data left.
    pub fn check_is_no_former_name(&self, pattern: &Pattern, selected: &BTreeSet<StreamId>) -> Result<()> {
        let name = pattern.to_string().parse::<Stream>().ok().filter(|_| !pattern.is_star() && !pattern.is_fixed());
        let others = name
            .map(|name| self.index.descriptions().resolve(name.id()))
            .filter(|id| !selected.is_empty() && !selected.contains(id));
        if others.is_some_and(|id| {
            matches!(self.index.labels().get(id), Ok(Some(_))) || self.index.descriptions().has_name(id)
        }) {
            return Err(Error::invalid(format!(
                "nothing is deleted, because \"{pattern:.200}\" is also the name of a stream that has no data now; to \
                 mean other streams, give the parts one at a time, or double a *"
            )));
        }
        Ok(())
    }

    /// Those of the `candidates` that are wanted and have anything.
    fn info_of_all(
        &self,
        candidates: &Inventory,
        is_wanted: impl Fn(&Stream) -> Result<bool>,
    ) -> Result<Vec<StreamInfo>> {
        let mut streams = Vec::new();
        for (&id, years) in candidates {
            // Only the files of a UUID can tell its label.
            let is_named = !matches!(id, StreamId::Uuid(_)) && !self.index.descriptions().has_name(id);
            if (!is_named || is_wanted(&id.into())?)
                && let Some(info) = self.info(id, years)
                && (is_named || is_wanted(&info.stream)?)
            {
                streams.push(info);
            }
        }
        Ok(streams)
    }
}
