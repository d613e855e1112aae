//! Replies that read the archive: a short one is made by the thread that read the request, a long one piece by piece on the blocking pool.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hyper::body::Frame;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use super::caller::{Caller, leased};
use crate::archive::Archive;
use crate::model::{Error, Result};
use crate::server::limits::budget::Purpose;
use crate::server::limits::slots::Slot;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::link::in_time;

/// How much of a reply is prepared at a time.
pub(crate) const PIECE_BYTES: usize = 256 << 10;
/// One piece is made while another is sent.
const PIECES_IN_HAND: usize = 2;
/// The socket tells a slow client from a stalled one, so the wait for a whole piece need only yield to a queue.
const PIECE_DEADLINE: Duration = Duration::from_hours(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    More,
    Done,
}

/// Makes the body of a reply.
pub(crate) trait BodyWriter: Send + 'static {
    /// Does a bounded amount of work, and adds what that gives to `piece`: perhaps nothing, at most about
    /// [`PIECE_BYTES`]. Where that work can be long, it counts against `limit`, which is the same in every call.
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress>;
}

/// A source, and what it has made that is not handed on yet.
struct Work<S> {
    source: S,
    limit: WorkLimit,
    piece: Vec<u8>,
    progress: Progress,
}

impl<S: BodyWriter> Work<S> {
    fn new(source: S, limit: WorkLimit) -> Box<Self> {
        Box::new(Self { source, limit, piece: Vec::new(), progress: Progress::More })
    }

    fn advanced(mut self: Box<Self>, archive: &Archive) -> Result<Box<Self>> {
        self.progress = self.source.step(archive, &self.limit, &mut self.piece)?;
        Ok(self)
    }
}

/// `None` for a reply that turned out to be empty.
type Beginning = Result<Option<Body>>;

impl Caller {
    /// The body that a source from `open` makes, or `None` if that is empty. A later failure resets the connection.
    ///
    /// `quick` promises that the first step touches few files, so that it need not wait for another thread.
    pub async fn reply<S: BodyWriter>(
        self: &Arc<Self>,
        quick: bool,
        open: impl Fn() -> S + Send + 'static,
    ) -> Beginning {
        let mut begun = None;
        if quick && let Some(mut work) = self.attempt(open())? {
            match self.whole(&mut work) {
                Some(whole) => return whole,
                None => begun = Some(work),
            }
        }
        let (caller, (tell, told)) = (Arc::clone(self), oneshot::channel());
        tokio::spawn(async move {
            let slots = &caller.shared.long_replies;
            let (slot, work) = match slots.try_take() {
                Some(slot) => (slot, begun),
                None => {
                    // A snapshot holds memory and files, so it is let go if there is a queue.
                    drop(begun);
                    (slots.take(1).await, None)
                }
            };
            caller.long_reply(work.unwrap_or_else(|| Work::new(open(), WorkLimit::default())), tell, &slot).await;
        });
        told.await.unwrap_or_else(|_| Err(Error::internal("the request was not finished")))
    }

    /// The first step, unless it has to wait for a slot or turns out to be long.
    fn attempt<S: BodyWriter>(&self, source: S) -> Result<Option<Box<Work<S>>>> {
        let limit = WorkLimit::quick();
        match self.shared.try_briefly(|| Work::new(source, limit.clone()).advanced(&self.shared.archive)) {
            Some(Err(_)) if limit.is_reached() => Ok(None),
            tried => tried.transpose().inspect(|_| limit.lift()),
        }
    }

    /// Takes a step on the blocking pool, and cuts it short if the client leaves. It waits for the end even then, so
    /// that the slot covers all of the work.
    async fn step<S: BodyWriter>(
        &self,
        work: Box<Work<S>>,
        client_left: impl Future<Output = ()>,
    ) -> Result<Box<Work<S>>> {
        let limit = work.limit.clone();
        let mut step = std::pin::pin!(self.shared.blocking(|archive| work.advanced(archive)));
        tokio::select! {
            biased;
            work = &mut step => return work,
            () = client_left => limit.cancel(),
        }
        step.await
    }

