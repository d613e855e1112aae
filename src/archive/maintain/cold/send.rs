//! `cold move` and `cold sync`.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;

use super::ColdStore;
use super::account::Accountant;
use super::copy::LocalFile;
use super::place::ColdPlace;
use super::switch::Change;
use crate::archive::tree::{Manifest, layout, manifest};
use crate::disk::{Access, Address};
use crate::model::{Error, Finding, Report, Result, Window};

/// In the control directory: the name under which this archive publishes.
const WRITER_FILE: &str = "writer";
/// What a file takes in a marker and in a plan, generously.
const MARKER_BYTES_PER_FILE: u64 = 2048;

impl ColdStore {
    /// The report counts the files that left the tree as changed.
    pub fn move_year(&self, year: i32, to: &Address) -> Result<Report> {
        self.check_destination(to)?;
        let cold_place = self.cold_place(to);
        if let Some(marker) = self.marker(year) {
            if marker.place != *to {
                let place = &marker.place;
                return Err(Error::invalid(format!("{year} is at {place}; move it there again, or recall it first")));
            }
            cold_place.reach(&marker)?;
        }
        let reserve = self.editor.use_reserve();
        let mut report = self.move_once(year, &cold_place)?;
        // On a full disk, the files that have gone make the room that the others need to be sealed.
        let mut has_made_room = reserve.is_some() && report.changed > 0;
        while has_made_room && report.changed < report.files {
            let more = self.move_once(year, &cold_place)?;
            (has_made_room, report.findings) = (more.changed > 0, more.findings);
            report.files = report.changed + more.files;
            (report.changed, report.records) = (report.changed + more.changed, report.records + more.records);
        }
        if report.changed < report.files {
            let problem = format!(
                "{} of {} files are still here, since they are damaged, cannot be removed or were written to meanwhile; \
                 move it again",
                report.files - report.changed,
                report.files
            );
            report.findings.push(Finding {
                path: self.env.root().join(year.to_string()),
                problem,
                ..Finding::default()
            });
        }
        Ok(report)
    }

    fn move_once(&self, year: i32, cold_place: &Arc<ColdPlace>) -> Result<Report> {
        let (mut report, earlier) = (Report::default(), self.marker(year));
        self.flusher.flush_noting(Some(year), &mut report)?;
        let key = |LocalFile { stream_files, file }| (stream_files.id, file.days.first);
        let keys: Vec<_> = self.local_files(year, &mut Vec::new())?.into_iter().map(key).collect();
        let writer = earlier.map_or_else(|| self.writer(), |marker| Ok(marker.writer.clone()))?;
        let marker = || {
            let new = || Manifest::new(cold_place.address.clone(), writer.clone(), year);
            let mut marker = self.marker(year).map_or_else(new, |old| (*old).clone());
            (marker.moved, marker.retired) = (true, Vec::new());
            marker
        };
        let previous = cold_place.manifest(&manifest::manifest_key(&writer, year), year)?;
        previous.iter().try_for_each(|previous| self.check_marker_is_current(cold_place, previous, &marker()))?;
        if keys.is_empty() && self.marker(year).is_none() && previous.as_ref().is_none_or(|old| old.files.is_empty()) {
            return Err(Error::invalid(format!("the archive has no data of {year}")));
        }
        let sealed = self.sealer.seal_now(&keys, &mut report.findings);
        let merged = sealed.and_then(|()| self.merge_late_data(year, &mut report.findings));
        unless_disk_full(merged)?;
        let files = self.local_files(year, &mut report.findings)?;
        let copied = self.publish_year(cold_place, previous, marker(), files, &mut report)?;

        // A removed file takes its watermark along. The files are as they were before the journal was emptied, or
        // they stay, so no replay can bring one of their records back.
        let rewriting = self.editor.lock_rewriting();
        let is_emptied = unless_disk_full(self.checkpointer.leave_nothing_to_replay())?;
        let mut changes = Vec::new();
        for (local, entry) in
            copied.into_iter().filter(|(_, entry)| is_emptied || !self.journal.may_replay_into(&entry.meta.trailer))
        {
            match self.env.volume().permits(&self.env.root().join(layout::directory(entry.id(), year)), Access::Write) {
                Ok(()) => changes.push(Change::departure(local, entry)),
                Err(cause) if changes.is_empty() && report.findings.is_empty() => {
                    report.findings.push(Finding::of(cause, self.env.root()))
                }
                Err(_) => {}
            }
        }
        (report.changed, report.records) = (0, 0);
        while !changes.is_empty() {
            // The new marker is written before any file goes, so a full disk lets them go only a few at a time.
            let (marker, free_bytes) = (marker(), self.env.volume().space(self.env.root())?.free_bytes);
            let fitting = (free_bytes / MARKER_BYTES_PER_FILE).saturating_sub(marker.files.len() as u64).max(1);
            let some = changes.split_off(changes.len().saturating_sub(fitting as usize));
            let (files, records) = self.switch(&rewriting, cold_place, marker, some)?;
            (report.changed, report.records) = (report.changed + files, report.records + records);
        }
        Ok(report)
    }

