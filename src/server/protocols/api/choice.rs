//! The streams that a request selects by a pattern and by tags.

use std::sync::Arc;

use super::permitted_stream;
use super::query::Query;
use crate::archive::Archive;
use crate::model::{Error, Pattern, Result, Stream, TagFilter, Window};
use crate::server::access::{Right, Rights};
use crate::server::protocols::http::Caller;

const MAX_FILTERS: usize = 16;
/// Each is tried on every stream, while other searches wait.
const MAX_WILDCARDS: usize = 64;

#[derive(Clone)]
pub(super) struct Choice {
    pattern: Pattern,
    /// Set if the pattern is one name, which needs no search.
    only: Option<Stream>,
    filters: Arc<[TagFilter]>,
    rights: Rights,
}

/// The conditions that `where` gives.
pub(super) fn filters(query: &mut Query) -> Result<Vec<TagFilter>> {
    std::iter::from_fn(|| query.parsed("where").transpose()).take(MAX_FILTERS).collect()
}

impl Choice {
    /// Takes `stream` and `where`, of which one is needed. A single name fails if the client may not read it.
    pub async fn of(query: &mut Query, caller: &Caller, rights: Rights) -> Result<Self> {
        let (text, filters) = (query.text("stream"), filters(query)?);
        let text = text.or_else(|| filters.first().map(|_| "*".to_owned()));
        let text =
            text.ok_or_else(|| Error::invalid("the parameter stream or where is missing; stream=* takes all"))?;
        if text.matches(['*', '?']).count() > MAX_WILDCARDS {
            return Err(Error::TooLarge(format!("a pattern may have {MAX_WILDCARDS} wildcards; split the request")));
        }
        let pattern: Pattern = text.parse()?;
        let only = match text.parse::<Stream>().ok().filter(|only| pattern.candidates() == Some(&[only.id()])) {
            Some(only) => Some(permitted_stream(caller, &rights, Right::Read, only).await?),
            None => None,
        };
        Ok(Self { pattern, only, filters: filters.into(), rights })
    }

    pub fn is_search(&self) -> bool {
        self.only.is_none()
    }

    /// Those that the client may read, in order of name. It may walk the tree.
    pub fn streams(&self, archive: &Archive, window: Window) -> Result<Vec<Stream>> {
        let Some(only) = &self.only else {
            let is_shown = |stream: &_, is_in_doubt| self.rights.shows_stream(stream, is_in_doubt);
            return archive.select_among(&self.pattern, &self.filters, window, |known| {
                is_shown(&known.stream, known.is_in_doubt)
            });
        };
        let stream = archive.labelled(only.id()).unwrap_or_else(|_| only.clone());
        Ok(Vec::from_iter(self.has_tags(archive, &stream)?.then_some(stream)))
    }

    /// The stream that has just been written under its present name, if it is chosen.
    pub fn take(&self, archive: &Archive, written: Stream) -> Option<Stream> {
        if self.only.as_ref().is_some_and(|only| archive.resolve(only.id()) != written.id()) {
            return None;
        }
        let stream =
            if written.may_lack_label() { archive.labelled(written.id()) } else { archive.named(written) }.ok()?;
        let is_chosen =
            (self.only.is_some() || self.pattern.matches(&stream)) && self.has_tags(archive, &stream).ok()?;
        (is_chosen && self.rights.shows_stream(&stream, false)).then_some(stream)
    }

    fn has_tags(&self, archive: &Archive, stream: &Stream) -> Result<bool> {
        let description =
            self.filters.first().map(|_| archive.description(stream.id())).transpose()?.unwrap_or_default();
        Ok(self.filters.iter().all(|filter| filter.matches(stream, &description)))
    }
}
