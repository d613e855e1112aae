//! Changing the description of a stream, and telling what a new name means for the rules that go by names.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Parts;
use crate::archive::change::{Draft, FileEditor, FileKey, Hold, Outcome, Rewrite, Rewriting, Sources};
use crate::archive::env::Env;
use crate::archive::tree::{Catalog, Effect, StreamIndex, in_words};
use crate::disk::Barrier;
use crate::format::description::Described;
use crate::model::{Description, DescriptionChange, Error, Result, Revision, Series, Stream, StreamId, Window};

pub struct Describer {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    editor: Arc<FileEditor>,
    /// Held from the check that a name is free until it is taken.
    changing: Mutex<()>,
}

impl Describer {
    pub fn new(parts: &Parts) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            editor: Arc::clone(&parts.editor),
            changing: Mutex::default(),
        }
    }

    /// Returns the new description. `stream` must not be an alias.
    pub fn describe(&self, stream: &Stream, change: &DescriptionChange) -> Result<Description> {
        let (id, descriptions, changing) = (stream.id(), self.index.descriptions(), self.changing.lock());
        descriptions.failure().map_or(Ok(()), Err)?;
        let (before, old) = (descriptions.revision(id), descriptions.of(id));
        let mut new = old.changed(change)?;
        new.name.take_if(|name| name.parse().is_ok_and(|named: Stream| named.id() == id));
        if new == old {
            return Ok(new);
        }
        self.env.check_takes_writes().and_then(|()| self.env.volume().writable())?;
        if new.name != old.name {
            self.check_name(stream, [&old, &new], change.confirm)?;
            // The first release knows no described names, so its rules would go by the wrong ones.
            self.editor.lock_plan()?.bar_older_releases()?;
        }
        let yields_name = new.name == old.name && new.alias().is_some_and(|alias| descriptions.resolve(alias) != id);
        let time = before.map(|before| before.time.plus_nanos(1)).into_iter().fold(self.env.now(), Ord::max);
        self.index.labels().keep([stream]);
        descriptions.store(Described {
            id,
            revision: Revision { time, description: Arc::new(new.clone()) },
            yields_name,
        })?;
        self.index.note_changed(id);
        drop(changing);
        // The list has it for good, so a file that cannot take it now only gets it later.
        if let Err(error) = self.write_to_files(id) {
            tracing::warn!("the files of {id} lack its new description: {error}");
        }
        Ok(new)
    }

    fn check_name(&self, stream: &Stream, [old, new]: [&Description; 2], is_confirmed: bool) -> Result<()> {
        let (id, name) = (stream.id(), new.name.as_deref().unwrap_or_default());
        match (id, new.alias()) {
            (StreamId::Table(_), _) => return Err(Error::invalid(format!("{id} is a table, and takes no other name"))),
            (StreamId::Channel(_), Some(StreamId::Channel(_))) => {
                return Err(Error::invalid(format!(
                    "{name} has the form of codes; \"riffstore amend --rename\" changes those"
                )));
            }
            (_, Some(alias)) if self.index.descriptions().resolve(alias) != alias || self.index.is_taken(alias) => {
                return Err(Error::invalid(format!("another stream has, or has had, the name {name:?}")));
            }
            _ => {}
        }
        let labelled = self.index.labelled(id)?.max(stream.clone());
        let [before, after] = [old, new].map(|description| labelled.clone().named(description.name.as_deref()));
        let mut effects = self.index.name_rules().effects(&before, &after);
        let is_tagged_series =
            |stream: &Stream| stream.name().and_then(Series::parse).is_some_and(|series| !series.tags.is_empty());
        if is_tagged_series(&before) && after.name().and_then(Series::parse).is_none() {
            effects.push(Effect {
                words: "it leaves its measurement in InfluxQL, and loses its tags".into(),
                is_harmless: false,
            });
        }
        match in_words(&effects) {
            effects if effects.is_empty() || is_confirmed => Ok(()),
            effects => Err(Error::invalid(format!(
                "nothing is changed, because as {after} {effects}; confirm that with --yes, or \"confirm\": true"
            ))),
        }
    }

    /// Each year gets it in its last file, so that it travels with the year.
    fn write_to_files(&self, id: StreamId) -> Result<()> {
        let (_stream_files, files) = self.catalog.files_of(id, &self.catalog.years_in(Window::ALL), &mut Vec::new());
        let by_year = files.chunk_by(|file, next| file.days.first.year() == next.days.first.year());
        let last = Vec::from_iter(
            by_year.filter_map(|files| Some((id, files.last()?.days.first))).filter(|_| !id.is_timeless()),
        );
        drop(files);
        let mut task = Refresh { editor: &self.editor, outcome: Ok(()) };
        self.editor.rewrite(&self.editor.lock_rewriting(), &last, Hold::OnRetry, &mut task)?;
        self.index.year_indexes().save(self.index.descriptions());
        task.outcome
    }
}

/// Rewrites files as they are, which gives them the newest description.
struct Refresh<'a> {
    editor: &'a FileEditor,
    outcome: Result<()>,
}

impl Rewrite for Refresh<'_> {
    fn sources(&mut self, file: FileKey) -> Result<Option<Sources>> {
        self.editor.file_with(file, false)
    }

    fn draft(&mut self, rewriting: &Rewriting, sources: Sources, barrier: &mut Barrier) -> Result<Option<Draft>> {
        self.editor.draft_as(rewriting, sources, None, barrier, Some).map(Some)
    }

    fn note(&mut self, _: FileKey, outcome: Outcome) {
        if let Outcome::Failed(error, _) = outcome {
            self.outcome = Err(error);
        }
    }
}
