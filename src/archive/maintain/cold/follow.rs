//! An archive that has no files of its own, and serves what the writers of a place have published.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::ColdStore;
use super::place::ColdPlace;
use crate::archive::change::{FileChanged, Layer};
use crate::archive::tree::{ColdLayer, MANIFESTS, Manifest, ManifestEntry, manifest};
use crate::disk::Address;
use crate::file::Remote;
use crate::model::{Error, Result, Stamp, StreamId};

pub struct Follower {
    /// How often the place is asked for new manifests.
    interval: Duration,
    cold_place: Arc<ColdPlace>,
    known: Mutex<Manifests>,
}

/// By key, each with the version that the listing gave for it.
type Manifests = BTreeMap<String, (Option<String>, Arc<Manifest>)>;

impl Follower {
    fn fetch(&self, known: &Manifests) -> Result<Manifests> {
        let mut found = Manifests::new();
        for object in self.cold_place.place()?.list(MANIFESTS)? {
            let Some(year) = manifest::manifest_year(&object.key) else { continue };
            let manifest = match known.get(&object.key) {
                Some((version, same)) if version.is_some() && *version == object.version => Some(Arc::clone(same)),
                _ => self.cold_place.manifest(&object.key, year)?.map(Arc::new),
            };
            found.extend(manifest.map(|manifest| (object.key, (object.version, manifest))));
        }
        // An empty mount point, or a mistyped prefix, must not look like an archive without data.
        if found.is_empty() {
            let address = &self.cold_place.address;
            return Err(Error::invalid(format!("{address}: no manifest is there; run \"riffstore cold sync\" first")));
        }
        Ok(found)
    }
}

impl ColdStore {
    /// Serves what is published at `address`, and looks for more every `interval`.
    pub fn follow(&mut self, address: &Address, interval: Duration) -> Result<()> {
        self.follower = Some(Follower { interval, cold_place: self.cold_place(address), known: Mutex::default() });
        self.refresh()
    }

    /// How often [`ColdStore::refresh`] is to be called, if the archive only serves a place.
    pub fn refresh_interval(&self) -> Option<Duration> {
        self.follower.as_ref().map(|follower| follower.interval)
    }

    /// Takes in the manifests that have changed. After a failure the earlier ones stay in force.
    pub fn refresh(&self) -> Result<()> {
        let Some(follower) = &self.follower else { return Ok(()) };
        let mut known = follower.known.lock();
        let found = follower.fetch(&known)?;
        let revisions = |all: &Manifests| all.values().map(|(_, one)| one.revision.clone()).collect::<Vec<_>>();
        if revisions(&found) != revisions(&known) {
            let entries =
                found.values().flat_map(|(_, one)| one.files.iter().map(|entry| (entry, one.writer.as_str())));
            self.serve_entries(&follower.cold_place, entries.collect())?;
        }
        *known = found;
        Ok(())
    }

    fn serve_entries(&self, cold_place: &Arc<ColdPlace>, mut entries: Vec<(&ManifestEntry, &str)>) -> Result<()> {
        entries.sort_by_cached_key(|(entry, _)| (entry.id(), entry.days(), entry.sha256));
        entries.dedup_by_key(|(entry, _)| entry.sha256);
        let layer = ColdLayer::default();
        let mut rest = entries.as_slice();
        while let Some(&(first, writer)) = rest.first() {
            let mut days = first.days();
            let mut overlaps = |entry: &ManifestEntry| {
                let overlaps = entry.id() == first.id() && entry.days().first <= days.last;
                days = if overlaps { days.join(entry.days()) } else { days };
                overlaps
            };
            let count = rest.iter().take_while(|(entry, _)| overlaps(entry)).count();
            match rest.split_off(..count).unwrap_or_default() {
                [_] => layer.add(self.cold_file(cold_place, writer, first)),
                rivals => rivals.iter().for_each(|(entry, writer)| {
                    let path = cold_place.address.of(&entry.key(writer));
                    layer.add(self.cold_file_from(disputed(cold_place, entry, writer, rivals), path));
                }),
            }
        }
        // Subscriptions give out nothing beyond the horizon, so it has to pass the writers' stamps. Those of a
        // table may be a client's, and centuries ahead.
        let mut newest = Stamp(0);
        for (entry, _) in entries.iter().filter(|(entry, _)| !matches!(entry.id(), StreamId::Table(_))) {
            self.editor.announce(&FileChanged::found(Layer::Cold, &entry.meta));
            self.index.adopt(entry.id(), entry.meta.description.clone());
            newest = newest.max(entry.meta.trailer.newest);
        }
        self.sequencer.advance_past(newest)?;
        self.catalog.cold().replace_with(layer);
        Ok(())
    }
}

/// Serving all of `rivals` could double records, and serving one could hide some, so reading any of them fails.
fn disputed(
    cold_place: &Arc<ColdPlace>,
    entry: &ManifestEntry,
    writer: &str,
    rivals: &[(&ManifestEntry, &str)],
) -> Remote {
    let writers = rivals.iter().map(|(_, writer)| *writer).collect::<std::collections::BTreeSet<_>>();
    let problem = format!(
        "the writers {} have different files of {} for the same days; a stream must have one writer",
        Vec::from_iter(writers).join(" and "),
        entry.id()
    );
    Remote { get: Box::new(move |_| Err(Error::invalid(problem.clone()))), ..cold_place.remote(writer, entry) }
}
