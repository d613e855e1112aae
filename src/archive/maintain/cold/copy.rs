//! Copying a year's sealed files to a place, and then listing them in its manifest. Nothing local is changed.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::{HashMap, HashSet};

use super::ColdStore;
use super::account::Accountant;
use super::place::ColdPlace;
use crate::archive::maintain::repair::check_file;
use crate::archive::tree::{FileRef, Manifest, ManifestEntry, Selected, Selector, StreamFiles, layout, manifest};
use crate::file::Source;
use crate::model::{Error, Finding, Report, Result};

/// The most missing files of a year that are reported.
const MOST_TOLD: usize = 50;

/// A file of the tree, with the [`StreamFiles`] that must outlive it.
pub struct LocalFile {
    pub stream_files: Arc<StreamFiles>,
    pub file: FileRef,
}

/// What a manifest was before a run, and which objects were there.
struct Before {
    manifest: Manifest,
    objects: HashMap<String, u64>,
}

impl ColdStore {
    /// The files of `year` in the tree, in order of stream and days. What cannot be listed goes to `findings`.
    pub fn local_files(&self, year: i32, findings: &mut Vec<Finding>) -> Result<Vec<LocalFile>> {
        let (Selected { streams, unsearched, .. }, mut files) = (self.index.select(Selector::Year(year))?, Vec::new());
        findings.extend(unsearched.into_iter().map(|(_, cause)| Finding::of(cause, self.env.root())));
        for (stream_files, of_stream) in streams.into_keys().map(|id| self.catalog.files_of(id, &[year], findings)) {
            files.extend(of_stream.into_iter().map(|file| LocalFile { stream_files: Arc::clone(&stream_files), file }));
        }
        Ok(files)
    }

    /// Publishes `manifest`, which lists what is cold already, together with the sealed and sound ones of `files`, in
    /// the place of the `previous` one. Returns those. `report` counts the files that had to be sent as changed.
    pub fn publish_year(
        &self,
        cold_place: &Arc<ColdPlace>,
        previous: Option<Manifest>,
        mut manifest: Manifest,
        files: Vec<LocalFile>,
        report: &mut Report,
    ) -> Result<Vec<(LocalFile, ManifestEntry)>> {
        let (writer, year, is_move) = (manifest.writer.clone(), manifest.year, manifest.moved);
        let before = Before {
            manifest: previous.unwrap_or_else(|| Manifest::new(cold_place.address.clone(), writer.clone(), year)),
            objects: cold_place.objects(&writer, year)?,
        };
        let (mut accountant, mut missing) = (Accountant::new(self, cold_place, &before.manifest), Vec::new());
        self.begin(files.iter().map(|local| local.file.view.len).sum());
        let (mut copied, mut standing_in) = (Vec::new(), Vec::new());
        for local in files {
            let (id, days, len) = (local.stream_files.id, local.file.days, local.file.view.len);
            report.files += 1;
            let mut is_successor = manifest.files_in(id, days).is_empty();
            if local.file.meta(id).is_ok_and(|meta| meta.trailer.sealed) {
                for earlier in before.manifest.files_in(id, days) {
                    if is_successor && !accountant.accounts_for(earlier)? {
                        is_successor = false;
                        missing.push(earlier);
                    }
                }
            }
            match if is_successor { self.copy_file(cold_place, &before, &local, is_move, report)? } else { None } {
                Some(entry) => copied.push((local, entry)),
                // Readers keep the earlier generation until there is a newer one.
                None => standing_in.extend(before.manifest.files_in(id, days)),
            }
            self.advance(len);
        }
        manifest.add(copied.iter().map(|(_, entry)| entry.clone()));
        let is_unlisted = |entry: &&ManifestEntry| manifest.files_in(entry.id(), entry.days()).is_empty();
        let mut kept: BTreeMap<_, &ManifestEntry> =
            standing_in.into_iter().map(|entry| ((entry.id(), entry.days()), entry)).collect();
        for absent in before.manifest.files.iter().filter(is_unlisted) {
            if !kept.contains_key(&(absent.id(), absent.days())) && !accountant.accounts_for(absent)? {
                // To delete the copy too is how an operator gives a file up.
                if before.objects.contains_key(&absent.key(&writer)) {
                    kept.insert((absent.id(), absent.days()), absent);
                    missing.push(absent);
                } else {
                    let problem = format!("it is missing here and at {}, and is no longer listed", cold_place.address);
                    report.findings.push(Finding {
                        path: self.env.root().join(absent.path()),
                        problem,
                        ..Finding::default()
                    });
                }
            }
        }
        manifest.add(Vec::from_iter(kept.into_values().filter(is_unlisted).cloned()));
        missing.dedup();
        report.findings.extend(missing.iter().take(MOST_TOLD).map(|entry| accountant.finding(entry)));
        if let untold @ 1.. = missing.len().saturating_sub(MOST_TOLD) {
            let problem = format!("{untold} more files are missing here, and their copies stay");
            report.findings.push(Finding {
                path: self.env.root().join(year.to_string()),
                problem,
                ..Finding::default()
            });
        }
        if is_move && !missing.is_empty() {
            let (path, listed) =
                (self.env.root().join(layout::marker_name(year)), manifest::manifest_key(&writer, year));
            let problem = format!(
                "to serve the missing files from the place, stop the server and copy {} to this name",
                cold_place.address.of(&listed).display()
            );
            report.findings.push(Finding { path, problem, ..Finding::default() });
        }
        cold_place.place()?.secure(&copied.iter().map(|(_, entry)| entry.key(&writer)).collect::<Vec<_>>())?;
        replace_manifest(cold_place, &before.manifest, manifest)?;
        if let Err(cause) = self.note_kept(&copied) {
            report.findings.push(Finding::of(cause, self.env.control()));
        }
        Ok(copied)
    }

