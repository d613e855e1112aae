//! Which channels there are. Each year's tree is walked once, so that requests with wildcards cost no walk.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::RwLock;

use super::file_list::files_in;
use super::layout::Found;
use crate::archive::engine::Engine;
use crate::model::{Channel, Packet, Result, StreamId, Time, Window};

/// By year. A channel stays listed after its files are purged.
#[derive(Default)]
pub struct Channels(RwLock<BTreeMap<i32, Year>>);

#[derive(Default)]
struct Year {
    /// How many changes the years had seen when it was last walked.
    walked: Option<u32>,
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
        all.extend(self.parking.ids().into_iter().filter_map(as_channel).chain(self.cold.layer.channels(window)));
        self.catalog.years.notice_moves();
        // A window that lies in years which cannot be reached must not pass for one without data.
        let asked =
            Vec::from_iter(self.catalog.years_in(window).into_iter().map(|year| self.catalog.years.is_here(year)));
        if let [Err(cause), ..] = asked.as_slice()
            && asked.iter().all(Result::is_err)
            && window != Window::ALL
        {
            return Err(cause.clone());
        }
        for year in self.catalog.years_in(window.extended_back(Packet::MAX_DURATION_NANOS)) {
            let changes = self.catalog.years.changes_of(year);
            if self.channels.0.read().get(&year).is_none_or(|known| known.walked != Some(changes)) {
                self.walk_for_channels(year, changes)?;
            }
            all.extend(self.channels.0.read().get(&year).iter().flat_map(|known| &known.channels));
        }
        all.sort();
        all.dedup();
        Ok(all)
    }

    pub fn span(&self, channel: Channel) -> Result<Option<Window>> {
        let id = StreamId::Channel(channel);
        let snapshot = self.snapshot_for(Window::EMPTY, id, Window::ALL, Window::ALL)?;
        // A long record of an earlier file can outlast all those of the last.
        let newest = snapshot.files.last().map_or(Time::MIN, |file| file.days.first.start());
        let lasting =
            files_in(&snapshot.files, Window::new(newest, Time::MAX).extended_back(Packet::MAX_DURATION_NANOS));
        let files = snapshot.files.first().into_iter().chain(lasting).chain(&snapshot.cold).chain(&snapshot.parked);
        let filed = files
            .map(|file| file.meta(id).map_or(file.named_span().into(), |meta| (meta.trailer.first, meta.trailer.last)));
        let blocks = snapshot.buffer.blocks_starting_in(Window::ALL);
        let buffered = blocks.map(|block| (block.summary.start, block.summary.last()));
        let ends = filed.chain(buffered).reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)));
        Ok(ends.map(|(first, last)| Window::new(first, last.plus_nanos(1))))
    }

    fn walk_for_channels(&self, year: i32, changes: u32) -> Result<()> {
        let mut channels = BTreeSet::new();
        self.catalog.walk(Some(year), &mut |found| {
            if let Found::File(id) = found {
                channels.extend(as_channel(id));
            }
            self.check_open()
        })?;
        let mut years = self.channels.0.write();
        let known = years.entry(year).or_default();
        known.channels.append(&mut channels);
        known.walked = Some(changes);
        Ok(())
    }
}

fn as_channel(id: StreamId) -> Option<Channel> {
    if let StreamId::Channel(channel) = id { Some(channel) } else { None }
}
