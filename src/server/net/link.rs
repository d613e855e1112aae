//! One client's connection: buffered input, and a deadline on every wait but the one between requests.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use std::{fmt, io};

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, Interest, Ready};
use tokio::net::UnixStream;
use tokio::task::coop;
use tokio::time::timeout;

use super::inbox::{Inbox, Received};
use crate::model::{self, Login};
use crate::server::access::{Rights, Visitor};
use crate::server::limits::budget::{Lease, Purpose, Share};
use crate::server::limits::slots::Slot;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::shared::Shared;

/// How long a client may stall while it holds a [`Slot`] that another waits for. Stalls are measured in these steps.
const CROWDED_STALL: Duration = Duration::from_secs(1);
/// How long a client that is being sent away may take to read why.
pub(crate) const FAREWELL: Duration = Duration::from_secs(2);
/// How often long work looks whether its client is still there.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);
/// What a socket is asked about to learn whether either direction is closed.
pub(crate) const BOTH_WAYS: Interest = Interest::READABLE.add(Interest::WRITABLE);

/// What long work does when its client has closed its side. TCP does not tell whether that client has left or, as `nc`
/// does, still waits for the reply.
#[derive(Clone, Copy, Debug)]
pub(crate) enum HalfClosed {
    /// It sends these bytes, with which the reply begins in any case. A client that has left answers with a reset.
    Probe(&'static [u8]),
    /// No byte of the reply is known yet, so it goes on for this long.
    Wait(Duration),
}

/// Who is at the other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Peer {
    Network(SocketAddr, Visitor),
    /// The archive's owner, on the control socket. It never times out: its output may be going to a pager.
    Owner,
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Network(address, _) => address.fmt(f),
            Self::Owner => f.pad("control socket"),
        }
    }
}

pub(crate) trait Socket: AsyncRead + AsyncWrite + Unpin + Send + 'static {
    /// Makes closing show as an error at the other end, where the transport can.
    fn reset_on_close(&self) {}

    /// What the system has last told about both directions. It reads nothing.
    fn readiness(&self) -> Option<io::Result<Ready>>;
}

impl Socket for UnixStream {
    fn readiness(&self) -> Option<io::Result<Ready>> {
        self.ready(BOTH_WAYS).now_or_never()
    }
}

pub(crate) struct Link {
    socket: Box<dyn Socket>,
    id: u64,
    peer: Peer,
    rights: Rights,
    memory: Share,
    inbox: Inbox,
    stall_timeout: Duration,
    mid_reply: bool,
    /// How much of the next reply has gone ahead as a probe.
    probe_bytes: usize,
}

impl Link {
    pub fn new(socket: impl Socket, peer: Peer, shared: &Shared) -> Self {
        let memory = shared.memory.share();
        Self {
            socket: Box::new(socket),
            id: next_id(),
            peer,
            rights: if let Peer::Network(_, visitor) = peer {
                shared.access.rights(visitor)
            } else {
                Rights::default()
            },
            inbox: Inbox::new(memory.lease(Purpose::Optional)),
            memory,
            stall_timeout: if peer == Peer::Owner { Duration::MAX } else { shared.limits.stall_timeout() },
            mid_reply: false,
            probe_bytes: 0,
        }
    }

