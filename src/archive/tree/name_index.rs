//! The names of all streams, in order, so that a page of a search costs no walk of the tree.
//!
//! It costs nothing until it is first asked. Then it walks the tree once, and from there on hears of every change.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::index::StreamIndex;
use super::layers::Freshness;
use super::selector::Selector;
use crate::model::{Error, Result, Stream, StreamId, Window};

/// How soon a walk that could not read everything is tried again.
const RETRY_AFTER: Duration = Duration::from_mins(1);

#[derive(Default)]
pub struct NameIndex {
    names: Mutex<ByName>,
    /// Apart from `names`, so that no checkpoint waits for a search. `None` until the first walk.
    news: Mutex<Option<News>>,
}

#[derive(Default)]
struct News {
    written: HashSet<Stream>,
    /// They lost a file, which may have been their last, or have another name.
    changed: HashSet<StreamId>,
}

#[derive(Default)]
struct ByName {
    by_name: BTreeMap<Arc<str>, NamedStream>,
    by_id: HashMap<StreamId, Arc<str>>,
    walked: Option<Instant>,
    is_complete: bool,
    /// How many changes the years had seen before that walk.
    changes: u32,
    /// How many entries the buffers had counted when their streams were last entered.
    buffer_entries: Option<u64>,
    /// Why the last walk may have missed streams, with the year if it was in one.
    unsearched: Vec<(Option<i32>, Error)>,
}

/// A stream on the name index.
pub struct NamedStream {
    pub name: Arc<str>,
    pub stream: Stream,
    /// Whether it may have a label in a file that cannot be read.
    pub is_in_doubt: bool,
}

pub struct Page<T> {
    pub streams: Vec<T>,
    /// How many were chosen, on all pages together.
    pub total: usize,
    /// The name after which the next page begins, if there is one.
    pub next: Option<Arc<str>>,
}

impl NameIndex {
    pub fn note_written(&self, stream: &Stream) {
        if let Some(news) = &mut *self.news.lock() {
            news.written.insert(stream.clone());
        }
    }

    pub fn note_changed(&self, id: StreamId) {
        if let Some(news) = &mut *self.news.lock() {
            news.changed.insert(id);
        }
    }
}

impl ByName {
    fn get(&self, id: StreamId) -> Option<&NamedStream> {
        self.by_name.get(self.by_id.get(&id)?)
    }

    /// Whether `stream` has nothing new to tell.
    fn knows(&self, stream: &Stream) -> bool {
        self.get(stream.id()).is_some_and(|known| stream.label().is_none() || stream.label() == known.stream.label())
    }

    fn insert(&mut self, stream: Stream, is_in_doubt: bool) {
        self.remove(stream.id());
        self.is_complete &= !is_in_doubt;
        let mut name: Arc<str> = stream.to_string().into();
        // A year from another archive may bring a name that is taken.
        if self.by_name.contains_key(&name) {
            name = format!("{name} ({})", stream.id()).into();
        }
        self.by_id.insert(stream.id(), Arc::clone(&name));
        self.by_name.insert(Arc::clone(&name), NamedStream { name, stream, is_in_doubt });
    }

    fn remove(&mut self, id: StreamId) {
        if let Some(name) = self.by_id.remove(&id) {
            self.by_name.remove(&name);
        }
    }
}

impl StreamIndex {
    /// Up to `limit` of the `chosen` streams whose names come `after` this one, and how many were chosen in all.
    pub fn page(&self, chosen: impl Fn(&NamedStream) -> bool, after: &str, limit: usize) -> Result<Page<Stream>> {
        let mut names = self.by_name.names.lock();
        self.update_by_name(&mut names)?;
        let (mut page, mut total, mut has_more) = (Vec::new(), 0, false);
        for known in names.by_name.values().filter(|known| chosen(known)) {
            total += 1;
            if *known.name > *after {
                has_more = page.len() == limit;
                page.extend((!has_more).then(|| (Arc::clone(&known.name), known.stream.clone())));
            }
        }
        drop(names);
        let next = page.last().filter(|_| has_more).map(|(name, _)| Arc::clone(name));
        Ok(Page { streams: page.into_iter().map(|(_, stream)| stream).collect(), total, next })
    }

