//! Cold years in a folder. `tests/interop/test_cold.py` does the same with a real object store.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::fs;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use common::plain::Plain;
use common::{Site, files_under};
use riffstore::internals::archive::{ColdTask, EnvOptions, Interest, Order};
use riffstore::internals::disk::{Address, Call, WatchedDisk};
use riffstore::internals::model::Stamp;
use riffstore::internals::mseed::Builder;
use riffstore::internals::server::{Limits, Server};
use riffstore::{Archive, Channel, Coverage, Error, Options, Packet, Points, Report, Samples, Stream, Time, Window};

const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";
/// 2012-01-01.
const NEW_YEAR: i64 = 1_325_376_000;
const DAY: i64 = 86_400;

fn at(seconds: i64) -> Time {
    Time::from_seconds(NEW_YEAR + seconds)
}

fn boiler() -> Stream {
    "boiler".parse().unwrap()
}

fn channel() -> Channel {
    "II.BFO.00.BHZ".parse().unwrap()
}

fn points(pairs: &[(i64, f32)]) -> Points {
    pairs.iter().map(|&(seconds, value)| (at(seconds), value)).collect()
}

/// Four seconds at 25 Hz.
fn record(seconds: i64) -> Packet {
    let samples = Samples::I32(vec![seconds as i32; 100]);
    Builder::new(channel(), at(seconds)).hertz(25.0).record_bytes(512).record(&samples).unwrap().into()
}

fn read(archive: &Archive, stream: &Stream, window: Window) -> riffstore::Result<Vec<Packet>> {
    archive.query(stream.id(), window)?.collect()
}

fn values(archive: &Archive) -> Vec<f64> {
    let mut values = Vec::new();
    for packet in read(archive, &boiler(), Window::ALL).unwrap() {
        let Packet::Points(points) = packet else { panic!("{packet:?}") };
        values.extend(points.iter().map(|point| point.value.to_f64()));
    }
    values
}

/// What a subscription to everything gets before it is live.
fn backlog(archive: &Archive, order: Order) -> Vec<Packet> {
    let all = Interest { window: Window::ALL, after: Stamp::BEFORE_ALL };
    let (mut subscription, mut got) = (archive.subscribe_with(order, all, Box::new(move |_| Some(all))), Vec::new());
    while !subscription.is_live() {
        got.extend(subscription.next_batch().unwrap().into_iter().flat_map(|delivery| delivery.packets));
    }
    got
}

fn shelf(site: &Site) -> Address {
    Address::Folder(site.path("shelf"))
}

#[track_caller]
fn perform(archive: &Archive, task: ColdTask) -> Report {
    let report = archive.run_cold(&task).unwrap();
    assert_eq!(report.findings, []);
    report
}

fn move_2012(site: &Site, archive: &Archive) -> Report {
    perform(archive, ColdTask::Move { year: 2012, to: shelf(site) })
}

fn sync(site: &Site, archive: &Archive) -> Report {
    perform(archive, ColdTask::Sync { to: shelf(site) })
}

fn follower(site: &Site) -> Archive {
    let env_options = EnvOptions { threads: false, ..EnvOptions::default() };
    Archive::follow(&shelf(site), Duration::MAX, &site.path("scratch"), Options::default(), env_options).unwrap()
}

fn objects(site: &Site) -> Vec<PathBuf> {
    files_under(&site.path("shelf/files"))
}

/// `on_open` hears of each file that is opened. A folder opens an object for each read.
fn watched(site: &Site, on_open: impl Fn(&Path) + Send + Sync + 'static) -> Archive {
    let disk = WatchedDisk::new(move |call, path| {
        if let Call::Open(_) = call {
            on_open(path);
        }
        Ok(())
    });
    Archive::open_in(site.path("data"), Options::default(), EnvOptions { disk, ..EnvOptions::default() }).unwrap()
}

fn plain(site: &Site) -> Archive {
    Archive::open(site.path("data")).unwrap()
}

