//! GET and GET_ACQ. A reply is made in pieces from one snapshot, and no thread is held while the client reads.

use bytes::Bytes;

use super::wire::{self, Range};
use super::{Session, Stop, watermark};
use crate::archive::{Archive, Items};
use crate::format::meter;
use crate::model::{Malformed, MeterKey, Result, Table};
use crate::server::access::Right;
use crate::server::limits::budget::Purpose;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::link::HalfClosed;

/// How much of a reply is prepared at a time.
const PIECE_BYTES: usize = 256 << 10;
/// A long reply may hold this much of the records to come without a share of the memory budget.
const FREE_BYTES: usize = 1 << 20;

impl Session<'_> {
    pub(super) async fn get_acq(&mut self, range: Range) -> Result<(), Stop> {
        self.check(Right::Read).map_err(Stop::answering(wire::ACQ_FAILED))?;
        let acq0 = self.shared.blocking(move |archive| range.acq0(watermark(archive)?).map_err(Malformed::in_input));
        let acq0 = acq0.await.map_err(Stop::answering(wire::ACQ_FAILED))?;
        Ok(self.link.send(&wire::success(&[acq0])).await?)
    }

    pub(super) async fn get(&mut self, range: Range) -> Result<(), Stop> {
        self.check(Right::Read).map_err(Stop::answering(wire::GET_REFUSED))?;
        let shared = self.shared;
        let slot = shared.long_replies.take(1).await;
        let (limit, patience) = (WorkLimit::default(), HalfClosed::Wait(shared.limits.stall_timeout()));
        let own = limit.clone();
        let answer = shared.blocking(move |archive| Answer::open(archive, range, &own)).await;
        let mut answer = answer.map_err(Stop::answering(wire::GET_REFUSED))?;
        // By itself, because the Python client's numpy reader can misread records that arrive with it.
        self.link.send_part(&wire::success(&[]), Some(&slot)).await?;
        let (mut memory, mut kept) = (self.link.lease(Purpose::Optional), None);
        while !answer.is_complete {
            let reading = match kept {
                Some(reading) => reading,
                None => shared.item_reads.take(1).await,
            };
            let advanced = shared.blocking(|_| answer.next_piece().map(|()| answer));
            answer =
                self.link.attend(&limit, patience, advanced).await.map_err(Stop::answering(wire::GET_BROKEN_OFF))?;
            // Large records that the budget cannot cover stay on the account of the slot under which they were read.
            kept = (!memory.resize(answer.held_bytes().saturating_sub(FREE_BYTES))).then_some(reading);
            for part in [answer.piece.as_slice(), &std::mem::take(&mut answer.large_payload)] {
                self.link.send_part(part, Some(kept.as_ref().unwrap_or(&slot))).await?;
            }
        }
        self.link.end_reply();
        Ok(())
    }
}

/// A GET's reply after the opening header.
struct Answer {
    items: Option<Items>,
    acq0: i64,
    piece: Vec<u8>,
    /// It follows the piece, and is not copied.
    large_payload: Bytes,
    is_complete: bool,
}

impl Answer {
    fn open(archive: &Archive, range: Range, limit: &WorkLimit) -> Result<Box<Self>> {
        // The snapshot comes second, so that it has all that the watermark vouches for.
        let acq0 = range.acq0(watermark(archive)?).map_err(Malformed::in_input)?;
        let selection = range.selection(acq0).map_err(Malformed::in_input)?;
        let items =
            selection.map(|selection| archive.items_within(Table::TStorage, selection, &limit.hook())).transpose()?;
        Ok(Box::new(Self { items, acq0, piece: Vec::new(), large_payload: Bytes::new(), is_complete: false }))
    }

    fn held_bytes(&self) -> usize {
        self.items.as_ref().map_or(0, Items::held_bytes).max(self.large_payload.len())
    }

    fn next_piece(&mut self) -> Result<()> {
        self.piece.clear();
        while self.piece.len() < PIECE_BYTES && self.large_payload.is_empty() {
            let Some(item) = self.items.as_mut().and_then(Iterator::next).transpose()? else {
                self.piece.extend(wire::END_OF_RECORDS);
                self.piece.extend(wire::success(&[self.acq0]));
                (self.items, self.is_complete) = (None, true);
                break;
            };
            let (key, payload) = MeterKey::record(item)?;
            meter::put_record_head(&key, payload.len(), &mut self.piece);
            if payload.len() <= PIECE_BYTES {
                self.piece.extend_from_slice(&payload);
            } else {
                self.large_payload = payload;
            }
        }
        Ok(())
    }
}