    /// `None` if the file is not sealed, or is damaged, which is a finding.
    fn copy_file(
        &self,
        cold_place: &ColdPlace,
        before: &Before,
        LocalFile { stream_files, file }: &LocalFile,
        is_move: bool,
        report: &mut Report,
    ) -> Result<Option<ManifestEntry>> {
        self.env.check_open()?;
        let writer = &before.manifest.writer;
        let is_there = |entry: &ManifestEntry| before.objects.get(&entry.key(writer)) == Some(&entry.len());
        let meta = match file.meta(stream_files.id) {
            Ok(meta) if meta.trailer.sealed => meta,
            Ok(_) => return Ok(None),
            Err(error) => {
                report.findings.push(Finding::of(error, file.view.path()));
                return Ok(None);
            }
        };
        // Before the original goes, an earlier run's copy is read back again.
        if let [entry] = before.manifest.files_in(stream_files.id, file.days)
            && (entry.meta == meta && is_there(entry) && !is_move)
        {
            return Ok(Some(entry.clone()));
        }
        let read = |part: Range<u64>| file.view.read(part.start, (part.end - part.start) as usize);
        let entry = ManifestEntry { meta, sha256: self.sha256(file.view.len, read)? };
        if let Err(problems) = check_file(stream_files.id, file) {
            report.findings.extend(problems.into_iter().map(|problem| Finding::of(problem, file.view.path())));
            return Ok(None);
        }
        if is_there(&entry) {
            match self.read_back(cold_place, writer, &entry, |_, _| Ok(())) {
                Err(error) if error.io_kind() == Some(ErrorKind::InvalidData) => {}
                outcome => return outcome.map(|()| Some(entry)),
            }
        }
        cold_place
            .place()?
            .put(&entry.key(writer), entry.len(), &|part| self.env.check_open().and_then(|()| read(part)))?;
        self.read_back(cold_place, writer, &entry, |_, _| Ok(()))?;
        (report.changed, report.records) = (report.changed + 1, report.records + entry.meta.trailer.records);
        Ok(Some(entry))
    }
}

/// An object is deleted one revision after it has left the manifest, so that readers have time to notice.
fn replace_manifest(cold_place: &ColdPlace, old: &Manifest, mut new: Manifest) -> Result<()> {
    let (place, key) = (cold_place.place()?, manifest::manifest_key(&new.writer, new.year));
    new.moved |= old.moved;
    let listed: HashSet<String> = new.files.iter().map(|entry| entry.key(&new.writer)).collect();
    let is_needless = |key: &String| !new.moved && !listed.contains(key);
    let doomed: Vec<String> = old.retired.iter().filter(|key| is_needless(key)).cloned().collect();
    new.retired = old.files.iter().map(|entry| entry.key(&old.writer)).filter(is_needless).collect();
    if (&new.files, &new.retired, new.moved) == (&old.files, &old.retired, old.moved) {
        return if new.files.is_empty() { Ok(()) } else { place.secure(&[key]) };
    }
    let bytes = Bytes::from(new.revise()?.1);
    place.put(&key, bytes.len() as u64, &|part| Ok(bytes.slice(part.start as usize..part.end as usize)))?;
    place.secure(std::slice::from_ref(&key))?;
    if place.get_whole(&key)? != Some(bytes) {
        let cause = std::io::Error::other("it reads back changed; does another archive write under this name?");
        return Err(Error::io("store", cold_place.address.of(&key), cause));
    }
    for key in &doomed {
        place.delete(key)?;
        tracing::info!("deleted {}, which was superseded or purged", cold_place.address.of(key).display());
    }
    Ok(())
}
