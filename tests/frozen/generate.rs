//! Writes the samples of a new format version. What they must contain is noted from what goes in, not read back.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use riffstore::internals::archive::{Batch, ColdTask, EnvOptions, ItemWrites};
use riffstore::internals::disk::Address;
use riffstore::internals::file::{IndexShape, Mapped, read_meta};
use riffstore::internals::format::plan::{self, Step};
use riffstore::internals::format::{FORMAT_VERSION, control};
use riffstore::internals::model::{MeterKey, NANOS_PER_DAY, NANOS_PER_SECOND};
use riffstore::internals::mseed::Builder;
use riffstore::{Any, Archive, Options, Packet, Points, Rate, Raw, SampleType, Samples, Stream, StreamId, Table, Time};

use crate::common::Site;
use crate::facts::Facts;
use crate::{PLACE, copy_tree, dump, renaming, samples};

pub const BOILER: &str = "boiler/temperature";
const METER: &str = "b731a7d0-774b-012f-582a-482a14096e91";

struct Maker {
    archive: Archive,
    facts: Facts,
    random: Rng,
}

impl Maker {
    fn new(directory: &Path, index: IndexShape) -> Self {
        let clock = Arc::new(|| "2026-01-05T12:00:00Z".parse().unwrap());
        let env_options = EnvOptions { clock, index, threads: false, prewrite_bytes: 512, ..EnvOptions::default() };
        let archive = Archive::open_in(directory, Options::default(), env_options).unwrap();
        Self { archive, facts: Facts::default(), random: Rng::with_seed(1) }
    }

    fn put(&mut self, stream: &str, packet: impl Into<Packet>) {
        let (stream, packet): (Stream, Packet) = (stream.parse().unwrap(), packet.into());
        self.facts.add(&stream, &packet);
        self.archive.put(&stream, packet).unwrap();
    }

    fn walk(&mut self, count: usize) -> Vec<i32> {
        let mut level = 0;
        let step = |_| {
            level += self.random.i32(-20..=20);
            level
        };
        (0..count).map(step).collect()
    }

    /// Each kind of column is there, at a size at which sealing compresses it.
    fn points(&mut self, start: Time) {
        let second = |count: i64| start.plus_nanos(count * NANOS_PER_SECOND);
        let decimals = (0..).zip(self.walk(200)).map(|(index, level)| (second(index), f64::from(level) / 10.0));
        self.put(BOILER, Points::from_iter(decimals));
        let uneven =
            (0..200).map(|index| (second(400 + 3 * index + self.random.i64(0..3)), 1.0 + self.random.f64() / 1e6));
        let uneven = Points::from_iter(uneven.collect::<Vec<_>>());
        self.put("mast/wind", uneven);
        self.put("mast/wind", Points::from_iter([(start.plus_nanos(NANOS_PER_DAY + 1), f64::NAN)]));
    }

    /// As a plain PUT stores them: one point, a few, and a run.
    fn pairs(&mut self, start: Time) {
        let (stream, mut batch, mut second) =
            (METER.parse::<Stream>().unwrap(), Batch::default(), start.seconds() as u32);
        let StreamId::Uuid(uuid) = stream.id() else { panic!("{METER} is a UUID") };
        for count in [1, 3, 300] {
            let pairs: Vec<(u32, f32)> =
                (second..second + count).map(|second| (second, (second % 7) as f32 / 4.0)).collect();
            batch.push_records(
                uuid,
                &pairs
                    .iter()
                    .flat_map(|(second, value)| [second.to_le_bytes(), value.to_le_bytes()].concat())
                    .collect::<Vec<_>>(),
            );
            self.facts.add(
                &stream,
                &Points::from_iter(pairs.iter().map(|(second, value)| (Time::from_seconds((*second).into()), *value)))
                    .into(),
            );
            second += count;
        }
        self.archive.store(batch).stamp.unwrap();
    }

    fn raw(&mut self, start: Time) {
        use SampleType::{F32, F64, I8, I16, I32, I64};
        let rates = [
            Rate::new(100, 1),
            Rate::new(3, 1),
            Rate::new(1, 10),
            Rate::new(20, 1),
            Rate::new(20, 1),
            Rate::INDIVIDUAL,
        ];
        for ((minutes, sample_type), rate) in (0..).step_by(4).zip([I32, I16, I8, I64, F32, F64]).zip(rates) {
            let levels = self.walk(if sample_type == I32 { 600 } else { 5 });
            let data: Vec<u8> = levels
                .iter()
                .flat_map(|level| i64::from(*level).to_le_bytes()[..sample_type.size()].to_vec())
                .collect();
            let start = start.plus_nanos(minutes * 60 * NANOS_PER_SECOND);
            self.put("XX.RAW..HHZ", Raw::new(start, rate, sample_type, "M/S".parse().unwrap(), data).unwrap());
        }
        let picture =
            Any::new("JPEG".parse().unwrap(), start, start.plus_nanos(NANOS_PER_SECOND), &b"\xff\xd8\xff made up"[..]);
        self.put("XX.CAM..IMG", picture.unwrap());
    }

    fn miniseed(&mut self, start: Time) {
        let builder = |minutes: i64| {
            Builder::new("XX.SEED.00.BHZ".parse().unwrap(), start.plus_nanos(minutes * 60 * NANOS_PER_SECOND))
        };
        let series = [
            (builder(0), Samples::I32(self.walk(1500))),
            (builder(1).version3(), Samples::I32(self.walk(600))),
            (builder(2).record_bytes(256), Samples::F32(vec![0.5, -1.25])),
            (builder(3).version3().hertz(0.0), Samples::Text("a line of the log".into())),
        ];
        for record in series.iter().flat_map(|(builder, samples)| builder.records(samples).unwrap()) {
            self.put("XX.SEED.00.BHZ", record);
        }
    }

