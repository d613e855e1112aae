//! GET: a short one is answered on the spot, a long one piece by piece from the blocking pool.

use std::io;

use super::wire::{FAILED, Header, RECORD_BYTES, encode_points};
use super::{PIECE_BYTES, Session};
use crate::archive::{Archive, PointReader};
use crate::model::{Error, NANOS_PER_DAY, Result, StreamId, Window};
use crate::server::access::Right;
use crate::server::slots::Slot;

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
        if let Err(error) = self.link.rights().check(Right::Read, id) {
            return self.refuse(header, 0, error).await;
        }
        self.link.consume(Header::BYTES);
        let _turn = self.begin_turn()?;

        let mut opened = None;
        if window.end.nanos_since(window.start) <= SHORT_WINDOW_NANOS && !self.shared.archive.is_cold(id, window) {
            let mut answer = match Answer::open(&self.shared.archive, id, window) {
                Ok(answer) => answer,
                Err(error) => return self.fail(header, &error).await,
            };
            let mut memory = self.shared.memory.lease();
            if answer.due_bytes <= SHORT_REPLY_BYTES && memory.resize(answer.due_bytes as usize) {
                let reply = answer.next_piece().map(|()| std::mem::take(&mut answer.piece));
                drop(answer);
                return match reply {
                    Ok(reply) => self.link.send(&reply).await,
                    Err(error) => self.fail(header, &error).await,
                };
            }
            // A snapshot holds memory and files, so it is let go if there is a queue.
            opened = self.shared.long_replies.try_take().map(|slot| (slot, Some(answer)));
        }
        let (slot, answer) = match opened {
            Some(opened) => opened,
            None => (self.shared.long_replies.take(1).await, None),
        };
        let first = self.shared.blocking(move |archive| {
            answer.map_or_else(|| Answer::open(archive, id, window), Ok).and_then(Answer::advanced)
        });
        match first.await {
            Ok(answer) => Box::pin(self.stream(answer, &slot)).await,
            Err(error) => self.fail(header, &error).await,
        }
    }

    /// No pool thread is held while the client reads.
    async fn stream(&mut self, mut answer: Box<Answer>, slot: &Slot<'_>) -> io::Result<()> {
        loop {
            self.link.send_part(&answer.piece, Some(slot)).await?;
            if answer.due_bytes == 0 {
                self.link.end_reply();
                return Ok(());
            }
            // The count has been sent, so the only way left to tell of a failure is to break the connection.
            answer = self.shared.blocking(|_| answer.advanced()).await.map_err(|error| {
                self.log(&error);
                io::Error::other("a reply could not be finished")
            })?;
        }
    }
}

/// The reply to a GET, made in pieces from one snapshot.
struct Answer {
    points: PointReader,
    /// The count, until it has gone into the first piece.
    count: Option<u32>,
    /// What is not yet in a piece.
    due_bytes: u64,
    piece: Vec<u8>,
}

impl Answer {
    fn open(archive: &Archive, id: StreamId, window: Window) -> Result<Box<Self>> {
        let points = archive.query_points(id, window)?;
        let total = points.total();
        let count = u32::try_from(total).ok().filter(|count| *count != FAILED);
        let count = count.ok_or_else(|| Error::invalid(format!("{total} records of {id} are too many for one GET")))?;
        let due_bytes = size_of::<u32>() as u64 + total * RECORD_BYTES as u64;
        Ok(Box::new(Self { points, count: Some(count), due_bytes, piece: Vec::new() }))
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
    Error::Server("the index and the data disagree on the number of records; run \"riffstore verify\"".into())
}
