//! Reading the pieces of a snapshot in order: those of the cold files, the local ones and the buffers as one sequence.

use std::iter::Peekable;
use std::sync::Arc;
use std::vec;

use super::catalog::{FileRef, Slot};
use super::loans::Loan;
use super::query::unreadable;
use super::snapshot::{LOCAL_ARRIVAL, Snapshot, lookup};
use crate::file::{Blocks, Piece, View, Wanted};
use crate::format::{Block, Format};
use crate::model::{Result, StreamId, Time, Window};

impl Snapshot {
    /// The wanted blocks that touch `window`, and all that is buffered, in order of start and arrival.
    pub fn pieces(&self, window: Window, wanted: Wanted) -> Pieces {
        let layer = |files: &Vec<FileRef>, arrival| {
            let files = files.clone().into_iter();
            Filed { id: self.id(), window, wanted, arrival, files, reading: None, upcoming: None }
        };
        let (slot, loan) = self.held();
        Pieces {
            slot,
            window,
            cold: (!self.cold.is_empty()).then(|| Box::new(Older { filed: layer(&self.cold, 0), given: Vec::new() })),
            local: layer(&self.files, LOCAL_ARRIVAL),
            buffered: self.buffer.pieces().into_iter().peekable(),
            _loan: loan,
        }
    }
}

/// The input of a [`Merge`](crate::file::Merge).
pub struct Pieces {
    slot: Arc<Slot>,
    window: Window,
    cold: Option<Box<Older>>,
    local: Filed,
    buffered: Peekable<vec::IntoIter<(u64, Piece)>>,
    _loan: Option<Arc<Loan>>,
}

/// The pieces in the files of one layer.
struct Filed {
    id: StreamId,
    window: Window,
    wanted: Wanted,
    arrival: u64,
    files: vec::IntoIter<FileRef>,
    reading: Option<Blocks<View>>,
    upcoming: Option<(u64, Piece)>,
}

struct Older {
    filed: Filed,
    /// The whole records with the latest start so far. A write that came while their place was away may repeat one.
    given: Vec<Block>,
}

impl Filed {
    /// Reads the next piece into `upcoming`, unless it is there, and returns its start.
    fn peek(&mut self) -> Result<Option<Time>> {
        while self.upcoming.is_none() {
            if let Some(found) = self.reading.as_mut().and_then(Blocks::next_piece) {
                self.upcoming = Some(found.map(|(offset, piece)| (self.arrival | offset, piece))?);
                break;
            }
            self.reading = None;
            let Some(file) = self.files.next() else { break };
            self.reading = Some(Blocks::new(lookup(self.id, &file, self.window, self.wanted)?));
        }
        Ok(self.upcoming.as_ref().map(|(_, piece)| piece.start()))
    }
}

impl Older {
    fn take(&mut self) -> Option<(u64, Piece)> {
        if let Some((_, Piece::Block(block))) = &self.filed.upcoming
            && !matches!(block.summary.format, Format::Raw { .. })
        {
            self.given.retain(|given| given.summary.start == block.summary.start);
            self.given.push(block.clone());
        }
        self.filed.upcoming.take()
    }

    fn has_given(&self, piece: &Piece) -> bool {
        let Piece::Block(block) = piece else { return false };
        self.given.iter().any(|given| given.summary.start == block.summary.start && given.payload == block.payload)
    }
}

impl Pieces {
    /// Among equal starts, what is cold arrived first and what is buffered last.
    fn read(&mut self) -> Result<Option<(u64, Piece)>> {
        loop {
            let (local, buffered) = (self.local.peek()?, self.buffered.peek().map(|(_, piece)| piece.start()));
            if let Some(cold) = &mut self.cold
                && cold.filed.peek()?.is_some_and(|start| [local, buffered].iter().flatten().all(|next| start <= *next))
            {
                return Ok(cold.take());
            }
            let next = match self.buffered.next_if(|(_, piece)| local.is_none_or(|start| piece.start() < start)) {
                Some((arrival, Piece::Block(block))) => {
                    let start = block.summary.start;
                    let piece = Piece::of(block, self.window.end);
                    Some((arrival, piece.map_err(|problem| unreadable(self.slot.id, start, &problem))?))
                }
                buffered => buffered.or_else(|| self.local.upcoming.take()),
            };
            if !self.cold.as_ref().zip(next.as_ref()).is_some_and(|(cold, (_, piece))| cold.has_given(piece)) {
                return Ok(next);
            }
        }
    }
}

impl Iterator for Pieces {
    type Item = Result<(u64, Piece)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}
