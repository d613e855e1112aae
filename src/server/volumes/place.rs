//! Making a volume. The steps are: note it in the ledger, make its directory, link to that, fill it, write its mark.
//!
//! The mark decides. Without it the steps are undone, after a failure or at the next start.

use std::path::{Path, PathBuf};

use super::ledger::Pending;
use super::{MARK, VolumeError, Volumes};
use crate::archive::{BLOBS, ItemWrites};
use crate::disk::SyncKind;
use crate::model::{Error, Result, StreamId, Table, Window};

impl Volumes {
    /// Makes the oldest free volume whose directory can still be used into volume `vid`.
    pub fn add(&self, vid: i32) -> Result<(), VolumeError> {
        let _changing = self.changing.lock();
        self.check_new(vid)?;
        let mut chosen = Err(VolumeError::NoFreeVolume);
        for free in self.free() {
            chosen = chosen.or_else(|_| Ok((self.confined_directory(&free)?, free)));
        }
        let (home, free) = chosen?;
        // A volume that lost its mark to damage gets it back, and stays where it is.
        let target = if self.has_items(vid)? { None } else { self.choose_target(vid, &home)? };
        self.make(Pending { vid, target, free: Some(free), is_filled: false }, || Ok(()))
    }

    pub(super) fn check_new(&self, vid: i32) -> Result<(), VolumeError> {
        self.settle()?;
        if self.exists(vid)? { Err(VolumeError::Exists) } else { Ok(()) }
    }

    pub(super) fn has_items(&self, vid: i32) -> Result<bool> {
        Ok(self.archive.table_bytes(Table::Blobs(vid))? > 0)
    }

    /// A name in `home` that is not taken, or `None` if the volume is to lie in the archive's own tree.
    pub(super) fn choose_target(&self, vid: i32, home: &Path) -> Result<Option<PathBuf>> {
        let disk = self.archive.env().volume();
        for own in [self.archive.env().root(), &self.all_volumes()] {
            if disk.resolve(own)?.as_deref() == Some(home) {
                return Ok(None);
            }
        }
        let taken = disk.list(home)?.unwrap_or_default();
        let name = (0..=taken.len()).map(|number| format!("{vid}_{number}")).find(|name| !taken.contains(name));
        Ok(name.map(|name| home.join(name)))
    }

    /// The caller holds `changing`.
    pub(super) fn make(&self, pending: Pending, fill: impl FnOnce() -> Result<()>) -> Result<(), VolumeError> {
        self.save(|ledger| {
            let used = ledger.free.iter().position(|free| Some(free) == pending.free.as_ref());
            used.map(|position| ledger.free.remove(position));
            ledger.pending = Some(pending.clone());
        })?;
        let steps = || {
            if !self.has_items(pending.vid)? {
                self.place(pending.vid, pending.target.as_deref())?;
            }
            fill()?;
            let mut mark = ItemWrites::default();
            mark.put(Table::Blobs(pending.vid), MARK, b"");
            self.archive.store(mark).stamp.map(drop)
        };
        let outcome = steps();
        if let Err(error) = self.settle() {
            tracing::warn!("volume {}: tidying up is left for later: {error}", pending.vid);
        }
        Ok(outcome?)
    }

    fn place(&self, vid: i32, target: Option<&Path>) -> Result<()> {
        let (disk, all_volumes) = (self.archive.env().volume(), self.all_volumes());
        disk.create_directories(&all_volumes)?;
        disk.sync_directory(self.archive.env().root(), SyncKind::Placement)?;
        self.remove_name(vid)?;
        if let Some(target) = target {
            disk.create_directories(target)?;
            disk.sync_directory(target.parent().unwrap_or(target), SyncKind::Placement)?;
            disk.link(target, &self.directory(vid))?;
        }
        disk.sync_directory(&all_volumes, SyncKind::Placement)
    }

    /// Removes `blobs/VID` if it is an empty directory, or a link to one. Anything else there is an error.
    fn remove_name(&self, vid: i32) -> Result<()> {
        let (disk, name) = (self.archive.env().volume(), self.directory(vid));
        let is_link = disk.resolve(&name)? != disk.resolve(&self.all_volumes())?.map(|all| all.join(vid.to_string()));
        match disk.list(&name)? {
            Some(files) if files.is_empty() && is_link => disk.remove(&name),
            Some(files) if files.is_empty() => disk.remove_directory(&name),
            None if !disk.list(&self.all_volumes())?.unwrap_or_default().contains(&vid.to_string()) => Ok(()),
            _ => Err(Error::internal(format!("{}: it is not empty, or leads nowhere; move it away", name.display()))),
        }
    }

    /// Ends what is pending: it stays if the volume has its mark, and is undone otherwise.
    pub(super) fn settle(&self) -> Result<()> {
        let Some(pending) = self.ledger.lock().pending.clone() else { return Ok(()) };
        // After a failed sync the mark may be on the disk, though it is not to be seen.
        self.archive.env().volume().writable()?;
        let is_made = self.exists(pending.vid)?;
        if !is_made {
            self.undo(&pending)?;
        }
        self.save(|ledger| {
            ledger.free.splice(..0, pending.free.filter(|_| !is_made));
            ledger.pending = None;
        })
    }

    fn undo(&self, &Pending { vid, ref target, is_filled, .. }: &Pending) -> Result<()> {
        let disk = self.archive.env().volume();
        if is_filled && self.has_items(vid)? {
            let report = self.archive.purge(&StreamId::Table(Table::Blobs(vid)).to_string().parse()?, Window::ALL)?;
            report.findings.first().map_or(Ok(()), |finding| Err(Error::internal(finding.to_string())))?;
        }
        let Some(target) = target else { return Ok(()) };
        if disk.resolve(&self.directory(vid))?.as_ref() == Some(target) {
            disk.remove(&self.directory(vid))?;
            disk.sync_directory(&self.all_volumes(), SyncKind::Placement)?;
        }
        // Nothing leads to it any more, so it does no harm if it stays.
        let _ = disk.remove_directory(target);
        Ok(())
    }

    fn all_volumes(&self) -> PathBuf {
        self.archive.env().root().join(BLOBS)
    }

    pub(super) fn directory(&self, vid: i32) -> PathBuf {
        self.all_volumes().join(vid.to_string())
    }

    pub(super) fn file(&self, vid: i32) -> PathBuf {
        self.directory(vid).join(format!("{vid}.volume"))
    }
}
