//! PUT: all that have arrived together share one commit and one reply write.

use std::io;

use indexmap::IndexMap;
use uuid::Uuid;

use super::{Session, may_look_up_label};
use crate::archive::{Batch, Receipt, WriteBatch};
use crate::format::journal::split_pair;
use crate::model::{Error, Malformed, Points, Repeats, Result, StreamId};
use crate::server::Protocol;
use crate::server::access::Right;
use crate::wire::{FAILED, Header, Verb};

/// A batch takes no further requests once it holds this much input.
const BATCH_INPUT_BYTES: usize = 2 << 20;
/// A larger PUT is spooled. With the requests before it, a smaller one fits a batch.
const MAX_HELD_BYTES: usize = Batch::MAX_BYTES - 2 * BATCH_INPUT_BYTES;
/// Beyond this a thread hop costs nothing by comparison, and waiting for room in the buffers gets likely.
const MAX_INLINE_BYTES: usize = 64 << 10;

/// A run of PUTs.
#[derive(Default)]
struct Run {
    batch: Batch,
    /// Those that have to be compared with what is stored, one for each stream, with the position of its reply.
    compared: IndexMap<Uuid, (usize, Points)>,
    /// What is due once they are stored.
    replies: Vec<[u8; 4]>,
}

impl Session<'_> {
    /// Handles the PUT at the front of the input, and the whole ones behind it.
    pub(super) async fn put(&mut self, header: &Header, body_bytes: usize) -> io::Result<()> {
        if body_bytes > MAX_HELD_BYTES || !self.link.gather(Header::BYTES + body_bytes).await? {
            return Box::pin(self.put_spooled(header, body_bytes)).await;
        }
        let turn = self.begin_turn()?;
        let (shared, may_block) = (self.shared, self.needs_label(header));
        let Run { batch, compared, mut replies } = shared.briefly_if(may_block, || self.take_batch(may_block)).await;
        if let further @ 1.. = replies.len().saturating_sub(1) {
            self.shared.traffic.count_requests(Protocol::Binary, further);
        }
        if !compared.is_empty() {
            return Box::pin(self.put_compared(Run { batch, compared, replies })).await;
        }
        let archive = &shared.archive;
        let is_brief = batch.bytes() <= MAX_INLINE_BYTES && turn.alone && archive.has_room();
        let committed = match is_brief {
            true => shared.briefly(|| archive.store(batch).stamp).await,
            false => archive.commit(batch).await,
        };
        if let Err(error) = committed {
            self.log(&error);
            replies.fill(FAILED.to_le_bytes());
        }
        self.link.send(replies.as_flattened()).await
    }

    /// Stores a run of which some streams skip the points that they have.
    async fn put_compared(&mut self, Run { batch, compared, mut replies }: Run) -> io::Result<()> {
        let bytes = batch.bytes() + compared.values().map(|(_, points)| points.heap_bytes()).sum::<usize>();
        let write = |(uuid, (position, points)): (Uuid, (usize, Points))| {
            (position, (StreamId::Uuid(uuid).into(), vec![points.into()]))
        };
        let (positions, writes): (Vec<_>, _) = compared.into_iter().map(write).unzip();
        let slot = self.shared.write_slot(bytes).await;
        let receipt =
            self.shared.blocking(|archive| Ok(archive.store(WriteBatch::independent(writes).with_frame(batch)))).await;
        drop(slot);
        let outcomes = receipt.and_then(|Receipt { outcomes, stamp }| stamp.map(|_| outcomes));
        if let Err(error) = &outcomes {
            self.log(error);
            replies.fill(FAILED.to_le_bytes());
        }
        for (position, outcome) in positions.into_iter().zip(outcomes.unwrap_or_default()) {
            if let (Err(error), Some(reply)) = (outcome, replies.get_mut(position)) {
                self.log(&error);
                *reply = FAILED.to_le_bytes();
            }
        }
        self.link.send(replies.as_flattened()).await
    }

    /// Consumes a run of whole PUTs.
    ///
    /// Unless it `may_block`, the run ends before a PUT whose rights depend on files.
    fn take_batch(&mut self, may_block: bool) -> Run {
        let Run { mut batch, mut compared, mut replies } = Run::default();
        let input = self.link.unread();
        let may_write_all = self.link.rights().check_all(Right::Write).is_ok();
        let (mut rest, takes_any) = (input, may_block || may_write_all);
        // Asking about each stream takes as long as the rest of a one-record PUT.
        let rule_of_all = self.shared.archive.repeats_of_all().filter(|rule| may_write_all && *rule != Repeats::Skip);
        while input.len() - rest.len() < BATCH_INPUT_BYTES
            && (takes_any || Header::split(rest).is_none_or(|(header, _)| !self.needs_label(&header)))
            && let before = rest
            && let Some((header, body)) = split_put(&mut rest, self.shared.limits.put_records.get())
        {
            if let Some(rule) = rule_of_all
                && header.count() > 0
                && let Ok(uuid) = header.uuid()
            {
                batch.push_plain(uuid, header.records(body), rule == Repeats::Replace);
                replies.push(header.count().to_le_bytes());
                continue;
            }
            let reply = match self.writable_stream(&header) {
                Ok(_) if header.count() == 0 => 0,
                Ok(uuid) => {
                    let records = header.records(body);
                    match self.shared.archive.repeats_of(StreamId::Uuid(uuid)) {
                        // It may be the same PUT again, so the first has to be stored before it is compared.
                        Repeats::Skip if compared.contains_key(&uuid) => {
                            rest = before;
                            break;
                        }
                        Repeats::Skip => {
                            compared
                                .insert(uuid, (replies.len(), records.as_chunks().0.iter().map(split_pair).collect()));
                        }
                        repeats => batch.push_plain(uuid, records, repeats == Repeats::Replace),
                    }
                    header.count()
                }
                Err(error) => {
                    self.log(&error);
                    FAILED
                }
            };
            replies.push(reply.to_le_bytes());
        }
        self.link.consume(input.len() - rest.len());
        Run { batch, compared, replies }
    }

    async fn put_spooled(&mut self, header: &Header, body_bytes: usize) -> io::Result<()> {
        let session = &mut *self;
        let uuid = match session.shared.briefly(move || session.writable_stream(header)).await {
            Ok(uuid) => uuid,
            Err(error) => return self.refuse(header, body_bytes, error).await,
        };
        let slot = self.shared.spools.take(1).await;
        let records = self.spool_body(body_bytes, &slot).await?;
        let _turn = self.begin_turn()?;
        let write_slot = self.shared.write_slot(body_bytes).await;
        let stored =
            self.shared.blocking(move |archive| archive.write(WriteBatch::spooled(uuid, records?)).map(drop)).await;
        drop((slot, write_slot));
        match stored {
            Ok(()) => self.link.send(&header.count().to_le_bytes()).await,
            Err(error) => self.fail(header, &error).await,
        }
    }

    fn needs_label(&self, header: &Header) -> bool {
        header.uuid().is_ok_and(|uuid| may_look_up_label(self.link.rights(), Right::Write, StreamId::Uuid(uuid)))
    }

    fn writable_stream(&self, header: &Header) -> Result<Uuid> {
        let uuid = header.uuid().map_err(Malformed::in_input)?;
        self.link.rights().check(Right::Write, StreamId::Uuid(uuid))?;
        match self.shared.archive.resolve(StreamId::Uuid(uuid)) {
            id @ StreamId::Uuid(uuid) => self.shared.archive.refusal(id).map_or(Ok(uuid), Err),
            channel => {
                Err(Error::invalid(format!("{uuid} stands for the channel {channel}, which takes no plain PUT")))
            }
        }
    }
}

/// Splits a request off `input` as header and body, if it is a PUT that has arrived whole and can join a batch.
fn split_put<'a>(input: &mut &'a [u8], max_records: u32) -> Option<(Header, &'a [u8])> {
    let (header, rest) = Header::split(input).filter(|(header, _)| header.verb() == Ok(Verb::Put))?;
    let body_bytes = header.body_bytes(max_records).ok().filter(|bytes| *bytes <= MAX_HELD_BYTES)?;
    let (body, rest) = rest.split_at_checked(body_bytes)?;
    *input = rest;
    Some((header, body))
}
