//! Undoing or finishing the steps of a plan that did not end. Each step may be interrupted and settled again.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use foldhash::HashSet;

use crate::archive::env::Env;
use crate::archive::tree::{SafetyLinks, Years, layout, marker_revision, streams_of};
use crate::disk::{Access, Barrier, SyncKind, Volume};
use crate::file::read_meta;
use crate::format::Trailer;
use crate::format::plan::Step;
use crate::model::{Error, Result};

pub struct Settler<'a> {
    env: &'a Env,
    volume: &'a Volume,
    root: &'a Path,
    years: &'a Years,
    links: SafetyLinks,
}

impl<'a> Settler<'a> {
    pub fn new(env: &'a Env, years: &'a Years) -> Self {
        Self { env, volume: env.volume(), root: env.root(), years, links: SafetyLinks::new(env) }
    }

    /// Undoes appends and finishes replacements, durably. Returns the steps for which that cannot be done now.
    pub fn settle(&self, steps: Vec<Step>) -> Result<Vec<(Step, Error)>> {
        let mut left = Vec::new();
        let (outcomes, synced) = self.settle_together(&steps)?;
        for (step, mut outcome) in steps.into_iter().zip(outcomes) {
            // A directory that cannot be synced holds up only its own steps.
            if outcome.is_ok() && synced.is_err() {
                let (alone, synced) = self.settle_together(std::slice::from_ref(&step))?;
                outcome = alone.into_iter().fold(synced, Result::and);
            }
            match outcome {
                Ok(()) => {}
                // No fence guards a parked file, so a later try would undo what has been parked since.
                Err(cause) if streams_of(&step).next().is_none() => {
                    return Err(self.volume.stop_writes(cause));
                }
                Err(cause) => left.push((step, cause)),
            }
        }
        Ok(left)
    }

    /// Returns the outcome of each step, and that of the syncs that they share.
    fn settle_together(&self, steps: &[Step]) -> Result<(Vec<Result<()>>, Result<()>)> {
        let mut barrier = self.env.barrier(steps.len(), SyncKind::Rollback, SyncKind::Rollback);
        let unlinked = self.remove_links(steps);
        let settle = |step| if unlinked.is_ok() { self.settle_step(step, &mut barrier) } else { Ok(()) };
        let outcomes = steps.iter().map(settle).collect();
        let synced = unlinked.and(barrier.finish());
        self.volume.writable().map(|()| (outcomes, synced))
    }

    fn settle_step(&self, step: &Step, barrier: &mut Barrier) -> Result<()> {
        // A file that is only out of reach must not pass for one that is not there.
        match streams_of(step).next() {
            Some((id, year)) if id.is_timeless() => {
                layout::check_absent(self.volume, &self.root.join(layout::directory(id, year)))?;
            }
            Some((_, year)) if !self.years.look_again(year)? => return Err(self.years.away(year)),
            _ => {}
        }
        let named = match step {
            Step::Create { file_id, path } => {
                let path = self.root.join(path);
                if self.is_created(&path, file_id)? {
                    self.remove(&path)?;
                }
                Some(path)
            }
            Step::Grow { file_id, old, new, prior_len } => {
                let old = self.root.join(old);
                self.undo_growth(*file_id, &old, &self.root.join(new), *prior_len, barrier)?;
                Some(old)
            }
            Step::Replace { file_id, generation, target, sources } => {
                self.finish_replacement((*file_id, *generation), target.as_ref(), sources)?;
                sources.first().map(|source| self.root.join(source))
            }
            Step::Install { file_id, draft, path } => {
                let (draft, path) = (self.root.join(draft), self.root.join(path));
                if self.trailer(&draft, None)?.is_some_and(|trailer| trailer.file_id == *file_id) {
                    self.volume.rename(&draft, &path)?;
                }
                Some(path)
            }
            Step::Switch { revision, marker, renames, removals } => {
                if marker_revision(self.volume, &self.root.join(marker))? == Some(*revision) {
                    self.finish_switch(renames, removals, barrier)?;
                }
                None
            }
        };
        if let Some(directory) = named.as_deref().and_then(Path::parent)
            && self.volume.stat(directory)?.is_some()
            && !self.is_read_only(directory)
        {
            barrier.add_directory(directory);
        }
        Ok(())
    }

    fn undo_growth(&self, file_id: [u8; 16], old: &Path, new: &Path, len: u64, barrier: &mut Barrier) -> Result<()> {
        let present = if self.volume.stat(old)?.is_some() { old } else { new };
        let Some(stat) = self.volume.stat(present)? else {
            tracing::error!("{}: it was being appended to, and has disappeared", old.display());
            return Ok(());
        };
        let trailers = [self.trailer(present, Some(len.min(stat.len)))?, self.trailer(present, None)?];
        // Someone has put another file there since, or cut this one.
        if stat.len < len || trailers.iter().flatten().next().is_some_and(|trailer| trailer.file_id != file_id) {
            return Ok(());
        }
        if present != old {
            self.volume.rename(present, old)?;
        }
        if stat.len == len && self.volume.permits(old, Access::Write).is_err() {
            return Ok(());
        }
        let file = self.volume.open(old, Access::Write)?;
        barrier.write(&file, || file.truncate(len))
    }

