//! Writes that go past the journal, straight into the files: imports, and puts that are too large for it.

use std::collections::BTreeSet;

use super::append::{Appender, Job, Manner};
use super::engine::Engine;
use super::live::Item;
use super::room::DISK_BYTES_PER_FILE;
use crate::file::State;
use crate::model::{Amount, Day, Result, Stamp, Stream, StreamId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Put,
    Import,
}

/// Writes the records, given the first of their stamps.
type Fill<'a> = Box<dyn FnMut(&mut Appender, Stamp) -> Result<()> + 'a>;

/// One stream's write.
pub struct Direct<'a> {
    pub stream: Stream,
    pub days: BTreeSet<Day>,
    /// What it may take of the disk.
    pub bytes: u64,
    /// At least one.
    pub stamps: u64,
    pub amount: Amount,
    pub fill: Fill<'a>,
}

impl Engine {
    /// Stores writes to different streams under one plan, each whole or not at all. Returns the first failure.
    pub fn write_directly(&self, writes: Vec<Direct>, purpose: Purpose) -> Result<()> {
        let mut plan = self.lock_plan()?;
        // What is buffered arrived first, so it has to be in the files first.
        self.checkpoint(&mut plan, writes.iter().map(|write| write.stream.id()).collect())?;
        let jobs = writes.iter().map(|write| self.assign(&plan, write.stream.clone(), &write.days));
        let jobs = jobs.collect::<Result<Vec<Job>>>()?;
        let files = jobs.iter().map(Job::file_count).sum::<usize>() as u64;
        self.check_space(writes.iter().map(|write| write.bytes).sum::<u64>() + files * DISK_BYTES_PER_FILE)?;

        let reservation = self.reserve_stamps(writes.iter().map(|write| write.stamps).sum())?;
        let (mut next, mut stamped) = (reservation.first, Vec::new());
        for write in writes {
            let first = next;
            next = first.plus(write.stamps);
            stamped.push((write, first));
        }
        let new_files = if purpose == Purpose::Import { State::Sealed } else { State::Live };
        let appended = self.append(&mut plan, jobs, Manner { watermark: None, new_files }, |position, appender| {
            stamped.get_mut(position).map_or(Ok(()), |(write, first)| (write.fill)(appender, *first))
        });
        let outcomes = match appended {
            Ok(outcomes) => outcomes,
            Err(error) => {
                self.abandon_stamps(reservation);
                return Err(error);
            }
        };

        let (mut news, mut outcome) = (Vec::new(), Ok(()));
        for ((write, first), job) in stamped.into_iter().zip(outcomes) {
            outcome = outcome.and(job.map(|job| {
                if purpose == Purpose::Import {
                    self.unsealed.lock().note_imported(write.stream.id(), job.grown_files());
                }
                self.publish(job, || ());
                self.counters.written.add(write.amount);
                if let StreamId::Channel(channel) = write.stream.id() {
                    news.push(Item { stamp: first.plus(write.stamps - 1), channel, block: None });
                }
            }));
        }
        self.feed.settle(reservation, news);
        outcome
    }
}
