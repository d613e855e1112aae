//! Turning an order into an edit for each stream that it concerns.

use std::collections::BTreeMap;

use super::Corrector;
use super::edit::{Addition, Edit};
use super::staged::Staged;
use crate::archive::maintain::removal::Removal;
use crate::archive::read::check_has_packets;
use crate::model::{Correction, Error, Pattern, Renaming, Result, Stream, StreamId, Window};

/// Each edit, with what the rules make of the records that it gets under another name.
pub type Edits<'a> = Vec<(Edit<'a>, Vec<String>)>;

impl Corrector {
    pub(super) fn edits<'a>(&self, correction: &Correction, staged: Option<&'a Staged>) -> Result<Edits<'a>> {
        match correction {
            Correction::Amend { streams, window, rename, shift_nanos } => {
                self.moves(streams, *window, rename.as_deref(), *shift_nanos)
            }
            Correction::Purge { streams, window, quality } => {
                let edit = |stream| {
                    (Edit { removal: Removal::of(*window, Some(*quality)), ..self.no_edit(stream) }, Vec::new())
                };
                let is_channel = |stream: &Stream| matches!(stream.id(), StreamId::Channel(_));
                Ok(self.selected(streams, *window)?.into_iter().filter(is_channel).map(edit).collect())
            }
            Correction::Replace | Correction::Fill | Correction::Import => {
                let fills = *correction != Correction::Replace;
                let edits = staged.into_iter().flat_map(|all| all.streams.values().map(move |own| (all, own))).map(
                    |(all, own)| {
                        let (removal, addition) = (
                            if fills { Removal::default() } else { own.cover() },
                            Addition::Staged { all, own, fills },
                        );
                        let stream = self
                            .index
                            .descriptions()
                            .named(self.index.labelled(own.stream.id())?.max(own.stream.clone()));
                        Ok((
                            Edit { removal, cuts_records: true, addition: Some(addition), ..self.no_edit(stream) },
                            Vec::new(),
                        ))
                    },
                );
                edits.collect()
            }
        }
    }

    fn no_edit<'a>(&self, stream: Stream) -> Edit<'a> {
        let stream_files = self.catalog.stream_files(stream.id());
        Edit { stream, stream_files, removal: Removal::default(), cuts_records: false, addition: None }
    }

    /// It refuses a pattern with two meanings, as a purge does, and also one that may have missed a stream.
    fn selected(&self, pattern: &str, window: Window) -> Result<Vec<Stream>> {
        let (streams, unsearched) = self.reader.select_for_deletion(&pattern.parse::<Pattern>()?, window)?;
        if let Some(finding) = unsearched.first() {
            return Err(Error::internal(format!(
                "nothing is changed, because not all streams can be found: {finding}"
            )));
        }
        let ids = streams.into_keys().filter(|id| !matches!(id, StreamId::Table(_)));
        ids.map(|id| Ok(self.index.descriptions().named(self.index.labelled(id)?))).collect()
    }

    fn moves<'a>(&self, pattern: &str, window: Window, rename: Option<&str>, shift_nanos: i64) -> Result<Edits<'a>> {
        let mut edits = BTreeMap::<StreamId, (Edit, Vec<String>)>::new();
        for source in self.selected(pattern, window)? {
            let target = rename.map_or(Ok(source.clone()), |new| self.renamed(&source, pattern, new))?;
            if (target.id(), shift_nanos) == (source.id(), 0) {
                continue;
            }
            let (edit, _) = edits.entry(source.id()).or_insert_with(|| (self.no_edit(source.clone()), Vec::new()));
            edit.removal = Removal::of(window, None);
            let addition = Addition::Moved { from: edit.stream_files.clone(), window, shift_nanos };
            let (edit, effects) =
                edits.entry(target.id()).or_insert_with(|| (self.no_edit(target.clone()), Vec::new()));
            if edit.addition.replace(addition).is_some() {
                return Err(Error::invalid(format!(
                    "several streams would become {target}; to join them, rename one at a time"
                )));
            }
            *effects =
                self.index.name_rules().effects(&source, &target).into_iter().map(|effect| effect.words).collect();
        }
        Ok(edits.into_values().collect())
    }

    fn renamed(&self, source: &Stream, pattern: &str, new: &str) -> Result<Stream> {
        let keeps_codes =
            matches!(source.id(), StreamId::Channel(_)) && new.matches('.').count() == 3 && !new.contains('/');
        let old = match new.contains('*') {
            true if keeps_codes => "*.*.*.*".to_owned(),
            true => pattern.to_owned(),
            false => source.id().to_string(),
        };
        let target = Renaming::new(&old, new)?.of_stream(source);
        let target = target.ok_or_else(|| Error::invalid(format!("{old}={new} gives {source} no new name")))??;
        let target = self.index.descriptions().resolve_stream(target);
        check_has_packets(target.id())?;
        Ok(self.index.descriptions().named(self.index.labelled(target.id())?.max(target)))
    }
}
