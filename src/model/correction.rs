//! Orders to change stored data, and what came of them.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Stream, Time, Window};

/// A change that is made whole or not at all.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "do", rename_all = "lowercase", deny_unknown_fields)]
pub enum Correction {
    /// Moves a window of the streams that a pattern selects to other streams, or in time.
    Amend { streams: String, window: Window, rename: Option<String>, shift_nanos: i64 },
    /// Removes the miniSEED records of one publication version that start in a window.
    Purge { streams: String, window: Window, quality: u8 },
    /// Puts what is staged in the place of the times that it covers.
    Replace,
    /// Adds what is staged, for the times that have nothing.
    Fill,
    /// Counts what an import of what is staged would add. It is always a dry run.
    Import,
}

/// What a correction did, or would do.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Corrected {
    /// Those that change.
    pub streams: Vec<CorrectedStream>,
    /// How many staged records were left out, because they or their times were there already.
    pub duplicate: u64,
    /// The directory of the files that hold what was removed.
    pub set_aside: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CorrectedStream {
    pub stream: Stream,
    pub removed: u64,
    pub added: u64,
    /// The time of the first record that is removed or added.
    pub first: Option<Time>,
    pub last: Option<Time>,
    /// What changes for the added records under the rules of access and retention.
    pub effects: Vec<String>,
}
