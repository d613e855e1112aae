//! Making the new file for some days of a stream: what stays of its records, and what an edit adds.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::Corrector;
use super::aside::Tally;
use super::edit::{Edit, Files, PieceIter, each_day};
use crate::archive::change::{Draft, Rewriting, Sources};
use crate::archive::maintain::removal::covered_by;
use crate::archive::read::TREE_ARRIVAL;
use crate::archive::tree::{FileRef, files_in};
use crate::disk::Barrier;
use crate::file::{Merge, Piece};
use crate::format::journal::stamps_per_block;
use crate::format::{Block, Format, Summary};
use crate::model::{Day, Days, Error, Rate, Result, Stamp, StreamId, Time};

/// Stamps are taken for so many blocks at a time.
const STAMPED_BLOCKS: u64 = 64;

impl Corrector {
    /// The days of the files that `days` touch. Those without a file are joined as far as one file holds them.
    pub(super) fn files_for(&self, id: StreamId, files: &[FileRef], days: &BTreeSet<Day>) -> Vec<Days> {
        let mut groups: Vec<Days> = Vec::new();
        for &day in days {
            let stored = files_in(files, Days::only(day).window()).first().map(|file| file.days);
            let takes_it = |last: &&mut Days| {
                let joined = last.join(Days::only(day));
                last.contains(day)
                    || (files_in(files, joined.window()).is_empty() && self.editor.fits_one_file(id, joined, 0))
            };
            match groups.last_mut().filter(takes_it) {
                Some(last) => last.last = last.last.max(day),
                None => groups.push(stored.unwrap_or(Days::only(day))),
            }
        }
        groups
    }

    /// Returns what is added, and with a `barrier` the draft. Without one it only goes through the records.
    pub(super) fn redraft(
        &self,
        rewriting: &Rewriting,
        (edit, files): (&Edit, &Files),
        days: Days,
        barrier: Option<&mut Barrier>,
    ) -> Result<(Tally, Option<Draft>)> {
        let (id, added, is_dry) = (edit.id(), Cell::new(Tally::default()), barrier.is_none());
        let mut stamps = NewStamps { corrector: self, stride: stamps_per_block(id), next: Stamp::default(), left: 0 };
        let mut neighbours = Neighbours { id, raw_end: Time::MIN, records: Vec::new() };
        let of_day = |day| -> Box<dyn Iterator<Item = Result<(bool, Piece)>>> {
            match self.env.check_open().and_then(|()| edit.added_on(files, day)) {
                Ok(added) => Box::new(interleave(edit.kept_on(files, day), added)),
                Err(error) => Box::new(std::iter::once(Err(error))),
            }
        };
        let numbered = each_day(days).flat_map(of_day).zip(0..).filter_map(|(next, serial)| {
            let admit = |(is_added, mut piece): (bool, Piece)| {
                if !neighbours.admit(&piece)? {
                    return Ok(None);
                } else if is_added {
                    added.update(|mut tally| {
                        tally.count(&piece);
                        tally
                    });
                    if is_dry { Ok(()) } else { stamps.give(&mut piece) }?;
                }
                Ok(Some((if is_added { TREE_ARRIVAL | serial } else { serial }, piece)))
            };
            next.and_then(admit).transpose()
        });
        let mut pieces = Merge::new(numbered);
        let Some(barrier) = barrier else {
            pieces.try_for_each(|piece| piece.map(drop))?;
            return Ok((added.get(), None));
        };

        let own = files_in(&files.own, days.window()).to_vec();
        let metas = own.iter().map(|file| file.meta_on_disk(id)).collect::<Result<Vec<_>>>()?;
        let mut inherited = self.editor.inherit(id, metas.iter());
        inherited.stream = inherited.stream.max(edit.stream.clone().named(None));
        inherited.packed |=
            edit.sources_of(files, days).iter().any(|file| file.view.meta().is_ok_and(|meta| meta.trailer.is_packed()));
        if own.is_empty() {
            self.catalog.years().expect(days.first.year());
            self.editor.create_directory(id, days.first.year())?;
        }
        let sources = Sources { stream_files: Arc::clone(&edit.stream_files), files: own, days };
        let draft = self.editor.draft(rewriting, sources, inherited, barrier, pieces)?;
        // Recovery may have to give the draft its name, so the temporary one must be durable.
        let directories = draft.temporary.ancestors().skip(1).take_while(|path| path.starts_with(self.env.root()));
        directories.for_each(|directory| barrier.add_directory(directory));
        Ok((added.get(), Some(draft)))
    }
}

/// Both in one order of start, each with whether it is among the `added`.
fn interleave<'a>(kept: PieceIter<'a>, added: PieceIter<'a>) -> impl Iterator<Item = Result<(bool, Piece)>> + 'a {
    let (mut kept, mut added) = (kept.peekable(), added.peekable());
    std::iter::from_fn(move || {
        let is_added = match (kept.peek(), added.peek()) {
            (Some(Ok(old)), Some(Ok(new))) => new.start() < old.start(),
            (Some(Err(_)), _) | (_, None) => false,
            _ => true,
        };
        Some(if is_added { added.next() } else { kept.next() }?.map(|piece| (is_added, piece)))
    })
}

/// Keeps the rules of a write: identical records count once, and RAW samples do not overlap.
struct Neighbours {
    id: StreamId,
    raw_end: Time,
    /// The whole records with the latest start.
    records: Vec<Block>,
}

impl Neighbours {
    /// Whether the next piece is to be written.
    fn admit(&mut self, piece: &Piece) -> Result<bool> {
        let Piece::Block(block) = piece else { return Ok(true) };
        let (start, id) = (block.summary.start, self.id);
        if matches!(block.summary.format, Format::Raw { rate, .. } if rate != Rate::INDIVIDUAL) {
            // A write would drop one of the two, and here both are data that was acknowledged.
            if start < self.raw_end.plus_nanos(-1) {
                return Err(Error::invalid(format!(
                    "nothing is changed, because {id} would have two sets of RAW samples at {start}; purge one"
                )));
            }
            self.raw_end = covered_by(&block.summary).end;
            return Ok(true);
        }
        self.records.retain(|earlier| earlier.summary.start == start);
        let is_new = self.records.iter().all(|earlier| earlier.payload != block.payload);
        self.records.extend(is_new.then(|| block.clone()));
        Ok(is_new)
    }
}

/// Corrected records count as new arrivals, so that no earlier purge or copy speaks for them.
struct NewStamps<'a> {
    corrector: &'a Corrector,
    stride: u64,
    next: Stamp,
    left: u64,
}

impl NewStamps<'_> {
    fn give(&mut self, piece: &mut Piece) -> Result<()> {
        if self.left == 0 {
            let sequencer = &self.corrector.sequencer;
            let reservation = sequencer.reserve_stamps(STAMPED_BLOCKS * self.stride)?;
            (self.next, self.left) = (reservation.first, STAMPED_BLOCKS);
            // Live subscribers must not wait for a correction, and do not get it.
            sequencer.feed().release(reservation, Vec::new());
        }
        if let Piece::Points(_, stamp) | Piece::Block(Block { summary: Summary { stamp, .. }, .. }) = piece {
            *stamp = self.next.plus(self.stride - 1);
        }
        (self.next, self.left) = (self.next.plus(self.stride), self.left - 1);
        Ok(())
    }
}
