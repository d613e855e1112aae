//! What people say about a stream: its name, unit, tags and note.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Error, Result, Series, Stream, StreamId, Time};

/// What is said about a stream. It changes neither the stream's id nor the names of its files.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Description {
    /// It works wherever a name does. It has up to 1 KiB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Free text of up to 255 bytes, such as `°C`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// Up to 64, with 4 KiB together. A key has no `=`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub tags: BTreeMap<String, String>,
    /// Up to 4 KiB, and the only part that may have several lines.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

/// A description as of one moment. Of two, the later counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revision {
    /// When it was made.
    pub time: Time,
    /// What it says.
    pub description: Arc<Description>,
}

/// What is to change in a [`Description`]. What it leaves out stays, and an empty text removes a part.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DescriptionChange {
    /// The new name.
    pub name: Option<String>,
    /// The new unit.
    pub unit: Option<String>,
    /// The tags to set, and with `None` those to remove.
    pub tags: BTreeMap<String, Option<String>>,
    /// The new note.
    pub note: Option<String>,
    /// Allows a name under which other rules of access or retention hold.
    pub confirm: bool,
}

impl Description {
    const MAX_WORD_BYTES: usize = 255;
    const MAX_TAGS: usize = 64;
    const MAX_TEXT_BYTES: usize = 4096;

    /// Whether it says nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The id that a client derives from its name, and that therefore leads to its stream.
    pub(crate) fn alias(&self) -> Option<StreamId> {
        self.name.as_ref()?.parse().ok().map(|named: Stream| named.id())
    }

    pub(crate) fn changed(&self, change: &DescriptionChange) -> Result<Self> {
        let part =
            |old: &Option<String>, new: &Option<String>| new.clone().or(old.clone()).filter(|text| !text.is_empty());
        let mut tags = self.tags.clone();
        for (key, value) in &change.tags {
            match value {
                Some(value) => tags.insert(key.clone(), value.clone()),
                None => tags.remove(key),
            };
        }
        let (name, unit) = (part(&self.name, &change.name), part(&self.unit, &change.unit));
        let new = Self { name, unit, tags, note: part(&self.note, &change.note) };
        new.check().map(|()| new)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let check = |what: &str, text: &str, most: usize| match text.len() > most || text.contains(char::is_control) {
            true => Err(Error::invalid(format!("{what} must be at most {most} bytes, without control characters"))),
            false => Ok(()),
        };
        if let Some(name) = &self.name {
            if matches!(name.parse::<Stream>()?.id(), StreamId::Table(_)) || uuid::Uuid::try_parse(name).is_ok() {
                return Err(Error::invalid(format!("{name:?} is a UUID or a table, and cannot be a name")));
            } else if name.trim() != name || name == "*" {
                return Err(Error::invalid("a name cannot be *, or begin or end with a blank"));
            }
        }
        check("a unit", self.unit.as_deref().unwrap_or_default(), Self::MAX_WORD_BYTES)?;
        check("a note", &self.note.as_deref().unwrap_or_default().replace(['\n', '\t'], " "), Self::MAX_TEXT_BYTES)?;
        for (key, value) in &self.tags {
            check("a tag's key", key, Self::MAX_WORD_BYTES).and(check("a tag's value", value, Self::MAX_WORD_BYTES))?;
            if key.is_empty() || value.is_empty() || key.contains('=') || key.ends_with('!') {
                return Err(Error::invalid("a tag needs a value, and a key that has no = and does not end in !"));
            }
        }
        let bytes: usize = self.tags.iter().map(|(key, value)| key.len() + value.len()).sum();
        if self.tags.len() > Self::MAX_TAGS || bytes > Self::MAX_TEXT_BYTES {
            return Err(Error::invalid("a stream has at most 64 tags, with 4096 bytes together"));
        }
        Ok(())
    }
}

impl Revision {
    /// The later of two, or else the first.
    pub fn newest(one: Option<Self>, other: Option<Self>) -> Option<Self> {
        other.into_iter().chain(one).max_by_key(|revision| revision.time)
    }
}

/// Selects streams by a tag: `KEY=VALUE` or `KEY!=VALUE`, with `*` and `?` in the value.
///
/// A tag that is not there counts as empty. A channel also has `network`, `station`, `location` and `channel`,
/// and a series of the line protocol the tags in its name.
#[derive(Clone, Debug)]
pub struct TagFilter {
    key: String,
    value: wildmatch::WildMatch,
    is_negated: bool,
}

impl TagFilter {
    /// Whether a stream with this description is selected.
    pub fn matches(&self, stream: &Stream, description: &Description) -> bool {
        let position = ["network", "station", "location", "channel"].iter().position(|key| *key == self.key);
        let (id, series) = (stream.id(), stream.name().and_then(Series::parse));
        let code = match &id {
            StreamId::Channel(channel) => position.and_then(|position| channel.codes().into_iter().nth(position)),
            _ => series.as_ref().and_then(|series| series.tag(&self.key)),
        };
        let value = description.tags.get(&self.key).map(String::as_str).or(code).unwrap_or_default();
        // `site=*` asks for the streams that have a site.
        let is_match = if value.is_empty() { self.value.pattern_chars().is_empty() } else { self.value.matches(value) };
        is_match != self.is_negated
    }
}

impl FromStr for TagFilter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text.split_once('=').map(|(key, value)| (key.strip_suffix('!'), key, value));
        match parts.filter(|_| text.len() <= 4 * Description::MAX_WORD_BYTES) {
            Some((negated, key, value)) if !negated.unwrap_or(key).is_empty() => Ok(Self {
                key: negated.unwrap_or(key).to_owned(),
                value: wildmatch::WildMatch::new(value),
                is_negated: negated.is_some(),
            }),
            _ => Err(Error::invalid(format!("{text:.80?} is not KEY=VALUE or KEY!=VALUE"))),
        }
    }
}
