//! Reading the pieces of a snapshot in order: those of each layer of files, and of the buffers, as one sequence.

use std::iter::Peekable;
use std::sync::Arc;
use std::vec;

use super::packets::StepHook;
use super::snapshot::{Snapshot, lookup};
use crate::archive::memory::{ReadLease, unreadable};
use crate::archive::tree::{FileRef, StreamFiles};
use crate::file::{Blocks, Piece, View, Wanted};
use crate::format::{Block, Format, run};
use crate::model::{Points, Result, StreamId, Time, Window};

/// Decodes a run again, for a merge that could not keep all of it.
pub type Reread = Box<dyn Fn() -> Result<Points> + Send + Sync>;
/// A piece after its number of arrival.
pub type Numbered = (u64, Piece, Option<Reread>);

impl Snapshot {
    /// The wanted blocks that touch `window`, and all that is buffered, in order of start and arrival.
    pub fn pieces(&self, window: Window, wanted: Wanted) -> Pieces {
        let mut layers = self.layers().map(|(arrival, files)| {
            let files = Vec::from(files).into_iter();
            Filed { id: self.id(), window, wanted, arrival, files, reading: None, upcoming: None }
        });
        let (stream_files, lease) = self.held();
        Pieces {
            stream_files,
            window,
            newest: layers.next_back(),
            older: layers.map(|filed| Older { filed, given: Vec::new() }).collect(),
            buffered: self.buffer.pieces().into_iter().peekable(),
            step: None,
            _lease: lease,
        }
    }
}

/// The input of a [`Merge`](crate::file::Merge).
pub struct Pieces {
    stream_files: Arc<StreamFiles>,
    window: Window,
    /// The oldest first.
    older: Vec<Older>,
    newest: Option<Filed>,
    buffered: Peekable<vec::IntoIter<(u64, Piece)>>,
    step: Option<StepHook>,
    _lease: Option<Arc<ReadLease>>,
}

/// The pieces in the files of one layer.
struct Filed {
    id: StreamId,
    window: Window,
    wanted: Wanted,
    arrival: u64,
    files: vec::IntoIter<FileRef>,
    reading: Option<Blocks<View>>,
    upcoming: Option<Numbered>,
}

struct Older {
    filed: Filed,
    /// The whole records with the latest start so far. A write that came while their layer was away may repeat one.
    given: Vec<Block>,
}

impl Filed {
    /// Reads the next piece into `upcoming`, unless it is there, and returns its start.
    fn peek(&mut self) -> Result<Option<Time>> {
        while self.upcoming.is_none() {
            if let Some(found) = self.reading.as_mut().and_then(Blocks::next_mergeable) {
                let (offset, piece, reread) = found?;
                self.upcoming = Some((self.arrival | offset, piece, reread.map(|reread| Box::new(reread) as Reread)));
                break;
            }
            self.reading = None;
            let Some(file) = self.files.next() else { break };
            self.reading = Some(Blocks::new(lookup(self.id, &file, self.window, self.wanted)?));
        }
        Ok(self.upcoming.as_ref().map(|(_, piece, _)| piece.start()))
    }
}

impl Older {
    fn take(&mut self) -> Option<Numbered> {
        if let Some((_, Piece::Block(block), _)) = &self.filed.upcoming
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
    /// Calls `step` before each piece.
    #[must_use]
    pub fn stepping(self, step: &StepHook) -> Self {
        Self { step: Some(Arc::clone(step)), ..self }
    }

    /// Among equal starts, what is in the oldest layer arrived first and what is buffered last.
    fn read(&mut self) -> Result<Option<Numbered>> {
        loop {
            self.step.iter().try_for_each(|step| step())?;
            let filed = self.newest.as_mut().map_or(Ok(None), Filed::peek)?;
            let buffered = self.buffered.peek().map(|(_, piece)| piece.start());
            let (mut earliest, mut layer) = (filed.into_iter().chain(buffered).min(), self.older.len());
            for (position, older) in self.older.iter_mut().enumerate().rev() {
                if let Some(start) = older.filed.peek()?.filter(|start| earliest.is_none_or(|next| *start <= next)) {
                    (earliest, layer) = (Some(start), position);
                }
            }
            let next = match self.older.get_mut(layer) {
                Some(older) => older.take(),
                None => self.take_newest(filed)?,
            };
            let is_repeat =
                |(_, piece, _): &Numbered| self.older.iter().take(layer).any(|older| older.has_given(piece));
            if !next.as_ref().is_some_and(is_repeat) {
                return Ok(next);
            }
        }
    }

    /// The earlier of the next buffered piece and that of the newest layer, which starts at `filed`.
    fn take_newest(&mut self, filed: Option<Time>) -> Result<Option<Numbered>> {
        Ok(match self.buffered.next_if(|(_, piece)| filed.is_none_or(|start| piece.start() < start)) {
            Some((arrival, Piece::Block(block))) => {
                let (id, start, end) = (self.stream_files.id, block.summary.start, self.window.end);
                let blame = move |problem| unreadable(id, start, &problem);
                let reread = (block.summary.format == Format::Points).then(|| {
                    let payload = block.payload.clone();
                    Box::new(move || run::decode_before(&payload, end).map_err(blame)) as Reread
                });
                Some((arrival, Piece::of(block, end).map_err(blame)?, reread))
            }
            Some((arrival, loose)) => Some((arrival, loose, None)),
            None => self.newest.as_mut().and_then(|newest| newest.upcoming.take()),
        })
    }
}

impl Iterator for Pieces {
    type Item = Result<Numbered>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

/// Each piece gives way to what `replace` makes of it.
pub fn flat_map_ok<Made: IntoIterator<Item = Piece>>(
    pieces: impl Iterator<Item = Result<Piece>>,
    mut replace: impl FnMut(Piece) -> Result<Made>,
) -> impl Iterator<Item = Result<Piece>> {
    pieces.flat_map(move |piece| {
        let (parts, error) =
            piece.and_then(&mut replace).map_or_else(|error| (None, Some(error)), |parts| (Some(parts), None));
        parts.into_iter().flatten().map(Ok).chain(error.map(Err))
    })
}
