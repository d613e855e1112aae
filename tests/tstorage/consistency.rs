//! The promises about acq0, against a model that is a list of every acknowledged record.

use std::fs;
use std::path::Path;
use std::sync::Mutex;

use fastrand::Rng;
use riffstore::internals::archive::{EnvOptions, ItemWrites};
use riffstore::internals::model::MeterKey;
use riffstore::{Archive, Options, Table};

use super::peer::*;
use crate::common::{Site, files_under};
use crate::{connect, serve};

/// Values that collide often, and lie on both sides of zero, of midnight and of a new year.
fn random_field(rng: &mut Rng, field: usize) -> i64 {
    match (field, rng.u8(..12)) {
        (_, 0) => MIN[field] + rng.i64(0..2),
        (_, 1) => MAX[field] - rng.i64(0..3),
        (0, _) => rng.i64(0..4),
        (3, _) => NEW_YEAR + [-400, -1, 0, 1, 45][rng.usize(..5)] * DAY + rng.i64(-2..2),
        _ => rng.i64(-3..3),
    }
}

fn random_box(rng: &mut Rng, acqs: &[i64]) -> (Key, Key) {
    let (mut min, mut max) = (MIN, MAX);
    for field in 0..5 {
        let mut value = || match field {
            4 => rng.choice(acqs).map_or(0, |acq| acq + rng.i64(0..2)),
            _ => random_field(rng, field),
        };
        let (a, b) = (value(), value());
        match rng.u8(..4) {
            0 if a != b => (min[field], max[field]) = (a.min(b), a.max(b)),
            1 if a < MAX[field] => min[field] = a,
            2 if a > MIN[field] => max[field] = a,
            _ => {}
        }
    }
    (min, max)
}

struct Answer {
    min: Key,
    /// Trimmed to acq0.
    max: Key,
    records: Vec<Record>,
}

#[derive(Default)]
struct Model {
    records: Mutex<Vec<Record>>,
    answers: Mutex<Vec<Answer>>,
    /// The highest acq0 that was given, or one more than the highest acq that was acknowledged.
    watermark: Mutex<i64>,
}

impl Model {
    fn watermark(&self) -> i64 {
        *self.watermark.lock().unwrap()
    }

    fn raise(&self, acq: i64) {
        let mut watermark = self.watermark.lock().unwrap();
        *watermark = acq.max(*watermark);
    }

    fn put(&self, peer: &mut Peer, rng: &mut Rng) {
        self.put_by(rng, |records| peer.put(records));
    }

    /// `store` returns the lowest and the highest acq that it gave.
    fn put_by(&self, rng: &mut Rng, store: impl FnOnce(&[Record]) -> [i64; 2]) {
        let random_record = |rng: &mut Rng| {
            let key = [0, 1, 2, 3].map(|field| random_field(rng, field));
            ([key[0], key[1], key[2], key[3], 0], rng.u64(..).to_le_bytes().repeat(rng.usize(..30)))
        };
        let mut records: Vec<Record> = (0..rng.usize(1..12)).map(|_| random_record(rng)).collect();
        records.sort();
        records.dedup_by_key(|(key, _)| *key);
        rng.shuffle(&mut records);
        let floor = self.watermark();
        let [acq, highest] = store(&records);
        assert!(floor <= acq && acq == highest, "acq {acq} to {highest}, after {floor} was promised");
        self.raise(acq + 1);
        self.records.lock().unwrap().extend(records.into_iter().map(|(key, payload)| (with(key, 4, acq), payload)));
    }

    fn get(&self, peer: &mut Peer, rng: &mut Rng) {
        let acqs: Vec<_> = self.records.lock().unwrap().iter().map(|(key, _)| key[4]).collect();
        let ((min, max), floor) = (random_box(rng, &acqs), self.watermark());
        let promised = rng.bool().then(|| peer.get_acq(min, max));
        let max = with(max, 4, promised.filter(|acq0| *acq0 > min[4]).unwrap_or(max[4]));
        let (records, acq0) = peer.get(min, max);
        assert!(floor.min(max[4]) <= acq0 && acq0 <= max[4], "acq0 {acq0} for the end {}, after {floor}", max[4]);
        self.raise(acq0);
        self.answers.lock().unwrap().push(Answer { min, max: with(max, 4, acq0), records });
    }

    /// With no PUT under way: each answer so far is what the model has now, and some are asked for again.
    fn check(&self, peer: &mut Peer, rng: &mut Rng, repeats: usize) {
        let (records, answers) = (sorted(self.records.lock().unwrap().clone()), self.answers.lock().unwrap());
        let inside = |min, max| records.iter().filter(move |(key, _)| contains(min, max, *key));
        assert!(peer.all().iter().eq(inside(MIN, MAX)));
        for Answer { min, max, records } in answers.iter() {
            assert!(records.iter().eq(inside(*min, *max)), "{min:?} to {max:?}");
        }
        for Answer { min, max, records } in rng.choose_multiple(answers.iter(), repeats) {
            if min[4] < max[4] {
                assert!(peer.get(*min, *max) == (records.clone(), max[4]), "again {min:?} to {max:?}");
            }
        }
    }

