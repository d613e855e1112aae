//! The aggregates of many streams, interval by interval, on all cores and in bounded memory.
//!
//! A stream is cut into slices at the ends of its files. Rounds of slices are measured side by side, and their bins are
//! handed out in order. An interval that spans several slices is put together on the way out.

mod bins;
mod digests;
mod slice;

use std::collections::{VecDeque, btree_map};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use self::digests::Digests;
use self::slice::Slice;
use super::Reader;
use super::packets::{StepHook, check_has_packets};
use super::snapshot::Snapshot;
use crate::format::aggregate::Aggregate;
use crate::model::{Error, Figures, Intervals, Packet, Result, Statistic, StreamId, Time, Window};

/// A slice ends with the file that gives it this much to read.
const SLICE_BYTES: u64 = 256 << 10;
/// A round looks at so many streams or slices.
const ROUND_JOBS: usize = 256;
/// No further slice is begun while so many bins wait to be handed out.
const WAITING_BINS: usize = 1 << 14;

/// The samples of one stream in one interval.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bin {
    /// The position of the stream among those that were asked for.
    pub stream: usize,
    /// The start of the interval, which may lie before the window. With [`Intervals::whole`] it is the window's.
    pub start: Time,
    /// What is known of the samples.
    pub aggregate: Aggregate,
}

impl Bin {
    /// An interval that is open at its start is given that of its first sample.
    pub(crate) fn figures(&self, statistics: &[Statistic]) -> Figures {
        let first = self.aggregate.reach().filter(|_| self.start == Time::MIN).map(|reach| reach.first);
        let values = statistics.iter().map(|statistic| self.aggregate.get(*statistic)).collect();
        Figures { stream: self.stream, start: first.unwrap_or(self.start), values }
    }
}

/// The bins that have samples, stream by stream and in time order. After an error it ends.
///
/// Each stream is read as it is at one moment.
pub struct Aggregation {
    request: Request,
    streams: std::iter::Enumerate<std::vec::IntoIter<StreamId>>,
    /// In the order of their bins, each with the position of its stream.
    queue: VecDeque<(usize, Job)>,
    /// The next slice may add to it.
    open: Option<Bin>,
}

/// What all slices of an aggregation share.
struct Request {
    reader: Arc<Reader>,
    window: Window,
    intervals: Intervals,
    step: StepHook,
    uses_digests: bool,
}

enum Job {
    Stream(StreamId),
    Slice(Arc<Snapshot>, Window),
    /// With the slices of the stream that come after these bins, and are not in the queue yet.
    Done(btree_map::IntoIter<Time, Aggregate>, Vec<Job>),
    Failed(Error),
}

impl Aggregation {
    pub(crate) fn new(
        reader: &Arc<Reader>,
        streams: Vec<StreamId>,
        window: Window,
        intervals: Intervals,
        step: &StepHook,
    ) -> Result<Self> {
        streams.iter().copied().try_for_each(check_has_packets)?;
        let (reader, step) = (Arc::clone(reader), Arc::clone(step));
        let request = Request { reader, window, intervals, step, uses_digests: false };
        Ok(Self { request, streams: streams.into_iter().enumerate(), queue: VecDeque::new(), open: None })
    }

    /// For a view that is asked for again and again. What it decodes of files without summaries is remembered.
    #[must_use]
    pub(crate) fn with_digests(self) -> Self {
        Self { request: Request { uses_digests: true, ..self.request }, ..self }
    }

    /// Does the first job in the queue, and as many more as there is room for.
    fn run_round(&mut self) {
        let room = ROUND_JOBS.saturating_sub(self.queue.len());
        self.queue.extend(self.streams.by_ref().take(room).map(|(position, id)| (position, Job::Stream(id))));
        let waiting = AtomicUsize::new(self.queue.iter().map(|(_, job)| job.bins()).sum());
        let count = self.queue.len().min(ROUND_JOBS);
        let jobs = self.queue.iter_mut().take(count).enumerate();
        let jobs = jobs.take_while(|(position, _)| *position == 0 || waiting.load(Relaxed) < WAITING_BINS);
        self.request.reader.cores.for_each(jobs, count, |(_, (_, job))| {
            if let Some(outcome) = self.request.run(job) {
                *job = outcome.unwrap_or_else(Job::Failed);
                waiting.fetch_add(job.bins(), Relaxed);
            }
        });
        for (position, mut job) in std::mem::take(&mut self.queue) {
            let later = if let Job::Done(_, later) = &mut job { std::mem::take(later) } else { Vec::new() };
            self.queue.extend([job].into_iter().chain(later).map(|job| (position, job)));
        }
    }

