//! DataLink, for clients that write miniSEED. `docs/datalink.md` says what is offered.
//!
//! Commands are handled in order, so any reply means that the writes before it are synced.

mod info;
pub mod wire;
mod write;

use std::io;

use self::wire::{Command, Front};
use crate::model::Error;
use crate::server::net::accept::Handler;
use crate::server::net::entrance::Protocol;
use crate::server::net::link::Link;
use crate::server::shared::Shared;

pub(crate) struct DataLink;

impl Handler for DataLink {
    const PROTOCOL: Protocol = Protocol::DataLink;
    const BUSY: &'static [u8] = b"DL\x0aERROR 0 20too many connections";

    async fn serve(link: &mut Link, shared: &Shared) -> io::Result<()> {
        link.make_input_essential();
        Session { link, shared, writes: 0 }.run().await
    }
}

/// One connection. An `io::Error` from any of its methods ends it.
struct Session<'a> {
    link: &'a mut Link,
    shared: &'a Shared,
    /// How many WRITEs there have been. It serves as the packet id of an acknowledgement.
    writes: u64,
}

impl Session<'_> {
    async fn run(&mut self) -> io::Result<()> {
        while self.link.next_request().await? {
            let (command, payload, bytes) = match wire::front(self.link.unread()) {
                Ok(Front::Packet { command, payload, bytes }) => (command, payload, bytes),
                Ok(Front::Short(bytes)) => match self.link.gather(bytes).await? {
                    true => continue,
                    false => return self.give_up(format!("no memory is free for a packet of {bytes} bytes")).await,
                },
                Err(problem) => return self.give_up(problem.to_string()).await,
            };
            // WRITEs are counted where a run of them is split.
            self.shared.traffic.count_requests(Protocol::DataLink, (!matches!(command, Command::Write(_))).into());
            let refusal = match command {
                Command::Write(_) => {
                    self.write().await?;
                    continue;
                }
                Command::Info { kind, expression } => {
                    let request = info::Request::new(kind, expression, payload);
                    self.link.consume(bytes);
                    Box::pin(self.info(request)).await?;
                    continue;
                }
                Command::Auth { has_password } => {
                    let (login, mut reply) = (wire::read_login(payload, has_password), Vec::new());
                    self.link.consume(bytes);
                    match self.link.log_in(self.shared, login).await {
                        Ok(()) => wire::put_ok(0, &mut reply),
                        Err(error) => self.refuse(&error, &mut reply),
                    }
                    self.link.send(&reply).await?;
                    continue;
                }
                Command::Bye => break,
                Command::Id => None,
                Command::Reading(verb) => {
                    Some(format!("{verb} is not offered: this port takes writes; read by SeedLink, CAPS or FDSN"))
                }
                Command::Unknown(verb) => Some(format!("{verb:?} is no DataLink command")),
            };
            self.link.consume(bytes);
            let mut reply = Vec::new();
            match refusal {
                Some(refusal) => self.refuse(&Error::invalid(refusal), &mut reply),
                None => wire::put_id(&mut reply),
            }
            self.link.send(&reply).await?;
        }
        Ok(())
    }

    /// Logs `error`, and adds it to `reply`.
    fn refuse(&self, error: &Error, reply: &mut Vec<u8>) {
        self.shared.log_failure(self.link.peer(), error);
        wire::put_error(error, reply);
    }

    /// Answers and hangs up at once. To read on for a while would let unacknowledged writes seem to succeed.
    async fn give_up(&mut self, problem: String) -> io::Result<()> {
        let mut reply = Vec::new();
        wire::put_error(&problem, &mut reply);
        // The problem is what the log needs, also if the client is gone.
        let _ = self.link.send(&reply).await;
        Err(io::Error::other(problem))
    }
}