    fn finish_replacement(
        &self,
        identity: ([u8; 16], u32),
        target: Option<&PathBuf>,
        sources: &[PathBuf],
    ) -> Result<()> {
        if let Some(target) = target.map(|target| self.root.join(target)) {
            if self.trailer(&target, None)?.is_none_or(|trailer| (trailer.file_id, trailer.generation) != identity) {
                return Ok(());
            }
            let directory = target.parent().unwrap_or(self.root);
            if !self.is_read_only(directory) {
                self.volume.sync_directory(directory, SyncKind::RewriteName)?;
            }
        }
        for source in sources.iter().filter(|source| Some(*source) != target).map(|source| self.root.join(source)) {
            let names_the_source = target.is_none() && identity.0 != [0; 16];
            if !names_the_source || self.trailer(&source, None)?.is_none_or(|trailer| trailer.file_id == identity.0) {
                self.remove(&source)?;
            }
        }
        Ok(())
    }

    fn finish_switch(&self, renames: &[(PathBuf, PathBuf)], removals: &[PathBuf], barrier: &mut Barrier) -> Result<()> {
        self.volume.sync_directory(self.root, SyncKind::MarkerName)?;
        let renames = renames.iter().map(|(draft, name)| (draft, Some(name)));
        for (path, name) in renames.chain(removals.iter().map(|path| (path, None))) {
            let path = self.root.join(path);
            let directory = path.parent().unwrap_or(self.root);
            // Directories are removed only after the plan has ended, so this year is on a disk that is away.
            if self.volume.stat(directory)?.is_none() {
                return Err(Error::io("finish a move or recall", directory, ErrorKind::NotFound.into()));
            }
            match name {
                Some(_) if self.volume.stat(&path)?.is_none() => {}
                Some(name) => self.volume.rename(&path, &self.root.join(name))?,
                None => self.remove(&path)?,
            }
            if !self.is_read_only(directory) {
                barrier.add_directory(directory);
            }
        }
        Ok(())
    }

    /// Removes the safety links of the files that `steps` created. Otherwise a file that was never committed would
    /// pass for one that another program has deleted.
    fn remove_links(&self, steps: &[Step]) -> Result<()> {
        let (mut barrier, mut nameless) = (self.links.barrier(), HashSet::default());
        for step in steps {
            let (Step::Create { file_id, path }, Some(key)) = (step, streams_of(step).next()) else {
                continue;
            };
            let path = self.root.join(path);
            match self.volume.stat(&path) {
                Ok(None) => drop(nameless.insert((key, *file_id))),
                Ok(Some(_)) if self.is_created(&path, file_id)? => {
                    self.links.hand_over(key, [path], None, &mut barrier)?
                }
                // The step fails on its own.
                _ => {}
            }
        }
        // A power cut may keep the link and lose the name.
        let concerned: HashSet<_> = nameless.iter().map(|(key, _)| *key).collect();
        for link in if nameless.is_empty() { Vec::new() } else { self.links.all()? } {
            let key = (link.id, link.year);
            if concerned.contains(&key)
                && self.volume.stat(&link.path)?.is_some_and(|stat| stat.links == 1)
                && self.trailer(&link.path, None)?.is_none_or(|trailer| nameless.contains(&(key, trailer.file_id)))
            {
                self.volume.remove(&link.path)?;
                barrier.add_directory(self.links.directory());
            }
        }
        barrier.finish()
    }

    /// Whether no other file has taken the place of the one that was created at `path`.
    fn is_created(&self, path: &Path, file_id: &[u8; 16]) -> Result<bool> {
        Ok(self.trailer(path, None)?.is_none_or(|trailer| trailer.file_id == *file_id))
    }

    /// A read-only file system refuses to remove even what is not there.
    fn remove(&self, path: &Path) -> Result<()> {
        self.volume.stat(path)?.map_or(Ok(()), |_| self.volume.remove(path))
    }

    /// Such a file system has nothing to sync, and may fail if it is asked to.
    fn is_read_only(&self, directory: &Path) -> bool {
        let refusal = self.volume.permits(directory, Access::Write).err();
        refusal.and_then(|refusal| refusal.io_kind()) == Some(ErrorKind::ReadOnlyFilesystem)
    }

    /// The trailer that ends the file, or its first `len` bytes, if the file and a sound trailer are there.
    fn trailer(&self, path: &Path, len: Option<u64>) -> Result<Option<Trailer>> {
        let Some(stat) = self.volume.stat(path)? else { return Ok(None) };
        match read_meta(&(&self.volume.open(path, Access::Read)?, len.unwrap_or(stat.len))) {
            Ok(meta) => Ok(Some(meta.trailer)),
            Err(Error::Damaged { .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }
}
