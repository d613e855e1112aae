//! Which streams a pattern selects, for a listing or for a deletion.

use super::engine::Engine;
use super::inventory::Inventory;
use crate::model::{Pattern, Result, StreamInfo};

impl Engine {
    pub fn streams(&self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        self.streams_among(pattern, |_| true)
    }

    /// Selects as if only the `visible` streams were there, so that the answer tells nothing of the others.
    pub fn streams_among(&self, pattern: &Pattern, visible: impl Fn(&StreamInfo) -> bool) -> Result<Vec<StreamInfo>> {
        let mut streams = self.of_any_reading(pattern, &self.candidates(pattern)?);
        streams.retain(visible);
        let listed = pattern.choose(&streams).listed;
        streams.retain(|info| listed.contains(&info.stream.id()));
        streams.sort_by_cached_key(|info| info.stream.to_string());
        Ok(streams)
    }

    /// The streams that an order to delete by `pattern` concerns. It fails if the pattern has more than one meaning.
    pub fn select_for_deletion(&self, pattern: &Pattern) -> Result<Inventory> {
        let mut selected = self.candidates(pattern)?;
        let ids = pattern.choose(&self.of_any_reading(pattern, &selected)).for_deletion(pattern)?;
        selected.retain(|id, _| ids.contains(id));
        Ok(selected)
    }

    /// Those of the `candidates` that `pattern` matches, however it is read.
    pub fn of_any_reading(&self, pattern: &Pattern, candidates: &Inventory) -> Vec<StreamInfo> {
        let described = candidates.iter().filter_map(|(id, years)| self.describe(*id, years));
        described.filter(|info| pattern.may_select(&info.stream)).collect()
    }
}
