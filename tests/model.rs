//! The archive against a simple in-memory model, through writes of every type and rule, corrections, descriptions,
//! flushes, seals, purges, moves to a cold place and reopens.

#![cfg(feature = "cli")]
#![cfg(test)]

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use riffstore::internals::archive::{Batch, ColdTask, EnvOptions};
use riffstore::internals::disk::Address;
use riffstore::internals::file::{IndexShape, Mapped, read_meta};
use riffstore::internals::model::Correction;
use riffstore::{
    Any, Archive, Description, DescriptionChange, Options, Packet, Pattern, Points, Rate, Raw, Repeats, Sample,
    SampleType, Stream, StreamId, Tag, Time, Value, Window, WriteBatch,
};

/// 2011-12-25. The data of a run lies in the two weeks from here, so it crosses New Year.
const FIRST_SECOND: i64 = 1_324_771_200;
const SPAN_SECONDS: i64 = 14 * 86_400;
/// RAW samples lie on one grid, a sample every 30 seconds.
const RAW_STEP: i64 = 30;

#[derive(Clone, Default, Debug, PartialEq)]
struct Content {
    /// In order of time, then of arrival.
    points: Vec<(Time, Value)>,
    samples: BTreeMap<Time, i64>,
    records: BTreeSet<(Time, Time, Vec<u8>)>,
    description: Description,
}

impl Content {
    fn add_points(&mut self, points: impl Iterator<Item = (Time, Value)>) {
        self.points.extend(points);
        self.points.sort_by_key(|point| point.0);
    }

    fn replace_points(&mut self, points: impl Iterator<Item = (Time, Value)>) {
        let last: BTreeMap<Time, Value> = points.collect();
        self.points.retain(|(time, _)| !last.contains_key(time));
        self.add_points(last.into_iter());
    }

    fn count(&self) -> usize {
        self.points.len() + self.samples.len() + self.records.len()
    }

    /// Removes and returns what starts in `window`.
    fn take(&mut self, window: Window) -> Self {
        Self {
            points: self.points.extract_if(.., |point| window.contains(point.0)).collect(),
            samples: self.samples.extract_if(.., |time, _| window.contains(*time)).collect(),
            records: self.records.extract_if(.., |record| window.contains(record.0)).collect(),
            description: Description::default(),
        }
    }

    fn within(&self, window: Window) -> Self {
        let overlaps = |(start, end, _): &&(Time, Time, _)| {
            !window.is_empty() && *start < window.end && (*end > window.start || *start >= window.start)
        };
        Self {
            points: self.points.iter().filter(|point| window.contains(point.0)).cloned().collect(),
            samples: self
                .samples
                .iter()
                .map(|(time, value)| (*time, *value))
                .filter(|s| window.contains(s.0))
                .collect(),
            records: self.records.iter().filter(overlaps).cloned().collect(),
            description: self.description.clone(),
        }
    }
}

/// A float may come back wider than it was written.
fn typed(points: &Points) -> impl Iterator<Item = (Time, Value)> {
    points.iter_typed().map(|(time, value)| match value {
        Value::F32(narrow) => (time, Value::F64(narrow.into())),
        other => (time, other),
    })
}

fn points_of(pairs: impl IntoIterator<Item = (Time, Value)>) -> Points {
    let mut points = Points::default();
    pairs.into_iter().for_each(|(time, value)| points.push_typed(time, value));
    points
}

fn read(archive: &Archive, id: StreamId, window: Window) -> Content {
    let mut content = Content { description: archive.description(id).unwrap(), ..Content::default() };
    for packet in archive.query_typed(id, window).unwrap() {
        match packet.unwrap() {
            Packet::Points(points) => content.points.extend(typed(&points)),
            Packet::Raw(raw) => raw.iter().for_each(|point| {
                let Sample::Int(value) = point.value else { panic!("only integers were stored") };
                assert!(content.samples.last_key_value().is_none_or(|(last, _)| *last < point.time));
                content.samples.insert(point.time, value);
            }),
            Packet::Any(any) => assert!(content.records.insert((any.start(), any.end(), any.content().to_vec()))),
            other => panic!("{other:?} was never stored"),
        }
    }
    content
}

