//! The points that replacing ones hide. They stay in their files until those are sealed, and no answer has them.

use super::packets::StepHook;
use super::snapshot::Snapshot;
use crate::archive::tree::files_in;
use crate::file::{Merge, Piece};
use crate::format::{Format, Summary};
use crate::model::{Result, Window};

impl Snapshot {
    /// False if no point in `window` can be hidden.
    fn may_hide(&self, window: Window, step: &StepHook) -> Result<bool> {
        let is_alone = self.layers().count() == 1 && self.buffer.bytes() == 0;
        for file in self.layers().flat_map(|(_, files)| files_in(files, window)) {
            step()?;
            let trailer = file.meta(self.id()).map(|meta| meta.trailer);
            if trailer.ok().is_none_or(|trailer| trailer.replaces() && !(trailer.sealed && is_alone)) {
                return Ok(true);
            }
        }
        Ok(self.buffer.may_replace())
    }

    /// The stretches in which runs overlap that may hide points, in order, each with how many points those runs hold.
    ///
    /// They are made of whole runs that touch `window`, and may reach beyond it.
    pub fn contested(&self, window: Window, step: &StepHook) -> Result<Vec<(Window, u64)>> {
        let mut overlaps = Overlaps::default();
        if self.may_hide(window, step)? {
            let mut buffered = self.buffered_summaries(window).into_iter().peekable();
            for stored in self.summaries(window) {
                let stored = step().and(stored)?;
                std::iter::from_fn(|| buffered.next_if(|run| run.start < stored.start))
                    .for_each(|run| overlaps.add(&run));
                overlaps.add(&stored);
            }
            buffered.for_each(|run| overlaps.add(&run));
        }
        Ok(overlaps.finish())
    }

    /// How many of the points that the indexes count are hidden.
    pub fn count_hidden(&self, step: &StepHook) -> Result<u64> {
        let mut hidden = 0;
        for (stretch, held) in self.contested(Window::ALL, step)? {
            let pieces =
                self.within(stretch).pieces(stretch, |summary| summary.format == Format::Points).stepping(step);
            let count = |piece| if let Piece::Points(points, _) = piece { points.len() as u64 } else { 0 };
            let visible = Merge::new(pieces).within(stretch).map(|piece| piece.map(count));
            hidden += held.saturating_sub(visible.sum::<Result<u64>>()?);
        }
        Ok(hidden)
    }
}

/// Takes blocks in order of their start.
#[derive(Default)]
struct Overlaps {
    found: Vec<(Window, u64)>,
    open: Option<Cluster>,
}

/// Runs that are linked by overlaps.
struct Cluster {
    window: Window,
    points: u64,
    runs: u64,
    replaces: bool,
}

impl Overlaps {
    fn add(&mut self, run: &Summary) {
        if run.format != Format::Points {
            return;
        }
        if self.open.as_ref().is_some_and(|open| open.window.end <= run.start) {
            self.close();
        }
        let open = self.open.get_or_insert(Cluster {
            window: Window::new(run.start, run.start),
            points: 0,
            runs: 0,
            replaces: false,
        });
        open.window.end = open.window.end.max(run.end.plus_nanos(1));
        (open.points, open.runs, open.replaces) =
            (open.points + run.records(), open.runs + 1, open.replaces | run.replaces);
    }

    fn close(&mut self) {
        let contested = self.open.take().filter(|open| open.runs > 1 && open.replaces);
        self.found.extend(contested.map(|open| (open.window, open.points)));
    }

    fn finish(mut self) -> Vec<(Window, u64)> {
        self.close();
        self.found
    }
}
