//! Which streams there are, and what they are called. All but the lists of labels and descriptions is made from the tree when it is needed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::admission::Admitted;
use super::catalog::Catalog;
use super::descriptions::Descriptions;
use super::file_list::FileRef;
use super::labels::Labels;
use super::layers::Freshness;
use super::name_index::NameIndex;
use super::name_rules::{Effect, NameRules, in_words};
use super::year_index::YearIndexes;
use crate::archive::env::Env;
use crate::archive::memory::Buffers;
use crate::file::{Content, Walker};
use crate::format::Meta;
use crate::format::description::Described;
use crate::model::{Channel, Result, Revision, Stream, StreamId, Window};

pub struct StreamIndex {
    pub(super) env: Arc<Env>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) buffers: Arc<Buffers>,
    labels: Labels,
    descriptions: Descriptions,
    name_rules: NameRules,
    year_indexes: YearIndexes,
    pub(super) channels: RwLock<BTreeMap<i32, YearChannels>>,
    pub(super) by_name: NameIndex,
    pub(super) admitted: Mutex<Admitted>,
}

/// The channels that have had a file in one year.
#[derive(Default)]
pub struct YearChannels {
    /// How many changes the years had seen when this one was last walked.
    pub walked: Option<u32>,
    pub channels: BTreeSet<Channel>,
}

impl StreamIndex {
    pub fn new(env: &Arc<Env>, catalog: &Arc<Catalog>, buffers: &Arc<Buffers>) -> Self {
        let (labels, (channels, by_name)) = (Labels::new(Arc::clone(env.volume()), &env.control()), Default::default());
        Self {
            env: Arc::clone(env),
            catalog: Arc::clone(catalog),
            buffers: Arc::clone(buffers),
            labels,
            descriptions: Descriptions::open(Arc::clone(env.volume()), &env.control()),
            name_rules: NameRules::new(env),
            year_indexes: YearIndexes::new(env, catalog),
            channels,
            by_name,
            admitted: Mutex::default(),
        }
    }

    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    pub fn descriptions(&self) -> &Descriptions {
        &self.descriptions
    }

    pub fn name_rules(&self) -> &NameRules {
        &self.name_rules
    }

    pub fn year_indexes(&self) -> &YearIndexes {
        &self.year_indexes
    }

    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// Rises whenever a stream gains or changes a name.
    pub fn name_changes(&self) -> u64 {
        self.labels.changes() + self.descriptions.changes()
    }

    /// Whether a stream has this very id: it has data, or has had a label or a description.
    pub fn is_taken(&self, id: StreamId) -> bool {
        let years = self.catalog.years_in(Window::ALL);
        let is_buffered = || self.buffers.lock().of(id).next().is_some();
        let (layers, _, is_buffered) =
            self.catalog.layers(id, &years, [Window::ALL; 2], Freshness::Checked, is_buffered);
        is_buffered
            || layers.all().next().is_some()
            || matches!(self.labels.get(id), Ok(Some(_)))
            || !self.descriptions.of(id).is_empty()
    }

    /// Takes the description that a file carries, if it is later than the known one.
    pub fn adopt(&self, id: StreamId, found: Option<Revision>) {
        let is_later = |found: &Revision| self.descriptions.revision(id).is_none_or(|known| known.time < found.time);
        if let Some(revision) = found.filter(is_later).map(|found| self.with_safe_name(id, found)) {
            let yields_name = revision.description.alias().is_some_and(|alias| alias != id && self.is_taken(alias));
            self.descriptions.note(Described { id, revision, yields_name });
            self.by_name.note_changed(id);
        }
    }

    /// A name from elsewhere must not open or expire a stream that is known here, so its own then stays.
    fn with_safe_name(&self, id: StreamId, mut found: Revision) -> Revision {
        let (own, label) = (self.descriptions.of(id).name, self.labels.get(id).ok().flatten());
        if own == found.description.name {
            return found;
        }
        let has_name = own.is_some() || label.as_ref().is_some_and(|known| known.label().is_some());
        let [before, after] =
            [&own, &found.description.name].map(|name| label.clone().unwrap_or(id.into()).named(name.as_deref()));
        let (effects, is_list_lost) = (self.name_rules.effects(&before, &after), self.descriptions.failure().is_some());
        let (harmless, harmful): (Vec<&Effect>, Vec<_>) = effects.iter().partition(|effect| effect.is_harmless);
        // The name may also be one that was given here and lost. To refuse it must then not open or expire the stream.
        let is_refused = !harmful.is_empty()
            && ((has_name && !is_list_lost) || (harmless.is_empty() && self.has_data_without(id, &found)));
        if is_refused {
            let words = in_words(&effects);
            tracing::warn!("{before} keeps its name, although files from elsewhere call it {after}, as which {words}");
            Arc::make_mut(&mut found.description).name = own;
        } else if !effects.is_empty() && !is_list_lost {
            tracing::warn!("files from elsewhere call {before} {after}, so {}", in_words(&effects));
        }
        found
    }

