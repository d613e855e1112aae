//! What a correction takes from one stream and gives to it, day by day.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::staged::{Staged, StagedDay, StagedStream};
use crate::archive::maintain::removal::{Parted, Removal, covered_by};
use crate::archive::memory::decode;
use crate::archive::read::{Snapshot, flat_map_ok};
use crate::archive::tree::{FileRef, StreamFiles, files_in};
use crate::file::Piece;
use crate::format::mseed::edit;
use crate::format::{Block, Format};
use crate::model::{Day, Days, Error, NANOS_PER_MICRO, Packet, Raw, Result, Selection, Stream, StreamId, Time, Window};

pub type PieceIter<'a> = Box<dyn Iterator<Item = Result<Piece>> + 'a>;

/// The change to one stream.
pub struct Edit<'a> {
    pub stream: Stream,
    pub stream_files: Arc<StreamFiles>,
    pub removal: Removal,
    /// Whether a miniSEED record loses just the samples that are meant, and is not judged by its start.
    pub cuts_records: bool,
    pub addition: Option<Addition<'a>>,
}

pub enum Addition<'a> {
    /// What a window of a stream has, `shift_nanos` later. The stream may be this one.
    Moved { from: Arc<StreamFiles>, window: Window, shift_nanos: i64 },
    /// With `fills`, only for the times that have nothing.
    Staged { all: &'a Staged, own: &'a StagedStream, fills: bool },
}

/// The files of an edit's stream, and of the stream that records move from.
pub struct Files {
    pub own: Vec<FileRef>,
    pub source: Vec<FileRef>,
}

/// `window`, and the time before it in which a record can start that lasts into it.
pub fn reach(window: Window) -> Window {
    window.extended_back(Packet::MAX_DURATION_NANOS)
}

pub fn shifted(window: Window, nanos: i64) -> Window {
    let shift = |time: Time| if time == Time::MIN || time == Time::MAX { time } else { time.plus_nanos(nanos) };
    Window::new(shift(window.start), shift(window.end))
}

pub fn each_day(days: Days) -> impl Iterator<Item = Day> {
    std::iter::successors(Some(days.first), |day| Some(day.end().day())).take(days.count() as usize)
}

/// The first instant of a piece, and the last at which a point or a record of it starts.
pub fn ends_of(piece: &Piece) -> (Time, Time) {
    match piece {
        Piece::Points(points, _) => (piece.start(), points.times().last().copied().unwrap_or(Time::MIN)),
        Piece::Block(block) if let Some(raw) = block.raw() => (raw.start(), raw.time_of(raw.len().saturating_sub(1))),
        _ => (piece.start(), piece.start()),
    }
}

pub fn records_of(piece: &Piece) -> u64 {
    match piece {
        Piece::Points(points, _) => points.len() as u64,
        Piece::Block(block) => block.summary.records(),
        Piece::Item(_) => 1,
    }
}

/// What `files` have in `window`, with the whole records that last into it.
pub fn pieces_in(stream_files: &Arc<StreamFiles>, files: &[FileRef], window: Window) -> PieceIter<'static> {
    let snapshot = Snapshot::of_files(stream_files, Vec::new(), files_in(files, reach(window)).to_vec());
    snapshot.canonical_in(window, &Selection::All)
}

