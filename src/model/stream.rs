//! What a stream is called. An id that exists has been validated, so it is safe in a path.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use uuid::Uuid;

use super::{Error, Result, Table};

/// A seismological channel, `NET.STA.LOC.CHA`.
///
/// Codes hold ASCII letters, digits, `-` and `_`: at most 8 each, and 12 for the channel. Any may be empty.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel {
    /// The dotted name, padded with NUL.
    text: [u8; 39],
}

impl Channel {
    /// How an empty code is written where nothing at all would be lost, as in a list or a path.
    pub(crate) const EMPTY_CODE: &str = "--";

    /// Checks the four codes. Blanks around a code are dropped, and `--` stands for an empty one.
    pub fn new(network: &str, station: &str, location: &str, channel: &str) -> Result<Self> {
        let codes =
            [("network", network, 8), ("station", station, 8), ("location", location, 8), ("channel", channel, 12)];
        let mut text = [0; 39];
        let mut free = text.iter_mut();
        for (position, (role, code, limit)) in codes.into_iter().enumerate() {
            let mut letters = code.as_bytes();
            while let [b' ', rest @ ..] | [rest @ .., b' '] = letters {
                letters = rest;
            }
            let letters = if letters == Self::EMPTY_CODE.as_bytes() { &[] } else { letters };
            let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
            if letters.len() > limit || !letters.iter().all(is_allowed) {
                let code = code.trim_matches(' ');
                return Err(Error::invalid(format!(
                    "{role} code {code:?} must be at most {limit} letters, digits, '-' or '_'"
                )));
            }
            if position > 0
                && let Some(slot) = free.next()
            {
                *slot = b'.';
            }
            for (letter, slot) in letters.iter().zip(&mut free) {
                *slot = *letter;
            }
        }
        Ok(Self { text })
    }

    /// The dotted name.
    pub fn as_str(&self) -> &str {
        let used = self.text.split(|byte| *byte == 0).next().unwrap_or_default();
        str::from_utf8(used).unwrap_or_default()
    }

    /// Network, station, location and channel code.
    pub fn codes(&self) -> [&str; 4] {
        let mut codes = self.as_str().split('.');
        std::array::from_fn(|_| codes.next().unwrap_or_default())
    }
}

impl FromStr for Channel {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match *text.split('.').collect::<Vec<_>>() {
            [network, station, location, channel] => Self::new(network, station, location, channel),
            _ => Err(Error::invalid(format!("{text:?} is not NET.STA.LOC.CHA"))),
        }
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// What identifies a stream, and decides where its files lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum StreamId {
    /// A measurement known by a UUID.
    Uuid(Uuid),
    /// A seismological channel.
    Channel(Channel),
    /// Keyed data.
    Table(Table),
}

impl StreamId {
    /// Whether its records have no time, so that it has one file, outside the years.
    pub(crate) fn is_timeless(self) -> bool {
        matches!(self, Self::Table(table) if table.scheme().is_timeless())
    }
}

/// Takes a hyphenated UUID in either letter case, `NET.STA.LOC.CHA` or the name of a table. For free-text names see [`Stream`].
impl FromStr for StreamId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match Uuid::try_parse(text) {
            Ok(uuid) if text.len() == uuid::fmt::Hyphenated::LENGTH => Ok(Self::Uuid(uuid)),
            _ if text.starts_with(Table::SIGIL) => text.parse().map(Self::Table),
            _ if text.contains('.') => text.parse().map(Self::Channel),
            _ => Err(Error::invalid(format!("{text:?} is neither a UUID nor NET.STA.LOC.CHA"))),
        }
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uuid(uuid) => f.pad(uuid.hyphenated().encode_lower(&mut Uuid::encode_buffer())),
            Self::Channel(channel) => channel.fmt(f),
            Self::Table(table) => fmt::Display::fmt(table, f),
        }
    }
}

/// A stream's id, with the free-text name that it was made from, if any.
///
/// It parses from a UUID, from `NET.STA.LOC.CHA`, from the name of a [`Table`], or from any other text, which then
/// stands for its version-5 UUID in the URL namespace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stream {
    id: StreamId,
    label: Option<Arc<str>>,
    /// From its description.
    name: Option<Arc<str>>,
}

