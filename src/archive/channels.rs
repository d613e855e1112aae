//! Which channels there are. Each year's tree is walked once, so that requests with wildcards cost no walk.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::RwLock;

use super::catalog::files_in;
use super::engine::Engine;
use super::tree::{self, Found};
use crate::model::{Channel, Packet, Result, StreamId, Time, Window};

/// By year. A channel stays listed after its files are purged.
#[derive(Default)]
pub struct Channels(RwLock<BTreeMap<i32, Year>>);

#[derive(Default)]
struct Year {
    walked: bool,
    channels: BTreeSet<Channel>,
}

impl Channels {
    /// The stream has a file in `year`.
    pub fn note(&self, id: StreamId, year: i32) {
        if let StreamId::Channel(channel) = id {
            self.0.write().entry(year).or_default().channels.insert(channel);
        }
    }
}

impl Engine {
    /// The sorted channels that may have records in `window`.
    pub fn channels(&self, window: Window) -> Result<Vec<Channel>> {
        // Buffers come first: what leaves them meanwhile is then found in the years.
        let mut all = self.buffers.lock().channels();
        all.extend(self.cold.layer.channels(window));
        for year in self.catalog.years_in(window.extended_back(Packet::MAX_DURATION_NANOS)) {
            if !self.channels.0.read().get(&year).is_some_and(|known| known.walked) {
                self.walk_for_channels(year)?;
            }
            all.extend(self.channels.0.read().get(&year).iter().flat_map(|known| &known.channels));
        }
        all.sort();
        all.dedup();
        Ok(all)
    }

    pub fn span(&self, channel: Channel) -> Result<Option<Window>> {
        let id = StreamId::Channel(channel);
        let snapshot = self.snapshot(id, Window::ALL, 0)?;
        // A long record of an earlier file can outlast all those of the last.
        let newest = snapshot.files.last().map_or(Time::MIN, |file| file.days.first.start());
        let lasting =
            files_in(&snapshot.files, Window::new(newest, Time::MAX).extended_back(Packet::MAX_DURATION_NANOS));
        let files = snapshot.files.first().into_iter().chain(lasting).chain(&snapshot.cold);
        let filed = files
            .map(|file| file.meta(id).map_or(file.named_span().into(), |meta| (meta.trailer.first, meta.trailer.last)));
        let blocks = snapshot.buffer.blocks_starting_in(Window::ALL);
        let buffered = blocks.map(|block| (block.summary.start, block.summary.last()));
        let ends = filed.chain(buffered).reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)));
        Ok(ends.map(|(first, last)| Window::new(first, last.plus_nanos(1))))
    }

    fn walk_for_channels(&self, year: i32) -> Result<()> {
        let mut channels = BTreeSet::new();
        tree::walk(&self.volume, &self.root, year, &mut |found| {
            match found {
                Found::File(StreamId::Channel(channel)) => drop(channels.insert(channel)),
                Found::Unreadable(error) => return Err(error),
                _ => {}
            }
            self.check_open()
        })?;
        let mut years = self.channels.0.write();
        let known = years.entry(year).or_default();
        known.channels.append(&mut channels);
        known.walked = true;
        Ok(())
    }
}
