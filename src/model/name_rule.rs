//! The rules of a configuration that go by the names of streams.

use serde::{Deserialize, Serialize};

use super::{Pattern, Stream};

/// A rule of the server that goes by names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NameRule {
    /// What it does, in words.
    pub effect: String,
    /// The patterns that it covers.
    pub streams: Vec<String>,
    /// The patterns that it leaves out.
    pub except: Vec<String>,
    /// What it is about.
    pub kind: NameRuleKind,
    /// That of a rule of retention, which keeps for ever without it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keep_days: Option<u32>,
}

/// Of the rules of access all that match count, and of each other kind only the first.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NameRuleKind {
    /// A rule of access that closes its streams to all others.
    Restriction,
    /// Any other rule of access.
    Access,
    /// How long data is kept.
    Retention,
    /// What becomes of repeated points.
    Repeats,
}

impl NameRule {
    pub(crate) fn covers(&self, stream: &Stream) -> bool {
        let matches = |text: &String| text.parse().is_ok_and(|pattern: Pattern| pattern.matches(stream));
        self.streams.iter().any(matches) && !self.except.iter().any(matches)
    }
}
