//! Writes that go past the journal, straight into the files: imports, and puts that are too large for it.

use std::collections::BTreeSet;

use super::Committer;
use crate::archive::arrivals::FeedEntry;
use crate::archive::change::{AppendOptions, Appender, Request};
use crate::archive::env::DISK_BYTES_PER_FILE;
use crate::file::State;
use crate::model::{Amount, Day, Days, Error, Result, Stamp, Stream, StreamId};

/// Writes the records, given the first of their stamps.
type Fill = Box<dyn FnMut(&mut Appender, Stamp) -> Result<()>>;

/// One stream's write.
pub struct Direct {
    pub stream: Stream,
    pub days: BTreeSet<Day>,
    /// What it may take of the disk.
    pub bytes: u64,
    /// At least one.
    pub stamps: u64,
    pub amount: Amount,
    pub fill: Fill,
}

impl Committer {
    /// Stores writes to different streams under one plan, each whole or not at all. Returns the first failure.
    pub fn write_directly(&self, writes: Vec<Direct>, is_import: bool) -> Result<()> {
        let mut plan = self.editor.lock_plan()?;
        // What is buffered arrived first, so it has to be in the files first.
        self.checkpointer.checkpoint(&mut plan, writes.iter().map(|write| write.stream.id()).collect())?;
        let files = writes.iter().map(|write| self.most_files(write)).sum::<u64>();
        self.env.check_space(writes.iter().map(|write| write.bytes).sum::<u64>() + files * DISK_BYTES_PER_FILE)?;

        let reservation = self.sequencer.reserve_stamps(writes.iter().map(|write| write.stamps).sum())?;
        let (mut next, mut requests, mut stamped) = (reservation.first, Vec::new(), Vec::new());
        for mut write in writes {
            let (since, days) = (next, std::mem::take(&mut write.days));
            next = since.plus(write.stamps);
            // An import could not leave out what a year has while that is away, so filing does it.
            let since_if_away = if is_import { Stamp(0) } else { since };
            requests.push(Request { stream: write.stream.clone(), days, since, since_if_away });
            stamped.push((write, since));
        }
        let new_files = if is_import { State::Sealed } else { State::Live };
        let options = AppendOptions { watermark: None, new_files };
        let outcomes = self.editor.append_or_park(&mut plan, &requests, options, |position, appender| {
            stamped.get_mut(position).map_or(Ok(()), |(write, first)| (write.fill)(appender, *first))
        });

        let (mut news, mut outcome) = (Vec::new(), Ok(()));
        for ((write, first), job) in stamped.into_iter().zip(outcomes) {
            outcome = outcome.and(job.map(|job| {
                if is_import {
                    self.editor.unsealed().note_imported(write.stream.id(), job.grown_files());
                }
                self.editor.publish(job, || ());
                self.env.counters().written.add(write.amount);
                self.sequencer.points().add_direct(&write.stream);
                if let StreamId::Channel(channel) = write.stream.id() {
                    news.push(FeedEntry { stamp: first.plus(write.stamps - 1), channel, block: None });
                }
            }));
        }
        match outcome {
            Err(Error::WritesStopped(_)) => self.sequencer.abandon_stamps(reservation),
            _ => self.sequencer.feed().release(reservation, news),
        }
        outcome
    }

    /// About how many files the write touches.
    fn most_files(&self, Direct { stream, days, .. }: &Direct) -> u64 {
        let mut file: Option<Days> = None;
        let mut begins_a_file = |day: &&Day| {
            let joined = file
                .map(|days| days.join(Days::only(**day)))
                .filter(|days| self.editor.fits_one_file(stream.id(), *days, 0));
            file = joined.or(Some(Days::only(**day)));
            joined.is_none()
        };
        days.iter().filter(&mut begins_a_file).count() as u64
    }
}
