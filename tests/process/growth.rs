//! Ten times the job may cost about ten times the disk's work, in whatever order the data comes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use riffstore::internals::archive::EnvOptions;
use riffstore::internals::disk::{Call, SyncKind, WatchedDisk};
use riffstore::{Archive, Options, Packet, Points, Rate, Raw, SampleType, Stream, Tag, Time, Window, WriteBatch};

use super::meter::open_metered;
use crate::common::Site;
use crate::{DAY, NEW_YEAR, peak_mib, record, series, sized, timed, uuid};

/// Leaves room for a level more in an index. A quadratic cost gives up to 100.
const MOST_GROWTH: f64 = 15.0;
const PER_WRITE: u32 = 100;
const CHANNEL: &str = "XX.BACK..BHZ";

fn points(start: u32) -> Packet {
    let point = |(time, bits): (u32, u32)| (Time::from_seconds(time.into()), f32::from_bits(bits));
    series(start, PER_WRITE).into_iter().map(point).collect::<Points>().into()
}

/// A second's worth.
fn samples(start: u32) -> Packet {
    let data: Vec<u8> = (0..PER_WRITE).flat_map(|index| record(start ^ index).1.to_le_bytes()).collect();
    let (start, rate) = (Time::from_seconds(start.into()), Rate::new(PER_WRITE as u16, 1));
    Raw::new(start, rate, SampleType::I32, Tag::default(), data).unwrap().into()
}

fn count_records(archive: &Archive, stream: &Stream) -> usize {
    let count = |packet: riffstore::Result<Packet>| match packet.unwrap() {
        Packet::Points(points) => points.len(),
        Packet::Raw(raw) => raw.len(),
        other => panic!("{other:?}"),
    };
    archive.query(stream.id(), Window::ALL).unwrap().map(count).sum()
}

/// Calls `write` with the numbers up to `size`, and again up to ten times that. It returns the stream that it wrote to.
/// The cost takes in checkpoints on the way, a read before sealing, and sealing.
#[track_caller]
fn assert_linear(what: &str, size: u32, write: impl Fn(&Archive, u32) -> Stream) {
    let [usual, tenfold] = [size, 10 * size].map(|size| {
        let (site, start, mut streams) = (Site::new(), Instant::now(), Vec::new());
        let (archive, meter) = open_metered(&site.path("data"));
        for number in 0..size {
            streams.push(write(&archive, number));
            if number % 10 == 9 {
                archive.flush().unwrap();
            }
        }
        streams.dedup();
        assert_eq!(
            streams.iter().map(|stream| count_records(&archive, stream)).sum::<usize>() as u32,
            size * PER_WRITE
        );
        assert_eq!(archive.compact().unwrap().findings, []);
        [meter.operations.load(Relaxed) as f64, meter.bytes.load(Relaxed) as f64, start.elapsed().as_secs_f64()]
    });
    let [operations, bytes, time] = [0, 1, 2].map(|cost| tenfold[cost] / usual[cost]);
    println!(
        "{what}, {size} writes x10: operations x{operations:.1}, bytes x{bytes:.1}, time x{time:.1} ({:.2} s)",
        tenfold[2]
    );
    assert!(operations < MOST_GROWTH && bytes < MOST_GROWTH, "{what}: {usual:?} became {tenfold:?}");
}

fn put(archive: &Archive, stream: &str, packet: Packet) -> Stream {
    let stream = stream.parse().unwrap();
    archive.put(&stream, packet).map(|_| stream).unwrap()
}

fn import(archive: &Archive, stream: &str, packet: Packet) -> Stream {
    let stream = stream.parse().unwrap();
    archive.import(&stream, vec![packet]).map(|_| stream).unwrap()
}

#[test]
fn more_streams_and_more_records_cost_in_proportion() {
    assert_linear("streams", sized(50, 1000), |archive, number| put(archive, &uuid(number), points(NEW_YEAR)));
    let size = sized(100, 5000);
    assert_linear("points", size, |archive, number| put(archive, &uuid(0), points(NEW_YEAR + number * PER_WRITE)));
    assert_linear("samples", size, |archive, number| put(archive, CHANNEL, samples(NEW_YEAR + number)));
}