struct Run {
    random: Rng,
    streams: Vec<Stream>,
    model: Vec<Content>,
    /// Makes every value different.
    serial: u32,
    /// Where years are moved. A run that has one makes no purges and corrections, which refuse cold years.
    place: Option<PathBuf>,
    describes: bool,
}

impl Run {
    fn new(seed: u64) -> Self {
        let names = ["b731a7d0-774b-012f-582a-482a14096e91", "boiler/temperature", "II.BFO.00.BHZ"];
        let streams: Vec<Stream> = names.iter().map(|name| name.parse().unwrap()).collect();
        Self {
            random: Rng::with_seed(seed),
            model: vec![Content::default(); streams.len()],
            streams,
            serial: 0,
            place: None,
            describes: true,
        }
    }

    fn open(&mut self, directory: &Path) -> Archive {
        let mut options = Options::default();
        options.max_days_per_file = self.random.u32(1..9);
        options.buffer_bytes = 1 << self.random.u32(13..20);
        options.journal_bytes = 1 << self.random.u32(13..20);
        options.open_files = 4;
        let index = IndexShape { page_items: 3, tail_bytes: 100, held_entries: 5 };
        let env_options = EnvOptions {
            index,
            journalled_bytes: 2000,
            spool_piece_records: 16,
            few_files: usize::MAX,
            ..EnvOptions::default()
        };
        Archive::open_in(directory, options, EnvOptions { prewrite_bytes: 4096, ..env_options }).unwrap()
    }

    fn second(&mut self) -> i64 {
        // Few distinct times, so that many repeat, and half of them at the edges of days.
        let hour = FIRST_SECOND + self.random.i64(0..SPAN_SECONDS / 21_600) * 21_600;
        hour + self.random.i64(-2..3)
    }

    fn window(&mut self) -> Window {
        let (one, other) = (self.second(), self.second());
        Window::new(Time::from_seconds(one.min(other)), Time::from_seconds(one.max(other)))
    }

    fn value(&mut self) -> f32 {
        self.serial += 1;
        self.serial as f32 / 4.0
    }

    fn pairs(&mut self) -> Vec<(u32, f32)> {
        if self.random.u8(..12) == 0 {
            // Long and in order, so that it travels as runs, and overlaps others like it.
            let (first, repeats) = (self.second() - 600, self.random.i64(1..3));
            return (0..self.random.i64(600..1500))
                .map(|index| ((first + index / repeats) as u32, self.value()))
                .collect();
        }
        let (count, near) = (if self.random.u8(..8) == 0 { 200 } else { self.random.usize(1..6) }, self.second());
        (0..count).map(|_| (if self.random.bool() { near } else { self.second() } as u32, self.value())).collect()
    }

    fn write(&mut self, archive: &Archive) {
        let which = self.random.usize(..self.streams.len());
        let stream = self.streams[which].clone();
        let pairs = self.pairs();
        let points: Points = pairs.iter().map(|&(second, value)| (Time::from_seconds(second.into()), value)).collect();
        match (self.random.u8(..6), stream.id()) {
            (0 | 1, StreamId::Uuid(uuid)) => {
                let bytes: Vec<u8> =
                    pairs.iter().flat_map(|(t, v)| [t.to_le_bytes(), v.to_le_bytes()].concat()).collect();
                if self.random.bool() {
                    let mut batch = Batch::default();
                    batch.push_records(uuid, &bytes);
                    archive.store(batch).stamp.unwrap();
                } else {
                    let mut spool = archive.spool().unwrap();
                    spool.append(&bytes).unwrap();
                    archive.write(WriteBatch::spooled(uuid, spool)).map(drop).unwrap();
                }
                self.model[which].add_points(typed(&points));
            }
            (2, _) => {
                let old = points_of(self.model[which].points.iter().step_by(3).cloned());
                let stored = archive.import(&stream, vec![old.clone().into(), points.clone().into()]).unwrap();
                assert_eq!((stored.stored, stored.duplicate), (points.len() as u64, old.len() as u64));
                self.model[which].add_points(typed(&points));
            }
            (3, _) => self.write_samples(archive, which),
            (4, _) => {
                let start = Time::from_seconds(self.second());
                let end = start.plus_nanos(self.random.i64(0..3) * 100_000_000_000_000);
                let content = vec![self.random.u8(..2)];
                let stored = archive.put(&stream, Any::new(Tag::default(), start, end, content.clone()).unwrap());
                assert_eq!(stored.unwrap().stored, u64::from(self.model[which].records.insert((start, end, content))));
            }
            _ => {
                self.model[which].add_points(typed(&points));
                archive.put(&stream, points).unwrap();
            }
        }
    }

