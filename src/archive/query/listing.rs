//! A listing that its caller can end.

use crate::archive::Archive;
use crate::model::{Pattern, Result, Stream, StreamId, StreamInfo};

impl Archive {
    /// The streams that are chosen, sorted by name. `is_chosen` is asked once about each, and its error ends the listing.
    pub(crate) fn streams_chosen(&self, is_chosen: impl Fn(&Stream) -> Result<bool>) -> Result<Vec<StreamInfo>> {
        let (engine, mut streams) = (self.open_engine()?, Vec::new());
        for (id, years) in engine.candidates(&Pattern::all())? {
            // Only the files of a UUID can tell its name.
            let is_named = !matches!(id, StreamId::Uuid(_));
            if (!is_named || is_chosen(&id.into())?)
                && let Some(info) = engine.describe(id, &years)
                && (is_named || is_chosen(&info.stream)?)
            {
                streams.push(info);
            }
        }
        streams.sort_by_cached_key(|info| info.stream.to_string());
        Ok(streams)
    }
}