#[test]
fn import_into_many_streams_takes_one_plan() {
    let (site, plans) = (Site::new(), Arc::new(AtomicUsize::new(0)));
    let counter = Arc::clone(&plans);
    let disk = WatchedDisk::new(move |call, _| {
        counter.fetch_add((call == Call::Sync(SyncKind::Plan)).into(), Relaxed);
        Ok(())
    });
    let env_options = EnvOptions { disk, threads: false, ..EnvOptions::default() };
    let archive = Archive::open_in(site.path("data"), Options::default(), env_options).unwrap();
    let writes = (0..50).map(|number| (uuid(number).parse().unwrap(), vec![points(NEW_YEAR)]));
    assert_eq!(archive.write(WriteBatch::imported(writes.collect())).unwrap().stored, 50 * u64::from(PER_WRITE));
    assert_eq!((plans.load(Relaxed), site.files().len()), (1, 50));
}

#[test]
fn backfill_in_reverse_costs_in_proportion() {
    let back = |number: u32, step_seconds: u32| NEW_YEAR - (number + 1) * step_seconds;
    let size = sized(100, 5000);
    assert_linear("points in reverse", size, |archive, number| put(archive, &uuid(0), points(back(number, PER_WRITE))));
    assert_linear("samples in reverse", size, |archive, number| put(archive, CHANNEL, samples(back(number, 1))));
    assert_linear("imports in reverse", size, |archive, number| import(archive, CHANNEL, samples(back(number, 1))));
    let size = sized(40, 1000);
    assert_linear("days in reverse", size, |archive, number| put(archive, &uuid(0), points(back(number, DAY))));
    assert_linear("day files in reverse", size, |archive, number| import(archive, CHANNEL, points(back(number, DAY))));
}

#[test]
fn server_memory_does_not_follow_the_size_of_the_job() {
    const PER_PUT: u32 = 50_000;
    let [usual, tenfold] = [1, 10].map(|factor| {
        let (site, puts) = (Site::new(), factor * sized(6, 100));
        let server = site.serve_with(&format!("buffer_bytes = {}", sized(1, 32) << 20));
        let mut client = server.connect();
        timed(&format!("storing, sealing and reading {} records", puts * PER_PUT), || {
            (0..puts).for_each(|put| client.put(&uuid(0), &series(NEW_YEAR + put * PER_PUT, PER_PUT)));
            site.ok("compact");
            client.send(&crate::common::plain::get_request(&uuid(0), 0, u32::MAX));
            assert_eq!(client.read_u32(), puts * PER_PUT);
            (0..puts)
                .for_each(|put| assert!(client.read_records(PER_PUT) == series(NEW_YEAR + put * PER_PUT, PER_PUT)));
        });
        peak_mib(&server)
    });
    println!("peak memory: {usual} MiB, and {tenfold} MiB at ten times the size");
    // Holding the larger job would take more than this, at either size.
    assert!(tenfold < usual + sized(24, 128), "{usual} MiB became {tenfold} MiB");
}

#[test]
fn verify_takes_little_memory_for_each_file() {
    let (site, files) = (Site::new(), sized(3000, 100_000));
    let (archive, _) = open_metered(&site.path("data"));
    for first in (0..files).step_by(1000) {
        let readings = |number| (0..50).map(move |second| (Time::from_seconds(second), f64::from(number)));
        let write = |number| (uuid(number).parse().unwrap(), vec![readings(number).collect::<Points>().into()]);
        archive.write(WriteBatch::imported((first..first + 1000).map(write).collect())).unwrap();
    }
    archive.close().unwrap();
    let server = site.serve("");
    let before = peak_mib(&server);
    assert_eq!(site.ok("verify"), format!("{files} files, {} records: no damage\n", files * 50));
    let added_mib = peak_mib(&server) - before;
    println!("verifying {files} files added {added_mib} MiB");
    // A decoder's scratch space for each file would be 12 KiB.
    assert!(added_mib << 10 < 4 * files, "{added_mib} MiB");
}
