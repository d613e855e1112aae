//! The client protocol of CAPS, which SeisComP's `caps://` source speaks. `docs/caps.md` says what is offered.
//!
//! A client takes the first frame after its `END` as the verdict, so nothing that succeeds before then is answered.

mod progress;
mod request;
mod transfer;
pub mod wire;

use std::io;

use tokio::task::coop;

use self::request::Request;
use self::wire::{Command, MAX_LINE_BYTES};
use crate::model::{Channel, Error, Kind, Login, Malformed, NANOS_PER_SECOND, Pattern, StreamId, StreamInfo, Time};
use crate::server::access::listing;
use crate::server::limits::budget::Purpose;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::accept::Handler;
use crate::server::net::entrance::Protocol;
use crate::server::net::link::{HalfClosed, Link};
use crate::server::shared::Shared;

/// Verdicts, listings and errors are frames of text, which begin with the id 0.
const PROBE: HalfClosed = HalfClosed::Probe(&[0, 0]);

const HELP: &str = "\
HELLO
AUTH USER PASSWORD
INFO STREAMS [NET.STA.LOC.CHA]
BEGIN REQUEST
  REALTIME ON|OFF
  OUTOFORDER ON|OFF
  MTIME [START]:[END]
  STREAM ADD|REMOVE NET.STA.LOC.CHA
  TIME [START]:[END]
END
ABORT
BYE
";

pub(crate) struct Caps;

impl Handler for Caps {
    const PROTOCOL: Protocol = Protocol::Caps;
    /// An ERROR would make SeisComP give up for good. After a plain close it tries again.
    const BUSY: &'static [u8] = b"";

    async fn serve(link: &mut Link, shared: &Shared) -> io::Result<()> {
        Session { link, shared, is_over: false }.run().await
    }
}

/// One connection. An `io::Error` from any of its methods ends it.
struct Session<'a> {
    link: &'a mut Link,
    shared: &'a Shared,
    is_over: bool,
}

impl Session<'_> {
    async fn run(&mut self) -> io::Result<()> {
        while !self.is_over && self.link.next_request().await? {
            self.shared.traffic.count_requests(Protocol::Caps, 1);
            match self.next_command().await? {
                // An ABORT may have crossed with the EOD, and a second one would be taken for the next verdict.
                Ok(Command::Nothing | Command::Abort) => {}
                Ok(Command::Auth(login)) => self.log_in(login).await?,
                Ok(Command::Hello) => self.say(concat!("riffstore ", env!("CARGO_PKG_VERSION"), "\n")).await?,
                Ok(Command::Help) => self.say(HELP).await?,
                Ok(Command::Bye) => break,
                Ok(Command::InfoStreams(filter)) => self.list_streams(filter).await?,
                Ok(Command::Begin) => self.request().await?,
                Ok(_) => self.refuse(&Error::invalid("this command belongs between BEGIN REQUEST and END")).await?,
                Err(problem) => self.refuse(&problem.in_input()).await?,
            }
        }
        Ok(())
    }

    /// Success has no answer.
    async fn log_in(&mut self, login: Login) -> io::Result<()> {
        match self.link.log_in(self.shared, login).await {
            Ok(()) => Ok(()),
            Err(error) => self.give_up(&error).await,
        }
    }

    /// Reads the rest of a request, and answers it.
    async fn request(&mut self) -> io::Result<()> {
        let (mut request, mut memory) = (Request::new(), self.link.lease(Purpose::Subscription));
        loop {
            // These lines get no reply, so nothing else lets other connections have this thread.
            coop::consume_budget().await;
            let applied = match self.next_command().await? {
                Ok(Command::End) => return self.transfer(request).await,
                command => command.and_then(|command| request.apply(command)),
            };
            if let Err(problem) = applied {
                return self.give_up(&problem.in_input()).await;
            }
            if !memory.resize(request.memory_bytes()) {
                return self.give_up(&Error::busy("no memory is free for so many streams; use wildcards")).await;
            }
        }
    }

    async fn list_streams(&mut self, filter: Pattern) -> io::Result<()> {
        let slot = self.shared.long_replies.take(1).await;
        let (shared, rights, limit) = (self.shared, self.link.rights().clone(), WorkLimit::default());
        let (own, is_chosen) = (limit.clone(), move |channel| filter.matches_id(StreamId::Channel(channel)));
        let list =
            shared.blocking(move |archive| Ok(listing_frame(&listing::channels(archive, &rights, &own, is_chosen)?)));
        let frame = match self.link.attend(&limit, PROBE, list).await {
            Ok(frame) => frame,
            Err(error) => return self.refuse(&error).await,
        };
        self.link.send_part(&frame, Some(&slot)).await?;
        self.link.end_reply();
        Ok(())
    }

    async fn next_command(&mut self) -> io::Result<Result<Command, Malformed>> {
        let Some(line) = self.peek_line().await? else {
            self.is_over = true;
            return Ok(Err(Malformed::new(format!("a line is limited to {MAX_LINE_BYTES} bytes"))));
        };
        let (command, bytes) = (Command::parse(line), line.len());
        self.link.consume(bytes);
        Ok(command)
    }

    /// Reads on until a line is whole, and leaves it unconsumed. `None` if it is too long.
    async fn peek_line(&mut self) -> io::Result<Option<&[u8]>> {
        loop {
            let unread = self.link.unread();
            let (end, held) = (unread.iter().take(MAX_LINE_BYTES).position(|byte| *byte == b'\n'), unread.len());
            if end.is_some() || held >= MAX_LINE_BYTES || !self.link.gather(held + 1).await? {
                return Ok(end.and_then(|end| self.link.unread().get(..=end)));
            }
        }
    }

    async fn say(&mut self, lines: &str) -> io::Result<()> {
        let mut frame = Vec::new();
        wire::put_text(lines, &mut frame);
        self.link.send(&frame).await
    }

    /// Answers with `error`.
    async fn refuse(&mut self, error: &Error) -> io::Result<()> {
        self.shared.log_failure(self.link.peer(), error);
        let mut frame = Vec::new();
        wire::put_error(error, &mut frame);
        if self.is_over { self.link.send_and_close(&frame).await } else { self.link.send(&frame).await }
    }

    /// Answers with `error`, and hangs up without EOD, so that what was sent cannot pass for all.
    async fn give_up(&mut self, error: &Error) -> io::Result<()> {
        self.is_over = true;
        self.refuse(error).await
    }
}

/// The answer to INFO STREAMS.
fn listing_frame(listed: &[(Channel, StreamInfo)]) -> Vec<u8> {
    let second = |time: Time| time.datetime().naive_utc().to_string().replace(' ', "T");
    let (mut text, mut frame) = ("STREAMS\n".to_owned(), Vec::new());
    for (channel, info) in listed.iter().filter(|(_, info)| info.kinds != [Kind::Points]) {
        // Rounded outwards, so that a request for these times gets all.
        let start = Time::from_seconds(info.first.seconds());
        let end = Time::from_seconds(info.last.seconds()).plus_nanos(NANOS_PER_SECOND);
        text += &format!("{channel} {} {}\n", second(start), second(end));
    }
    wire::put_text(&(text + "END\n"), &mut frame);
    frame
}