    /// The reply in one piece, if it is complete and there is memory to hold it without a slot.
    fn whole<S>(&self, work: &mut Work<S>) -> Option<Beginning> {
        let mut lease = self.memory.lease(Purpose::Optional);
        (work.progress == Progress::Done && lease.resize(work.piece.len())).then(|| {
            let mut piece = std::mem::take(&mut work.piece);
            piece.shrink_to_fit();
            Ok((!piece.is_empty()).then(|| leased(piece, lease).into()))
        })
    }

    /// Whoever has left is told nothing, so failures to send are ignored.
    async fn long_reply<S: BodyWriter>(
        &self,
        mut work: Box<Work<S>>,
        mut tell: oneshot::Sender<Beginning>,
        slot: &Slot<'_>,
    ) {
        while work.progress == Progress::More && work.piece.len() < PIECE_BYTES {
            if tell.is_closed() {
                return;
            }
            work = match self.step(work, tell.closed()).await {
                Ok(work) => work,
                Err(error) => return drop(tell.send(Err(error))),
            };
        }
        if let Some(whole) = self.whole(&mut work) {
            return drop(tell.send(whole));
        }
        let (pieces, receiver) = unbounded_channel();
        drop(tell.send(Ok(Some(Body::new(Pieces(receiver))))));
        if let Err(error) = self.stream(work, pieces, slot).await {
            self.log(&error);
            self.abort.notify_one();
        }
    }

    /// Ends when the last piece is written, so that the slot covers all the memory. No pool thread waits for the client.
    async fn stream<S: BodyWriter>(
        &self,
        mut work: Box<Work<S>>,
        pieces: UnboundedSender<Option<Bytes>>,
        slot: &Slot<'_>,
    ) -> Result<()> {
        let (home, mut returned) = unbounded_channel();
        let mut lent = 0;
        while !pieces.is_closed() {
            if !work.piece.is_empty() {
                let piece = Lent { bytes: std::mem::take(&mut work.piece), home: home.clone() };
                drop(pieces.send(Some(Bytes::from_owner(piece))));
                lent += 1;
            }
            if work.progress == Progress::Done {
                drop(pieces.send(None));
                break;
            }
            if lent == PIECES_IN_HAND {
                work.piece = self.take_back(&mut returned, slot).await?;
                lent -= 1;
            }
            work = match self.step(work, pieces.closed()).await {
                Err(_) if pieces.is_closed() => break,
                advanced => advanced?,
            };
        }
        for _ in 0..lent {
            self.take_back(&mut returned, slot).await?;
        }
        Ok(())
    }

    async fn take_back(&self, returned: &mut UnboundedReceiver<Vec<u8>>, slot: &Slot<'_>) -> Result<Vec<u8>> {
        let buffer = async { Ok(returned.recv().await.unwrap_or_default()) };
        let buffer = in_time(buffer, PIECE_DEADLINE, Some(slot), "the client does not read its reply");
        buffer.await.map_err(|error| Error::invalid(format!("connection dropped: {error}")))
    }
}

/// A piece whose buffer goes home to be used again when it has been written.
struct Lent {
    bytes: Vec<u8>,
    home: UnboundedSender<Vec<u8>>,
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        self.bytes.clear();
        drop(self.home.send(std::mem::take(&mut self.bytes)));
    }
}

/// A body that ends only when it is sent `None`. Without that it waits to be aborted: a part must not pass for all.
struct Pieces(UnboundedReceiver<Option<Bytes>>);

impl HttpBody for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        match self.0.poll_recv(context) {
            Poll::Ready(Some(piece)) => Poll::Ready(piece.map(|bytes| Ok(Frame::data(bytes)))),
            Poll::Ready(None) | Poll::Pending => Poll::Pending,
        }
    }
}
