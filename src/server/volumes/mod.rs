//! Blobs in numbered volumes, each of which is a table.
//!
//! An item's key is the blob's, in eight bytes that sort as the numbers do. Its value is the cookie and then the data.
//! A volume exists while it has its *mark*, an item under the empty key.

mod attach;
mod confine;
mod ledger;
mod place;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};

use self::ledger::Ledger;
use crate::archive::{Archive, ItemWrites, LINES, Probe};
use crate::format::journal::Batch;
use crate::model::{Amount, Error, Item, Result, StreamId, Table};

const MARK: &[u8] = b"";
const COOKIE_BYTES: usize = 4;
/// No tombstone takes more, so a delete need not read what is larger.
const TOMBSTONE_BYTES: usize = 64;

#[derive(Clone, Debug)]
pub struct VolumeOptions {
    /// Where volumes may be placed and files attached from, besides the data directory.
    pub roots: Vec<PathBuf>,
    /// The size at which a volume takes no more uploads.
    pub full_bytes: u64,
}

impl Default for VolumeOptions {
    fn default() -> Self {
        Self { roots: Vec::new(), full_bytes: 32 << 30 }
    }
}

#[derive(Clone, Debug)]
pub struct Blob {
    pub key: i64,
    pub cookie: i32,
    pub data: Bytes,
}

pub enum Fetched {
    /// `data` keeps `read_bytes` of memory.
    Blob {
        data: Bytes,
        read_bytes: usize,
    },
    /// Nothing was read.
    TooLarge,
    /// The key is unknown or deleted, or the cookie is wrong.
    NoBlob,
    NoVolume,
}

#[derive(Debug)]
pub enum VolumeError {
    NoVolume,
    Exists,
    NoFreeVolume,
    Full,
    NoKey,
    AlreadyDeleted,
    Failed(Error),
}

impl From<Error> for VolumeError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub struct VolumeInfo {
    pub vid: i32,
    pub path: PathBuf,
    /// In its file and on their way there.
    pub bytes: u64,
    pub is_unreadable: bool,
}

/// The volumes of an archive. There must be only one of these for it.
pub struct Volumes {
    archive: Arc<Archive>,
    options: VolumeOptions,
    /// The volumes whose mark was seen, each with the count of purges then, since only a purge takes one away.
    marked: RwLock<HashMap<i32, u64>>,
    /// Held while the ledger is changed, or a volume is made.
    changing: Mutex<()>,
    /// As it was last saved.
    ledger: Mutex<Ledger>,
}

impl Volumes {
    /// Finishes or undoes what a crash has interrupted.
    pub fn open(archive: Arc<Archive>, options: VolumeOptions) -> Result<Self> {
        archive.env().check_takes_writes()?;
        let ledger = Mutex::new(Ledger::load(&archive)?);
        let volumes = Self { archive, options, marked: RwLock::default(), changing: Mutex::new(()), ledger };
        if let Err(error) = volumes.settle() {
            tracing::warn!("a volume is half made, and no other can be added until it is cleared away: {error}");
        }
        Ok(volumes)
    }

    fn exists(&self, vid: i32) -> Result<bool> {
        let purges = self.archive.purged_files();
        if self.marked.read().get(&vid) == Some(&purges) {
            return Ok(true);
        }
        let exists = self.archive.item(Table::Blobs(vid), MARK)?.is_some_and(|mark| mark.value.is_some());
        if exists {
            self.marked.write().insert(vid, purges);
        }
        Ok(exists)
    }

    /// The table of a volume that exists and takes writes.
    fn writable(&self, vid: i32) -> Result<Table, VolumeError> {
        let table = self.exists(vid)?.then_some(Table::Blobs(vid)).ok_or(VolumeError::NoVolume)?;
        self.archive.refusal(StreamId::Table(table)).map_or(Ok(table), |error| Err(error.into()))
    }