#[test]
fn year_is_moved_served_and_recalled_byte_for_byte_with_or_without_a_server() {
    for has_server in [false, true] {
        let site = Site::new();
        let csv = "time,value\n2011-12-31T23:59:59Z,1\n2012-01-01T00:00:00Z,2\n2012-07-01T00:00:00Z,3\n";
        site.write("in.csv", csv);
        site.ok(&format!("import --stream {UUID} in.csv"));
        let contents = || site.files().into_iter().map(|name| (fs::read(site.path("data").join(&name)).unwrap(), name));
        let (original, streams): (Vec<_>, _) = (contents().collect(), site.ok("streams"));
        let server = has_server.then(|| site.serve(""));

        let place = site.path("shelf").display().to_string();
        assert_eq!(site.ok("cold move 2012 --to shelf"), format!("moved 2 files with 2 records to {place}\n"));
        assert_eq!(site.files(), [&original[0].1, "2012.cold"]);
        assert_eq!(fs::read_dir(site.path("data/2012")).unwrap().count(), 0);
        assert_eq!(site.ok(&format!("export --stream {UUID}")), csv);
        assert_eq!(site.ok("streams"), streams);
        assert_eq!(site.ok("verify"), "3 files, 3 records: no damage\n");
        let years: serde_json::Value = serde_json::from_str(&site.ok("cold list --json")).unwrap();
        assert_eq!((&years[0]["local_files"], &years[1]["cold_files"]), (&1.into(), &2.into()));
        assert_eq!(years[1]["place"], place);
        if let Some(server) = &server {
            let second = NEW_YEAR as u32;
            assert_eq!(server.connect().get(UUID, second - 1, second + 60).len(), 2);
        }

        assert_eq!(site.ok("cold recall 2012"), "recalled 2 files with 2 records\n");
        assert_eq!(contents().collect::<Vec<_>>(), original);
        assert_eq!(site.ok(&format!("export --stream {UUID}")), csv);
    }
}

#[test]
fn place_that_is_away_fails_reads_by_name_but_neither_listings_nor_writes() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let archive = plain(&site);
    archive.put_all(&stream, vec![record(-DAY), record(0), record(4), record(365 * DAY)]).unwrap();
    move_2012(&site, &archive);
    let listed = archive.streams(&"*".parse().unwrap()).unwrap();
    drop(archive);
    fs::rename(site.path("shelf"), site.path("in-the-safe")).unwrap();

    let archive = plain(&site);
    let year = Window::new(at(0), at(366 * DAY));
    for error in [read(&archive, &stream, year).unwrap_err(), archive.segments(stream.id(), year).unwrap_err()] {
        assert!(error.to_string().starts_with(&format!("the year 2012 is at {}, and", shelf(&site))), "{error}");
    }
    assert_eq!(archive.streams(&"*".parse().unwrap()).unwrap(), listed);
    assert_eq!(archive.channels(Window::new(at(200 * DAY), at(400 * DAY))).unwrap(), [channel()]);
    assert_eq!(archive.span(channel()).unwrap().unwrap().start, at(-DAY));
    assert_eq!(read(&archive, &stream, Window::new(at(-DAY), at(0))).unwrap(), [record(-DAY)]);
    assert_eq!(read(&archive, &stream, Window::new(at(366 * DAY), at(367 * DAY))).unwrap(), []);
    assert_eq!(archive.verify().unwrap().findings.len(), 1);
    for task in [ColdTask::Recall { year: 2012 }, ColdTask::Move { year: 2012, to: shelf(&site) }] {
        assert!(matches!(archive.run_cold(&task), Err(Error::Cold { year: 2012, .. })));
    }
    assert!(matches!(archive.import(&stream, vec![record(4)]), Err(Error::Cold { .. })));
    assert_eq!(archive.put_all(&stream, vec![record(4), record(8)]).unwrap().stored, 2);

    fs::rename(site.path("in-the-safe"), site.path("shelf")).unwrap();
    let each_once = [0, 4, 8, 365 * DAY].map(record);
    assert_eq!(read(&archive, &stream, year).unwrap(), each_once);
    perform(&archive, ColdTask::Recall { year: 2012 });
    assert_eq!(read(&archive, &stream, year).unwrap(), each_once);
}

