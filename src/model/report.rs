//! What the archive answers when it is asked about its contents, or has changed them.

use std::fmt;
use std::ops::AddAssign;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Description, Error, Stream, Time, ValueType, Window};

/// What became of a write. Points and RAW samples count one each, as does a whole ANY or miniSEED record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stored {
    /// How many were added.
    pub stored: u64,
    /// How many were left out because the archive already had them.
    pub duplicate: u64,
    /// How many of the duplicate RAW samples had another value than the stored ones, which stay.
    pub differing: u64,
}

impl AddAssign for Stored {
    fn add_assign(&mut self, more: Self) {
        self.stored += more.stored;
        self.duplicate += more.duplicate;
        self.differing += more.differing;
    }
}

/// A type of packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// Individual measurements.
    Points = 0,
    /// Evenly spaced samples.
    Raw = 1,
    /// Any content.
    Any = 2,
    /// miniSEED records.
    MiniSeed = 3,
    /// The items of a table.
    Keyed = 4,
}

impl Kind {
    pub(crate) const ALL: [Self; 5] = [Self::Points, Self::Raw, Self::Any, Self::MiniSeed, Self::Keyed];
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Points => "points",
            Self::Raw => "raw",
            Self::Any => "any",
            Self::MiniSeed => "miniseed",
            Self::Keyed => "keyed",
        })
    }
}

/// What the archive holds of a stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamInfo {
    /// The stream.
    pub stream: Stream,
    /// The first instant that its data covers.
    pub first: Time,
    /// The last instant that its data covers.
    pub last: Time,
    /// Points, RAW samples, and whole ANY or miniSEED records.
    pub records: u64,
    /// How many files it has.
    pub files: u64,
    /// Their total size.
    pub bytes: u64,
    /// The types of its packets.
    pub kinds: Vec<Kind>,
    /// The types of its points.
    #[serde(default)]
    pub types: Vec<ValueType>,
    /// When its newest record arrived, by the archive's clock.
    #[serde(default)]
    pub received: Option<Time>,
    /// What is said about it.
    #[serde(flatten)]
    pub description: Description,
    /// Why some files could not be counted.
    pub problems: Vec<String>,
    /// Only on the first stream of a listing by wildcard: the years in which a directory could not be searched.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) unsearched_years: Vec<i32>,
}

impl StreamInfo {
    /// Its first instant is after its last.
    pub(crate) fn empty(stream: Stream) -> Self {
        let (first, last, (kinds, problems, unsearched_years)) = (Time::MAX, Time::MIN, Default::default());
        let (records, files, bytes, types, received, description) = Default::default();
        Self {
            stream,
            first,
            last,
            records,
            files,
            bytes,
            kinds,
            types,
            received,
            description,
            problems,
            unsearched_years,
        }
    }
}

/// What a stretch of a stream has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Coverage {
    /// Continuous data.
    Data,
    /// No data.
    Gap,
    /// Data of more than one segment.
    Overlap,
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Data => "data",
            Self::Gap => "gap",
            Self::Overlap => "overlap",
        })
    }
}

/// A stretch of continuous data, or a gap or an overlap between two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Segment {
    /// Which of the three it is.
    pub coverage: Coverage,
    /// The type of the packets in it, or before it.
    pub kind: Kind,
    /// Where it begins.
    pub start: Time,
    /// Where the next sample is due; for data without a rate, the last time.
    pub end: Time,
    /// Samples per second, or 0 for data without a rate.
    pub hertz: f64,
    /// How many samples it holds, lacks or repeats.
    pub samples: u64,
}

/// The outcome of work on many files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// How many files were looked at.
    pub files: u64,
    /// How many were rewritten or removed.
    pub changed: u64,
    /// How many records were checked, kept by a rewrite, or deleted by a purge.
    pub records: u64,
    /// What was wrong.
    pub findings: Vec<Finding>,
}

/// Something wrong with a file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// The file.
    pub path: PathBuf,
    /// Where in it, if that is known.
    pub offset: Option<u64>,
    /// What is wrong.
    pub problem: String,
    /// The stretches in which data is lost.
    pub lost: Vec<Window>,
    /// The stretches whose data was kept without a checksum to confirm it.
    pub unchecked: Vec<Window>,
}

impl Finding {
    /// Of an error met while working on `path`.
    pub(crate) fn of(error: Error, path: impl Into<PathBuf>) -> Self {
        let (path, offset, problem) = match error {
            Error::Damaged { path, offset, problem } => (path, Some(offset), problem),
            Error::Io { action, path, cause } => (path, None, format!("cannot {action}: {cause}")),
            Error::NewerFormat { path, version } => {
                (path, None, format!("format version {version} is newer than this riffstore reads; upgrade riffstore"))
            }
            other => (path.into(), None, other.to_string()),
        };
        Self { path, offset, problem, ..Self::default() }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.path.display())?;
        if let Some(offset) = self.offset {
            write!(f, "at byte {offset}: ")?;
        }
        f.write_str(&self.problem)?;
        for (verdict, windows) in [("lost", &self.lost), ("unchecked", &self.unchecked)] {
            windows.iter().try_for_each(|window| write!(f, "\n  {verdict}: {} to {}", window.start, window.end))?;
        }
        Ok(())
    }
}
