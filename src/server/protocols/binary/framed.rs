//! Requests from type 3 up. They run on the blocking pool, and their replies are sent in pieces.

use std::io;
use std::time::Duration;

use super::perform::{Frames, matching_cost, perform};
use super::{PIECE_BYTES, Session};
use crate::archive::Spool;
use crate::model::{Error, Malformed, Result};
use crate::server::access::Right;
use crate::server::limits::matching::Cost;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::link::{HalfClosed, Peer};
use crate::wire::{ErrorClasses, Header, Reply, Request, Verb};

impl Session<'_> {
    /// What can be told before the body is read.
    fn may_ask(&self, verb: Verb) -> Result<()> {
        match verb {
            // It names any path or bucket, which the server then writes to with its own keys.
            Verb::Cold if self.link.peer() != Peer::Owner => {
                Err(Error::Denied("only the archive's owner may ask for this, through the control socket".into()))
            }
            _ if verb.is_admin() => self.link.rights().check_any(Right::Admin),
            _ if verb.is_framed_write() => self.link.rights().check_any(Right::Write),
            _ => Ok(()),
        }
    }

    /// Handles the LOGIN or ERROR KINDS at the front of the input. Both hold for the rest of the connection.
    pub(super) async fn set_up(&mut self, header: &Header, body_bytes: usize) -> io::Result<()> {
        let mut body = Vec::new();
        self.link.consume(Header::BYTES);
        self.link.pass_on(body_bytes, None, |bytes| body.extend_from_slice(bytes)).await?;
        let outcome = match Request::decode(header, &body).map_err(Malformed::in_input) {
            Ok(Request::Login(login)) => self.link.log_in(self.shared, login).await,
            Ok(Request::ErrorKinds) => {
                self.error_classes = ErrorClasses::All;
                Ok(())
            }
            other => other.map(drop),
        };
        if let Err(error) = outcome {
            return self.fail(header, &error).await;
        }
        self.link.send(&Answer::new(Box::new(std::iter::empty())).advanced().piece).await
    }

    /// Handles the request at the front of the input.
    pub(super) async fn framed(&mut self, verb: Verb, header: &Header, body_bytes: usize) -> io::Result<()> {
        if let Err(error) = self.may_ask(verb) {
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
        let (request, rights) = (*header, self.link.rights().clone());
        let (shared, limit) = (self.shared, WorkLimit::default());
        let cost = if verb == Verb::Streams { matching_cost(&body) } else { Cost(0) };
        let patience = HalfClosed::Wait(if self.link.peer() == Peer::Owner {
            Duration::MAX
        } else {
            cost.patience(&shared.limits)
        });
        let (own, staged) = (limit.clone(), self.staged.get_or_insert_default().clone());
        let first = shared.blocking(move |archive| {
            let body = spool.map_or(Ok(body), |spool| load(&spool?, body_bytes))?;
            let request = Request::decode(&request, &body).map_err(Malformed::in_input)?;
            drop(body);
            Ok(Answer::new(perform(archive, &rights, request, &own, &staged)?).advanced())
        });
        // Only reads look at the limit: a change is finished even if its client leaves.
        let mut next = self.link.attend(&limit, patience, first).await;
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
                None => self.link.attend(&limit, patience, shared.blocking(|_| Ok(answer.advanced()))).await,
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
        frame.encode(&mut self.piece).map_err(|problem| Error::internal(problem.to_string()))?;
        Ok(frame.is_last())
    }
}