#[test]
fn late_data_is_served_after_what_is_cold_and_merged_by_the_next_move() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let archive = plain(&site);
    archive.put(&boiler(), points(&[(0, 1.0), (5 * DAY, 3.0), (100 * DAY, 6.0)])).unwrap();
    archive.put_all(&stream, vec![record(0), record(8)]).unwrap();
    move_2012(&site, &archive);

    archive.put(&boiler(), points(&[(DAY, 2.0), (5 * DAY, 4.0)])).unwrap();
    let stored = archive.put_all(&stream, vec![record(4), record(8)]).unwrap();
    assert_eq!((stored.stored, stored.duplicate), (1, 1));
    archive.flush().unwrap();
    archive.put(&boiler(), points(&[(5 * DAY, 5.0)])).unwrap();
    let check = || {
        assert_eq!(values(&archive), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
        assert_eq!(archive.query_points(boiler().id(), Window::ALL).unwrap().total(), 6);
        let segments = archive.segments(stream.id(), Window::ALL).unwrap();
        let segments: Vec<_> = segments.iter().map(|one| (one.coverage, one.start, one.end)).collect();
        assert_eq!(segments, [(Coverage::Data, at(0), at(12))]);
        assert_eq!(archive.coverage(stream.id(), Window::ALL).and_then(|coverage| coverage.spans()).unwrap().len(), 1);
        for order in [Order::Time, Order::Arrival] {
            assert_eq!(backlog(&archive, order), if order == Order::Time { [0, 4, 8] } else { [0, 8, 4] }.map(record));
        }
    };
    check();
    assert_eq!(move_2012(&site, &archive).changed, 2, "the file of April had no late data");
    assert_eq!(site.files(), ["2012.cold"]);
    assert_eq!(archive.years().unwrap()[0].cold_files, 3);
    check();
}

#[test]
fn file_that_is_written_to_while_it_is_copied_stays() {
    let (site, writer) = (Site::new(), Arc::new(OnceLock::<Weak<Archive>>::new()));
    let (seen, late) = (Arc::clone(&writer), Mutex::new(Some(points(&[(1, 2.0)]))));
    let archive = Arc::new(watched(&site, move |path| {
        if path.to_str().unwrap().ends_with(".json.partial")
            && let Some(points) = late.lock().unwrap().take()
        {
            seen.get().unwrap().upgrade().unwrap().put(&boiler(), points).unwrap();
        }
    }));
    writer.set(Arc::downgrade(&archive)).unwrap();
    archive.put(&boiler(), points(&[(0, 1.0), (100 * DAY, 3.0)])).unwrap();

    let report = archive.run_cold(&ColdTask::Move { year: 2012, to: shelf(&site) }).unwrap();
    assert_eq!((report.files, report.changed, report.findings.len()), (2, 1, 1));
    assert_eq!(values(&archive), [1.0, 2.0, 3.0]);
    assert_eq!(move_2012(&site, &archive).changed, 1);
    assert_eq!(values(&archive), [1.0, 2.0, 3.0]);
}

#[test]
fn read_that_began_before_a_move_or_recall_ends_whole() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let (archive, records) = (plain(&site), Vec::from_iter((0..100).map(|day| record(day * DAY))));
    archive.import(&stream, records.clone()).unwrap();
    let before_move = archive.query(stream.id(), Window::ALL).unwrap();
    move_2012(&site, &archive);
    let before_recall = archive.query(stream.id(), Window::ALL).unwrap();
    assert_eq!(before_move.map(Result::unwrap).collect::<Vec<_>>(), records);
    perform(&archive, ColdTask::Recall { year: 2012 });
    assert_eq!(before_recall.map(Result::unwrap).collect::<Vec<_>>(), records);
}

#[test]
fn ten_cold_minutes_cost_at_most_four_reads() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let archive = plain(&site);
    archive.import(&stream, (0..2 * DAY).step_by(4).map(record).collect()).unwrap();
    move_2012(&site, &archive);
    drop(archive);
    for start in [0, 30_000, 50_004, DAY - 300] {
        let reads = Arc::new(AtomicUsize::new(0));
        let (counter, place) = (Arc::clone(&reads), site.path("shelf"));
        let archive = watched(&site, move |path| _ = counter.fetch_add(path.starts_with(&place).into(), Relaxed));
        let expected: Vec<_> = (start..start + 600).step_by(4).map(record).collect();
        let window = Window::new(at(start), at(start + 600));
        assert_eq!(read(&archive, &stream, window).unwrap(), expected);
        assert!((1..=4).contains(&reads.swap(0, Relaxed)), "from second {start}");
        assert_eq!(read(&archive, &stream, window).unwrap(), expected);
        assert_eq!(reads.load(Relaxed), 0, "the second time it is cached");
    }
}