    fn items(&mut self, start: Time, round: u8) {
        let (mut writes, lines, blobs) = (ItemWrites::default(), Table::Lines(6), Table::Blobs(1));
        let blob_key = |key: i64| (key ^ i64::MIN).to_be_bytes().to_vec();
        let mut timeless = vec![(blobs, Vec::new(), String::new())];
        timeless.extend(
            [1, 2, 10 + i64::from(round)]
                .map(|key| (blobs, blob_key(key), format!("\0\0\0\x07blob {key} of round {round}"))),
        );
        timeless
            .extend((0..30).map(|number| (lines, b"123456789".to_vec(), format!("line {number} of round {round}"))));
        for (table, key, value) in timeless {
            writes.put(table, &key, value.as_bytes());
            self.facts.add_item(table, &key, 0, value.as_bytes());
        }
        writes.delete(blobs, &blob_key(2));
        self.facts.remove_item(blobs, &blob_key(2));
        let meter = |mid| MeterKey { cid: 7, mid, moid: 1, cap: MeterKey::cap_of(start), acq: 1000 + mid };
        for key in (-5..15).map(meter) {
            writes.put_stamped(Table::TStorage, &key.item_key(), key.stamp(), b"restored");
            self.facts.add_item(Table::TStorage, &key.item_key(), key.stamp().time().nanos(), b"restored");
        }
        self.archive.store(std::mem::take(&mut writes)).stamp.unwrap();
        writes.put(Table::TStorage, &meter(3).item_key(), b"put");
        let stamp = self.archive.store(writes).stamp.unwrap();
        self.facts.add_item(Table::TStorage, &meter(3).item_key(), stamp.time().nanos(), b"put");
    }

    fn everything(&mut self, start: &str, round: u8) {
        let start = start.parse().unwrap();
        [Self::points, Self::pairs, Self::raw, Self::miniseed].into_iter().for_each(|add| add(self, start));
        self.items(start, round);
    }
}

/// 2021 is plain, 2020 packed and 2019 moved.
fn sealed(target: &Path) {
    let site = Site::new();
    let mut maker = Maker::new(&site.path("data"), IndexShape::default());
    maker.everything("2021-03-01T10:00:00Z", 0);
    [Maker::raw, Maker::miniseed].into_iter().for_each(|add| add(&mut maker, "2020-02-29T10:00:00Z".parse().unwrap()));
    maker.miniseed("2019-12-31T10:00:00Z".parse().unwrap());
    let moving = ColdTask::Move { year: 2019, to: Address::Folder(site.path("place")) };
    for report in [maker.archive.compact(), maker.archive.pack(2020), maker.archive.run_cold(&moving)] {
        assert!(report.is_ok_and(|report| report.changed > 0 && report.findings.is_empty()));
    }
    maker.archive.close().unwrap();
    for (from, to) in [("data", "sealed"), ("place", "place")] {
        copy_tree(&site.path(from), &target.join(to), renaming(site.path("place").to_str().unwrap(), PLACE));
    }
    fs::write(target.join("sealed.contents"), maker.facts.to_string()).unwrap();
    site.ok("export --stream @tstorage --output backup");
    fs::copy(site.path("backup"), target.join("tstorage.backup")).unwrap();
}

/// Live files, a journal with frames that they have and frames that they lack, and a checkpoint that was cut off.
fn crashed(target: &Path) {
    let site = Site::new();
    let mut maker =
        Maker::new(&site.path("data"), IndexShape { page_items: 8, tail_bytes: 300, ..IndexShape::default() });
    let unlabelled = BOILER.parse::<Stream>().unwrap().id().into();
    let first = Packet::from(Points::from_iter([("2021-03-01".parse::<Time>().unwrap(), 0.25)]));
    maker.facts.add(&BOILER.parse().unwrap(), &first);
    maker.archive.put(&unlabelled, first).unwrap();
    for (round, start) in (0..).zip(["2021-03-01T10:00:00Z", "2021-03-01T12:00:00Z", "2021-03-01T11:00:00Z"]) {
        maker.archive.flush().unwrap();
        maker.everything(start, round);
    }
    let crashed = target.join("crashed");
    copy_tree(&site.path("data"), &crashed, |_, bytes| bytes);

    let path = Path::new("lines/6.section");
    let trailer = read_meta(&Mapped::open(&site.path("data").join(path)).unwrap()).unwrap().trailer;
    let step =
        Step::Grow { file_id: trailer.file_id, old: path.into(), new: path.into(), prior_len: trailer.used_bytes };
    fs::write(crashed.join(".riffstore/plan"), control::wrap(plan::MAGIC, &plan::encode(&[step]))).unwrap();
    fs::File::options().append(true).open(crashed.join(path)).unwrap().write_all(b"DATA\x40\0\0\0torn").unwrap();
    fs::write(target.join("crashed.contents"), maker.facts.to_string()).unwrap();
}

#[test]
#[ignore = "writes into the source tree; run it once, for a new format version"]
fn write_the_samples_of_this_version() {
    let target = samples(FORMAT_VERSION);
    assert!(!target.exists(), "{} is frozen", target.display());
    sealed(&target);
    crashed(&target);
    for archive in ["sealed", "crashed"] {
        fs::write(target.join(format!("{archive}.dump")), dump(&target.join(archive))).unwrap();
    }
}
