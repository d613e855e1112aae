//! GET: a short one is answered by the thread that read it, a long one piece by piece from the blocking pool.

use std::io;

use super::{PIECE_BYTES, Session, may_look_up_label};
use crate::archive::{Archive, PointReader};
use crate::model::{Error, NANOS_PER_DAY, Result, StreamId, Window};
use crate::server::access::Right;
use crate::server::limits::budget::{Lease, Purpose};
use crate::server::limits::slots::Slot;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::link::HalfClosed;
use crate::wire::{FAILED, Header, RECORD_BYTES, encode_points};

/// A window up to this long touches few files.
const SHORT_WINDOW_NANOS: i64 = 3 * NANOS_PER_DAY;
const SHORT_REPLY_BYTES: u64 = 128 << 10;

impl Session<'_> {
    /// Handles the GET at the front of the input.
    pub(super) async fn get(&mut self, header: &Header) -> io::Result<()> {
        let (id, window) = match header.uuid() {
            Ok(uuid) => (StreamId::Uuid(uuid), header.window()),
            Err(problem) => return self.refuse(header, 0, problem.in_input()).await,
        };
        let rights = self.link.rights();
        let check =
            self.shared.briefly_if(may_look_up_label(rights, Right::Read, id), || rights.check(Right::Read, id));
        if let Err(error) = check.await {
            return self.refuse(header, 0, error).await;
        }
        self.link.consume(Header::BYTES);
        let _turn = self.begin_turn()?;

        let is_short =
            window.end.nanos_since(window.start) <= SHORT_WINDOW_NANOS && !self.shared.archive.is_cold(id, window);
        let (shared, mut memory) = (self.shared, self.link.lease(Purpose::Optional));
        if is_short && let Some(reply) = Answer::from_memory(&shared.archive, id, window, &mut memory) {
            return self.link.send(&reply).await;
        }
        let tried = is_short.then(|| shared.try_briefly(|| Answer::attempt(&shared.archive, id, window, &mut memory)));
        let opened = match tried.flatten().unwrap_or(Ok(Attempt::TooLong)) {
            Ok(Attempt::Whole(reply)) => return self.link.send(&reply).await,
            // A snapshot holds memory and files, so it is let go if there is a queue.
            Ok(Attempt::Begun(answer)) => shared.long_replies.try_take().map(|slot| (slot, answer)),
            Ok(Attempt::TooLong) => None,
            Err(error) => return self.fail(header, &error).await,
        };
        drop(memory);
        Box::pin(self.long_get(header, id, window, opened)).await
    }

    /// No pool thread is held while the client reads.
    async fn long_get(
        &mut self,
        header: &Header,
        id: StreamId,
        window: Window,
        opened: Option<(Slot<'_>, Box<Answer>)>,
    ) -> io::Result<()> {
        let (shared, patience) = (self.shared, HalfClosed::Wait(self.shared.limits.stall_timeout()));
        let (slot, limit, answer) = match opened {
            Some((slot, answer)) => (slot, answer.limit.clone(), Some(answer)),
            None => (shared.long_replies.take(1).await, WorkLimit::default(), None),
        };
        let own = limit.clone();
        let first = shared.blocking(move |archive| {
            answer.map_or_else(|| Answer::open(archive, id, window, &own), Ok).and_then(Answer::advanced)
        });
        let mut answer = match self.link.attend(&limit, patience, first).await {
            Ok(answer) => answer,
            Err(error) => return self.fail(header, &error).await,
        };
        loop {
            self.link.send_part(&answer.piece, Some(&slot)).await?;
            if answer.due_bytes == 0 {
                self.link.end_reply();
                return Ok(());
            }
            let next = self.link.attend(&limit, patience, shared.blocking(|_| answer.advanced())).await;
            // The count has been sent, so the only way left to tell of a failure is to break the connection.
            answer = next.map_err(|error| {
                self.log(&error);
                io::Error::other("a reply could not be finished")
            })?;
        }
    }
}

/// What came of taking a GET for a short one.
enum Attempt {
    Whole(Vec<u8>),
    /// It is counted, and has to be sent in pieces.
    Begun(Box<Answer>),
    /// It reads too many blocks, however short its reply may be.
    TooLong,
}

/// The reply to a GET, made in pieces from one snapshot.
struct Answer {
    points: PointReader,
    limit: WorkLimit,
    /// The count, until it has gone into the first piece.
    count: Option<u32>,
    /// What is not yet in a piece.
    due_bytes: u64,
    piece: Vec<u8>,
}

impl Answer {
    /// The whole reply, if it takes a few blocks that are in memory. That is less work than handing the thread over.
    fn from_memory(archive: &Archive, id: StreamId, window: Window, memory: &mut Lease) -> Option<Vec<u8>> {
        let limit = WorkLimit::tiny();
        let mut answer = Self::of(archive.query_cached_points(id, window, &limit.hook())?, id, &limit).ok()?;
        limit.lift();
        let fits = answer.due_bytes <= SHORT_REPLY_BYTES && memory.resize(answer.due_bytes as usize);
        (fits && answer.next_piece().is_ok()).then_some(answer.piece)
    }

    /// `memory` covers a whole reply.
    fn attempt(archive: &Archive, id: StreamId, window: Window, memory: &mut Lease) -> Result<Attempt> {
        let limit = WorkLimit::quick();
        let mut answer = match Self::open(archive, id, window, &limit) {
            Err(_) if limit.is_reached() => return Ok(Attempt::TooLong),
            opened => opened?,
        };
        limit.lift();
        if answer.due_bytes <= SHORT_REPLY_BYTES && memory.resize(answer.due_bytes as usize) {
            return answer.next_piece().map(|()| Attempt::Whole(answer.piece));
        }
        Ok(Attempt::Begun(answer))
    }

    fn open(archive: &Archive, id: StreamId, window: Window, limit: &WorkLimit) -> Result<Box<Self>> {
        Self::of(archive.query_points_within(id, window, &limit.hook())?, id, limit)
    }

    fn of(points: PointReader, id: StreamId, limit: &WorkLimit) -> Result<Box<Self>> {
        let total = points.total();
        let count = u32::try_from(total).ok().filter(|count| *count != FAILED);
        let count = count.ok_or_else(|| Error::invalid(format!("{total} records of {id} are too many for one GET")))?;
        let due_bytes = size_of::<u32>() as u64 + total * RECORD_BYTES as u64;
        Ok(Box::new(Self { points, limit: limit.clone(), count: Some(count), due_bytes, piece: Vec::new() }))
    }

    fn advanced(mut self: Box<Self>) -> Result<Box<Self>> {
        self.next_piece().map(|()| self)
    }

    fn next_piece(&mut self) -> Result<()> {
        self.piece.clear();
        self.piece.reserve(self.due_bytes.min(PIECE_BYTES as u64) as usize);
        self.piece.extend(self.count.take().into_iter().flat_map(u32::to_le_bytes));
        // The last piece is not handed out before the reader has confirmed that nothing follows.
        while self.piece.len() < PIECE_BYTES || self.piece.len() as u64 >= self.due_bytes {
            match self.points.next().transpose()? {
                Some(points) => encode_points(&points, &mut self.piece),
                None if self.piece.len() as u64 == self.due_bytes => break,
                None => return Err(miscounted()),
            }
            if self.piece.len() as u64 > self.due_bytes {
                return Err(miscounted());
            }
        }
        self.due_bytes -= self.piece.len() as u64;
        Ok(())
    }
}

fn miscounted() -> Error {
    Error::internal("the index and the data disagree on the number of records; run \"riffstore verify\"")
}
