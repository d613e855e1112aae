//! The protocol of TStorage, for its clients. `docs/tstorage.md` says what is promised.
//!
//! A record's acq is the archive's stamp. A failed request is answered and ends its connection, as the clients expect.

mod get;
mod put;
pub mod wire;

use std::io;

use self::wire::{Front, Refusal, Request};
use crate::archive::Archive;
use crate::model::{Error, MeterKey, Result, Table};
use crate::server::access::Right;
use crate::server::net::accept::Handler;
use crate::server::net::entrance::Protocol;
use crate::server::net::link::Link;
use crate::server::shared::Shared;

pub(crate) struct TStorage;

impl Handler for TStorage {
    const PROTOCOL: Protocol = Protocol::TStorage;
    /// The longest of the error replies starts with each of the others.
    const BUSY: &'static [u8] = wire::ACQ_FAILED;

    async fn serve(link: &mut Link, shared: &Shared) -> io::Result<()> {
        let mut session = Session { link, shared };
        match session.run().await {
            Ok(()) => Ok(()),
            Err(Stop::Broken(error)) => Err(error),
            Err(Stop::Failed(error, reply)) => {
                shared.log_failure(link.peer(), &error);
                link.send_and_close(&reply).await
            }
        }
    }
}

/// Why a connection ends before its client leaves.
enum Stop {
    Broken(io::Error),
    /// A request failed, and the client is owed this reply.
    Failed(Error, Vec<u8>),
}

impl Stop {
    fn answering(reply: &[u8]) -> impl Fn(Error) -> Self {
        move |error| Self::Failed(error, reply.to_vec())
    }
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Broken(error)
    }
}

struct Session<'a> {
    link: &'a mut Link,
    shared: &'a Shared,
}

impl Session<'_> {
    async fn run(&mut self) -> Result<(), Stop> {
        while self.link.next_request().await? {
            let request = match wire::request(self.link.unread()) {
                Ok(Front::Whole(request, bytes)) => {
                    self.link.consume(bytes);
                    request
                }
                Ok(Front::Short(bytes)) => {
                    self.gather_step(bytes).await?;
                    continue;
                }
                Err(Refusal { problem, reply }) => return Err(Stop::Failed(problem.in_input(), reply.to_vec())),
            };
            self.shared.traffic.count_requests(Protocol::TStorage, 1);
            let turn = self.shared.activity.begin(self.link.id());
            let _turn = turn.ok_or_else(|| io::Error::other("the server is stopping"))?;
            // Boxed, so that idle connections stay small.
            match request {
                Request::Get(range) => Box::pin(self.get(range)).await?,
                Request::GetAcq(range) => Box::pin(self.get_acq(range)).await?,
                Request::Put(decoder) => Box::pin(self.put(decoder)).await?,
            }
        }
        Ok(())
    }

    fn check(&self, right: Right) -> Result<()> {
        self.link.rights().check(right, Table::TStorage)
    }

    /// Waits for the few bytes that the codec has asked for.
    async fn gather_step(&mut self, bytes: usize) -> io::Result<()> {
        if self.link.gather(bytes).await? { Ok(()) } else { Err(io::ErrorKind::OutOfMemory.into()) }
    }
}

/// Every acknowledged PUT has a lower acq than this, and every PUT that is not yet visible will have this or more.
fn watermark(archive: &Archive) -> Result<i64> {
    archive.settled_stamp().map(|stamp| MeterKey::acq_of(stamp).saturating_add(1))
}
