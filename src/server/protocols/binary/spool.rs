//! Request bodies that are not held in memory.

use std::io;

use super::Session;
use crate::archive::Spool;
use crate::model::Result;
use crate::server::limits::slots::Slot;
use crate::server::limits::spool::spool;
use crate::wire::Header;

impl Session<'_> {
    /// Consumes the request at the front of the input, and moves its body to a scratch file.
    pub(super) async fn spool_body(&mut self, body_bytes: usize, slot: &Slot<'_>) -> io::Result<Result<Spool>> {
        self.link.consume(Header::BYTES);
        spool(self.link, self.shared, body_bytes, slot).await
    }
}
