//! Summaries that are made when they are first needed and kept in memory, for live files and those of format 1.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::bins::Bins;
use super::slice::add_samples;
use crate::archive::read::packets::StepHook;
use crate::archive::tree::FileRef;
use crate::format::aggregate::Aggregate;
use crate::model::{Day, Days, Intervals, NANOS_PER_SECOND, Result, StreamId, Window};

const MINUTE_NANOS: i64 = 60 * NANOS_PER_SECOND;
const HOUR_NANOS: i64 = 60 * MINUTE_NANOS;
/// A day of a stream takes about 250 KB by the minute, and 4 KB by the hour.
const MINUTES_BYTES: u64 = 48 << 20;
const HOURS_BYTES: u64 = 16 << 20;

/// The minutes or hours of one day of one file.
type Digest = Arc<[Aggregate]>;
/// By the identity of a file's view, which changes with its content, so nothing here goes stale.
type DigestCache = Cache<((u64, u64), Day), Digest, ByMemory>;

/// The hours are kept apart, so that the minutes of one stream do not push out the years of others.
pub struct Digests {
    minutes: DigestCache,
    hours: DigestCache,
}

#[derive(Clone)]
struct ByMemory;

impl<Key> Weighter<Key, Digest> for ByMemory {
    fn weight(&self, _: &Key, digest: &Digest) -> u64 {
        // One more stands for the cache's own entry.
        ((digest.len() + 1) * size_of::<Aggregate>()) as u64
    }
}

impl Default for Digests {
    fn default() -> Self {
        let cache = |items, bytes| Cache::with_weighter(items, bytes, ByMemory);
        Self { minutes: cache(256, MINUTES_BYTES), hours: cache(4096, HOURS_BYTES) }
    }
}

impl Digests {
    /// Adds what digests can tell of the `windows` of a file, and returns what is left of them.
    pub(super) fn add_to(
        &self,
        bins: &mut Bins,
        id: StreamId,
        file: &FileRef,
        windows: Vec<Window>,
        interval_nanos: u64,
        step: &StepHook,
    ) -> Result<Vec<Window>> {
        let fits = |grain: &i64| interval_nanos.is_multiple_of(grain.unsigned_abs());
        let Some(grain_nanos) = [HOUR_NANOS, MINUTE_NANOS].into_iter().find(fits) else { return Ok(windows) };
        let mut left = Vec::new();
        for mut rest in windows {
            while !rest.is_empty() {
                step()?;
                let part = rest.overlap(Days::only(rest.start.day()).window());
                // A short window is not worth the digest of its whole day.
                let is_long = part.end.nanos_since(part.start) >= HOUR_NANOS;
                match is_long.then(|| self.of(id, file, part.start.day(), grain_nanos, step)) {
                    Some(Ok(digest)) => {
                        left.extend(digest.iter().flat_map(|one| bins.add_stretch(one.clone(), &[part])))
                    }
                    // What spoils the digest of a day may lie outside the window.
                    Some(Err(_)) | None => left.push(part),
                }
                rest.start = part.end;
            }
        }
        Ok(left)
    }

    fn of(&self, id: StreamId, file: &FileRef, day: Day, grain_nanos: i64, step: &StepHook) -> Result<Digest> {
        let cache = if grain_nanos == HOUR_NANOS { &self.hours } else { &self.minutes };
        cache.get_or_insert_with(&(file.view.identity(), day), || {
            let (window, grains) = ([Days::only(day).window()], Intervals::fixed(grain_nanos)?);
            let mut bins = Bins::new(&grains, day.end());
            if grain_nanos == HOUR_NANOS {
                let minutes = self.of(id, file, day, MINUTE_NANOS, step)?;
                minutes.iter().for_each(|minute| drop(bins.add_stretch(minute.clone(), &window)));
            } else {
                add_samples(&mut bins, id, file, &window, step)?;
            }
            Ok(bins.into_filled().into_values().collect())
        })
    }
}
