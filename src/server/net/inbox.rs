//! A connection's input buffer.
//!
//! It grows with the bytes that have arrived, never with what a request declares. While its connection waits it is at
//! most a few times as large as its unread bytes, so an idle connection holds nothing.

use std::io;
use std::pin::pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncReadExt};

use crate::server::limits::budget::Lease;

/// How much of a fast client's pipelined requests is read at once.
const READ_AHEAD_BYTES: usize = 1 << 20;

/// What came of reading more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Received {
    More,
    /// The client will send no more.
    End,
    /// The buffer is full, and the budget is spent.
    NoRoom,
}

#[derive(Debug)]
pub(crate) struct Inbox {
    bytes: Vec<u8>,
    consumed: usize,
    lease: Lease,
    /// The capacity for the next read, going by the last one.
    likely_bytes: usize,
}

impl Inbox {
    pub fn new(lease: Lease) -> Self {
        Self { bytes: Vec::new(), consumed: 0, lease, likely_bytes: Lease::FREE_BYTES }
    }

    pub fn unread(&self) -> &[u8] {
        self.bytes.get(self.consumed..).unwrap_or_default()
    }

    pub fn consume(&mut self, bytes: usize) {
        self.consumed = (self.consumed + bytes).min(self.bytes.len());
    }

    /// Reads once, on the way to `wanted` unread bytes.
    pub fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
        socket: &mut (impl AsyncRead + Unpin),
        wanted: usize,
    ) -> Poll<io::Result<Received>> {
        self.bytes.drain(..std::mem::take(&mut self.consumed));
        let held = self.bytes.len();
        let doubled = if held == self.bytes.capacity() { wanted.min(2 * held) } else { 0 };
        self.grow(self.likely_bytes.max(doubled));
        if held == self.bytes.capacity() {
            return Poll::Ready(Ok(Received::NoRoom));
        }
        let Poll::Ready(count) = pin!(socket.read_buf(&mut self.bytes)).poll(context)? else {
            if self.bytes.capacity() > 4 * held {
                self.bytes.shrink_to(2 * held);
                self.lease.resize(self.bytes.capacity());
            }
            return Poll::Pending;
        };
        self.likely_bytes = (self.bytes.len() + 1).next_power_of_two().clamp(Lease::FREE_BYTES, READ_AHEAD_BYTES);
        Poll::Ready(Ok(if count == 0 { Received::End } else { Received::More }))
    }

    fn grow(&mut self, capacity: usize) {
        if capacity > self.bytes.capacity() {
            let granted = if self.lease.resize(capacity) { capacity } else { Lease::FREE_BYTES };
            self.bytes.reserve_exact(granted.saturating_sub(self.bytes.len()));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use tokio::io::AsyncWriteExt;

    use super::*;
    use crate::server::limits::budget::{Budget, Purpose};

    /// Reads until the socket is dry or the buffer is full; true in the second case.
    fn fills_up(inbox: &mut Inbox, socket: &mut (impl AsyncRead + Unpin), wanted: usize) -> bool {
        loop {
            match inbox.poll_receive(&mut Context::from_waker(Waker::noop()), socket, wanted).map(Result::unwrap) {
                Poll::Ready(Received::More) => {}
                other => return other == Poll::Ready(Received::NoRoom),
            }
        }
    }

    #[tokio::test]
    async fn memory_follows_what_arrived_and_not_what_was_declared() {
        let (mut client, mut socket) = tokio::io::duplex(1 << 20);
        let mut inbox = Inbox::new(Budget::new(1 << 30).share().lease(Purpose::Essential));
        for arrived in [56, 100_000] {
            client.write_all(&vec![7; arrived]).await.unwrap();
            assert!(!fills_up(&mut inbox, &mut socket, 128 << 20));
            assert_eq!(inbox.unread(), vec![7; arrived]);
            assert!(inbox.bytes.capacity() <= 4 * arrived);

            inbox.consume(arrived);
            assert!(!fills_up(&mut inbox, &mut socket, 56));
            assert_eq!(inbox.bytes.capacity(), 0);
        }
    }

    #[tokio::test]
    async fn growth_ends_at_the_budget() {
        let (mut client, mut socket) = tokio::io::duplex(1 << 20);
        let mut inbox = Inbox::new(Budget::new(50_000).share().lease(Purpose::Essential));
        client.write_all(&[0; 200_000]).await.unwrap();
        assert!(fills_up(&mut inbox, &mut socket, 200_000));
        assert!(inbox.bytes.capacity() <= 50_000 + Lease::FREE_BYTES);
    }
}