#[test]
fn no_protocol_reads_a_cold_file_on_a_thread_that_serves_other_clients() {
    let (site, may_block) = (Site::new(), Arc::new(Mutex::new(Vec::new())));
    let (seen, place) = (Arc::clone(&may_block), site.path("shelf"));
    let archive = watched(&site, move |path| {
        if let (true, Ok(runtime)) = (path.starts_with(&place), tokio::runtime::Handle::try_current()) {
            // The runtime refuses this on its workers, and allows it on its blocking pool.
            let waited = std::panic::catch_unwind(AssertUnwindSafe(|| runtime.block_on(async {})));
            seen.lock().unwrap().push(waited.is_ok());
        }
    });
    archive.put(&UUID.parse().unwrap(), points(&[(0, 1.0)])).unwrap();
    archive.put(&channel().into(), record(0)).unwrap();
    move_2012(&site, &archive);
    let mut server = Server::with_limits(archive, Limits::default()).unwrap();

    let mut binary = Plain::connect(server.listen("127.0.0.1:0").unwrap());
    assert_eq!(binary.get(UUID, NEW_YEAR as u32, NEW_YEAR as u32 + 60).len(), 1);
    let mut http = Plain::connect(server.listen_http("127.0.0.1:0").unwrap());
    let query = "net=II&sta=BFO&loc=00&cha=BHZ&start=2012-01-01&end=2012-01-02";
    http.send(
        format!("GET /fdsnws/dataselect/1/query?{query} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            .as_bytes(),
    );
    assert!(http.read_to_end().unwrap().starts_with(b"HTTP/1.1 200"));
    assert_eq!(*may_block.lock().unwrap(), [true, true]);
    server.stop().unwrap();
}

#[test]
fn flipped_bit_in_a_cold_file_is_never_served_nor_recalled() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let archive = plain(&site);
    archive.put_all(&stream, vec![record(0), record(DAY)]).unwrap();
    move_2012(&site, &archive);
    let object = &objects(&site)[0];
    let sound = fs::read(object).unwrap();
    let mut damaged = sound.clone();
    damaged[300] ^= 1;
    fs::write(object, damaged).unwrap();

    assert!(read(&archive, &stream, Window::ALL).unwrap_err().to_string().contains("checksum"));
    assert_eq!(archive.verify().unwrap().findings.iter().map(|finding| &finding.path).collect::<Vec<_>>(), [object]);
    let report = archive.run_cold(&ColdTask::Recall { year: 2012 }).unwrap();
    assert_eq!((report.changed, &report.findings[0].path), (1, object));

    fs::write(object, sound).unwrap();
    assert_eq!(read(&archive, &stream, Window::ALL).unwrap(), [record(0), record(DAY)]);
}

#[test]
fn damaged_file_is_not_moved_and_a_damaged_copy_is_not_relied_on() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let archive = plain(&site);
    archive.import(&stream, vec![record(0), record(DAY)]).unwrap();
    sync(&site, &archive);
    let damaged_original = site.files().remove(1);
    for path in [objects(&site).remove(0), site.path("data").join(&damaged_original)] {
        let mut bytes = fs::read(&path).unwrap();
        bytes[300] ^= 1;
        fs::write(path, bytes).unwrap();
    }
    assert_eq!(archive.run_cold(&ColdTask::Move { year: 2012, to: shelf(&site) }).unwrap().changed, 1);
    assert_eq!(site.files(), [&damaged_original, "2012.cold"]);
    assert_eq!(read(&archive, &stream, Window::new(at(0), at(DAY))).unwrap(), [record(0)]);
}

#[test]
fn purge_says_that_it_cannot_reach_a_moved_year() {
    let site = Site::new();
    let archive = plain(&site);
    archive.put(&boiler(), points(&[(-1, 1.0), (0, 2.0)])).unwrap();
    move_2012(&site, &archive);
    let report = archive.purge(&"boiler".parse().unwrap(), Window::ALL).unwrap();
    assert_eq!(report.records, 1);
    assert!(report.findings[0].problem.contains("cold recall 2012"), "{report:?}");
    assert_eq!(values(&archive), [2.0]);
}

