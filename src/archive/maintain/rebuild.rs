//! Making a damaged file anew from what is sound in it.

use super::repair::{Repairer, set_aside};
use crate::archive::change::{Draft, FileKey, Outcome, Rewrite, Rewriting, Sources};
use crate::archive::read::{Reconciler, flat_map_ok};
use crate::archive::tree::{FileRef, Freshness};
use crate::disk::{Access, Barrier};
use crate::file::{Group, Merge, MergedItems, Piece, Source, mergeable, salvage};
use crate::format::{Entry, Meta, Watermark, keyed};
use crate::model::{Finding, Item, Report, Result, Scheme, Selection, StreamId, Table};

/// The rewrite of one damaged file.
pub struct Rebuild<'a> {
    repairer: &'a Repairer,
    is_parked: bool,
    finding: Finding,
    /// What takes the place of `finding` once the draft has taken that of the file.
    if_rebuilt: Option<Finding>,
    report: &'a mut Report,
}

impl<'a> Rebuild<'a> {
    pub fn new(repairer: &'a Repairer, is_parked: bool, finding: Finding, report: &'a mut Report) -> Self {
        Self { repairer, is_parked, finding, if_rebuilt: None, report }
    }

    /// Reports the damage, and what was done about it.
    pub fn finish(self) {
        self.report.findings.push(self.finding);
    }
}

impl Rewrite for Rebuild<'_> {
    fn sources(&mut self, file: FileKey) -> Result<Option<Sources>> {
        // A checkpoint may have made it longer since it was checked.
        self.repairer.editor.file_with(file, self.is_parked)
    }

    fn draft(&mut self, rewriting: &Rewriting, sources: Sources, barrier: &mut Barrier) -> Result<Option<Draft>> {
        self.repairer.rebuild(rewriting, sources, barrier, self.if_rebuilt.insert(self.finding.clone()))
    }

    fn note(&mut self, _: FileKey, outcome: Outcome) {
        match (outcome, self.if_rebuilt.take()) {
            (Outcome::Failed(error, _), _) => self.finding.problem += &format!("; it could not be repaired: {error}"),
            (replaced, rebuilt) => {
                replaced.add_to(self.report);
                rebuilt.into_iter().for_each(|rebuilt| self.finding = rebuilt);
            }
        }
    }
}

impl Repairer {
    /// What keeps a rebuilt file from holding records that are also buffered or parked, and the watermark that says so.
    ///
    /// The file may have lost its own, `known`, and writes that came since could not be compared with it.
    fn reconciler(&self, id: StreamId, file: &FileRef, known: Watermark) -> Result<(Reconciler, Watermark)> {
        let window = file.days.window();
        let (mut newer, _) =
            self.reader.gather(id, &[], [window; 2], Freshness::Cached, |buffers| buffers.select(id, window));
        (newer.cold, newer.files) = (Vec::new(), Vec::new());
        newer.parked.retain(|_| file.parked.is_none());
        // The journal is about to have the only copy.
        self.journal.lock().sync()?;
        let buffers = self.buffers.lock();
        let (oldest, filed_up_to) = (buffers.oldest(id), buffers.filed_up_to(id));
        drop(buffers);
        let doubted = oldest.filter(|_| self.catalog.parking().has_uncompared_in(id, file.days));
        let sequence = if doubted.is_some() { filed_up_to } else { filed_up_to.max(known.sequence) };
        let since = newer.parked.iter().filter_map(|file| file.parked).chain(doubted).min();
        Ok((
            Reconciler::for_points_since(newer, since, Selection::All),
            Watermark { journal: self.journal.id(), sequence },
        ))
    }

