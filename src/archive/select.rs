//! Which streams a pattern selects, for a listing or for a deletion.

use super::engine::Engine;
use super::inventory::Inventory;
use crate::model::{Pattern, Result, StreamInfo};

impl Engine {
    pub fn streams(&self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        let mut streams = Vec::new();
        for (id, years) in self.candidates(pattern)? {
            streams.extend(self.describe(id, &years).filter(|info| pattern.matches(&info.stream)));
        }
        streams.sort_by_cached_key(|info| info.stream.to_string());
        Ok(streams)
    }

    /// The streams that an order to delete by `pattern` concerns.
    pub fn select_for_deletion(&self, pattern: &Pattern) -> Result<Inventory> {
        let mut selected = self.candidates(pattern)?;
        selected.retain(|id, years| self.describe(*id, years).is_some_and(|info| pattern.matches(&info.stream)));
        Ok(selected)
    }
}