    /// Of one type, or now and then of several.
    fn typed_points(&mut self, most: usize) -> Points {
        let (usual, is_mixed) = (self.random.u8(..6), self.random.u8(..4) == 0);
        let pairs = self.pairs().into_iter().take(most).map(|(second, float)| {
            let serial = (float * 4.0) as u32;
            let value = match if is_mixed { self.random.u8(..6) } else { usual } {
                0 => Value::I64(i64::MIN + i64::from(serial)),
                1 => Value::U64(u64::MAX - u64::from(serial)),
                2 => Value::Bool(serial.is_multiple_of(3)),
                3 => Value::Text(format!("état {serial}")),
                _ => Value::F32(float),
            };
            (Time::from_seconds(second.into()), value)
        });
        points_of(Vec::from_iter(pairs))
    }

    /// One batch for one stream or several, which are addressed by their described names if they have any.
    fn write_typed(&mut self, archive: &Archive) {
        let repeats = [Repeats::Keep, Repeats::Skip, Repeats::Replace, Repeats::Replace][self.random.usize(..4)];
        let (mut batch, first) = (WriteBatch::new(repeats), self.random.usize(..self.streams.len()));
        let end = self.random.usize(first + 1..=self.streams.len());
        // Several streams have to fit one frame of the journal, which is small here.
        let most = if end > first + 1 { 8 } else { usize::MAX };
        for which in first..end {
            let (mut points, content) = (self.typed_points(most), &mut self.model[which]);
            let stream =
                content.description.name.as_ref().map_or(self.streams[which].clone(), |name| name.parse().unwrap());
            match repeats {
                Repeats::Replace => content.replace_points(typed(&points)),
                Repeats::Skip => {
                    // Booleans are the only values that are equal by chance.
                    let new = Vec::from_iter(typed(&points).filter(|(_, value)| !matches!(value, Value::Bool(_))));
                    points = points_of(content.points.iter().step_by(7).take(most).chain(&new).cloned());
                    content.add_points(new.into_iter());
                }
                _ => content.add_points(typed(&points)),
            }
            batch.add(&stream, points);
        }
        archive.write(batch).unwrap();
    }

    fn describe(&mut self, archive: &Archive) {
        let (which, serial, mut change) =
            (self.random.usize(..self.streams.len()), self.value(), DescriptionChange::default());
        let description = &mut self.model[which].description;
        match self.random.u8(..3) {
            0 => [change.name, description.name] = [(); 2].map(|()| Some(format!("hall/{serial}"))),
            1 => [change.unit, description.unit] = [(); 2].map(|()| Some(format!("{serial} °C"))),
            _ => {
                change.tags.insert("floor".into(), Some(serial.to_string()));
                description.tags.insert("floor".into(), serial.to_string());
            }
        }
        assert_eq!(archive.describe(&self.streams[which], &change).unwrap(), *description);
    }

    /// Moves a window to another stream, or by two days, or both.
    fn amend(&mut self, archive: &Archive) {
        let [from, to] = [(); 2].map(|()| self.random.usize(..self.streams.len()));
        let (window, days) = (self.window(), if from == to { 2 } else { self.random.i64(-1..2) * 2 });
        let (shift_nanos, mut after) = (days * 86_400_000_000_000, self.model.clone());
        let (moved, shift) = (after[from].take(window), |time: Time| time.plus_nanos(shift_nanos));
        let overlaps = moved.samples.keys().any(|time| after[to].samples.contains_key(&shift(*time)));
        after[to].add_points(moved.points.into_iter().map(|(time, value)| (shift(time), value)));
        after[to].samples.extend(moved.samples.into_iter().map(|(time, value)| (shift(time), value)));
        after[to]
            .records
            .extend(moved.records.into_iter().map(|(start, end, bytes)| (shift(start), shift(end), bytes)));
        let (streams, rename) =
            (self.streams[from].id().to_string(), (from != to).then(|| self.streams[to].to_string()));
        let is_dry_run = self.random.u8(..4) == 0;
        let outcome = archive.correct(&Correction::Amend { streams, window, rename, shift_nanos }, None, is_dry_run);
        assert_eq!(outcome.is_err(), overlaps, "{outcome:?}");
        if !overlaps && !is_dry_run {
            self.model = after;
        }
    }

