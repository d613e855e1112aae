//! SeedLink, versions 3.1 and 4.0. `docs/seedlink.md` describes it.

mod encoder;
mod handshake;
mod info;
mod request;
mod router;
mod sequence;
mod transfer;
#[doc(hidden)]
pub mod wire;

use std::io;

use self::handshake::Handshake;
use self::wire::{Command, OK, Refusal, Version, split_line};
use crate::model::Error;
use crate::server::limits::budget::Purpose;
use crate::server::net::accept::Handler;
use crate::server::net::entrance::Protocol;
use crate::server::net::link::Link;
use crate::server::shared::Shared;

pub(crate) struct SeedLink;

impl Handler for SeedLink {
    const PROTOCOL: Protocol = Protocol::SeedLink;
    const BUSY: &'static [u8] = b"ERROR LIMIT too many connections\r\n";

    async fn serve(link: &mut Link, shared: &Shared) -> io::Result<()> {
        let (mut handshake, mut is_batch) = (Handshake::new(link.lease(Purpose::Subscription)), false);
        while link.next_request().await? {
            let version = handshake.request.version;
            let Some((command, line_bytes)) = read_command(link, version).await? else { continue };
            shared.traffic.count_requests(Protocol::SeedLink, 1);
            let horizon = shared.archive.horizon();
            // `Ok(true)` starts the transfer.
            let outcome = match command {
                Ok(Command::Bye) => break,
                Ok(Command::Hello) => {
                    link.send(info::hello().as_bytes()).await?;
                    continue;
                }
                Ok(Command::Cat) => {
                    info::send_catalogue(link, shared).await?;
                    continue;
                }
                Ok(Command::Info(query)) => {
                    info::send(link, shared, query, version).await?;
                    continue;
                }
                Ok(Command::Batch) => {
                    is_batch = true;
                    link.send(OK).await?;
                    continue;
                }
                Ok(Command::Introduction) => Ok(false),
                Ok(Command::Auth(login)) => match link.log_in(shared, login).await {
                    Ok(()) => Ok(false),
                    Err(error) => {
                        shared.log_failure(link.peer(), &error);
                        link.send(&Refusal::new("AUTH", error.to_string()).encode(version)).await?;
                        continue;
                    }
                },
                Ok(Command::Protocol(version)) => handshake.protocol(version).map(|()| false),
                Ok(Command::Station(pattern)) => handshake.station(pattern, horizon).map(|()| false),
                Ok(Command::Select(selectors)) => handshake.select(selectors, line_bytes, horizon).map(|()| false),
                Ok(Command::Data { start, window, dial_up }) => handshake.data(start, window, dial_up, horizon),
                Ok(Command::End { dial_up }) => handshake.end(dial_up, horizon).map(|()| true),
                Err(refusal) => Err(refusal),
            };
            let reply = match outcome {
                // The handshake lives on, because it pays for the request's memory.
                Ok(true) => return transfer::run(link, shared, std::mem::take(&mut handshake.request)).await,
                Ok(false) => OK.to_vec(),
                Err(refusal) => {
                    shared.log_failure(link.peer(), &Error::invalid(format!("SeedLink: {}", refusal.message)));
                    // Without replies, the client would take a part of its stations for all.
                    if is_batch && refusal.code == "LIMIT" {
                        return link.send_and_close(&refusal.encode(version)).await;
                    }
                    refusal.encode(version)
                }
            };
            if !is_batch {
                link.send(&reply).await?;
            }
        }
        Ok(())
    }
}

/// Reads a line that has begun: its command and its length, unless it is empty. One that is too long is the last.
async fn read_command(link: &mut Link, version: Version) -> io::Result<Option<(Result<Command, Refusal>, usize)>> {
    loop {
        match split_line(link.unread()) {
            Ok(Some((line, bytes))) => {
                let command = Command::parse(line, version);
                link.consume(bytes);
                return Ok(command.map(|command| (command, bytes)));
            }
            Ok(None) => drop(link.gather(link.unread().len() + 1).await?),
            Err(refusal) => {
                link.send_and_close(&refusal.encode(version)).await?;
                return Err(io::Error::new(io::ErrorKind::InvalidData, refusal.message));
            }
        }
    }
}