    /// The next bin of a slice.
    fn next_part(&mut self) -> Result<Option<Bin>> {
        loop {
            match self.queue.front_mut() {
                Some((stream, Job::Done(bins, _))) => match bins.next() {
                    Some((start, aggregate)) => return Ok(Some(Bin { stream: *stream, start, aggregate })),
                    None => drop(self.queue.pop_front()),
                },
                Some((_, Job::Failed(error))) => return Err(error.clone()),
                None if self.streams.len() == 0 => return Ok(None),
                _ => self.run_round(),
            }
        }
    }
}

impl Iterator for Aggregation {
    type Item = Result<Bin>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut finished = loop {
            match (self.next_part(), &mut self.open) {
                (Ok(Some(part)), Some(open)) if (part.stream, part.start) == (open.stream, open.start) => {
                    open.aggregate.absorb(&part.aggregate);
                }
                (Ok(Some(part)), open @ None) => *open = Some(part),
                (Ok(part), open) => break std::mem::replace(open, part)?,
                (Err(error), _) => {
                    (self.streams, self.queue, self.open) = Default::default();
                    return Some(Err(error));
                }
            }
        };
        if self.request.intervals.is_whole() {
            finished.start = self.request.window.start;
        }
        Some(Ok(finished))
    }
}

impl Job {
    fn bins(&self) -> usize {
        if let Self::Done(bins, _) = self { bins.len() } else { 0 }
    }
}

impl Request {
    /// `None` for a job that has been run.
    fn run(&self, job: &Job) -> Option<Result<Job>> {
        match job {
            Job::Stream(id) => Some(self.begin(*id)),
            Job::Slice(snapshot, window) => Some(self.measure(snapshot, *window, &[])),
            Job::Done(..) | Job::Failed(_) => None,
        }
    }

    fn begin(&self, id: StreamId) -> Result<Job> {
        (self.step)()?;
        // Only a miniSEED record has samples after the days of its file.
        let look_back_nanos = if matches!(id, StreamId::Channel(_)) { Packet::MAX_DURATION_NANOS } else { 0 };
        let snapshot = Arc::new(self.reader.lasting_snapshot(id, self.window, look_back_nanos)?);
        let slices = slices_of(&snapshot, self.window);
        let (first, later) = slices.split_first().unwrap_or((&self.window, &[]));
        self.measure(&snapshot, *first, later)
    }

    fn measure(&self, snapshot: &Arc<Snapshot>, window: Window, later: &[Window]) -> Result<Job> {
        let digests = self.uses_digests.then_some(&self.reader.digests);
        let (bins, rest) = Slice::new(snapshot, window, &self.intervals, &self.step, digests).measure()?;
        let later = [&rest].into_iter().chain(later).filter(|window| !window.is_empty());
        Ok(Job::Done(bins.into_iter(), later.map(|window| Job::Slice(Arc::clone(snapshot), *window)).collect()))
    }
}

/// Cuts `window` at the ends of files.
fn slices_of(snapshot: &Snapshot, window: Window) -> Vec<Window> {
    let mut ends = Vec::from_iter(snapshot.all_files().map(|file| (file.days.last.end(), file.view.len)));
    ends.sort_unstable();
    ends.pop();
    let (mut slices, mut start, mut bytes) = (Vec::new(), window.start, 0);
    for (end, len) in ends.into_iter().filter(|(end, _)| window.start < *end && *end < window.end) {
        bytes += len;
        if bytes >= SLICE_BYTES && start < end {
            slices.push(Window::new(std::mem::replace(&mut start, end), end));
            bytes = 0;
        }
    }
    slices.push(Window::new(start, window.end));
    slices
}