    fn write_samples(&mut self, archive: &Archive, which: usize) {
        let (mut packets, mut new, mut differing) = (Vec::new(), 0, 0);
        let near = self.second() / RAW_STEP;
        for _ in 0..self.random.usize(1..4) {
            let first = (near + self.random.i64(-20..20)) * RAW_STEP;
            let values: Vec<i8> = (0..self.random.usize(1..30)).map(|_| self.random.i8(0..2)).collect();
            for (second, value) in (first..).step_by(RAW_STEP as usize).zip(&values) {
                let samples = &mut self.model[which].samples;
                new += u64::from(!samples.contains_key(&Time::from_seconds(second)));
                let kept = *samples.entry(Time::from_seconds(second)).or_insert((*value).into());
                differing += u64::from(kept != i64::from(*value));
            }
            let bytes: Vec<u8> = values.iter().map(|value| value.cast_unsigned()).collect();
            let rate = Rate::new(1, RAW_STEP as u16);
            packets
                .push(Raw::new(Time::from_seconds(first), rate, SampleType::I8, Tag::default(), bytes).unwrap().into());
        }
        let stream = &self.streams[which];
        let stored =
            if self.random.bool() { archive.put_all(stream, packets) } else { archive.import(stream, packets) };
        assert_eq!(stored.map(|stored| (stored.stored, stored.differing)).unwrap(), (new, differing));
    }

    fn purge(&mut self, archive: &Archive) {
        let (which, window) = (self.random.usize(..self.streams.len()), self.window());
        let removed = self.model[which].take(window).count();
        let report = archive.purge(&self.streams[which].id().to_string().parse().unwrap(), window).unwrap();
        assert_eq!((report.records as usize, report.findings), (removed, vec![]));
    }

    fn compare(&self, archive: &Archive, window: Window) {
        for (stream, content) in self.streams.iter().zip(&self.model) {
            let expected = content.within(window);
            assert_eq!(read(archive, stream.id(), window), expected, "{stream} in {window:?}");
            let total = archive.query_points(stream.id(), window).unwrap().total();
            assert_eq!(total as usize, expected.points.len() + expected.samples.len());
            let last = content.points.last().map(|point| point.0).max(content.samples.keys().next_back().copied());
            assert_eq!(archive.latest(stream.id()).unwrap().map(|latest| latest.time), last);
            let mut counts = BTreeMap::new();
            for time in expected.points.iter().map(|(time, _)| time).chain(expected.samples.keys()) {
                *counts.entry(time.seconds() / 86_400).or_default() += 1;
            }
            let bins = archive.aggregate([stream.id()], window, "1d".parse().unwrap()).unwrap().map(Result::unwrap);
            let days = bins.map(|bin| (bin.start.seconds() / 86_400, bin.aggregate.count() + bin.aggregate.invalid()));
            assert_eq!(Vec::from_iter(days), Vec::from_iter(counts), "{stream} in {window:?}");
        }
    }

    fn move_or_recall(&mut self, archive: &Archive) {
        let (year, to) = (self.random.i32(2011..2013), Address::Folder(self.place.clone().unwrap()));
        let Some(info) = archive.years().unwrap().into_iter().find(|info| info.year == year) else { return };
        let recalls = info.cold_files > 0 && self.random.bool();
        let task = if recalls { ColdTask::Recall { year } } else { ColdTask::Move { year, to } };
        assert_eq!(archive.run_cold(&task).unwrap().findings, []);
    }

    fn steps(&mut self, directory: &Path, count: usize) -> Archive {
        let mut archive = self.open(directory);
        for _ in 0..count {
            match self.random.u8(..56) {
                0..=3 => archive.flush().unwrap(),
                4 => assert_eq!(archive.compact().unwrap().findings, []),
                5 if self.place.is_none() => self.purge(&archive),
                6 => {
                    archive.close().unwrap();
                    archive = self.open(directory);
                }
                7..=12 => {
                    let window = self.window();
                    self.compare(&archive, window);
                }
                13..=23 => self.write_typed(&archive),
                24 if self.describes => self.describe(&archive),
                25 | 26 if self.place.is_none() => self.amend(&archive),
                25 | 26 => self.move_or_recall(&archive),
                _ => self.write(&archive),
            }
        }
        self.compare(&archive, Window::ALL);
        assert_eq!(archive.verify().unwrap().findings, []);
        archive
    }
}

