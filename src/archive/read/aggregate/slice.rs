//! Measuring one stretch of one stream: from summaries where they fit, and from the samples at the edges.

use std::collections::BTreeMap;

use super::bins::{Bins, touching};
use super::digests::Digests;
use crate::archive::memory::decode;
use crate::archive::read::packets::StepHook;
use crate::archive::read::snapshot::{Snapshot, lookup};
use crate::archive::tree::{FileRef, files_in};
use crate::file::{Blocks, Merge, Piece, Source};
use crate::format::aggregate::{Aggregate, Summaries};
use crate::format::{Extra, Meta, Summary};
use crate::model::{Intervals, Kind, Packet, Result, StreamId, Time, Window};

pub struct Slice<'a> {
    snapshot: &'a Snapshot,
    window: Window,
    interval_nanos: u64,
    step: &'a StepHook,
    digests: Option<&'a Digests>,
    bins: Bins<'a>,
}

pub fn has_samples(summary: &Summary) -> bool {
    summary.format.kind() != Kind::Any
}

impl<'a> Slice<'a> {
    pub fn new(
        snapshot: &'a Snapshot,
        window: Window,
        intervals: &'a Intervals,
        step: &'a StepHook,
        digests: Option<&'a Digests>,
    ) -> Self {
        let bins = Bins::new(intervals, window.end);
        Self { snapshot, window, interval_nanos: intervals.nanos(), step, digests, bins }
    }

    /// The bins by their start, and the rest of the window if they would have been too many.
    pub fn measure(mut self) -> Result<(BTreeMap<Time, Aggregate>, Window)> {
        let (snapshot, id, merged) = (self.snapshot, self.snapshot.id(), self.stretches_to_merge()?);
        let plain = without(self.window, &merged);
        merged.into_iter().try_for_each(|stretch| self.add_merged(stretch))?;
        for (_, files) in snapshot.layers() {
            let near = files_in(files, self.window.extended_back(Packet::MAX_DURATION_NANOS));
            near.iter().try_for_each(|file| self.add_file(file, &plain))?;
        }
        let points = snapshot.buffer.points();
        self.bins.add_packet(points.slice(points.range_in(self.window)).into(), &plain);
        for block in snapshot.buffer.blocks_touching(self.window).filter(|block| has_samples(&block.summary)) {
            (self.step)()?;
            self.bins.add_packet(decode(id, block)?, touching(&plain, block.summary.start, block.summary.end));
        }
        let rest = Window::new(self.bins.end(), self.window.end);
        Ok((self.bins.into_filled(), rest))
    }

    /// Where only a merge of all layers tells what counts: points may be hidden there, or records repeated.
    fn stretches_to_merge(&self) -> Result<Vec<Window>> {
        let mut found =
            Vec::from_iter(self.snapshot.contested(self.window, self.step)?.into_iter().map(|(one, _)| one));
        for (position, (_, older)) in self.snapshot.layers().enumerate() {
            for (_, newer) in self.snapshot.layers().skip(position + 1) {
                for file in newer.iter().filter(|file| !files_in(older, file.days.window()).is_empty()) {
                    let trailer = file.meta(self.snapshot.id())?.trailer;
                    found.push(Window::new(trailer.first, trailer.last.plus_nanos(1)));
                }
            }
        }
        found.sort_by_key(|stretch| stretch.start);
        Ok(joined(found.into_iter().map(|stretch| stretch.overlap(self.window))))
    }

    fn add_merged(&mut self, stretch: Window) -> Result<()> {
        let near = self.snapshot.within(stretch.extended_back(Packet::MAX_DURATION_NANOS));
        for piece in Merge::new(near.pieces(stretch, has_samples).stepping(self.step)).within(stretch) {
            match piece? {
                piece if piece.start() >= self.bins.end() => break,
                Piece::Points(points, _) => self.bins.add_packet(points.into(), &[stretch]),
                Piece::Block(block) => self.bins.add_packet(decode(near.id(), &block)?, &[stretch]),
                Piece::Item(_) => {}
            }
        }
        Ok(())
    }

