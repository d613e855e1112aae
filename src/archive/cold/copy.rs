//! Copying a year's sealed files to a place, and then listing them in its manifest. Nothing local is changed.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::{HashMap, HashSet};

use super::manifest::{self, Item, Manifest};
use super::site::Site;
use crate::archive::catalog::{FileRef, Slot};
use crate::archive::engine::Engine;
use crate::archive::repair::check_file;
use crate::archive::tree::{self, Found};
use crate::file::Source;
use crate::model::{Error, Finding, Report, Result, Window};

/// A file of the tree, with the slot that must outlive it.
pub struct Local {
    pub slot: Arc<Slot>,
    pub file: FileRef,
}

/// What a manifest was before a run, and which objects were there.
struct Before {
    manifest: Manifest,
    objects: HashMap<String, u64>,
}

impl Engine {
    /// All files of `year` in the tree, in order of stream and days.
    pub(super) fn local_files(&self, year: i32) -> Result<Vec<Local>> {
        let (mut ids, mut files) = (BTreeSet::new(), Vec::new());
        if self.catalog.years_in(Window::ALL).contains(&year) {
            tree::walk(&self.volume, &self.root, year, &mut |found| {
                match found {
                    Found::File(id) => drop(ids.insert(id)),
                    Found::Unreadable(error) | Found::OutOfReach(_, error) => return Err(error),
                    Found::Temporary(_) | Found::Misplaced(_) => {}
                }
                self.check_open()
            })?;
        }
        for slot in ids.into_iter().map(|id| self.catalog.slot(id)) {
            let mut shelf = slot.shelf.lock();
            self.catalog.list(slot.id, &mut shelf, year)?;
            let of_year = shelf.files_in(Window::ALL).iter().filter(|file| file.days.first.year() == year);
            files.extend(of_year.map(|file| Local { slot: Arc::clone(&slot), file: file.clone() }));
        }
        Ok(files)
    }

    /// Publishes `manifest`, which lists what is cold already, together with the sealed and sound ones of `files`.
    /// Returns those. `report` counts the files that had to be sent as changed.
    pub(super) fn publish_year(
        &self,
        site: &Site,
        mut manifest: Manifest,
        files: Vec<Local>,
        report: &mut Report,
    ) -> Result<Vec<(Local, Item)>> {
        let (writer, year, is_move) = (manifest.writer.clone(), manifest.year, manifest.moved);
        let previous = site.manifest(&manifest::manifest_key(&writer, year), year)?;
        let before = Before {
            manifest: previous.unwrap_or_else(|| Manifest::new(site.address.clone(), writer.clone(), year)),
            objects: site.objects(&writer, year)?,
        };
        self.cold.begin(files.iter().map(|local| local.file.view.len).sum());
        let (mut copied, mut standing_in) = (Vec::new(), Vec::new());
        for local in files {
            let (id, days, len) = (local.slot.id, local.file.days, local.file.view.len);
            report.files += 1;
            let item = match manifest.files_in(id, days) {
                [] => self.copy_file(site, &before, &local, is_move, report)?,
                _ => None,
            };
            match item {
                Some(item) => copied.push((local, item)),
                // Readers keep the earlier generation until there is a newer one.
                None => standing_in.extend_from_slice(before.manifest.files_in(id, days)),
            }
            self.cold.advance(len);
        }
        manifest.add(copied.iter().map(|(_, item)| item.clone()));
        standing_in.dedup();
        standing_in.retain(|item| manifest.files_in(item.id(), item.days()).is_empty());
        manifest.add(standing_in);
        site.place()?.secure(&copied.iter().map(|(_, item)| item.key(&writer)).collect::<Vec<_>>())?;
        replace_manifest(site, &before.manifest, manifest)?;
        Ok(copied)
    }

    /// `None` if the file is not sealed, or is damaged, which is a finding.
    fn copy_file(
        &self,
        site: &Site,
        before: &Before,
        Local { slot, file }: &Local,
        is_move: bool,
        report: &mut Report,
    ) -> Result<Option<Item>> {
        self.check_open()?;
        let writer = &before.manifest.writer;
        let is_there = |item: &Item| before.objects.get(&item.key(writer)) == Some(&item.len());
        let meta = match file.meta(slot.id) {
            Ok(meta) if meta.trailer.sealed => meta,
            Ok(_) => return Ok(None),
            Err(error) => {
                report.findings.push(Finding::of(error, file.view.path()));
                return Ok(None);
            }
        };
        // Before the original goes, an earlier run's copy is read back again.
        if let [item] = before.manifest.files_in(slot.id, file.days)
            && (item.meta == meta && is_there(item) && !is_move)
        {
            return Ok(Some(item.clone()));
        }
        let read = |part: Range<u64>| file.view.read(part.start, (part.end - part.start) as usize);
        let item = Item { meta, sha256: self.sha256(file.view.len, read)? };
        if let Err(problems) = check_file(slot.id, file) {
            report.findings.extend(problems.into_iter().map(|problem| Finding::of(problem, file.view.path())));
            return Ok(None);
        }
        if is_there(&item) {
            match self.read_back(site, writer, &item, |_, _| Ok(())) {
                Err(error) if error.io_kind() == Some(ErrorKind::InvalidData) => {}
                outcome => return outcome.map(|()| Some(item)),
            }
        }
        site.place()?.put(&item.key(writer), item.len(), &|part| self.check_open().and_then(|()| read(part)))?;
        self.read_back(site, writer, &item, |_, _| Ok(()))?;
        (report.changed, report.records) = (report.changed + 1, report.records + item.meta.trailer.records);
        Ok(Some(item))
    }
}

/// An object is deleted one revision after it has left the manifest, so that readers have time to notice.
fn replace_manifest(site: &Site, old: &Manifest, mut new: Manifest) -> Result<()> {
    let (place, key) = (site.place()?, manifest::manifest_key(&new.writer, new.year));
    new.moved |= old.moved;
    let listed: HashSet<String> = new.files.iter().map(|item| item.key(&new.writer)).collect();
    let is_needless = |key: &String| !new.moved && !listed.contains(key);
    let doomed: Vec<String> = old.retired.iter().filter(|key| is_needless(key)).cloned().collect();
    new.retired = old.files.iter().map(|item| item.key(&old.writer)).filter(is_needless).collect();
    if (&new.files, &new.retired, new.moved) == (&old.files, &old.retired, old.moved) {
        return if new.files.is_empty() { Ok(()) } else { place.secure(&[key]) };
    }
    let bytes = Bytes::from(new.revise()?.1);
    place.put(&key, bytes.len() as u64, &|part| Ok(bytes.slice(part.start as usize..part.end as usize)))?;
    place.secure(std::slice::from_ref(&key))?;
    if place.get_whole(&key)? != Some(bytes) {
        let cause = std::io::Error::other("it reads back changed; does another archive write under this name?");
        return Err(Error::io("store", site.address.of(&key), cause));
    }
    doomed.iter().try_for_each(|key| place.delete(key))
}