    /// Visits the streams whose names begin with `prefix`, in order.
    pub fn names(&self, prefix: &str, visit: impl FnMut(&NamedStream)) -> Result<()> {
        let mut names = self.by_name.names.lock();
        self.update_by_name(&mut names)?;
        let from_prefix = names.by_name.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        from_prefix.map(|(_, known)| known).take_while(|known| known.name.starts_with(prefix)).for_each(visit);
        Ok(())
    }

    /// Fails if [`StreamIndex::names`] may have missed a stream that has data in `window`.
    pub fn check_searched(&self, window: Window) -> Result<()> {
        let names = self.by_name.names.lock();
        let missed = names.unsearched.iter().find(|(year, _)| year.is_some_and(|year| window.touches_year(year)));
        missed.map_or(Ok(()), |(_, cause)| Err(cause.clone()))
    }

    /// Calls `look` with the number of streams, and with a way to tell whether one is among them.
    pub(super) fn with_named_ids<T>(&self, look: impl FnOnce(usize, &dyn Fn(StreamId) -> bool) -> T) -> Result<T> {
        let mut names = self.by_name.names.lock();
        self.update_by_name(&mut names)?;
        Ok(look(names.by_id.len(), &|id| names.by_id.contains_key(&id)))
    }

    fn update_by_name(&self, names: &mut ByName) -> Result<()> {
        self.catalog.years().notice_moves();
        let changes = self.catalog.years().changes();
        if names.changes != changes {
            *names = ByName { changes, ..ByName::default() };
        }
        if names.walked.is_none_or(|walked| !names.is_complete && walked.elapsed() > RETRY_AFTER) {
            self.by_name.news.lock().get_or_insert_default();
            let mut findings = Vec::new();
            let selected = self.select(Selector::All)?;
            names.unsearched.clone_from(&selected.unsearched);
            let inventory = selected.into_streams(self.env.root(), &mut findings);
            names.is_complete = findings.is_empty();
            for (id, years) in inventory {
                self.env.check_open()?;
                match id {
                    _ if names.get(id).is_some_and(|known| !known.is_in_doubt) => {}
                    StreamId::Uuid(_) => self.enrol(names, id, &years),
                    _ => self.enter(names, id.into(), false),
                }
            }
            names.walked = Some(Instant::now());
        }
        // Before the news, where whatever leaves the buffers meanwhile is then found.
        let buffered = {
            let buffers = self.buffers.lock();
            let is_known = names.buffer_entries.replace(buffers.entries()) == Some(buffers.entries());
            if is_known { Vec::new() } else { buffers.labelled_streams() }
        };
        let News { written, changed } = self.by_name.news.lock().replace(News::default()).unwrap_or_default();
        let years = self.catalog.years_in(Window::ALL);
        for stream in buffered.into_iter().chain(written).chain(self.catalog.cold().ids().into_iter().map(Stream::from))
        {
            match stream.label() {
                _ if names.knows(&stream) => {}
                Some(_) => self.enter(names, stream, false),
                None => self.enrol(names, stream.id(), &years),
            }
        }
        changed.into_iter().for_each(|id| self.enrol(names, id, &years));
        Ok(())
    }

    fn enter(&self, names: &mut ByName, stream: Stream, is_in_doubt: bool) {
        names.insert(self.descriptions().named(stream), is_in_doubt || self.descriptions().failure().is_some());
    }

    /// Enters a stream with its label, or takes it out if it has nothing.
    fn enrol(&self, names: &mut ByName, id: StreamId, years: &[i32]) {
        let is_buffered = || self.buffers.lock().of(id).next().is_some();
        let (layers, unlisted, is_buffered) =
            self.catalog.layers(id, years, [Window::ALL; 2], Freshness::Checked, is_buffered);
        if is_buffered || layers.all().next().is_some() || unlisted.iter().any(|(_, cause)| cause.is_some()) {
            let labelled = self.labelled(id);
            self.enter(names, labelled.clone().unwrap_or(id.into()), labelled.is_err());
        } else {
            names.remove(id);
        }
    }
}
