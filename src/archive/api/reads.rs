//! What a person needs to find their way: which streams there are, which days they cover, and the shape of their data.
//!
//! All that is remembered here is made from the files, and can be made again.

use super::Archive;
use crate::archive::read::{Calendar, Envelope};
use crate::archive::tree::{Known, Page};
use crate::model::{Result, StreamId, StreamInfo, Window};

impl Archive {
    /// Begins to find the least and the greatest sample in each of `columns` parts of `window`.
    pub(crate) fn envelope(&self, id: StreamId, window: Window, columns: usize) -> Result<Envelope> {
        self.open_engine()?;
        Envelope::new(&self.engine, id, window, columns)
    }

    /// Begins to find what each day that touches `window` holds.
    pub(crate) fn calendar(&self, id: StreamId, window: Window) -> Result<Calendar> {
        Calendar::new(self.open_engine()?, id, window)
    }

    /// Up to `limit` of the `chosen` streams whose names come `after` this one. Only the first call walks the tree.
    pub(crate) fn page_of_streams(&self, chosen: impl Fn(&Known) -> bool, after: &str, limit: usize) -> Result<Page> {
        self.open_engine()?.page_of_streams(chosen, after, limit)
    }

    /// `None` if the stream has nothing.
    pub(crate) fn describe(&self, id: StreamId) -> Result<Option<StreamInfo>> {
        let engine = self.open_engine()?;
        engine.catalog.years.notice_moves();
        Ok(engine.describe(id, &engine.catalog.years_in(Window::ALL)))
    }
}