impl Edit<'_> {
    pub fn id(&self) -> StreamId {
        self.stream.id()
    }

    pub fn part(&self, piece: Piece) -> Result<Parted> {
        if self.cuts_records { self.removal.part_by_samples(self.id(), piece) } else { Ok(self.removal.part(piece)) }
    }

    /// The days on which it may add records.
    pub fn days_added(&self, files: &Files) -> Result<BTreeSet<Day>> {
        let mut days = BTreeSet::new();
        match &self.addition {
            Some(Addition::Moved { from, window, shift_nanos }) => {
                let source = Snapshot::of_files(from, Vec::new(), files_in(&files.source, *window).to_vec());
                for summary in source.summaries(*window) {
                    let summary = summary?;
                    let is_whole = !matches!(summary.format, Format::Points | Format::Raw { .. });
                    let (first, last) =
                        (summary.start.max(window.start), summary.last().min(window.end.plus_nanos(-1)));
                    if !is_whole || window.contains(summary.start) {
                        let ends = [first, if is_whole { first } else { last }];
                        for time in ends {
                            days.insert(time.plus_nanos(*shift_nanos).storable()?.day());
                        }
                    }
                }
            }
            Some(Addition::Staged { own, fills, .. }) => {
                let reached = |(first, day): (&Day, &StagedDay)| Days {
                    first: *first,
                    last: if *fills { day.last.day() } else { *first },
                };
                days.extend(own.days.iter().map(reached).flat_map(each_day));
            }
            None => {}
        }
        Ok(days)
    }

    /// The files from which records move to `days`.
    pub fn sources_of<'f>(&self, files: &'f Files, days: Days) -> &'f [FileRef] {
        match self.addition {
            Some(Addition::Moved { shift_nanos, .. }) => files_in(&files.source, shifted(days.window(), -shift_nanos)),
            _ => &[],
        }
    }

    /// What stays of the stream's own records, and starts on `day`.
    pub fn kept_on(&self, files: &Files, day: Day) -> PieceIter<'_> {
        let mut own = pieces_in(&self.stream_files, &files.own, Days::only(day).window()).peekable();
        // The rest of a record that was cut may start after the next record does, and so has to wait for its turn.
        let (mut waiting, mut serial) = (BTreeMap::<(Time, u64), Piece>::new(), 0..);
        let kept = std::iter::from_fn(move || {
            loop {
                let next = own.peek().map_or(Time::MAX, |next| next.as_ref().map_or(Time::MIN, Piece::start));
                if let Some(due) = waiting.first_entry().filter(|first| first.key().0 <= next) {
                    return Some(Ok(due.remove()));
                }
                match own.next()?.and_then(|piece| self.part(piece)) {
                    Ok(parts) => waiting.extend(
                        parts.kept.into_iter().zip(&mut serial).map(|(piece, serial)| ((piece.start(), serial), piece)),
                    ),
                    Err(error) => return Some(Err(error)),
                }
            }
        });
        Box::new(kept.filter(move |piece| piece.as_ref().map_or(true, |piece| piece.start().day() == day)))
    }

    /// What it adds on `day`, in order.
    pub fn added_on(&self, files: &Files, day: Day) -> Result<PieceIter<'_>> {
        Ok(match &self.addition {
            Some(Addition::Moved { from, window, shift_nanos }) => {
                let origin = shifted(Days::only(day).window(), -shift_nanos);
                let origin = Window::new(origin.start.max(window.start), origin.end.min(window.end));
                let (moving, from_id) = (Removal::of(origin, None), from.id);
                let moved = move |piece| {
                    moving
                        .part(piece)
                        .removed
                        .into_iter()
                        .map(|piece| self.moved(from_id, piece, *shift_nanos))
                        .collect::<Result<Vec<_>>>()
                };
                Box::new(flat_map_ok(pieces_in(from, &files.source, origin), moved))
            }
            Some(Addition::Staged { all, own, fills }) => {
                let earliest = if *fills { reach(Days::only(day).window()).start.day() } else { day };
                let mut pieces = Vec::new();
                for (first, staged) in own.days.range(earliest..=day).filter(|(_, staged)| staged.last >= day.start()) {
                    let span = Window::new(first.start(), staged.last.plus_nanos(1));
                    let taken = if *fills { self.covered_times(files, span)? } else { Removal::default() };
                    for (_, piece) in all.read(&self.stream_files, staged)?.pieces() {
                        pieces.extend(taken.part_by_samples(self.id(), piece)?.kept);
                    }
                }
                pieces.retain(|piece| piece.start().day() == day);
                pieces.sort_by_key(Piece::start);
                Box::new(pieces.into_iter().map(Ok))
            }
            None => Box::new(std::iter::empty()),
        })
    }

    /// What takes out of new records the times that the stream covers already, in and near `window`.
    fn covered_times(&self, files: &Files, window: Window) -> Result<Removal> {
        // A sample covers some time before its own, and none lasts a day.
        let near = Window::new(window.start, window.end.day().end());
        let mut covered = Vec::new();
        for piece in pieces_in(&self.stream_files, &files.own, near) {
            match piece? {
                Piece::Points(points, _) => {
                    covered.extend(points.times().iter().map(|time| Window::new(*time, time.plus_nanos(1))))
                }
                Piece::Block(block) => covered.push(covered_by(&block.summary)),
                Piece::Item(_) => {}
            }
        }
        Ok(Removal::of_windows(covered))
    }

    fn moved(&self, from: StreamId, piece: Piece, nanos: i64) -> Result<Piece> {
        let block = match piece {
            Piece::Points(mut points, stamp) => {
                points.shift(nanos);
                // What they have hidden is gone, and they must hide nothing where they arrive.
                points.set_replacing(Vec::new());
                return Ok(Piece::Points(points, stamp));
            }
            Piece::Block(block) => block,
            item @ Piece::Item(_) => return Ok(item),
        };
        let packet: Packet = match (decode(from, &block)?, self.id()) {
            (Packet::MiniSeed(record), StreamId::Channel(channel)) => {
                edit::shifted(&edit::renamed(&record, channel)?, nanos)?.into()
            }
            (Packet::MiniSeed(_), _) => {
                return Err(Error::invalid(format!("{from} has miniSEED, so its new name must be NET.STA.LOC.CHA")));
            }
            _ if nanos % NANOS_PER_MICRO != 0 => {
                return Err(Error::invalid("RAW and ANY packets can be shifted only by whole microseconds"));
            }
            (Packet::Raw(raw), _) => Raw { start: raw.start.plus_nanos(nanos), ..raw }.into(),
            (Packet::Any(mut any), _) => {
                (any.start, any.end) = (any.start.plus_nanos(nanos), any.end.plus_nanos(nanos));
                any.into()
            }
            (points @ Packet::Points(_), _) => points,
        };
        let mut blocks = Vec::new();
        Block::split(packet, &mut blocks);
        blocks
            .pop()
            .filter(|_| blocks.is_empty())
            .map(Piece::Block)
            .ok_or_else(|| Error::internal("a moved block crosses midnight"))
    }
}
