//! Requests from type 3 up. They run on the blocking pool, and their replies are sent in pieces.

use std::io;
use std::iter::once;

use super::wire::{Header, Reply, Request, Verb};
use super::{PIECE_BYTES, Session};
use crate::archive::{Archive, Spool};
use crate::model::{Error, Malformed, Report, Result};
use crate::server::link::Peer;

impl Session<'_> {
    /// Handles the request at the front of the input.
    pub(super) async fn framed(&mut self, verb: Verb, header: &Header, body_bytes: usize) -> io::Result<()> {
        if verb.is_admin() && self.link.peer() != Peer::Owner {
            let error = Error::invalid("only the archive's owner may ask for this, through the control socket");
            return self.refuse(header, body_bytes, error).await;
        }
        let (mut spool, mut spool_slot) = (None, None);
        if !self.link.gather(Header::BYTES + body_bytes).await? {
            let slot = self.shared.spools.take(1).await;
            spool = Some(self.spool_body(body_bytes, &slot).await?);
            spool_slot = Some(slot);
        }

        let _turn = self.begin_turn()?;
        let mut slot = match self.link.peer() {
            _ if verb.is_framed_write() => Some(self.shared.write_slot(body_bytes).await),
            // The owner never queues behind the network's readers.
            Peer::Owner => None,
            _ => Some(self.shared.long_replies.take(1).await),
        };
        let mut body = Vec::new();
        if spool.is_none() {
            self.link.consume(Header::BYTES);
            self.link.pass_on(body_bytes, None, |bytes| body.extend_from_slice(bytes)).await?;
        }
        let request = *header;
        let first = self.shared.blocking(move |archive| {
            let body = spool.map_or(Ok(body), |spool| load(&spool?, body_bytes))?;
            let request = Request::decode(&request, &body).map_err(Malformed::in_input)?;
            drop(body);
            Ok(Answer::new(perform(archive, request)?).advanced())
        });
        let mut next = first.await;
        drop(spool_slot);
        // A client that does not read its few bytes of acknowledgement must not hold up other writers.
        slot.take_if(|_| verb.is_framed_write());

        loop {
            let answer = match next {
                Ok(answer) => answer,
                Err(error) => {
                    drop(slot);
                    return self.fail(header, &error).await;
                }
            };
            self.link.send_part(&answer.piece, slot.as_ref()).await?;
            next = match answer.outcome {
                None => self.shared.blocking(|_| Ok(answer.advanced())).await,
                Some(Err(error)) => Err(error),
                Some(Ok(())) => {
                    self.link.end_reply();
                    return Ok(());
                }
            };
        }
    }
}

fn load(spool: &Spool, bytes: usize) -> Result<Vec<u8>> {
    let mut body = vec![0; bytes];
    spool.read(0, &mut body)?;
    Ok(body)
}

type Frames = Box<dyn Iterator<Item = Result<Reply>> + Send>;

fn perform(archive: &Archive, request: Request) -> Result<Frames> {
    Ok(match request {
        Request::PutPackets { stream, packets, import } => {
            let stored = if import { archive.import(&stream, packets) } else { archive.put_all(&stream, packets) }?;
            Box::new(once(Ok(Reply::Stored(stored))))
        }
        Request::GetPackets { id, window } => Box::new(archive.query(id, window)?.map(|next| next.map(Reply::Packet))),
        Request::Streams { pattern } => Box::new(archive.streams(&pattern)?.into_iter().map(Reply::Stream).map(Ok)),
        Request::Segments { id, window } => {
            Box::new(archive.segments(id, window)?.into_iter().map(Reply::Segment).map(Ok))
        }
        Request::PutItems(writes) => archive.write_items(writes).map(|_| Box::new(std::iter::empty()))?,
        Request::ImportItems { table, items } => Box::new(once(Ok(Reply::Stored(archive.import_items(table, items)?)))),
        Request::GetItems { table, selection } => {
            Box::new(archive.items(table, selection)?.map(|next| next.map(Reply::Item)))
        }
        Request::Flush => archive.flush().map(|()| Box::new(std::iter::empty()))?,
        Request::Compact => report_frames(archive.compact()?),
        Request::Pack { year } => report_frames(archive.pack(year)?),
        Request::Unpack { year } => report_frames(archive.unpack(year)?),
        Request::Verify => report_frames(archive.verify()?),
        Request::Repair => report_frames(archive.repair()?),
        Request::Purge { pattern, window } => report_frames(archive.purge(&pattern, window)?),
        Request::Cold(task) => report_frames(archive.run_cold(&task)?),
        Request::Years => Box::new(archive.years()?.into_iter().map(Reply::Year).map(Ok)),
        Request::Progress => Box::new(once(Ok(Reply::Progress(archive.cold_progress())))),
    })
}

/// A frame for each finding, since there may be more than one frame holds.
fn report_frames(mut report: Report) -> Frames {
    let findings = std::mem::take(&mut report.findings);
    Box::new(findings.into_iter().map(Reply::Finding).chain(once(Reply::Report(report))).map(Ok))
}

/// A reply, made in pieces.
struct Answer {
    frames: Frames,
    piece: Vec<u8>,
    /// Set with the last piece. An error is yet to be sent.
    outcome: Option<Result<()>>,
}

impl Answer {
    fn new(frames: Frames) -> Self {
        Self { frames, piece: Vec::new(), outcome: None }
    }

    fn advanced(mut self) -> Self {
        self.piece.clear();
        while self.outcome.is_none() && self.piece.len() < PIECE_BYTES {
            self.outcome = self.append_frame().map(|last| last.then_some(())).transpose();
        }
        self
    }

    /// True if that was the last one.
    fn append_frame(&mut self) -> Result<bool> {
        let frame = self.frames.next().transpose()?.unwrap_or(Reply::End);
        frame.encode(&mut self.piece).map_err(|problem| Error::Server(problem.to_string()))?;
        Ok(frame.is_last())
    }
}