    /// A draft of what is sound in a file. It tells the rest in `finding`.
    fn rebuild(
        &self,
        rewriting: &Rewriting,
        sources: Sources,
        barrier: &mut Barrier,
        finding: &mut Finding,
    ) -> Result<Option<Draft>> {
        let ([file], stream_files) = (sources.files.as_slice(), &sources.stream_files) else { return Ok(None) };
        let (id, path, days) = (stream_files.id, file.view.path(), file.days);
        let opened = self.env.volume().open(&path, Access::Read)?;
        let source = (&opened, opened.size()?);
        let saved = salvage(&source, days)?;
        let is_foreign = saved.stream.as_ref().is_some_and(|stream| stream.id() != id)
            || saved.entries.iter().any(|entry| !days.contains(entry.summary.start.day()));
        // Only the archive knows how long the file was, and which days its name promises.
        let ends_early = |meta: &Meta| meta.trailer.used_bytes == source.1 && meta.trailer.days().last < days.last;
        let is_cut =
            saved.is_open_ended || source.1 < file.view.len || saved.last_meta.as_ref().is_some_and(ends_early);
        let aside = set_aside(self.env.volume(), &self.env.control(), &path)?;

        let mut inherited = self.editor.inherit(id, saved.last_meta.iter().filter(|meta| meta.stream.id() == id));
        let own = saved.stream.filter(|stream| stream.id() == id);
        let belongs = |entry: &Entry| (own.is_some() || !is_foreign) && days.contains(entry.summary.start.day());
        let entries: Vec<Entry> = saved.entries.into_iter().filter(belongs).collect();
        inherited.packed |= entries.iter().any(|entry| entry.member.is_some());
        let has_lost_label = own.is_none();
        inherited.stream = own.into_iter().chain(self.index.labelled(id)).fold(inherited.stream, Ord::max);
        if has_lost_label && inherited.stream.may_lack_label() {
            self.index.labels().note_lost(id);
        }
        self.index.labels().note([&inherited.stream]);
        self.index.labels().save()?;
        let (mut reconciler, watermark) = self.reconciler(id, file, inherited.watermark)?;
        inherited.watermark = watermark;
        let keeps_tombstones = file.parked.is_some();
        let pieces: Box<dyn Iterator<Item = Result<Piece>>> = match id {
            StreamId::Table(table) => Box::new(
                salvaged_items(&source, table, entries, &saved.lost_groups)
                    .filter(move |item| keeps_tombstones || !matches!(item, Ok(Item { value: None, .. })))
                    .map(|item| item.map(Piece::Item)),
            ),
            _ => Box::new(Merge::new(entries.into_iter().map(|entry| mergeable(&source, entry)))),
        };
        let pieces = flat_map_ok(pieces, |piece| reconciler.rest_of(piece));
        let draft = self.editor.draft(rewriting, sources, inherited, barrier, pieces)?;
        let records = draft.trailer.map_or(0, |trailer| trailer.records);

        finding.problem += &format!("; rebuilt with {records} records, and the original is {}", aside.display());
        if is_foreign {
            finding.problem += ", which also holds records of other days or streams; import it";
        }
        (finding.lost, finding.unchecked) = (if is_cut { vec![days.window()] } else { saved.lost }, saved.unchecked);
        if id.is_timeless() {
            tell_lost_keys(finding, &saved.lost_groups, is_cut || saved.has_unlisted_loss);
        }
        Ok(Some(draft))
    }
}

/// A blob that is lost counts as deleted: what it had replaced or deleted must not come back.
fn salvaged_items(
    source: &impl Source,
    table: Table,
    kept: Vec<Entry>,
    lost: &[Entry],
) -> impl Iterator<Item = Result<Item>> {
    let lost = lost.iter().filter(|_| table.scheme() == Scheme::Blobs).map(|entry| (entry.clone(), false));
    let mut entries: Vec<(Entry, bool)> = kept.into_iter().map(|entry| (entry, true)).chain(lost).collect();
    entries.sort_by(|(left, _), (right, _)| left.sort_key().cmp(&right.sort_key()));
    let groups = entries.into_iter().map(move |(entry, is_kept)| {
        if is_kept { Group::read(source, entry) } else { Ok(Group::for_lost(entry.summary.keys, entry.offset)) }
    });
    MergedItems::new(table.scheme(), groups)
}

/// Times say nothing of items that have none.
fn tell_lost_keys(finding: &mut Finding, lost: &[Entry], has_unlisted: bool) {
    const MOST_TOLD: usize = 20;
    if !std::mem::take(&mut finding.unchecked).is_empty() {
        finding.problem += "\n  unchecked: some items, which may have been the content of another";
    }
    for Entry { summary, .. } in lost.iter().take(MOST_TOLD) {
        finding.problem += &format!("\n  lost: {}", keyed::describe(summary));
    }
    finding.lost.clear();
    if has_unlisted || lost.len() > MOST_TOLD {
        finding.problem += "\n  lost: items that are not listed here";
    }
}