fn deepest_index(directory: &Path) -> u8 {
    let entries = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let depth = |path: std::path::PathBuf| match path.is_dir() {
        true => deepest_index(&path),
        false => read_meta(&Mapped::open(&path).unwrap()).map_or(0, |meta| meta.trailer.height),
    };
    entries.map(depth).max().unwrap_or(0)
}

#[test]
fn archive_follows_the_model() {
    let seeds = std::env::var("RIFFSTORE_SEEDS").map_or(12, |count| count.parse().unwrap());
    let mut deepest = 0;
    for seed in 0..seeds {
        println!("seed {seed}");
        let (directory, mut run) = (tempfile::tempdir().unwrap(), Run::new(seed));
        let shelf = tempfile::tempdir().unwrap();
        run.place = (seed % 4 == 3).then(|| shelf.path().to_owned());
        let archive = run.steps(directory.path(), 200);
        // Points that are hidden count until they are dropped.
        for year in archive.years().unwrap().iter().filter(|info| info.cold_files > 0).map(|info| info.year) {
            archive.run_cold(&ColdTask::Recall { year }).unwrap();
        }
        assert_eq!(archive.compact().unwrap().findings, []);
        let listed: u64 = archive.streams(&Pattern::all()).unwrap().iter().map(|info| info.records).sum();
        let held: usize = run.model.iter().map(Content::count).sum();
        assert_eq!(listed as usize, held);
        archive.close().unwrap();
        deepest = deepest.max(deepest_index(directory.path()));
    }
    assert!(deepest >= 3, "the deepest index had {deepest} levels");
}

#[test]
fn year_from_another_archive_is_served_and_hides_no_later_write() {
    let (ours, theirs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (mut run, mut other) = (Run::new(100), Run::new(101));
    // Its descriptions would come along, and are judged elsewhere.
    other.describes = false;
    other.serial = 1 << 20;
    drop(run.steps(ours.path(), 60));
    drop(other.steps(theirs.path(), 300));
    std::fs::remove_dir_all(ours.path().join("2012")).unwrap();
    std::fs::rename(theirs.path().join("2012"), ours.path().join("2012")).unwrap();
    let new_year: Time = "2012-01-01".parse().unwrap();
    for (content, foreign) in run.model.iter_mut().zip(&other.model) {
        content.points.retain(|point| point.0 < new_year);
        content.points.extend(foreign.points.iter().filter(|point| point.0 >= new_year).cloned());
        content.samples.split_off(&new_year);
        content.samples.extend(foreign.samples.range(new_year..));
        content.records.retain(|record| record.0 < new_year);
        content.records.extend(foreign.records.iter().filter(|record| record.0 >= new_year).cloned());
    }

    // A copy of a running archive is what a crash leaves: these writes are in the journal alone.
    let archive =
        Archive::open_in(&ours, Options::default(), EnvOptions { threads: false, ..EnvOptions::default() }).unwrap();
    for (stream, content) in run.streams.iter().zip(&mut run.model) {
        let points: Points = (0..7).map(|day| (new_year.plus_nanos(day * 86_400_000_000_000), -1.0)).collect();
        content.add_points(typed(&points));
        archive.put(stream, points).unwrap();
    }
    let crashed = tempfile::tempdir().unwrap();
    assert!(
        std::process::Command::new("cp")
            .arg("-R")
            .arg(ours.path().join("."))
            .arg(crashed.path())
            .status()
            .unwrap()
            .success()
    );
    drop(run.steps(crashed.path(), 100));
}

#[test]
fn write_that_would_become_a_file_for_every_day_of_centuries_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::open(&directory).unwrap();
    let raw = Raw::new(Time::from_seconds(0), Rate::new(1, 65_535), SampleType::I8, Tag::default(), vec![0; 60_000]);
    let refusal = archive.put(&"XX.SLOW..UHZ".parse().unwrap(), raw.unwrap()).unwrap_err().to_string();
    assert_eq!(refusal, "the RAW packets of one write cross 45510 midnights; the limit is 40000");
    assert_eq!(archive.streams(&Pattern::all()).unwrap(), []);
}
