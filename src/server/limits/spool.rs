//! Parts of requests that are not held in memory.

use std::io;

use super::budget::{Lease, Purpose};
use super::slots::Slot;
use crate::archive::{Archive, Spool};
use crate::model::Result;
use crate::server::net::link::Link;
use crate::server::shared::Shared;

const PIECE_BYTES: usize = 256 << 10;

/// Moves the next `bytes` of a request to a scratch file.
///
/// If the disk fails, the rest is still read, so that the client can be told and the connection stays usable.
pub(crate) async fn spool(
    link: &mut Link,
    shared: &Shared,
    bytes: usize,
    slot: &Slot<'_>,
) -> io::Result<Result<Spool>> {
    let mut spool = shared.blocking(Archive::spool).await;
    let mut due_bytes = bytes;
    while due_bytes > 0 {
        let mut memory = link.lease(Purpose::Optional);
        let piece_bytes = due_bytes.min(if memory.resize(PIECE_BYTES) { PIECE_BYTES } else { Lease::FREE_BYTES });
        let mut piece = Vec::with_capacity(piece_bytes);
        link.pass_on(piece_bytes, Some(slot), |bytes| piece.extend_from_slice(bytes)).await?;
        due_bytes -= piece_bytes;
        if let Ok(mut file) = spool {
            spool = shared.blocking(move |_| file.append(&piece).map(|()| file)).await;
        }
    }
    Ok(spool)
}