    /// Three writers and two readers, while `meanwhile` runs.
    fn crowd(&self, address: std::net::SocketAddr, rng: &mut Rng, meanwhile: impl FnOnce(&mut Rng)) {
        std::thread::scope(|scope| {
            for work in [Self::put, Self::put, Self::put, Self::get, Self::get] {
                let (mut peer, mut rng) = (Peer::connect(address), rng.fork());
                scope.spawn(move || (0..8).for_each(|_| work(self, &mut peer, &mut rng)));
            }
            meanwhile(rng);
        });
    }

    fn assert_answers_were_telling(&self) {
        let answers = self.answers.lock().unwrap();
        assert!(answers.iter().filter(|answer| !answer.records.is_empty()).count() > answers.len() / 4);
    }
}

/// What a PUT does. The listener's own needs the archive's threads.
fn put_directly(archive: &Archive, records: &[Record]) -> [i64; 2] {
    let mut writes = ItemWrites::default();
    for ([cid, mid, moid, cap, _], payload) in records {
        let key = MeterKey { cid: *cid as i32, mid: *mid, moid: *moid as i32, cap: *cap, acq: 0 };
        writes.put(Table::TStorage, &key.item_key(), payload);
    }
    [MeterKey::acq_of(archive.store(writes).stamp.unwrap()); 2]
}

/// What a killed process leaves, if nothing is being written.
fn copy_tree(from: &Path, to: &Path) {
    for file in files_under(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(file, target).unwrap();
    }
}

#[test]
fn trimmed_get_repeats_across_flush_compact_restart_crash_and_clock_steps() {
    for seed in 0..2 {
        let (site, clock, model) = (Site::new(), Clock::at(NEW_YEAR), Model::default());
        let (mut rng, mut directory) = (Rng::with_seed(seed), site.path("data"));
        let mut options = Options::default();
        options.buffer_bytes = [options.buffer_bytes, 64 << 10][seed as usize];
        let start = |directory: &Path| Local::start_with(directory, options.clone(), clock.env_options());
        let step = |rng: &mut Rng| clock.step([-DAY, -SECOND, 1, 30 * SECOND, DAY][rng.usize(..5)]);
        let mut server = start(&directory);
        for round in 0..12 {
            model.crowd(server.address, &mut rng, |rng| {
                step(rng);
                match rng.u8(..3) {
                    0 => server.archive().flush().unwrap(),
                    1 => assert_eq!(server.archive().compact().unwrap().findings, []),
                    _ => {}
                }
                step(rng);
            });
            if round % 3 > 0 {
                server.stop();
                if round % 3 == 2 {
                    // The last thing before the crash is a promise about a time that no record has.
                    // It has no threads, which would change the tree while that is copied.
                    let doomed = Local::start(&directory, EnvOptions { threads: false, ..clock.env_options() });
                    model.put_by(&mut rng, |records| put_directly(doomed.archive(), records));
                    clock.step(3 * DAY);
                    model.raise(doomed.connect().get_acq(MIN, MAX));
                    let image = site.path(&format!("crash-{round}"));
                    copy_tree(&std::mem::replace(&mut directory, image.clone()), &image);
                    doomed.stop();
                }
                clock.step(-2 * DAY);
                server = start(&directory);
            }
            model.check(&mut server.connect(), &mut rng, 10);
        }
        model.check(&mut server.connect(), &mut rng, usize::from(u8::MAX));
        model.assert_answers_were_telling();
        assert_eq!(server.archive().verify().unwrap().findings, []);
        server.stop();
    }
}

#[test]
fn trimmed_get_repeats_across_kills_of_the_process() {
    let (site, model, mut rng) = (Site::new(), Model::default(), Rng::with_seed(7));
    for round in 0..4 {
        let server = serve(&site, if round % 2 == 0 { "" } else { "--sync 1s" });
        model.check(&mut connect(&server), &mut rng, 20);
        model.crowd(server.listener("TStorage"), &mut rng, |_| drop(site.ok(["flush", "compact"][round / 2])));
        server.kill();
    }
    model.check(&mut connect(&serve(&site, "")), &mut rng, 100);
    model.assert_answers_were_telling();
}

#[test]
fn random_boxes_over_many_records_match_a_search_of_all() {
    let (site, mut rng) = (Site::new(), Rng::with_seed(3));
    let server = Local::start(&site.path("data"), Clock::at(NEW_YEAR).env_options());
    let (mut peer, mut records, acqs) = (server.connect(), Vec::new(), [i64::MIN, -9, 0, 4, 7, NEW_YEAR - 1]);
    // Some are sealed, some appended and some still in memory.
    for part in 0..3_u64 {
        let random_record = |number: u64| {
            let key = [0, 1, 2, 3, 4]
                .map(|field| if field < 4 { random_field(&mut rng, field) } else { acqs[rng.usize(..6)] });
            (key, crate::noise(part << 32 | number, 200))
        };
        let new: Vec<Record> = (0..3000).map(random_record).collect();
        peer.puta(&new);
        records.extend(new);
        match part {
            0 => drop(server.archive().compact().unwrap()),
            1 => server.archive().flush().unwrap(),
            _ => {}
        }
    }
    let (records, mut found) = (sorted(records), 0);
    for _ in 0..150 {
        let (min, max) = random_box(&mut rng, &acqs);
        let answer = peer.get(min, max).0;
        assert!(answer.iter().eq(records.iter().filter(|(key, _)| contains(min, max, *key))), "{min:?} to {max:?}");
        found += usize::from(!answer.is_empty());
    }
    assert!(found > 75, "{found}");
}
