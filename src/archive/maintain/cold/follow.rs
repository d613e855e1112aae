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
    site: Arc<ColdPlace>,
    known: Mutex<Manifests>,
}

/// By key, each with the version that the listing gave for it.
type Manifests = BTreeMap<String, (Option<String>, Arc<Manifest>)>;

impl Follower {
    fn fetch(&self, known: &Manifests) -> Result<Manifests> {
        let mut found = Manifests::new();
        for object in self.site.place()?.list(MANIFESTS)? {
            let Some(year) = manifest::manifest_year(&object.key) else { continue };
            let manifest = match known.get(&object.key) {
                Some((version, same)) if version.is_some() && *version == object.version => Some(Arc::clone(same)),
                _ => self.site.manifest(&object.key, year)?.map(Arc::new),
            };
            found.extend(manifest.map(|manifest| (object.key, (object.version, manifest))));
        }
        // An empty mount point, or a mistyped prefix, must not look like an archive without data.
        if found.is_empty() {
            let address = &self.site.address;
            return Err(Error::invalid(format!("{address}: no manifest is there; run \"riffstore cold sync\" first")));
        }
        Ok(found)
    }
}

impl ColdStore {
    /// Serves what is published at `address`, and looks for more every `interval`.
    pub fn follow(&mut self, address: &Address, interval: Duration) -> Result<()> {
        self.follower = Some(Follower { interval, site: self.site(address), known: Mutex::default() });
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
            let items = found.values().flat_map(|(_, one)| one.files.iter().map(|item| (item, one.writer.as_str())));
            self.serve_items(&follower.site, items.collect())?;
        }
        *known = found;
        Ok(())
    }

    fn serve_items(&self, site: &Arc<ColdPlace>, mut items: Vec<(&ManifestEntry, &str)>) -> Result<()> {
        items.sort_by_cached_key(|(item, _)| (item.id(), item.days(), item.sha256));
        items.dedup_by_key(|(item, _)| item.sha256);
        let layer = ColdLayer::default();
        let mut rest = items.as_slice();
        while let Some(&(first, writer)) = rest.first() {
            let mut days = first.days();
            let mut overlaps = |item: &ManifestEntry| {
                let overlaps = item.id() == first.id() && item.days().first <= days.last;
                days = if overlaps { days.join(item.days()) } else { days };
                overlaps
            };
            let count = rest.iter().take_while(|(item, _)| overlaps(item)).count();
            match rest.split_off(..count).unwrap_or_default() {
                [_] => layer.add(self.cold_file(site, writer, first)),
                rivals => rivals.iter().for_each(|(item, writer)| {
                    let path = site.address.of(&item.key(writer));
                    layer.add(self.cold_file_from(disputed(site, item, writer, rivals), path));
                }),
            }
        }
        // Subscriptions give out nothing beyond the horizon, so it has to pass the writers' stamps. Those of a
        // table may be a client's, and centuries ahead.
        let mut newest = Stamp(0);
        for (item, _) in items.iter().filter(|(item, _)| !matches!(item.id(), StreamId::Table(_))) {
            self.editor.announce(&FileChanged::found(Layer::Cold, &item.meta));
            newest = newest.max(item.meta.trailer.newest);
        }
        self.sequencer.advance_past(newest)?;
        self.catalog.cold().replace_with(layer);
        Ok(())
    }
}

/// Serving all of `rivals` could double records, and serving one could hide some, so reading any of them fails.
fn disputed(site: &Arc<ColdPlace>, item: &ManifestEntry, writer: &str, rivals: &[(&ManifestEntry, &str)]) -> Remote {
    let writers = rivals.iter().map(|(_, writer)| *writer).collect::<std::collections::BTreeSet<_>>();
    let problem = format!(
        "the writers {} have different files of {} for the same days; a stream must have one writer",
        Vec::from_iter(writers).join(" and "),
        item.id()
    );
    Remote { get: Box::new(move |_| Err(Error::invalid(problem.clone()))), ..site.remote(writer, item) }
}