    /// A marker from an old backup would make the manifest forget the later generations of its files.
    fn check_marker_is_current(
        &self,
        cold_place: &Arc<ColdPlace>,
        previous: &Manifest,
        marker: &Manifest,
    ) -> Result<()> {
        let (mut accountant, objects) =
            (Accountant::new(self, cold_place, previous), cold_place.objects(&previous.writer, previous.year)?);
        for entry in previous.files.iter().filter(|entry| !marker.files_in(entry.id(), entry.days()).is_empty()) {
            if objects.contains_key(&entry.key(&previous.writer)) && !accountant.accounts_for(entry)? {
                let newer = cold_place.address.of(&manifest::manifest_key(&previous.writer, previous.year));
                let cause = format!("it is older than {}; stop the server, and copy that over it", newer.display());
                let path = self.env.root().join(layout::marker_name(marker.year));
                return Err(Error::io("go by this marker", path, std::io::Error::other(cause)));
            }
        }
        Ok(())
    }

    pub fn sync_years(&self, to: &Address) -> Result<Report> {
        self.check_destination(to)?;
        let (cold_place, writer, mut report) = (self.cold_place(to), self.writer()?, Report::default());
        let place = cold_place.place()?;
        let own =
            |key: String| manifest::manifest_year(&key).filter(|year| manifest::manifest_key(&writer, *year) == key);
        let published = place.list(manifest::MANIFESTS)?.into_iter().filter_map(|object| own(object.key));
        let years = BTreeSet::from_iter(published.chain(self.catalog.years_in(Window::ALL)));
        for year in years.into_iter().filter(|year| self.marker(*year).is_none()) {
            let key = manifest::manifest_key(&writer, year);
            let previous = place.get_whole(&key)?.map(|bytes| Manifest::decode(&bytes, year, &to.of(&key))).transpose();
            match self.catalog.years().is_here(year).and(previous) {
                Ok(previous) => {
                    let (manifest, files) = (
                        Manifest::new(to.clone(), writer.clone(), year),
                        self.local_files(year, &mut report.findings)?,
                    );
                    self.publish_year(&cold_place, previous, manifest, files, &mut report)?;
                }
                Err(error) => report.findings.push(Finding::of(error, self.env.root())),
            }
        }
        self.env.check_open().map(|()| report)
    }

    fn check_destination(&self, to: &Address) -> Result<()> {
        match to {
            Address::Folder(path) if path.starts_with(self.env.root()) => {
                Err(Error::invalid(format!("{to} is inside the archive; choose a place outside it")))
            }
            _ => Ok(()),
        }
    }

    /// Made up when it is first needed.
    fn writer(&self) -> Result<String> {
        let control = Address::Folder(self.env.control()).open(&self.env.env_options().disk, &self.env.options().s3)?;
        let name = match control.get_whole(WRITER_FILE)? {
            Some(bytes) => String::from_utf8_lossy(&bytes).trim().to_owned(),
            None => {
                let name = format!("{:016x}", uuid::Uuid::new_v4().as_u64_pair().1);
                control.put(WRITER_FILE, name.len() as u64, &|_| Ok(Bytes::from(name.clone())))?;
                name
            }
        };
        control.secure(&[WRITER_FILE.to_owned()])?;
        if !manifest::is_writer(&name) {
            let path = self.env.control().join(WRITER_FILE);
            return Err(Error::invalid(format!("{}: write up to 64 letters, digits, - and _", path.display())));
        }
        Ok(name)
    }
}

/// False if the step has found the disk full. The move then goes on with the files that can do without it.
fn unless_disk_full(outcome: Result<()>) -> Result<bool> {
    outcome.map(|()| true).or_else(|error| if error.is_disk_full() { Ok(false) } else { Err(error) })
}