#[test]
fn mistakes_are_refused_and_change_nothing() {
    let site = Site::new();
    site.write("in.csv", "time,value\n2012-01-01T00:00:00Z,2\n");
    site.ok("import --stream boiler in.csv");
    let refused = |arguments, code, message| {
        let (files, ran) = (site.files(), site.run(arguments));
        assert!(ran.code == code && ran.stderr.contains(message) && !ran.stderr.contains("hunter2"), "{ran:?}");
        assert_eq!(site.files(), files);
    };
    refused("cold move 2013 --to shelf", 1, "no data of 2013");
    refused("cold move 2012 --to data/2012", 1, "inside the archive");
    refused("cold move 2012 --to in.csv", 1, "in.csv");
    refused("cold move 2012 --to s3://me:hunter2@bucket", 2, "s3://BUCKET/PREFIX");
    refused("cold recall 2012", 1, "has not been moved");
    refused("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --read-only shelf", 1, "no manifest");
    site.write("bad.toml", "[s3]\nsecret_access_key = hunter2\n");
    refused("cold list --config bad.toml", 1, "line 2");
    site.ok("cold move 2012 --to shelf");
    refused("cold move 2012 --to elsewhere", 1, "recall it first");
    let ran = site.run("cold pack 2012");
    assert!(ran.code == 3 && ran.stdout.contains("cold recall 2012"), "{ran:?}");

    let marker = fs::read_to_string(site.path("data/2012.cold")).unwrap();
    site.write("data/2012.cold", marker.replace("\"meta\": \"4d", "\"meta\": \"4c"));
    refused("streams", 1, "2012.cold");
    fs::copy(&files_under(&site.path("shelf/manifests"))[0], site.path("data/2012.cold")).unwrap();
    assert_eq!(site.ok("export --stream boiler"), "time,value\n2012-01-01T00:00:00Z,2\n");
}

#[test]
fn reader_sees_each_generation_of_every_writer_once() {
    let (site, stream) = (Site::new(), Stream::from(channel()));
    let (first, second) = (plain(&site), Archive::open(site.path("second")).unwrap());
    first.import(&boiler(), vec![points(&[(0, 1.0)]).into()]).unwrap();
    second.import(&stream, vec![record(0)]).unwrap();
    assert_eq!((sync(&site, &first).changed, sync(&site, &first).changed), (1, 0));
    let reader = follower(&site);
    assert_eq!(values(&reader), [1.0]);
    assert!(reader.put(&boiler(), points(&[(0, 9.0)])).unwrap_err().to_string().contains("only reads"));

    first.put(&boiler(), points(&[(DAY, 2.0)])).and_then(|_| first.flush()).unwrap();
    assert_eq!((sync(&site, &first).changed, sync(&site, &second).changed), (0, 1), "the file is not sealed now");
    reader.tick().unwrap();
    assert_eq!(values(&reader), [1.0]);
    assert_eq!(backlog(&reader, Order::Time), [record(0)]);

    first.compact().unwrap();
    sync(&site, &first);
    assert_eq!(objects(&site).len(), 3, "the old generation is kept for readers that have not looked yet");
    reader.tick().unwrap();
    assert_eq!(values(&reader), [1.0, 2.0]);
    sync(&site, &first);
    assert_eq!(objects(&site).len(), 2);

    second.import(&boiler(), vec![points(&[(DAY, 3.0)]).into()]).unwrap();
    sync(&site, &second);
    reader.tick().unwrap();
    assert!(read(&reader, &boiler(), Window::ALL).unwrap_err().to_string().contains("must have one writer"));
    assert_eq!(read(&reader, &stream, Window::ALL).unwrap(), [record(0)]);
}

#[test]
fn copy_of_an_archive_cannot_delete_what_the_original_has_moved() {
    let site = Site::new();
    let (original, copy) = (plain(&site), Archive::open(site.path("copy")).unwrap());
    original.put(&boiler(), points(&[(0, 1.0)])).unwrap();
    move_2012(&site, &original);
    fs::copy(site.path("data/.riffstore/writer"), site.path("copy/.riffstore/writer")).unwrap();
    for value in [2.0, 3.0, 4.0] {
        copy.put(&boiler(), points(&[(0, value)])).and_then(|_| copy.compact()).unwrap();
        let findings = copy.run_cold(&ColdTask::Sync { to: shelf(&site) }).unwrap().findings;
        assert!(matches!(&findings[..], [only] if only.problem.contains("its copy stays")), "{findings:?}");
    }
    assert_eq!(values(&original), [1.0]);
}

#[test]
fn an_acq_in_the_future_does_not_take_a_followers_stamps_there() {
    use riffstore::internals::model::MeterKey;
    let (site, mut writes) = (Site::new(), riffstore::internals::archive::ItemWrites::default());
    let archive = Archive::open(site.path("data")).unwrap();
    let key = MeterKey { acq: MeterKey::cap_of("2200-01-01".parse().unwrap()), ..MeterKey::default() };
    writes.put_stamped(riffstore::Table::TStorage, &key.item_key(), key.stamp(), b"");
    archive.store(writes).stamp.unwrap();
    archive.compact().unwrap();
    assert_eq!(sync(&site, &archive).changed, 1);
    assert!(follower(&site).horizon() < key.stamp());
}