    /// Whether some of the stream's data has not come with this name. The last file of each year carries a stream's name.
    fn has_data_without(&self, id: StreamId, revision: &Revision) -> bool {
        let years = self.catalog.years_in(Window::ALL);
        let is_buffered = || self.buffers.lock().of(id).next().is_some();
        let (layers, _, is_buffered) =
            self.catalog.layers(id, &years, [Window::ALL; 2], Freshness::Checked, is_buffered);
        let lacks_it = |file: &FileRef| {
            let name = |meta: Arc<Meta>| meta.description.as_ref().and_then(|known| known.description.name.clone());
            file.meta(id).is_ok_and(|meta| name(meta) != revision.description.name)
        };
        let by_year = [&layers.cold, &layers.files]
            .map(|files| files.chunk_by(|one, next| one.days.first.year() == next.days.first.year()));
        (is_buffered && self.descriptions.failure().is_none())
            || by_year.into_iter().flatten().filter_map(<[_]>::last).any(lacks_it)
    }

    /// Takes the descriptions in the index of a year that has come from elsewhere.
    pub fn adopt_year(&self, year: i32) {
        self.year_indexes.descriptions(year).into_iter().for_each(|entry| self.adopt(entry.id, Some(entry.revision)));
    }

    /// The stream has a file, which lies in the directory of `year` if that is given.
    pub fn note_file(&self, stream: &Stream, year: Option<i32>) {
        self.descriptions.note_taken(stream.id());
        self.by_name.note_written(stream);
        year.into_iter().for_each(|year| self.note_channel(stream.id(), year));
    }

    /// The stream has lost a file, which may have been its last, or has another name.
    pub fn note_changed(&self, id: StreamId) {
        self.by_name.note_changed(id);
    }

    pub(super) fn note_channel(&self, id: StreamId, year: i32) {
        if let StreamId::Channel(channel) = id {
            self.channels.write().entry(year).or_default().channels.insert(channel);
        }
    }

    /// The stream with its label, if it has ever had one. Fails if something that may tell cannot be read.
    pub fn labelled(&self, id: StreamId) -> Result<Stream> {
        // The buffers come before the files, so that a label which moves there meanwhile is not missed.
        let stream = self.buffers.lock().stream(id);
        if !stream.may_lack_label() {
            return Ok(stream);
        }
        let mut failure = match self.labels.get(id) {
            Ok(Some(known)) => return Ok(known),
            unknown => unknown.err(),
        };
        let years = self.catalog.years_in(Window::ALL);
        let (layers, unlisted, ()) = self.catalog.layers(id, &years, [Window::ALL; 2], Freshness::Checked, || ());
        for file in layers.all().rev() {
            let found = file.meta(id).map(|meta| Some(meta.stream.clone())).unwrap_or_else(|cause| {
                failure = Some(cause);
                label_in_sid(id, file)
            });
            if let Some(found) = found.filter(|found| found.label().is_some()) {
                self.labels.note([&found]);
                return Ok(found);
            }
        }
        failure.or(unlisted.into_iter().find_map(|(_, cause)| cause)).map_or(Ok(stream), Err)
    }
}

/// The stream with the label that the SID chunks of a file give it. They outlast damage to its end.
pub fn label_in_sid(id: StreamId, file: &FileRef) -> Option<Stream> {
    let chunks = Stream::from(id).may_lack_label().then(|| Walker::new(&file.view))?;
    chunks.map_while(Result::ok).find_map(|chunk| match chunk.content {
        Content::Sid(stream) if stream.id() == id && stream.label().is_some() => Some(stream),
        _ => None,
    })
}