impl Stream {
    /// Whether it has no label, but might stand for one. Only a UUID of version 5 can.
    pub(crate) fn may_lack_label(&self) -> bool {
        self.label.is_none() && matches!(self.id, StreamId::Uuid(uuid) if uuid.get_version_num() == 5)
    }

    /// For a label that was stored together with its UUID.
    pub(crate) fn with_label(uuid: Uuid, label: Arc<str>) -> Self {
        Self { id: StreamId::Uuid(uuid), label: Some(label), name: None }
    }

    pub(crate) fn shared_label(&self) -> Option<Arc<str>> {
        self.label.clone()
    }

    /// The same stream under the name that its description gives it.
    pub(crate) fn named(self, name: Option<&str>) -> Self {
        Self { name: name.map(Arc::from), ..self }
    }

    pub(crate) fn described_name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Its id, and the one that its described name stands for.
    pub(crate) fn ids(&self) -> impl Iterator<Item = StreamId> + use<> {
        let alias = self.name.as_ref().and_then(|name| name.parse().ok()).map(|named: Self| named.id);
        [self.id].into_iter().chain(alias)
    }

    pub(crate) const MAX_LABEL_BYTES: usize = 1024;

    /// The id.
    pub fn id(&self) -> StreamId {
        self.id
    }

    /// The free-text name that the id was made from.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    /// The name that its [`Description`](crate::Description) gives a stream of a listing, or else the label.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref().or(self.label())
    }
}

impl From<StreamId> for Stream {
    fn from(id: StreamId) -> Self {
        Self { id, label: None, name: None }
    }
}

impl From<Channel> for Stream {
    fn from(channel: Channel) -> Self {
        StreamId::Channel(channel).into()
    }
}

impl From<Table> for Stream {
    fn from(table: Table) -> Self {
        StreamId::Table(table).into()
    }
}

impl FromStr for Stream {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        // Names are parsed with every write, and wording why one is no id takes longer than hashing it.
        let may_be_id = !text.contains('/') || text.starts_with(Table::SIGIL);
        if may_be_id && let Ok(id) = text.parse::<StreamId>() {
            return Ok(id.into());
        }
        if text.trim().is_empty() || text.len() > Self::MAX_LABEL_BYTES || text.contains(char::is_control) {
            return Err(Error::invalid(format!(
                "stream name {text:?} must be 1 to {} bytes without control characters",
                Self::MAX_LABEL_BYTES
            )));
        }
        let id = StreamId::Uuid(Uuid::new_v5(&Uuid::NAMESPACE_URL, text.as_bytes()));
        Ok(Self { id, label: Some(text.into()), name: None })
    }
}

/// The name, or else the id. Parsing that gives the same stream back, or one that leads to it in its archive.
impl fmt::Display for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(label) => f.pad(label),
            None => self.id.fmt(f),
        }
    }
}

impl serde::Serialize for Stream {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Stream {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stands_for_its_version_5_uuid() {
        // From Python: uuid.uuid5(uuid.NAMESPACE_URL, "boiler/temperature")
        let stream: Stream = "boiler/temperature".parse().unwrap();
        assert_eq!(stream.id().to_string(), "e843663b-af46-55bb-9183-4dfd19218670");
        assert_eq!(stream.to_string(), "boiler/temperature");
    }

    #[test]
    fn letter_case_of_a_uuid_does_not_matter() {
        let lower = "b731a7d0-774b-012f-582a-482a14096e91";
        assert_eq!(lower.to_uppercase().parse::<StreamId>().unwrap().to_string(), lower);
    }

    #[test]
    fn an_empty_location_has_one_form() {
        for location in ["", "--", "  "] {
            assert_eq!(Channel::new("IU", "ANMO ", location, "BHZ").unwrap().as_str(), "IU.ANMO..BHZ");
        }
    }

    #[test]
    fn the_longest_codes_fit() {
        let codes = ["NNNNNNNN", "SSSSSSSS", "LLLLLLLL", "CCCC_CCCC_CC"];
        assert_eq!(codes.join(".").parse::<Channel>().unwrap().codes(), codes);
    }

    #[test]
    fn codes_that_could_leave_the_tree_are_refused() {
        for station in ["..", "a/b", "a\\b", "a\0", "A B", "é", "NINELONGS"] {
            assert!(Channel::new("IU", station, "", "BHZ").is_err(), "{station:?}");
        }
    }
}
