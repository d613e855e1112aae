//! Reading the blocks that a lookup finds.

use std::collections::VecDeque;

use bytes::Bytes;

use super::{Group, Lookup, Piece, Source};
use crate::format::{Block, Entry, Format, run};
use crate::model::{Points, Result, Selection};

/// Neighbours are fetched in one read of up to this size.
const READ_AHEAD_BYTES: u64 = 256 << 10;
/// The most bytes between two blocks that still makes them neighbours.
const MAX_HOLE_BYTES: u64 = 4096;

/// An offset, the piece there, and for a run a way to decode it again.
type WithReread<R> = (u64, Piece, Option<R>);

/// Checked blocks in index order, each with its offset.
pub struct Blocks<S> {
    lookup: Lookup<S>,
    /// Found, but no neighbour of those before it.
    held_back: Option<Result<Entry>>,
    fetched: VecDeque<Entry>,
    bytes: Bytes,
    bytes_offset: u64,
}

impl<S: Source> Blocks<S> {
    pub fn new(lookup: Lookup<S>) -> Self {
        Self { lookup, held_back: None, fetched: VecDeque::new(), bytes: Bytes::new(), bytes_offset: 0 }
    }

    /// The next block, decoded up to the end of the window if it holds points.
    pub fn next_piece(&mut self) -> Option<Result<(u64, Piece)>> {
        Some(self.next()?.and_then(|(offset, block)| {
            let piece = Piece::of(block, self.lookup.window().end);
            Ok((offset, piece.map_err(|problem| self.lookup.source().damaged(offset, problem))?))
        }))
    }

    /// Like [`Blocks::next_piece`], and for a run also a way to decode it again.
    pub fn next_mergeable(&mut self) -> Option<Result<WithReread<impl Fn() -> Result<Points> + use<S>>>>
    where
        S: Clone,
    {
        let next =
            self.next_with(|entry| (entry.offset, (entry.summary.format == Format::Points).then(|| entry.clone())));
        let (source, end) = (self.lookup.source(), self.lookup.window().end);
        Some(next?.and_then(|((offset, run), block)| {
            let piece = Piece::of(block, end).map_err(|problem| source.damaged(offset, problem))?;
            let reread = run.map(|entry| {
                let source = source.clone();
                move || {
                    let block = source.block(entry.clone())?;
                    run::decode_before(&block.payload, end).map_err(|problem| source.damaged(offset, problem))
                }
            });
            Ok((offset, piece, reread))
        }))
    }

    /// The next block of a table, decoded. Its number of arrival is `arrival` more than its offset.
    pub fn next_group(&mut self, arrival: u64, selection: &Selection) -> Option<Result<Group>> {
        Some(self.next()?.and_then(|(offset, block)| {
            Group::of(block, arrival | offset, selection)
                .map_err(|problem| self.lookup.source().damaged(offset, problem))
        }))
    }

    fn fetch_from(&mut self, first: Entry) -> Result<()> {
        let (start, mut end) = (first.offset, first.end_offset());
        self.fetched.push_back(first);
        for found in &mut self.lookup {
            match found {
                Ok(entry)
                    if entry.member.is_none()
                        && (end..=end.saturating_add(MAX_HOLE_BYTES)).contains(&entry.offset)
                        && entry.end_offset() - start <= READ_AHEAD_BYTES =>
                {
                    end = entry.end_offset();
                    self.fetched.push_back(entry);
                }
                other => {
                    self.held_back = Some(other);
                    break;
                }
            }
        }
        self.bytes_offset = start;
        self.bytes = self.lookup.source().read(start, (end - start) as usize).inspect_err(|_| self.fetched.clear())?;
        Ok(())
    }

    /// The next block, with what `note` takes from its entry.
    fn next_with<T>(&mut self, note: impl FnOnce(&Entry) -> T) -> Option<Result<(T, Block)>> {
        if self.fetched.is_empty() {
            let first = self.held_back.take().or_else(|| self.lookup.next())?;
            if let Ok(entry @ Entry { member: Some(_), .. }) = first {
                let noted = note(&entry);
                return Some(self.lookup.source().block(entry).map(|block| (noted, block)));
            }
            if let Err(error) = first.and_then(|first| self.fetch_from(first)) {
                return Some(Err(error));
            }
        }
        let entry = self.fetched.pop_front()?;
        let (noted, start) = (note(&entry), (entry.offset - self.bytes_offset) as usize);
        let payload = self.bytes.slice(start..start + entry.len as usize);
        Some(self.lookup.source().check(entry, payload).map(|block| (noted, block)))
    }
}

impl<S: Source> Iterator for Blocks<S> {
    type Item = Result<(u64, Block)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_with(|entry| entry.offset)
    }
}
