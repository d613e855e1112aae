//! Getting every record into the tree: those that are buffered, rescued or parked.

use std::sync::Arc;

use super::Parts;
use super::rescue::Rescuer;
use crate::archive::change::FileEditor;
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::tree::{Catalog, StreamIndex};
use crate::model::{Day, Error, Finding, Report, Result, StreamId, Window};

/// What follows an obstacle in a message.
const CONSEQUENCE: &str = "some records are parked until this is put right";

pub struct Flusher {
    pub(super) env: Arc<Env>,
    pub(super) journal: Arc<Journal>,
    pub(super) buffers: Arc<Buffers>,
    pub(super) catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    pub(super) editor: Arc<FileEditor>,
    pub(super) checkpointer: Arc<Checkpointer>,
    pub(super) rescuer: Arc<Rescuer>,
}

impl Flusher {
    pub fn new(parts: &Parts, rescuer: &Arc<Rescuer>) -> Self {
        Self {
            env: Arc::clone(&parts.env),
            journal: Arc::clone(&parts.journal),
            buffers: Arc::clone(&parts.buffers),
            catalog: Arc::clone(&parts.catalog),
            index: Arc::clone(&parts.index),
            editor: Arc::clone(&parts.editor),
            checkpointer: Arc::clone(&parts.checkpointer),
            rescuer: Arc::clone(rescuer),
        }
    }

    /// Writes all buffers, and files what is parked.
    pub fn flush(&self) -> Result<()> {
        self.catalog.years().notice_moves();
        self.catalog.years().notice_filled(self.env.now());
        let mut plan = self.editor.lock_plan()?;
        let written = plan.settle_again().and_then(|()| self.checkpointer.checkpoint_all(&mut plan));
        drop(plan);
        let filed = self.rescuer.tend_links(true).and(self.file_parked());
        self.index.year_indexes().save(self.index.descriptions());
        filed.and(written)
    }

    /// Flushes for work on `year`, or on everything. Records of it that stay out of the tree are a finding.
    pub fn flush_noting(&self, year: Option<i32>, report: &mut Report) -> Result<()> {
        let flushed = self.flush();
        self.env.check_takes_writes().and_then(|()| self.env.volume().writable())?;
        let is_concerned = |id: StreamId, day: Day| year.is_none_or(|year| day.year() == year && !id.is_timeless());
        let finding = flushed.err().map(|cause| Finding::of(cause, self.env.root()));
        report.findings.extend(finding.or_else(|| self.parked_finding(is_concerned)));
        Ok(())
    }

    /// Fails if any of the `concerned` days of any stream is still parked, with its obstacle.
    pub fn check_none_parked(&self, concerned: impl Fn(StreamId, Day) -> bool) -> Result<()> {
        for stream_files in self.catalog.parking().streams() {
            let list = stream_files.list.lock();
            if let Some(file) =
                list.parked_in(Window::ALL).iter().find(|file| concerned(stream_files.id, file.days.first))
            {
                let waiting = || Error::internal(format!("{} waits to be filed", file.view.handle.path().display()));
                return Err(self.catalog.parking().obstacle(stream_files.id).unwrap_or_else(waiting));
            }
        }
        Ok(())
    }

    /// Fails with the obstacle if anything is parked, and says so.
    pub fn check_all_filed(&self) -> Result<()> {
        self.check_none_parked(|_, _| true).map_err(|obstacle| match obstacle {
            Error::Io { action, path, cause } => {
                Error::io(action, path, std::io::Error::new(cause.kind(), format!("{cause}; {CONSEQUENCE}")))
            }
            other => other,
        })
    }

    /// Tells why any of the `concerned` days is still parked.
    pub fn parked_finding(&self, concerned: impl Fn(StreamId, Day) -> bool) -> Option<Finding> {
        let mut finding = Finding::of(self.check_none_parked(concerned).err()?, self.env.root());
        finding.problem = format!("{}; {CONSEQUENCE}", finding.problem);
        Some(finding)
    }
}
