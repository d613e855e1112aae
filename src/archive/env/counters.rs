//! What an archive has done since it was opened. Counting takes no lock, and reading the counts touches no disk.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::model::{Amount, Result};

/// A number that threads add to, or set.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, more: u64) {
        self.0.fetch_add(more, Relaxed);
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// How long something took each time.
#[derive(Debug, Default)]
pub struct Histogram {
    /// The last is for what lies beyond every bound.
    buckets: [Counter; Self::BOUNDS_MICROS.len() + 1],
    total_nanos: Counter,
}

impl Histogram {
    const BOUNDS_MICROS: [u64; 16] = [
        100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000,
        5_000_000, 10_000_000,
    ];

    pub fn observe(&self, took: Duration) {
        let nanos = took.as_nanos() as u64;
        let bucket = Self::BOUNDS_MICROS.partition_point(|micros| micros * 1000 < nanos);
        self.buckets.get(bucket).inspect(|bucket| bucket.add(1));
        self.total_nanos.add(nanos);
    }

    /// Each bound, with how many took at most that long. The last has no bound.
    pub fn cumulative(&self) -> impl Iterator<Item = (Option<Duration>, u64)> {
        let bounds = Self::BOUNDS_MICROS.into_iter().map(|micros| Some(Duration::from_micros(micros))).chain([None]);
        bounds.zip(self.buckets.iter().scan(0, |count, bucket| {
            *count += bucket.get();
            Some(*count)
        }))
    }

    pub fn total(&self) -> Duration {
        Duration::from_nanos(self.total_nanos.get())
    }
}

/// The records that went one way.
#[derive(Debug, Default)]
pub struct Flow {
    pub records: Counter,
    pub bytes: Counter,
}

impl Flow {
    pub fn add(&self, amount: Amount) {
        self.records.add(amount.records);
        self.bytes.add(amount.bytes);
    }
}

#[derive(Debug, Default)]
pub struct Counters {
    pub written: Flow,
    pub read: Flow,
    pub journal_syncs: Histogram,
    /// Until the first record, so that neither the size of a reply nor a slow client shows.
    pub queries: Histogram,
    /// Plans that moved buffers into files.
    pub checkpoints: Counter,
    /// Copies of the sizes that every group commit looks at, so that it need not wait for their locks.
    pub buffer_bytes: Counter,
    pub buffered_streams: Counter,
    pub journal_bytes: Counter,
    pub sealed_files: Counter,
    pub damage_by_verify: Counter,
    pub scrub: ScrubCounters,
}

#[derive(Debug, Default)]
pub struct ScrubCounters {
    pub files: Counter,
    pub bytes: Counter,
    pub damaged_files: Counter,
    /// Of the pass that is under way, or else of the last.
    pub progress_millionths: Counter,
    /// When the last pass ended, or 0.
    pub completed_seconds: Counter,
}

/// Counts what one query gives. The shared counters are touched twice, however many records there are.
pub struct Reading {
    counters: Arc<Counters>,
    /// Until the first record.
    began: Option<Instant>,
    amount: Amount,
}

impl Reading {
    pub fn begin(counters: &Arc<Counters>) -> Self {
        Self { counters: Arc::clone(counters), began: Some(Instant::now()), amount: Amount::default() }
    }

    /// Takes note of what an iterator is about to return.
    #[inline]
    pub fn note<T>(&mut self, next: &Option<Result<T>>, measure: impl FnOnce(&T) -> Amount) {
        if let Some(began) = self.began.take() {
            self.counters.queries.observe(began.elapsed());
        }
        match next {
            Some(Ok(found)) => self.amount += measure(found),
            _ => self.hand_in(),
        }
    }

    fn hand_in(&mut self) {
        if self.amount.records > 0 {
            self.counters.read.add(std::mem::take(&mut self.amount));
        }
    }
}

impl Drop for Reading {
    fn drop(&mut self) {
        self.hand_in();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_includes_its_bound_and_all_below() {
        let histogram = Histogram::default();
        [0, 100_000, 100_001, 11_000_000_000].map(Duration::from_nanos).into_iter().for_each(|t| histogram.observe(t));
        let counts: Vec<u64> = histogram.cumulative().map(|(_, count)| count).collect();
        assert_eq!(counts, [[2].as_slice(), &[3; 15], &[4]].concat());
        assert_eq!(histogram.total(), Duration::from_nanos(11_000_200_001));
    }
}
