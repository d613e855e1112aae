//! What can be chosen when an archive is opened.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::disk::{Disk, RealDisk, S3Options};
use crate::file::IndexShape;
use crate::model::{Error, NameRule, Pattern, Repeats, Result, Time};

/// Settings of an [`Archive`](crate::Archive). Start from [`Options::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The most days that a file of a UUID stream spans, from 1 to 366. Existing files stay valid when it changes.
    pub max_days_per_file: u32,
    /// When the journal is synced.
    pub sync: SyncMode,
    /// The memory for records that are not in their files yet. Writers wait while it is used up.
    pub buffer_bytes: usize,
    /// The size of the journal at which writers wait for a checkpoint.
    pub journal_bytes: u64,
    /// How many archive files are kept open for reading.
    pub open_files: usize,
    /// Whether a missing data directory is created.
    pub create: bool,
    /// What a write that names no rule does with repeated points. The first pattern that matches its stream decides,
    /// and without one all are kept.
    pub repeats: Vec<(Pattern, Repeats)>,
    /// How cold years in buckets are reached. By default the usual `AWS_` variables tell.
    #[doc(hidden)]
    pub s3: S3Options,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_days_per_file: 30,
            sync: SyncMode::Always,
            buffer_bytes: 256 << 20,
            journal_bytes: 512 << 20,
            open_files: 256,
            create: true,
            repeats: Vec::new(),
            s3: S3Options::default(),
        }
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        if !(1..=366).contains(&self.max_days_per_file) {
            return Err(Error::invalid(format!("max_days_per_file is {}; use 1 to 366", self.max_days_per_file)));
        }
        if self.buffer_bytes < 1024 || self.journal_bytes < 1024 || self.open_files == 0 {
            return Err(Error::invalid(
                "the buffers and the journal need at least 1 KiB each, and open_files at least 1",
            ));
        }
        Ok(())
    }
}

/// When the journal is synced. It parses from `always`, or from a time such as `1s` or `250ms`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SyncMode {
    /// Before each write is acknowledged.
    #[default]
    Always,
    /// This often. A power cut loses the writes since the last sync; a crash of the process loses none.
    Every(Duration),
}

impl FromStr for SyncMode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let count = |unit| text.strip_suffix(unit)?.parse::<u32>().ok().filter(|count| *count > 0).map(u64::from);
        match (text, count("ms"), count("s")) {
            ("always", ..) => Ok(Self::Always),
            (_, Some(millis), _) => Ok(Self::Every(Duration::from_millis(millis))),
            (_, _, Some(seconds)) => Ok(Self::Every(Duration::from_secs(seconds))),
            _ => Err(Error::invalid(format!(
                "sync is {text:?}; write \"always\", or a time such as \"1s\" or \"250ms\""
            ))),
        }
    }
}

impl fmt::Display for SyncMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Always => f.write_str("always"),
            Self::Every(interval) if interval.subsec_millis() == 0 => write!(f, "{}s", interval.as_secs()),
            Self::Every(interval) => write!(f, "{}ms", interval.as_millis()),
        }
    }
}

impl<'de> serde::Deserialize<'de> for SyncMode {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// The world around the engine, and its inner sizes. Tests replace them to reach every path with little data.
#[doc(hidden)]
#[derive(Clone)]
pub struct EnvOptions {
    pub disk: Arc<dyn Disk>,
    pub clock: Arc<dyn Fn() -> Time + Send + Sync>,
    /// A time that never jumps, from any origin.
    pub uptime: Arc<dyn Fn() -> Duration + Send + Sync>,
    /// Without threads, background work happens only in `Archive::tick`, and in writers that need room.
    pub threads: bool,
    pub index: IndexShape,
    /// The size at which the journal goes on in a new segment, unless the journal's limit asks for less.
    pub segment_bytes: u64,
    /// How far a segment is filled with zeros ahead of small frames, so that their sync changes no file size.
    pub prewrite_bytes: usize,
    /// The most files that are synced one by one. More are synced with their whole device.
    pub few_files: usize,
    /// The most streams in one plan.
    pub checkpoint_streams: usize,
    /// The largest put that goes through the journal.
    pub journalled_bytes: usize,
    /// How many records of a spooled PUT are in memory at once.
    pub spool_piece_records: usize,
    /// Those of the configuration. A name that a year brings along is held against them from the start.
    pub name_rules: Vec<NameRule>,
}

impl Default for EnvOptions {
    fn default() -> Self {
        let began = Instant::now();
        Self {
            uptime: Arc::new(move || began.elapsed()),
            disk: Arc::new(RealDisk::default()),
            clock: Arc::new(Time::now),
            threads: true,
            index: IndexShape::default(),
            segment_bytes: 32 << 20,
            prewrite_bytes: 256 << 10,
            few_files: 16,
            checkpoint_streams: 4096,
            journalled_bytes: crate::format::journal::Batch::MAX_BYTES,
            spool_piece_records: 1 << 20,
            name_rules: Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sync_modes_parse_and_print() {
        assert_eq!("1s".parse::<SyncMode>().unwrap(), SyncMode::Every(Duration::from_secs(1)));
        for text in ["always", "2s", "250ms"] {
            assert_eq!(text.parse::<SyncMode>().unwrap().to_string(), text);
        }
        for text in ["never", "0s", "1", "-1s"] {
            assert!(text.parse::<SyncMode>().is_err(), "{text}");
        }
    }
}
