//! Making many files durable together.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashSet;

use super::{Device, Opened, SyncKind, Volume};
use crate::model::Result;

/// Collects what was written, and syncs it file by file or, for many files, device by device.
pub struct Barrier<'a> {
    volume: &'a Volume,
    by_device: bool,
    contents: SyncKind,
    names: SyncKind,
    devices: Vec<(Arc<dyn Device>, PathBuf)>,
    /// As strings, which compare several times as fast as paths.
    directories: BTreeSet<OsString>,
    /// The directories whose device is among `devices`.
    covered: HashSet<OsString>,
}

impl<'a> Barrier<'a> {
    pub fn new(volume: &'a Volume, by_device: bool, contents: SyncKind, names: SyncKind) -> Self {
        let (devices, directories, covered) = Default::default();
        Self { volume, by_device, contents, names, devices, directories, covered }
    }

    /// Runs `write`, whose changes to `file` are durable once the barrier is finished.
    pub fn write<T>(&mut self, file: &Opened, write: impl FnOnce() -> Result<T>) -> Result<T> {
        // The device is opened first, so that it reports a failure of these very writes.
        let covered = self.cover(file.path().parent().unwrap_or(file.path()))?;
        let written = write()?;
        if !covered {
            self.volume.sync(file, self.contents)?;
        }
        Ok(written)
    }

    /// The names in `directory` are durable once the barrier is finished.
    pub fn add_directory(&mut self, directory: &Path) {
        if !self.directories.contains(directory.as_os_str()) {
            self.directories.insert(directory.into());
        }
    }

    pub fn finish(mut self) -> Result<()> {
        for directory in std::mem::take(&mut self.directories).into_iter().map(PathBuf::from) {
            if !self.cover(&directory)? {
                self.volume.sync_directory(&directory, self.names)?;
            }
        }
        self.devices.iter().try_for_each(|(device, path)| self.volume.guard_sync(path, || device.sync(self.contents)))
    }

    /// Whether a device sync will take care of `directory` and its files.
    fn cover(&mut self, directory: &Path) -> Result<bool> {
        if self.covered.contains(directory.as_os_str()) {
            return Ok(true);
        }
        let device = if self.by_device { self.volume.device(directory)? } else { None };
        let Some(device) = device else { return Ok(false) };
        if !self.devices.iter().any(|(known, _)| Arc::ptr_eq(known, &device)) {
            self.devices.push((device, directory.to_owned()));
        }
        self.covered.insert(directory.into());
        Ok(true)
    }
}
