//! PUT and PUTA. A request has no size limit, so it is stored in pieces: one is read while the one before is synced.

use super::wire::{self, Decoder, Front, Step};
use super::{Session, Stop};
use crate::archive::{Archive, ItemWrites, Spool};
use crate::format::meter::MAX_PAYLOAD_BYTES;
use crate::model::{Error, Malformed, MeterKey, Result, Stamp, Table};
use crate::server::access::Right;
use crate::server::limits::budget::{Lease, Purpose};
use crate::server::limits::slots::Slot;
use crate::server::limits::spool::spool;
use crate::server::shared::Shared;

/// A payload up to this size needs no share of the memory budget.
const SMALL_PAYLOAD_BYTES: usize = Lease::FREE_BYTES / 2;
/// A larger payload is spooled, so that a slow client holds little memory.
const MAX_HELD_BYTES: usize = 2 << 20;
/// Sorting a larger piece would hold up the other connections of a thread.
const MAX_INLINE_BYTES: usize = 64 << 10;

/// Records that are stored together.
struct Piece<'a> {
    with_acq: bool,
    writes: ItemWrites,
    memory: Lease,
    /// A last record, whose payload waits in a scratch file.
    spooled: Option<(MeterKey, Spool, Slot<'a>)>,
    ends_request: bool,
}

impl Piece<'_> {
    /// Whether the budget allows `bytes` more. The records are held twice while they are sorted.
    fn has_room_for(&mut self, bytes: usize) -> bool {
        self.memory.resize((2 * (self.writes.bytes() + bytes)).next_multiple_of(Lease::FREE_BYTES))
    }

    /// The stamp that the records got, if there are any.
    async fn store(self, shared: &Shared) -> Result<Option<Stamp>> {
        let Self { with_acq, mut writes, memory, spooled, .. } = self;
        let stamp = match spooled {
            None if writes.is_empty() => return Ok(None),
            None if writes.bytes() <= MAX_INLINE_BYTES => shared.archive.commit(shared.archive.prepare(writes)?).await,
            None => {
                let _slot = shared.write_slot(writes.bytes()).await;
                shared.blocking(|archive| archive.store(writes).stamp).await
            }
            Some((key, spool, _spool_slot)) => {
                let _slot = shared.write_slot(writes.bytes() + spool.len() as usize).await;
                let write = move |archive: &Archive| {
                    let mut payload = vec![0; spool.len() as usize];
                    spool.read(0, &mut payload)?;
                    add(&mut writes, with_acq, &key, &payload);
                    drop((payload, spool));
                    archive.store(writes).stamp
                };
                shared.blocking(write).await
            }
        };
        drop(memory);
        stamp.map(Some)
    }
}

fn add(writes: &mut ItemWrites, with_acq: bool, key: &MeterKey, payload: &[u8]) {
    match with_acq {
        true => writes.put_stamped(Table::TStorage, &key.item_key(), key.stamp(), payload),
        false => writes.put(Table::TStorage, &key.item_key(), payload),
    }
}

impl<'a> Session<'a> {
    pub(super) async fn put(&mut self, mut decoder: Decoder) -> Result<(), Stop> {
        let shared = self.shared;
        let mut stamps = None;
        let mut note = |stamp: Option<Stamp>| {
            stamps = stamp.map(|stamp| (stamps.map_or(stamp, |(first, _)| first), stamp)).or(stamps);
        };
        let mut piece = match self.check(Right::Write) {
            Ok(()) => self.read_piece(&mut decoder).await?,
            Err(error) => Err(error),
        };
        let outcome = loop {
            let full = match piece {
                Ok(last) if last.ends_request => break last.store(shared).await.map(&mut note),
                Ok(full) => full,
                Err(error) => break self.skip_rest(&mut decoder).await.map(|()| Err(error))?,
            };
            let (stored, next) = tokio::join!(full.store(shared), self.read_piece(&mut decoder));
            piece = match (stored.map(&mut note), next?) {
                (Ok(()), next) => next,
                (Err(error), Ok(Piece { ends_request: true, .. })) => break Err(error),
                (Err(error), _) => Err(error),
            };
        };
        outcome.map_err(Stop::answering(wire::FAILED))?;
        let acqs = match stamps {
            _ if decoder.with_acq() => [-1; 2],
            Some((first, last)) => [first, last].map(MeterKey::acq_of),
            None => {
                let now = shared.blocking(Archive::settled_stamp).await.map_err(Stop::answering(wire::FAILED))?;
                [MeterKey::acq_of(now); 2]
            }
        };
        Ok(self.link.send(&wire::success(&acqs)).await?)
    }

    /// Reads until the request ends, a piece is full or memory is short. After the inner error the request goes on.
    async fn read_piece(&mut self, decoder: &mut Decoder) -> Result<Result<Piece<'a>>, Stop> {
        let (with_acq, memory) = (decoder.with_acq(), self.link.lease(Purpose::Optional));
        let mut piece = Piece { with_acq, writes: ItemWrites::default(), memory, spooled: None, ends_request: false };
        while let Some((key, bytes)) = self.next_record(decoder).await? {
            if bytes > MAX_PAYLOAD_BYTES {
                self.link.pass_on(bytes, None, |_| ()).await?;
                return Ok(Err(Error::invalid(format!("a payload of {bytes} bytes is over the limit of 32 MiB"))));
            }
            let may_hold = bytes <= SMALL_PAYLOAD_BYTES || bytes <= MAX_HELD_BYTES && piece.has_room_for(bytes);
            if !may_hold || !self.link.gather(bytes).await? {
                let slot = self.shared.spools.take(1).await;
                let payload = spool(self.link, self.shared, bytes, &slot).await?;
                return Ok(payload.map(|payload| Piece { spooled: Some((key, payload, slot)), ..piece }));
            }
            add(&mut piece.writes, with_acq, &key, self.link.unread().split_at(bytes).0);
            self.link.consume(bytes);
            if piece.writes.bytes() >= ItemWrites::FULL_BYTES || !piece.has_room_for(0) {
                return Ok(Ok(piece));
            }
        }
        Ok(Ok(Piece { ends_request: true, ..piece }))
    }

    /// Clients read nothing before they have sent everything, so an earlier error would reach them as a reset.
    async fn skip_rest(&mut self, decoder: &mut Decoder) -> Result<(), Stop> {
        while let Some((_, bytes)) = self.next_record(decoder).await? {
            self.link.pass_on(bytes, None, |_| ()).await?;
        }
        Ok(())
    }

    /// The key of the next record, and the size of its payload, which is then at the front of the input.
    async fn next_record(&mut self, decoder: &mut Decoder) -> Result<Option<(MeterKey, usize)>, Stop> {
        loop {
            let front = decoder.step(self.link.unread()).map_err(Malformed::in_input);
            match front.map_err(Stop::answering(wire::FAILED))? {
                Front::Short(bytes) => self.gather_step(bytes).await?,
                Front::Whole(step, bytes) => {
                    self.link.consume(bytes);
                    match step {
                        Step::Batch => {}
                        Step::Record { key, payload_bytes } => return Ok(Some((key, payload_bytes))),
                        Step::End => return Ok(None),
                    }
                }
            }
        }
    }
}