    /// A number that no other connection has.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn peer(&self) -> Peer {
        self.peer
    }

    pub fn rights(&self) -> &Rights {
        &self.rights
    }

    /// A lease on this connection's share of the memory.
    pub fn lease(&self, purpose: Purpose) -> Lease {
        self.memory.lease(purpose)
    }

    /// For a protocol that cannot spool its requests. To be called before the first is read.
    pub fn make_input_essential(&mut self) {
        self.inbox = Inbox::new(self.lease(Purpose::Essential));
    }

    /// Waits for `work`, which is on another thread, and cancels its `limit` if the client leaves.
    ///
    /// Even then it waits for the end, so that the caller's slot covers all of the work.
    pub async fn attend<T>(&mut self, limit: &WorkLimit, half_closed: HalfClosed, work: impl Future<Output = T>) -> T {
        let (mut work, mut waited) = (std::pin::pin!(work), Duration::ZERO);
        loop {
            if let Ok(outcome) = timeout(WATCH_INTERVAL, &mut work).await {
                return outcome;
            }
            let has_left = match (self.socket.readiness().unwrap_or(Ok(Ready::EMPTY)), half_closed) {
                (Ok(ready), _) if !ready.is_read_closed() && !ready.is_write_closed() => false,
                (Ok(ready), HalfClosed::Probe(probe)) if !ready.is_write_closed() => self.probe(probe).await.is_err(),
                (Ok(ready), HalfClosed::Wait(patience)) if !ready.is_write_closed() => {
                    waited += WATCH_INTERVAL;
                    waited >= patience
                }
                _ => true,
            };
            if has_left {
                limit.cancel();
                return work.await;
            }
        }
    }

    async fn probe(&mut self, beginning: &[u8]) -> io::Result<()> {
        self.send_part(beginning, None).await?;
        self.probe_bytes = beginning.len();
        Ok(())
    }

    /// After a failure the client has the rights of one that never logged in.
    pub async fn log_in(&mut self, shared: &Shared, login: Login) -> model::Result<()> {
        let Peer::Network(_, visitor) = self.peer else { return Ok(()) };
        self.rights = shared.access.rights(visitor);
        // Clients of these protocols know one way for a login to fail.
        let denied = |error: model::Error| model::Error::Denied(error.to_string());
        self.rights = Box::pin(shared.access.log_in(visitor, login)).await.map_err(denied)?;
        Ok(())
    }

    /// What has arrived and is not yet consumed.
    pub fn unread(&self) -> &[u8] {
        self.inbox.unread()
    }

    pub fn consume(&mut self, bytes: usize) {
        self.inbox.consume(bytes);
    }

    /// Waits, for as long as it takes, until a request begins. False if the client has left instead.
    pub async fn next_request(&mut self) -> io::Result<bool> {
        // Requests that have arrived already, and get no reply, would never let other connections have this thread.
        coop::consume_budget().await;
        Ok(!self.unread().is_empty() || self.receive(1).await? == Received::More)
    }

    /// Reads on until `bytes` are unread. False if there is not enough memory, which a few KiB never meet.
    pub async fn gather(&mut self, bytes: usize) -> io::Result<bool> {
        while self.unread().len() < bytes {
            if self.receive_in_time(bytes, None).await? == Received::NoRoom {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Hands the next `bytes` of a request to `sink`, piece by piece as they arrive.
    pub async fn pass_on(
        &mut self,
        mut bytes: usize,
        slot: Option<&Slot<'_>>,
        mut sink: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        loop {
            let (piece, _) = self.unread().split_at(bytes.min(self.unread().len()));
            sink(piece);
            bytes -= piece.len();
            self.consume(piece.len());
            if bytes == 0 {
                return Ok(());
            }
            self.receive_in_time(1, slot).await?;
        }
    }

    /// Sends a whole reply.
    pub async fn send(&mut self, reply: &[u8]) -> io::Result<()> {
        self.send_part(reply, None).await?;
        self.end_reply();
        Ok(())
    }

    /// Sends part of a reply. Until [`Link::end_reply`], closing resets the connection: a part must not pass for all.
    pub async fn send_part(&mut self, mut part: &[u8], slot: Option<&Slot<'_>>) -> io::Result<()> {
        self.mid_reply = true;
        part = part.get(std::mem::take(&mut self.probe_bytes)..).unwrap_or_default();
        while !part.is_empty() {
            let write = self.socket.write_buf(&mut part);
            if in_time(write, self.stall_timeout, slot, "the client does not read its reply").await? == 0 {
                return Err(io::ErrorKind::WriteZero.into());
            }
        }
        // Nearly always there is nothing left, and then no timer is needed.
        match self.socket.flush().now_or_never() {
            Some(flushed) => flushed,
            None => in_time(self.socket.flush(), self.stall_timeout, slot, "the client does not read its reply").await,
        }
    }

    pub fn end_reply(&mut self) {
        self.mid_reply = false;
    }

    /// Sends a last reply, and reads for a moment: closing with input unread would reset, and might destroy the reply.
    pub async fn send_and_close(&mut self, reply: &[u8]) -> io::Result<()> {
        self.send(reply).await?;
        in_time(self.socket.shutdown(), self.stall_timeout, None, "the client does not read its reply").await?;
        // Whether the client leaves, fails or talks on, the connection is over.
        let _ = timeout(FAREWELL, self.pass_on(usize::MAX, None, |_| ())).await;
        Ok(())
    }

    /// Ends a connection that has gone well. Under TLS a client would otherwise take the end for a break.
    pub async fn close(&mut self) {
        if !self.mid_reply {
            let _ = timeout(FAREWELL, self.socket.shutdown()).await;
        }
    }

    async fn receive(&mut self, wanted: usize) -> io::Result<Received> {
        poll_fn(|context| self.inbox.poll_receive(context, &mut self.socket, wanted)).await
    }

    async fn receive_in_time(&mut self, wanted: usize, slot: Option<&Slot<'_>>) -> io::Result<Received> {
        let limit = self.stall_timeout;
        match in_time(self.receive(wanted), limit, slot, "the client stalls in the middle of a request").await? {
            Received::End => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "a request is cut short")),
            received => Ok(received),
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if self.mid_reply {
            self.socket.reset_on_close();
        }
    }
}

/// A number that no other connection has.
pub(crate) fn next_id() -> u64 {
    static NEXT_ID: AtomicU64 = AtomicU64::new(1);
    NEXT_ID.fetch_add(1, Relaxed)
}

/// Gives up on `transfer` after `limit`, or sooner if another client waits for `slot`.
pub(crate) async fn in_time<T>(
    transfer: impl Future<Output = io::Result<T>>,
    limit: Duration,
    slot: Option<&Slot<'_>>,
    complaint: &str,
) -> io::Result<T> {
    if limit == Duration::MAX {
        return transfer.await;
    }
    let mut transfer = std::pin::pin!(transfer);
    let mut waited = Duration::ZERO;
    loop {
        if let Ok(outcome) = timeout(CROWDED_STALL, &mut transfer).await {
            return outcome;
        }
        waited += CROWDED_STALL;
        if waited >= limit || slot.is_some_and(Slot::is_wanted) {
            return Err(io::Error::new(io::ErrorKind::TimedOut, complaint));
        }
    }
}