    /// Reads a blob, unless that means reading over `most_bytes` from its file.
    pub fn fetch(&self, vid: i32, key: i64, cookie: i32, most_bytes: usize) -> Result<Fetched> {
        if !self.exists(vid)? {
            return Ok(Fetched::NoVolume);
        }
        let (counters, began) = (self.archive.counters(), Instant::now());
        let probe = self.archive.probe(Table::Blobs(vid), &item_key(key), most_bytes)?;
        // Whoever is told that it is too large asks again.
        if !matches!(probe, Probe::TooLarge) {
            counters.queries.observe(began.elapsed());
        }
        Ok(match probe {
            Probe::Found { item: Item { value: Some(value), .. }, read_bytes }
                if value.first_chunk().map(|stored| i32::from_be_bytes(*stored)) == Some(cookie) =>
            {
                counters.read.add(Amount::one(value.len() - COOKIE_BYTES));
                Fetched::Blob { data: value.slice(COOKIE_BYTES..), read_bytes }
            }
            Probe::TooLarge => Fetched::TooLarge,
            _ => Fetched::NoBlob,
        })
    }

    /// A batch that stores all of `blobs` or none. Of two with one key, the later counts.
    pub fn prepare_put(&self, vid: i32, blobs: Vec<Blob>) -> Result<Batch, VolumeError> {
        let (table, mut writes) = (self.writable(vid)?, ItemWrites::default());
        for Blob { key, cookie, data } in blobs {
            writes.put(table, &item_key(key), &item_value(cookie, &data));
        }
        if self.archive.table_bytes(table)? + writes.bytes() as u64 > self.options.full_bytes {
            return Err(VolumeError::Full);
        }
        self.check_space(vid, &writes)?;
        Ok(self.archive.prepare(writes)?)
    }

    /// A volume may lie on a disk of its own. What that cannot take would stay in the journal.
    fn check_space(&self, vid: i32, writes: &ItemWrites) -> Result<()> {
        match self.archive.env().check_space_in(&self.directory(vid), 2 * writes.bytes() as u64) {
            Err(full) if full.is_disk_full() => Err(full),
            // Its directory may come only with its file.
            _ => Ok(()),
        }
    }

    /// A batch that deletes a blob. A full volume takes it too.
    pub fn prepare_delete(&self, vid: i32, key: i64) -> Result<Batch, VolumeError> {
        let (table, mut writes) = (self.writable(vid)?, ItemWrites::default());
        match self.archive.probe(table, &item_key(key), TOMBSTONE_BYTES)? {
            Probe::Missing => return Err(VolumeError::NoKey),
            Probe::Found { item: Item { value: None, .. }, .. } => return Err(VolumeError::AlreadyDeleted),
            Probe::Found { .. } | Probe::TooLarge => writes.delete(table, &item_key(key)),
        }
        Ok(self.archive.prepare(writes)?)
    }

    /// Rewrites a volume without what was deleted or replaced. Reads and writes go on.
    pub fn compact(&self, vid: i32) -> Result<(), VolumeError> {
        let report = self.archive.compact_table(self.writable(vid)?)?;
        report.findings.first().map_or(Ok(()), |finding| Err(Error::internal(finding.to_string()).into()))
    }

    /// In order. One whose mark cannot be read is among them.
    pub fn list(&self) -> Result<Vec<VolumeInfo>> {
        let describe = |vid| {
            let (exists, bytes) = (self.exists(vid), self.archive.table_bytes(Table::Blobs(vid)));
            let (path, is_unreadable) = (self.file(vid), exists.is_err() || bytes.is_err());
            exists.unwrap_or(true).then(|| VolumeInfo { vid, path, bytes: bytes.unwrap_or(0), is_unreadable })
        };
        let (tables, failures) = self.archive.timeless_tables()?;
        let is_of_lines = |error: &Error| matches!(error, Error::Io { path, .. } if path.ends_with(LINES));
        failures.into_iter().find(|error| !is_of_lines(error)).map_or(Ok(()), Err)?;
        let number = |id| if let StreamId::Table(Table::Blobs(number)) = id { Some(number) } else { None };
        Ok(tables.into_iter().filter_map(number).filter_map(describe).collect())
    }
}

fn item_key(key: i64) -> [u8; 8] {
    (key ^ i64::MIN).to_be_bytes()
}

fn item_value(cookie: i32, data: &[u8]) -> Vec<u8> {
    [&cookie.to_be_bytes(), data].concat()
}
