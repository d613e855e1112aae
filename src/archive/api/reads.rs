//! The reads and listings that the project's own protocols and tests need.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Archive;
use crate::archive::arrivals::PointFollower;
use crate::archive::read::{
    Aggregation, Calendar, CoverageReader, Latest, Listed, Packets, PointReader, StepHook, unlimited,
};
use crate::archive::subscribe::{Choose, Interest, Order, Subscription};
use crate::archive::tree::{NamedStream, Page, Selector};
use crate::model::{Channel, Intervals, Pattern, Result, Stamp, Stream, StreamId, StreamInfo, TagFilter, Window};

/// Unstable: these may change or go in any release.
#[doc(hidden)]
impl Archive {
    /// Whether reading this window has to wait for another place.
    #[inline]
    pub fn is_cold(&self, id: StreamId, window: Window) -> bool {
        self.engine.catalog.cold().has_any(self.resolve(id), window)
    }

    /// The sorted channels that may have records in `window`. Only the first call for a year reads its directories.
    pub fn channels(&self, window: Window) -> Result<Vec<Channel>> {
        Ok(self.open_engine()?.index.select(Selector::Channels(window))?.channels())
    }

    /// From a channel's first instant to the first that it does not cover. Only its first file and last month are opened.
    pub fn span(&self, channel: Channel) -> Result<Option<Window>> {
        self.open_engine()?.reader.span(StreamId::Channel(channel))
    }

    /// What the stream covers of `window` at this moment.
    pub fn coverage(&self, id: StreamId, window: Window) -> Result<CoverageReader> {
        self.open_engine()?.reader.coverage(self.resolve(id), window)
    }

    /// Every record that will ever have this stamp or a lower one is visible.
    pub fn horizon(&self) -> Stamp {
        self.engine.sequencer.feed().horizon()
    }

    /// Follows the channels for which `choose` gives an interest. `widest` must contain all of those.
    pub fn subscribe_with(&self, order: Order, widest: Interest, choose: Choose) -> Subscription {
        Subscription::new(Arc::clone(&self.engine.subscriptions), order, widest, choose)
    }

    /// Follows the points that are written from now on.
    pub(crate) fn follow_points(&self) -> Result<PointFollower> {
        Ok(PointFollower::new(self.open_engine()?.sequencer.points()))
    }

    /// The stream that `id` leads to, with its label and its name. It fails if something that may tell cannot be read.
    pub fn labelled(&self, id: StreamId) -> Result<Stream> {
        self.named(self.open_engine()?.index.labelled(self.resolve(id))?)
    }

    /// Like [`Archive::streams`], as if only the `visible` streams were there.
    pub fn streams_among(&self, pattern: &Pattern, visible: impl Fn(&StreamInfo) -> bool) -> Result<Vec<StreamInfo>> {
        self.open_engine()?.reader.streams_among(pattern, visible)
    }

    /// Like [`Archive::streams`], in steps. `may_select` is asked about each stream, and `choose` about those together.
    pub(crate) fn streams_chosen(
        &self,
        pattern: &Pattern,
        may_select: impl Fn(&Stream) -> Result<bool>,
        choose: impl FnOnce(&mut Vec<StreamInfo>) -> Result<BTreeSet<StreamId>>,
    ) -> Result<Vec<StreamInfo>> {
        self.open_engine()?.reader.streams_chosen(pattern, may_select, choose)
    }

    pub fn query_points(&self, id: StreamId, window: Window) -> Result<PointReader> {
        self.open_engine()?.reader.query_points(self.resolve(id), window, &unlimited())
    }

    /// Like [`Archive::query`]. An error of `step` ends the read.
    pub(crate) fn query_within(&self, id: StreamId, window: Window, step: &StepHook) -> Result<Packets> {
        self.open_engine()?.reader.query(self.resolve(id), window, step)
    }

    /// Like [`Archive::query_points_within`], on a thread that must not wait for the disk. `None` if it would have to.
    pub fn query_cached_points(&self, id: StreamId, window: Window, step: &StepHook) -> Option<PointReader> {
        self.open_engine().ok()?.reader.query_cached_points(self.resolve(id), window, step)
    }

    /// Like [`Archive::query_points`]. An error of `step` ends the read.
    pub(crate) fn query_points_within(&self, id: StreamId, window: Window, step: &StepHook) -> Result<PointReader> {
        self.open_engine()?.reader.query_points(self.resolve(id), window, step)
    }

    /// Like [`Archive::aggregate`]. An error of `step` ends it.
    pub(crate) fn aggregate_within(
        &self,
        streams: Vec<StreamId>,
        window: Window,
        intervals: &Intervals,
        step: &StepHook,
    ) -> Result<Aggregation> {
        let streams = streams.into_iter().map(|id| self.resolve(id)).collect();
        Aggregation::new(&self.open_engine()?.reader, streams, window, *intervals, step)
    }

    /// Like [`Archive::latest`] for each of these. An error of `step` ends it.
    pub fn latest_of(&self, streams: &[StreamId], step: &StepHook) -> Result<Vec<Result<Option<Latest>>>> {
        self.open_engine()?.reader.latest_of(&Vec::from_iter(streams.iter().map(|id| self.resolve(*id))), step)
    }

    /// Visits the streams whose names begin with `prefix`, in order and under a lock. Only the first call walks the tree.
    pub fn names(&self, prefix: &str, visit: impl FnMut(&NamedStream)) -> Result<()> {
        self.open_engine()?.index.names(prefix, visit)
    }

    /// Fails if [`Archive::names`] may have missed a stream that has data in `window`.
    pub fn check_searched(&self, window: Window) -> Result<()> {
        self.open_engine()?.index.check_searched(window)
    }

    /// Like [`Archive::select`] for what has data in `window`, as if only the `visible` streams were there.
    pub(crate) fn select_among(
        &self,
        pattern: &Pattern,
        filters: &[TagFilter],
        window: Window,
        visible: impl Fn(&NamedStream) -> bool,
    ) -> Result<Vec<Stream>> {
        self.open_engine()?.index.choose(pattern, filters, window, visible)
    }

    /// For each of these named streams whether it may be written: it is known, or there are fewer than `most`.
    pub fn admit(&self, streams: &[Stream], most: usize) -> Result<Vec<bool>> {
        self.open_engine()?.index.admit(streams, most)
    }

    /// Begins to find what each day that touches `window` holds.
    pub(crate) fn calendar(&self, id: StreamId, window: Window) -> Result<Calendar> {
        Calendar::new(&self.open_engine()?.reader, self.resolve(id), window)
    }

    /// Up to `limit` of the `chosen` streams whose names come `after` this one. Only the first call walks the tree.
    pub(crate) fn page_of_streams(
        &self,
        chosen: impl Fn(&NamedStream) -> bool,
        after: &str,
        limit: usize,
    ) -> Result<Page<Listed>> {
        self.open_engine()?.reader.page_of_streams(chosen, after, limit)
    }

    /// `None` if the stream has nothing.
    pub(crate) fn info(&self, id: StreamId) -> Result<Option<StreamInfo>> {
        let engine = self.open_engine()?;
        engine.catalog.years().notice_moves();
        Ok(engine.reader.info(self.resolve(id), &engine.catalog.years_in(Window::ALL)))
    }
}
