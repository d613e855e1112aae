//! Taking some times out of a stream's pieces. Purges, corrections and the account of cold copies all go by this.

use std::ops::Range;

use crate::archive::memory::decode;
use crate::file::Piece;
use crate::format::mseed::{edit, sample_time};
use crate::format::{Block, Format, Summary, first_from};
use crate::model::{Packet, Points, Result, Scheme, StreamId, Time, Window};

/// The points and samples in some windows, and the whole records that start there.
#[derive(Clone, Debug, Default)]
pub struct Removal {
    /// Sorted and disjoint.
    windows: Vec<Window>,
    /// If it is set, only miniSEED records of this publication version are meant.
    quality: Option<u8>,
}

/// What a [`Removal`] makes of a piece.
#[derive(Default)]
pub struct Parted {
    pub kept: Vec<Piece>,
    /// A record that was cut is here whole.
    pub removed: Vec<Piece>,
}

impl Removal {
    pub fn of(window: Window, quality: Option<u8>) -> Self {
        Self { windows: vec![window], quality }
    }

    /// The windows may overlap, and come in any order.
    pub fn of_windows(mut windows: Vec<Window>) -> Self {
        windows.retain(|window| !window.is_empty());
        windows.sort_unstable_by_key(|window| window.start);
        windows.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = if touches { kept.end.max(next.end) } else { kept.end };
            touches
        });
        Self { windows, quality: None }
    }

    pub fn windows(&self) -> &[Window] {
        &self.windows
    }

    pub fn quality(&self) -> Option<u8> {
        self.quality
    }

    /// From its first instant to just after its last.
    pub fn span(&self) -> Window {
        self.windows
            .first()
            .zip(self.windows.last())
            .map_or(Window::EMPTY, |(first, last)| Window::new(first.start, last.end))
    }

    pub fn touches(&self, first: Time, last: Time) -> bool {
        !self.touching(first, last).is_empty()
    }

    /// Whether it leaves nothing from `first` to `last`.
    pub fn takes_all(&self, first: Time, last: Time) -> bool {
        self.quality.is_none()
            && matches!(self.touching(first, last), [only] if only.contains(first) && only.contains(last))
    }

    pub fn window_of(&self, time: Time) -> Option<Window> {
        self.touching(time, time).first().copied()
    }

    /// Cuts removed points into a piece for each window.
    pub fn by_window(&self, piece: Piece) -> Vec<Piece> {
        let Piece::Points(points, stamp) = &piece else { return vec![piece] };
        let (_, inside) = self.ranges(points.len(), |index| points.times().get(index).copied().unwrap_or(Time::MAX));
        inside.into_iter().map(|range| Piece::Points(points.slice(range), *stamp)).collect()
    }

    pub fn rest_of(&self, piece: Piece) -> Vec<Piece> {
        self.part(piece).kept
    }

    pub fn part(&self, piece: Piece) -> Parted {
        let is_meant = |block: &Block| {
            self.quality
                .is_none_or(|publication_version| block.summary.format == Format::MiniSeed { publication_version })
        };
        let goes = match &piece {
            Piece::Block(block) if !is_meant(block) => false,
            Piece::Block(block) if let Some(raw) = block.raw() => {
                let (outside, inside) = self.ranges(raw.len(), |index| raw.time_of(index));
                let slice = |part: Range<usize>| {
                    let summary = Summary::of_samples(&raw, part.clone(), block.summary.stamp);
                    Piece::Block(Block { summary, payload: raw.slice(part).data })
                };
                return Parted {
                    kept: outside.into_iter().map(slice).collect(),
                    removed: inside.into_iter().map(slice).collect(),
                };
            }
            Piece::Block(block) => self.touches(block.summary.start, block.summary.start),
            _ if self.quality.is_some() => false,
            Piece::Points(points, stamp) => {
                let (outside, inside) =
                    self.ranges(points.len(), |index| points.times().get(index).copied().unwrap_or(Time::MAX));
                let gather = |ranges: Vec<Range<usize>>| {
                    let mut part = Points::default();
                    ranges.into_iter().for_each(|range| part.append_range(points, range));
                    Vec::from_iter((!part.is_empty()).then_some(Piece::Points(part, *stamp)))
                };
                return Parted { kept: gather(outside), removed: gather(inside) };
            }
            Piece::Item(item) => Scheme::TStorage.time_of(&item.key).is_some_and(|time| self.touches(time, time)),
        };
        if goes {
            Parted { removed: vec![piece], ..Parted::default() }
        } else {
            Parted { kept: vec![piece], ..Parted::default() }
        }
    }

    /// Like [`Removal::part`], but a miniSEED record loses just its samples in the windows.
    pub fn part_by_samples(&self, id: StreamId, piece: Piece) -> Result<Parted> {
        let (record, stamp) = match &piece {
            Piece::Block(block)
                if matches!(block.summary.format, Format::MiniSeed { .. })
                    && self.touches(block.summary.start, block.summary.last()) =>
            {
                (decode(id, block)?, block.summary.stamp)
            }
            _ => return Ok(self.part(piece)),
        };
        let Packet::MiniSeed(record) = record else { return Ok(self.part(piece)) };
        let time_of = |index| sample_time(record.start(), record.hertz(), index);
        let (outside, inside) = self.ranges((record.sample_count() as usize).max(1), time_of);
        if inside.is_empty() {
            return Ok(Parted { kept: vec![piece], ..Parted::default() });
        }
        let mut blocks = Vec::new();
        if !outside.is_empty() {
            edit::cut(&record, &outside)?.into_iter().for_each(|rest| Block::split(rest.into(), &mut blocks));
        }
        blocks.iter_mut().for_each(|block| block.summary.stamp = stamp);
        Ok(Parted { kept: blocks.into_iter().map(Piece::Block).collect(), removed: vec![piece] })
    }

    fn touching(&self, first: Time, last: Time) -> &[Window] {
        let from = self.windows.partition_point(|window| window.end <= first);
        self.windows.get(from..self.windows.partition_point(|window| window.start <= last)).unwrap_or_default()
    }

    /// Which of `len` samples in time order lie outside the windows, and which inside. No range is empty.
    fn ranges(&self, len: usize, time_of: impl Fn(usize) -> Time) -> (Vec<Range<usize>>, Vec<Range<usize>>) {
        let (mut outside, mut inside, mut done) = (Vec::new(), Vec::new(), 0);
        for window in self.touching(time_of(0), time_of(len.saturating_sub(1))) {
            let start = first_from(window.start, done..len, &time_of);
            let end = first_from(window.end, start..len, &time_of);
            if start < end {
                outside.extend((done < start).then_some(done..start));
                inside.push(start..end);
                done = end;
            }
        }
        outside.extend((done < len).then_some(done..len));
        (outside, inside)
    }
}

/// The times that a block covers. Samples cover from half a period before their time to half a period after.
pub fn covered_by(summary: &Summary) -> Window {
    let nanos = summary.end.nanos_since(summary.start);
    match summary.format {
        Format::Raw { .. } | Format::MiniSeed { .. } if nanos > 0 && summary.count > 0 => {
            let half = nanos / i64::from(summary.count) / 2;
            // The spare nanosecond joins neighbours whose periods are not a whole number of them.
            Window::new(summary.start.plus_nanos(-half), summary.end.plus_nanos(-half + i64::from(half > 1)))
        }
        _ => Window::new(summary.start, summary.start.plus_nanos(1)),
    }
}
