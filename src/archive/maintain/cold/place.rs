//! A place as the archive uses it: opened when it is first needed, and holding manifests and files.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;
use ring::digest::{Context, SHA256};

use super::ColdStore;
use crate::archive::tree::{ColdFile, FileRef, Manifest, ManifestEntry, Sha256, manifest};
use crate::disk::{Address, Disk, Place, S3Options, parts};
use crate::file::{Remote, View};
use crate::model::{Error, Result};

pub struct ColdPlace {
    pub address: Address,
    disk: Arc<dyn Disk>,
    s3: S3Options,
    place: Mutex<Option<Arc<dyn Place>>>,
    failed_years: FailedYears,
}

/// The years whose last read from their place failed.
pub type FailedYears = Arc<Mutex<BTreeSet<i32>>>;

impl ColdPlace {
    pub fn new(address: Address, disk: Arc<dyn Disk>, s3: S3Options, failed_years: FailedYears) -> Self {
        Self { address, disk, s3, place: Mutex::new(None), failed_years }
    }

    pub fn place(&self) -> Result<Arc<dyn Place>> {
        let mut place = self.place.lock();
        let opened = place.take().map_or_else(|| self.address.open(&self.disk, &self.s3), Ok)?;
        Ok(Arc::clone(place.insert(opened)))
    }

    pub fn manifest(&self, key: &str, year: i32) -> Result<Option<Manifest>> {
        let bytes = self.place()?.get_whole(key)?;
        bytes.map(|bytes| Manifest::decode(&bytes, year, &self.address.of(key))).transpose()
    }

    /// The keys and sizes of what a writer has put here for a year.
    pub fn objects(&self, writer: &str, year: i32) -> Result<HashMap<String, u64>> {
        let objects = self.place()?.list(&manifest::folder(writer, year))?;
        Ok(objects.into_iter().map(|object| (object.key, object.len)).collect())
    }

    /// Fails if the place is away, as when a disk is not mounted.
    pub fn reach(&self, marker: &Manifest) -> Result<()> {
        let objects = self.objects(&marker.writer, marker.year).map_err(|cause| self.away(marker.year, cause))?;
        if objects.is_empty() {
            return Err(self.away(marker.year, Error::invalid("none of its files is there")));
        }
        self.failed_years.lock().remove(&marker.year);
        Ok(())
    }

    pub fn away(&self, year: i32, cause: Error) -> Error {
        self.failed_years.lock().insert(year);
        Error::Cold { year, place: self.address.to_string(), cause: Arc::new(cause) }
    }

    pub fn remote(self: &Arc<Self>, writer: &str, entry: &ManifestEntry) -> Remote {
        let (cold_place, key, year) = (Arc::clone(self), entry.key(writer), entry.days().first.year());
        let blamed = Arc::clone(self);
        Remote {
            meta: Arc::clone(&entry.meta),
            get: Box::new(move |range| {
                cold_place.place()?.get(&key, range).inspect(|_| _ = cold_place.failed_years.lock().remove(&year))
            }),
            blame: Box::new(move |cause| blamed.away(year, cause)),
        }
    }
}

impl ColdStore {
    /// The moved years whose last read failed. It calls no disk.
    pub fn unreachable_cold_years(&self) -> Vec<i32> {
        let failed = self.failed_years.lock().clone();
        failed.into_iter().filter(|year| self.marker(*year).is_some()).collect()
    }

    pub fn cold_file(&self, cold_place: &Arc<ColdPlace>, writer: &str, entry: &ManifestEntry) -> ColdFile {
        self.cold_file_from(cold_place.remote(writer, entry), cold_place.address.of(&entry.key(writer)))
    }

    pub fn cold_file_from(&self, remote: Remote, path: std::path::PathBuf) -> ColdFile {
        let meta = Arc::clone(&remote.meta);
        let view = View { handle: self.catalog.remote_handle(path, remote), len: meta.trailer.used_bytes };
        ColdFile { file: FileRef::new(meta.trailer.days(), view), meta }
    }

    /// Reads all of an object, gives each part and its offset to `take`, and fails unless it is what `entry` says.
    pub fn read_back(
        &self,
        cold_place: &ColdPlace,
        writer: &str,
        entry: &ManifestEntry,
        mut take: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let (place, key) = (cold_place.place()?, entry.key(writer));
        let read = |part: Range<u64>| {
            let bytes = place.get(&key, part.clone())?;
            take(part.start, &bytes).map(|()| bytes)
        };
        if self.sha256(entry.len(), read)? != entry.sha256 {
            let cause = io::Error::new(io::ErrorKind::InvalidData, "its SHA-256 is not that of the original");
            return Err(Error::io("use this copy", cold_place.address.of(&key), cause));
        }
        Ok(())
    }

    pub fn sha256(&self, len: u64, mut read: impl FnMut(Range<u64>) -> Result<Bytes>) -> Result<Sha256> {
        let (mut context, mut digest) = (Context::new(&SHA256), Sha256::default());
        for part in parts(len) {
            self.env.check_open()?;
            context.update(&read(part)?);
        }
        digest.copy_from_slice(context.finish().as_ref());
        Ok(digest)
    }
}
