//! Deleting a window of some streams.

use super::engine::Engine;
use super::rewrite::Sources;
use crate::file::Piece;
use crate::format::{Block, Summary};
use crate::model::{Days, Error, Finding, Pattern, Report, Result, Scheme, StreamId, Window};

impl Engine {
    pub fn purge(&self, pattern: &Pattern, window: Window) -> Result<Report> {
        self.purge_chosen(pattern, window, |_| true)
    }

    /// Purges those streams of `pattern` that are `chosen`.
    pub fn purge_chosen(&self, pattern: &Pattern, window: Window, chosen: impl Fn(StreamId) -> bool) -> Result<Report> {
        let _rewriting = self.rewriting.lock();
        // A removed file takes its watermark along, so the journal must hold nothing that a replay would bring back.
        self.leave_nothing_to_replay()?;
        let mut report = Report::default();
        for (id, years) in self.select_for_deletion(pattern)? {
            // No window holds items that have no time.
            let is_spared = id.is_timeless() && window != Window::ALL;
            if is_spared || !chosen(id) {
                continue;
            }
            report.findings.extend(self.out_of_reach(id, window));
            let (_slot, files) = self.files_of(id, &years, &mut report.findings);
            let inside: Vec<Days> = super::catalog::files_in(&files, window).iter().map(|file| file.days).collect();
            drop(files);
            for days in inside.into_iter().filter(|_| !window.is_empty()) {
                report.files += 1;
                match self.purge_file(id, days, window) {
                    Ok(0) => {}
                    Ok(deleted) => (report.changed, report.records) = (report.changed + 1, report.records + deleted),
                    Err(error @ (Error::WritesStopped(_) | Error::Closed)) => return Err(error),
                    Err(error) => report.findings.push(Finding::of(error, &self.root)),
                }
            }
        }
        Ok(report)
    }

    /// Writes all buffers, and retires every journal frame from before the call.
    pub fn leave_nothing_to_replay(&self) -> Result<()> {
        let mut plan = self.lock_plan()?;
        let mut journal = self.journal.lock();
        // Replayed frames that still wait for a segment must not get the one that stays.
        journal.sync()?;
        journal.rotate()?;
        let started = journal.span().1;
        drop(journal);
        self.checkpoint_all(&mut plan)?;
        drop(plan);
        if self.journal.lock().span().0 < started {
            return Err(Error::invalid("the journal could not be emptied; nothing was deleted"));
        }
        Ok(())
    }

    /// Returns how many records went.
    fn purge_file(&self, id: StreamId, days: Days, window: Window) -> Result<u64> {
        let (mut plan, slot) = (self.lock_plan()?, self.catalog.slot(id));
        let Some(file) = slot.shelf.lock().file_up_to(days.first).cloned() else { return Ok(0) };
        let trailer = file.meta(id)?.trailer;
        if !window.touches(trailer.first, trailer.last) {
            return Ok(0);
        }
        let (sources, mut barrier) = (Sources::one(&slot, file), self.rewrite_barrier(1));
        let draft = if window.contains(trailer.first) && window.contains(trailer.last) {
            self.draft(sources, self.heritage(id, [].iter()), &mut barrier, std::iter::empty())?
        } else {
            self.draft_as(sources, None, &mut barrier, |piece| outside(piece, window))?
        };
        let deleted = trailer.records.saturating_sub(draft.trailer.map_or(0, |left| left.records));
        if deleted == 0 {
            self.discard_all(&[draft])
        } else {
            self.install_one(&mut plan, draft, barrier)?
        }
        self.purges.note(id, window);
        Ok(deleted)
    }
}

/// What is left of `piece` without the points and samples in `window`, and without a record that starts in it.
fn outside(piece: Piece, window: Window) -> Vec<Piece> {
    let around = |inside: std::ops::Range<usize>, len| {
        [0..inside.start, inside.end..len].into_iter().filter(|part| !part.is_empty())
    };
    match piece {
        Piece::Points(points, stamp) => {
            around(points.range_in(window), points.len()).map(|part| Piece::Points(points.slice(part), stamp)).collect()
        }
        Piece::Item(item) if Scheme::TStorage.time_of(&item.key).is_some_and(|time| window.contains(time)) => {
            Vec::new()
        }
        Piece::Item(_) => vec![piece],
        Piece::Block(block) => match block.raw() {
            Some(raw) => around(raw.count_before(window.start)..raw.count_before(window.end), raw.len())
                .map(|part| Block {
                    summary: Summary::of_samples(&raw, part.clone(), block.summary.stamp),
                    payload: raw.slice(part).data,
                })
                .map(Piece::Block)
                .collect(),
            None if window.contains(block.summary.start) => Vec::new(),
            None => vec![Piece::Block(block)],
        },
    }
}
