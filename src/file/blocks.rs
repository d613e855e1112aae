//! Reading the blocks that a lookup finds.

use std::collections::VecDeque;

use bytes::Bytes;

use super::{Group, Lookup, Piece, Source};
use crate::format::{Block, Entry};
use crate::model::{Result, Selection};

/// Neighbours are fetched in one read of up to this size.
const READ_AHEAD_BYTES: u64 = 256 << 10;
/// The most bytes between two blocks that still makes them neighbours.
const MAX_HOLE_BYTES: u64 = 4096;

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
}

impl<S: Source> Iterator for Blocks<S> {
    type Item = Result<(u64, Block)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.fetched.is_empty() {
            let first = self.held_back.take().or_else(|| self.lookup.next())?;
            if let Ok(entry @ Entry { member: Some(_), .. }) = first {
                let offset = entry.offset;
                return Some(self.lookup.source().block(entry).map(|block| (offset, block)));
            }
            if let Err(error) = first.and_then(|first| self.fetch_from(first)) {
                return Some(Err(error));
            }
        }
        let entry = self.fetched.pop_front()?;
        let (offset, start) = (entry.offset, (entry.offset - self.bytes_offset) as usize);
        let payload = self.bytes.slice(start..start + entry.len as usize);
        Some(self.lookup.source().check(entry, payload).map(|block| (offset, block)))
    }
}
