//! What hyper does not do: a deadline on writes, and telling when a reply has left.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

use crate::server::net::activity::{Activity, Turn};
use crate::server::net::link::next_id;
use crate::server::net::transport::Transport;

/// Held while some of a reply is not yet in hyper's buffer.
pub(super) type Unsent = Arc<()>;

/// The request that a connection has in hand. A stop waits for it.
pub(super) struct Exchange<'a> {
    activity: &'a Activity,
    connection: u64,
    turn: Mutex<Option<Turn<'a>>>,
    unsent: Unsent,
}

impl<'a> Exchange<'a> {
    pub fn new(activity: &'a Activity) -> Self {
        Self { activity, connection: next_id(), turn: Mutex::new(None), unsent: Unsent::default() }
    }

    /// With false once the server is stopping.
    pub fn begin(&self) -> (Unsent, bool) {
        let turn = self.activity.begin(self.connection);
        let admitted = turn.map(|turn| self.turn.lock().replace(turn)).is_some();
        (Arc::clone(&self.unsent), admitted)
    }

    /// Whether a request is not fully answered.
    pub fn is_open(&self) -> bool {
        self.turn.lock().is_some()
    }

    fn flushed(&self) {
        if Arc::strong_count(&self.unsent) == 1 {
            self.turn.lock().take();
        }
    }
}

pub(super) struct Watched<'a, 'b> {
    socket: Pin<&'a mut Transport>,
    exchange: &'a Exchange<'b>,
    stall_timeout: Duration,
    /// Runs while the socket takes nothing.
    stall: Option<Pin<Box<Sleep>>>,
}

impl<'a, 'b> Watched<'a, 'b> {
    pub fn new(socket: &'a mut Transport, exchange: &'a Exchange<'b>, stall_timeout: Duration) -> Self {
        Self { socket: Pin::new(socket), exchange, stall_timeout, stall: None }
    }

    /// Fails an attempt to send that has made no progress for too long.
    fn in_time<T>(&mut self, attempt: Poll<io::Result<T>>, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        if attempt.is_ready() {
            self.stall = None;
            return attempt;
        }
        let limit = self.stall_timeout;
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(context));
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the client does not read its reply")))
    }
}

impl AsyncRead for Watched<'_, '_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.socket.as_mut().poll_read(context, buffer)
    }
}

impl AsyncWrite for Watched<'_, '_> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = self.socket.as_mut().poll_write_vectored(context, parts);
        self.in_time(written, context)
    }

    /// So hyper holds on to the pieces of a reply until they are written, and copies none.
    fn is_write_vectored(&self) -> bool {
        true
    }

    /// Hyper calls this when its own buffer is empty.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = self.socket.as_mut().poll_flush(context);
        ready!(self.in_time(flushed, context))?;
        self.exchange.flushed();
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.as_mut().poll_shutdown(context)
    }
}
