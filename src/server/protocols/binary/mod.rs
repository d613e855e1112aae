//! The binary protocol: GET and PUT, and the framed requests from type 3 up.
//!
//! A connection's requests are handled one after another, so replies keep their order and a read sees the writes before
//! it. Only a run of PUTs is handled as one.

mod framed;
mod get;
mod perform;
mod put;
mod spool;

use std::io;

use crate::model::{Error, Malformed, Stream, StreamId};
use crate::server::access::{Right, Rights};
use crate::server::net::accept::Handler;
use crate::server::net::activity::Turn;
use crate::server::net::entrance::Protocol;
use crate::server::net::link::Link;
use crate::server::shared::Shared;
use crate::wire::{ErrorClasses, FAILED, Header, Reply, Verb};

/// How much of a long reply is prepared at a time.
const PIECE_BYTES: usize = 256 << 10;

pub(crate) struct Binary;

impl Handler for Binary {
    const PROTOCOL: Protocol = Protocol::Binary;
    const BUSY: &'static [u8] = &FAILED.to_le_bytes();

    async fn serve(link: &mut Link, shared: &Shared) -> io::Result<()> {
        Session { link, shared, error_classes: ErrorClasses::Basic, staged: None }.run().await
    }
}

/// One connection. An `io::Error` from any of its methods ends it.
struct Session<'a> {
    link: &'a mut Link,
    shared: &'a Shared,
    error_classes: ErrorClasses,
    /// Made by the first framed request, so that the many connections that only PUT stay small.
    staged: Option<perform::Staging>,
}

impl<'a> Session<'a> {
    async fn run(&mut self) -> io::Result<()> {
        while self.link.next_request().await? {
            self.link.gather(Header::BYTES).await?;
            let (header, _) = Header::split(self.link.unread()).ok_or(io::ErrorKind::OutOfMemory)?;
            self.shared.traffic.count_requests(Protocol::Binary, 1);
            let body_bytes = match header.body_bytes(self.shared.limits.put_records.get()) {
                Ok(bytes) => bytes,
                Err(problem) => return self.give_up(&header, problem).await,
            };
            match header.verb() {
                Ok(Verb::Put) => self.put(&header, body_bytes).await?,
                Ok(Verb::Get) => self.get(&header).await?,
                // Boxed, so that the many connections that only PUT stay small.
                Ok(Verb::Login | Verb::ErrorKinds) => Box::pin(self.set_up(&header, body_bytes)).await?,
                Ok(verb) => Box::pin(self.framed(verb, &header, body_bytes)).await?,
                Err(unknown) => self.refuse(&header, body_bytes, unknown.in_input()).await?,
            }
        }
        Ok(())
    }

    /// Marks the start of work on a request that has arrived whole.
    fn begin_turn(&self) -> io::Result<Turn<'a>> {
        self.shared.activity.begin(self.link.id()).ok_or_else(|| io::Error::other("the server is stopping"))
    }

    /// Skips the request at the front of the input, and answers with `error`.
    async fn refuse(&mut self, header: &Header, body_bytes: usize, error: Error) -> io::Result<()> {
        self.link.pass_on(Header::BYTES.saturating_add(body_bytes), None, |_| ()).await?;
        self.fail(header, &error).await
    }

    /// Answers with `error`.
    async fn fail(&mut self, header: &Header, error: &Error) -> io::Result<()> {
        self.log(error);
        self.link.send(&failure_reply(header, error, self.error_classes)).await
    }

    /// Answers and hangs up, because the next request cannot be found.
    async fn give_up(&mut self, header: &Header, problem: Malformed) -> io::Result<()> {
        // A PUT can only be too large.
        let error =
            if header.verb() == Ok(Verb::Put) { Error::TooLarge(problem.to_string()) } else { problem.in_input() };
        self.log(&error);
        Box::pin(self.link.send_and_close(&failure_reply(header, &error, self.error_classes))).await
    }

    fn log(&self, error: &Error) {
        self.shared.log_failure(self.link.peer(), error);
    }
}

/// Whether checking `right` may have to read files, to find the label that rules know the stream by.
fn may_look_up_label(rights: &Rights, right: Right, id: StreamId) -> bool {
    Stream::from(id).may_lack_label() && rights.check_all(right).is_err()
}

/// Only the framed requests have room for a message.
fn failure_reply(header: &Header, error: &Error, classes: ErrorClasses) -> Vec<u8> {
    let mut reply = Vec::new();
    match header.verb() {
        Ok(Verb::Get | Verb::Put) | Err(_) => reply.extend(FAILED.to_le_bytes()),
        Ok(_) => Reply::encode_error(error, classes, &mut reply),
    }
    reply
}