    /// Adds what the file has in `windows`. Each length of stretch takes what it can of what the longer ones have left.
    fn add_file(&mut self, file: &FileRef, windows: &[Window]) -> Result<()> {
        (self.step)()?;
        let meta = file.meta(self.snapshot.id())?;
        let span = Window::new(meta.trailer.first, meta.trailer.last.plus_nanos(1).min(self.bins.end()));
        let mut left = joined(windows.iter().map(|window| window.overlap(span)));
        for (field, level) in summaries_of(&meta) {
            let stretch_nanos = level.stretch_nanos().unsigned_abs();
            if !left.is_empty() && stretch_nanos <= self.interval_nanos {
                left = self.add_summaries(file, field, &level, &left)?;
            }
        }
        if let Some(digests) = self.digests {
            left = digests.add_to(&mut self.bins, self.snapshot.id(), file, left, self.interval_nanos, self.step)?;
        }
        add_samples(&mut self.bins, self.snapshot.id(), file, &left, self.step)
    }

    /// Returns what is left of the `windows`.
    fn add_summaries(
        &mut self,
        file: &FileRef,
        field: &Extra,
        level: &Summaries,
        windows: &[Window],
    ) -> Result<Vec<Window>> {
        let (chunk, mut left) = (file.view.extra(field)?, Vec::new());
        let end = windows.last().map_or(Time::MIN, |last| last.end);
        for row in level.rows(&chunk.bytes) {
            match row.map_err(|problem| file.view.damaged(file.view.len, problem))? {
                (start, _) if start >= end => break,
                (_, aggregate) => left.extend(self.bins.add_stretch(aggregate, windows)),
            }
        }
        Ok(left)
    }
}

/// The fields that point to summaries, each with an empty one of its kind. The longest stretches come first.
fn summaries_of(meta: &Meta) -> Vec<(&Extra, Summaries)> {
    let mut levels =
        Vec::from_iter(meta.extras.iter().filter_map(|field| Some((field, Summaries::for_tag(field.tag)?))));
    levels.sort_by_key(|(_, level)| -level.stretch_nanos());
    levels
}

/// Decodes each block that touches one of the ordered `windows`, once.
pub fn add_samples(bins: &mut Bins, id: StreamId, file: &FileRef, windows: &[Window], step: &StepHook) -> Result<()> {
    let mut previous = None;
    for (position, window) in windows.iter().enumerate() {
        if window.start >= bins.end() {
            break;
        }
        for found in Blocks::new(lookup(id, file, *window, has_samples)?) {
            let (_, block) = step().and(found)?;
            let summary = &block.summary;
            if summary.start >= bins.end() {
                break;
            } else if !previous.is_some_and(|previous| summary.touches(previous)) {
                let rest = windows.get(position..).unwrap_or_default();
                bins.add_packet(decode(id, &block)?, touching(rest, summary.start, summary.end));
            }
        }
        previous = Some(*window);
    }
    Ok(())
}

/// Drops the empty ones among windows in order of their start, and joins those that meet.
fn joined(windows: impl Iterator<Item = Window>) -> Vec<Window> {
    let mut all: Vec<Window> = Vec::new();
    for window in windows.filter(|window| !window.is_empty()) {
        match all.last_mut() {
            Some(last) if window.start <= last.end => last.end = last.end.max(window.end),
            _ => all.push(window),
        }
    }
    all
}

/// The parts of `window` between the ordered `holes`, which lie in it.
fn without(window: Window, holes: &[Window]) -> Vec<Window> {
    let starts = [window.start].into_iter().chain(holes.iter().map(|hole| hole.end));
    let ends = holes.iter().map(|hole| hole.start).chain([window.end]);
    joined(starts.zip(ends).map(|(start, end)| Window::new(start, end)))
}
