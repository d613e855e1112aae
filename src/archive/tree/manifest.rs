//! The list of one writer's files for one year. At the place it is the manifest, and in the tree the marker.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::layout;
use crate::disk::{Address, Volume};
use crate::format::Meta;
use crate::model::{Days, Error, Result, Stream, StreamId, Time};

const VERSION: u16 = 1;
/// The folder of a place that holds the manifests.
pub const MANIFESTS: &str = "manifests";

pub type Sha256 = [u8; 32];

#[derive(Clone, Serialize, Deserialize)]
pub struct Manifest {
    version: u16,
    /// New whenever it is written.
    pub revision: String,
    pub place: Address,
    pub writer: String,
    pub year: i32,
    /// Set for good by the first move. From then on an object may be the only copy, so none is deleted.
    pub moved: bool,
    /// The objects that the revision before this one listed and this one does not.
    pub retired: Vec<String>,
    /// In order of stream and days.
    pub files: Vec<ManifestEntry>,
}

/// A sealed file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Line", into = "Line")]
pub struct ManifestEntry {
    pub meta: Arc<Meta>,
    pub sha256: Sha256,
}

/// How a [`ManifestEntry`] is written. What follows from `meta` is there for people and other programs.
#[derive(PartialEq, Serialize, Deserialize)]
struct Line {
    name: String,
    bytes: u64,
    sha256: String,
    stream: Stream,
    first: Time,
    last: Time,
    records: u64,
    meta: String,
}

/// What every version begins with.
#[derive(Deserialize)]
struct Front {
    version: u16,
    revision: String,
}

/// The revision of the marker at `path`, if there is one.
pub fn marker_revision(volume: &Volume, path: &Path) -> Result<Option<[u8; 16]>> {
    let Some(bytes) = volume.read_whole(path)? else { return Ok(None) };
    let front: Front = serde_json::from_slice(&bytes).map_err(|problem| unreadable(path, problem))?;
    Ok(hex::decode(&front.revision).ok().and_then(|revision| revision.try_into().ok()))
}

pub fn manifest_key(writer: &str, year: i32) -> String {
    format!("{MANIFESTS}/{writer}.{year}.json")
}

pub fn manifest_year(key: &str) -> Option<i32> {
    key.strip_suffix(".json")?.rsplit_once('.')?.1.parse().ok()
}

/// The folder of a place that holds a writer's files of a year.
pub fn folder(writer: &str, year: i32) -> String {
    format!("files/{writer}/{year}")
}

pub fn is_writer(name: &str) -> bool {
    (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

fn unreadable(path: &Path, problem: impl std::fmt::Display) -> Error {
    let cause = format!("{problem}; put a sound copy in its place (a marker is a copy of its year's manifest)");
    Error::io("use this list of cold files", path, std::io::Error::other(cause))
}

impl Manifest {
    pub fn new(place: Address, writer: String, year: i32) -> Self {
        let (revision, retired, files) = Default::default();
        Self { version: VERSION, revision, place, writer, year, moved: false, retired, files }
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(ManifestEntry::len).sum()
    }

    /// The files of stream `id` that share a day with `days`.
    pub fn files_in(&self, id: StreamId, days: Days) -> &[ManifestEntry] {
        let first = self.files.partition_point(|entry| (entry.id(), entry.days().last) < (id, days.first));
        let end = self.files.partition_point(|entry| (entry.id(), entry.days().first) <= (id, days.last));
        self.files.get(first..end).unwrap_or_default()
    }

    pub fn add(&mut self, files: impl IntoIterator<Item = ManifestEntry>) {
        self.files.extend(files);
        self.files.sort_by_cached_key(|entry| (entry.id(), entry.days()));
    }

    /// Makes it a new revision. Returns that, and the bytes.
    pub fn revise(&mut self) -> Result<([u8; 16], Vec<u8>)> {
        let revision = uuid::Uuid::new_v4().into_bytes();
        self.revision = hex::encode(revision);
        let json = serde_json::to_vec_pretty(self).map_err(|error| Error::internal(error.to_string()))?;
        Ok((revision, json))
    }

    /// Reads `bytes`, which came from `path`, whose name promises `year`.
    pub fn decode(bytes: &[u8], year: i32, path: &Path) -> Result<Self> {
        let front: Front = serde_json::from_slice(bytes).map_err(|problem| unreadable(path, problem))?;
        if front.version != VERSION {
            return Err(Error::NewerFormat { path: path.to_owned(), version: front.version });
        }
        let manifest: Self = serde_json::from_slice(bytes).map_err(|problem| unreadable(path, problem))?;
        let in_order =
            |[left, right]: &[ManifestEntry; 2]| (left.id(), left.days().last) < (right.id(), right.days().first);
        let own = folder(&manifest.writer, year) + "/";
        if manifest.year != year || manifest.files.iter().any(|entry| entry.days().first.year() != year) {
            Err(unreadable(path, format!("it is not for {year}")))
        } else if !manifest.files.array_windows().all(in_order) {
            Err(unreadable(path, "its files overlap or are out of order"))
        } else if !is_writer(&manifest.writer)
            || manifest.retired.iter().any(|key| !key.starts_with(&own) || key.split('/').any(|name| name == ".."))
        {
            Err(unreadable(path, "it names objects outside its writer's folder"))
        } else {
            Ok(manifest)
        }
    }
}

impl ManifestEntry {
    pub fn id(&self) -> StreamId {
        self.meta.stream.id()
    }

    pub fn days(&self) -> Days {
        self.meta.trailer.days()
    }

    pub fn len(&self) -> u64 {
        self.meta.trailer.used_bytes
    }

    /// Relative to the data directory.
    pub fn path(&self) -> PathBuf {
        layout::file_path(self.id(), self.days())
    }

    /// Other bytes get another key, so an object never changes.
    pub fn key(&self, writer: &str) -> String {
        format!("files/{writer}/{}", self.name())
    }

    fn name(&self) -> String {
        format!("{}.g{}-{}", self.path().display(), self.meta.trailer.generation, hex::encode(&self.sha256[..8]))
    }
}

impl From<ManifestEntry> for Line {
    fn from(entry: ManifestEntry) -> Self {
        let (trailer, mut chunk) = (entry.meta.trailer, Vec::new());
        Meta::clone(&entry.meta).put(trailer.offset, &mut chunk);
        Self {
            name: entry.name(),
            bytes: entry.len(),
            sha256: hex::encode(entry.sha256),
            stream: entry.meta.stream.clone(),
            first: trailer.first,
            last: trailer.last,
            records: trailer.records,
            meta: hex::encode(&chunk),
        }
    }
}

impl TryFrom<Line> for ManifestEntry {
    type Error = String;

    fn try_from(line: Line) -> Result<Self, String> {
        let read = || {
            let chunk = hex::decode(&line.meta).ok()?;
            let meta = Meta::decode(&chunk, line.bytes.checked_sub(chunk.len() as u64)?).ok()?;
            Some(Self { meta: Arc::new(meta), sha256: hex::decode(&line.sha256).ok()?.try_into().ok()? })
        };
        read().filter(|entry| entry.name() == line.name).ok_or_else(|| format!("the entry of {} is damaged", line.name))
    }
}
