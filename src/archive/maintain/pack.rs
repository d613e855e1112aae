//! Packing the files of a year, and unpacking them. Both are rewrites, made while writes go on.

use std::sync::Arc;

use super::Parts;
use super::cold::ColdStore;
use super::flush::Flusher;
use crate::archive::change::{Draft, FileEditor, FileKey, Hold, Outcome, ROUND_FILES, Rewrite, Rewriting, Sources};
use crate::archive::env::Env;
use crate::archive::tree::{Catalog, Selector, StreamIndex};
use crate::disk::Barrier;
use crate::model::{Kind, Report, Result};

/// How much larger than its packed form a file is expected to be, at most, when asking for room.
const UNPACKING_GROWTH: u64 = 4;

pub struct Packer {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    editor: Arc<FileEditor>,
    flusher: Arc<Flusher>,
    cold: Arc<ColdStore>,
}

impl Packer {
    pub fn new(parts: &Parts, flusher: &Arc<Flusher>, cold: &Arc<ColdStore>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            editor: Arc::clone(&parts.editor),
            flusher: Arc::clone(flusher),
            cold: Arc::clone(cold),
        }
    }

    pub fn set_packed(&self, year: i32, packed: bool) -> Result<Report> {
        let (mut report, mut files) = (Report::default(), Vec::new());
        report.findings.extend(self.cold.cold_finding(year));
        self.flusher.flush_noting(Some(year), &mut report)?;
        for id in
            self.index.select(Selector::Year(year))?.into_streams(self.env.root(), &mut report.findings).into_keys()
        {
            let (_stream_files, of_stream) = self.catalog.files_of(id, &[year], &mut report.findings);
            files.extend(of_stream.into_iter().map(|file| (id, file.days.first)));
        }
        report.files = files.len() as u64;
        let mut task = Pack { packer: self, packed, report };
        // Sealing and purges get their turn between the rounds.
        for round in files.chunks(ROUND_FILES) {
            self.editor.rewrite(&self.editor.lock_rewriting(), round, Hold::OnRetry, &mut task)?;
        }
        Ok(task.report)
    }
}

struct Pack<'a> {
    packer: &'a Packer,
    packed: bool,
    report: Report,
}

impl Rewrite for Pack<'_> {
    fn sources(&mut self, file: FileKey) -> Result<Option<Sources>> {
        let Some(sources) = self.packer.editor.file_with(file, false)? else { return Ok(None) };
        let before = sources.trailer()?;
        let is_done = if self.packed { before.is_packed() && before.sealed } else { !before.is_packed() };
        Ok((!is_done && (before.holds(Kind::MiniSeed) || before.holds(Kind::Raw))).then_some(sources))
    }

    fn draft(&mut self, rewriting: &Rewriting, sources: Sources, barrier: &mut Barrier) -> Result<Option<Draft>> {
        let Packer { env, editor, .. } = self.packer;
        if !self.packed {
            env.check_space(sources.bytes().saturating_mul(UNPACKING_GROWTH))?;
        }
        let draft = editor.draft_as(rewriting, sources, Some(self.packed), barrier, Some)?;
        Ok(editor.keep_if(draft, |after| after.is_packed() == self.packed))
    }

    fn note(&mut self, _: FileKey, outcome: Outcome) {
        outcome.add_to(&mut self.report);
    }
}
