//! A packed year answers as it did before.

use std::process::Command;

use riffstore::internals::archive::{Interest, Order};
use riffstore::internals::format::PACKED;
use riffstore::internals::model::Stamp;
use riffstore::{Any, Pattern, Points, Rate, Raw, SampleType, Tag};

use super::*;

fn series(start: i64, count: i32, quality: u8) -> Vec<MiniSeed> {
    let samples = Samples::I32((0..count).map(|index| index * 37 % 101 + i32::from(quality)).collect());
    builder(start).record_bytes(512).publication_version(quality).records(&samples).unwrap()
}

/// Two qualities that start together, a gap, a midnight, RAW samples, points and an image.
fn mixed() -> Vec<Packet> {
    let records = [series(0, 20_000, 2), series(0, 1500, 4), series(DAY - 900 * SECOND, 2000, 2)].concat();
    let data: Vec<u8> = (0..3000_i16).flat_map(i16::to_le_bytes).collect();
    let others: [Packet; 3] = [
        Raw::new(at(30_000 * SECOND), Rate::new(3, 1), SampleType::I16, Tag::default(), data).unwrap().into(),
        Any::new(Tag::default(), at(700 * SECOND), at(701 * SECOND), vec![1, 2]).unwrap().into(),
        Points::from_iter([(at(25_000 * SECOND), 1.5)]).into(),
    ];
    records.into_iter().map(Packet::from).chain(others).collect()
}

impl Store {
    fn packed_files(&self) -> Vec<bool> {
        self.chunks(b"HEAD").iter().map(|heads| heads.iter().any(|head| head[2] == PACKED)).collect()
    }

    /// All that a reader can tell.
    fn answers(&self) -> String {
        let windows = [Window::ALL, window(5000 * SECOND, 5600 * SECOND), window(DAY, DAY + 1), window(0, 1)];
        let reads = windows.map(|window| (self.packets(window), self.archive.segments(stream().id(), window).unwrap()));
        let info = self.archive.streams(&Pattern::all()).unwrap().remove(0);
        format!("{:?}", (reads, info.first, info.last, info.records, info.kinds, self.arrivals(Stamp::default())))
    }

    fn arrivals(&self, after: Stamp) -> Vec<(Stamp, Vec<Packet>)> {
        let interest = Interest { window: Window::ALL, after };
        let mut subscription = self.archive.subscribe_with(Order::Arrival, interest, Box::new(move |_| Some(interest)));
        let batches = std::iter::repeat_with(|| subscription.next_batch().unwrap()).take(20);
        batches.flatten().map(|delivery| (delivery.stamp, delivery.packets)).collect()
    }
}

#[test]
fn packing_changes_no_answer_and_unpacking_restores_the_chunks() {
    let store = Store::with(&mixed()).sealed();
    let (answers, chunks, arrivals) = (store.answers(), store.chunks(b"DATA"), store.arrivals(Stamp::default()));
    assert_eq!(arrivals.len(), mixed().len() - 1);
    let report = store.archive.pack(2021).unwrap();
    assert_eq!((report.files, report.changed, store.packed_files()), (2, 2, vec![true, true]));
    assert_eq!(store.answers(), answers);
    assert_eq!(store.arrivals(arrivals[9].0), arrivals[10..]);
    assert_eq!(store.archive.verify().unwrap().findings, []);
    assert_eq!(store.archive.import(&stream(), mixed()).unwrap().stored, 0);
    assert_eq!(store.archive.pack(2021).unwrap().changed, 0);

    assert_eq!(store.archive.unpack(2021).unwrap().changed, 2);
    assert_eq!((store.chunks(b"DATA"), store.answers()), (chunks, answers));
}

#[test]
fn late_data_and_purges_leave_a_file_packed_and_like_a_plain_one() {
    let [plain, packed] = [(), ()].map(|()| Store::with(&mixed()));
    packed.archive.pack(2021).unwrap();
    for store in [&plain, &packed] {
        let late = [series(0, 900, 3), series(5100 * SECOND, 900, 2)].concat();
        store.archive.put_all(&stream(), late.into_iter().map(Packet::from).collect()).unwrap();
    }
    let is_like_plain = |store: &Store| {
        assert_eq!((store.packets(Window::ALL), store.coverage()), (plain.packets(Window::ALL), plain.coverage()));
    };
    let packed = packed.check(is_like_plain);
    assert_eq!((packed.packed_files(), packed.archive.pack(2021).unwrap().changed), (vec![true, true], 0));
    let purge = |store: &Store| store.archive.purge(&Pattern::all(), window(9000 * SECOND, 30_100 * SECOND)).unwrap();
    assert_eq!(purge(&packed).records, purge(&plain).records);
    assert_eq!(packed.check(is_like_plain).packed_files(), [true, true]);
}

#[test]
fn damage_costs_one_pack_and_a_lost_index_costs_nothing() {
    let records = series(0, 20_000, 2);
    for in_first_pack in [true, false] {
        let store = Store::with(&records);
        store.archive.pack(2021).unwrap();
        let store = store.sealed();
        let (arrivals, Store { archive, site }) = (store.arrivals(Stamp::default()), store);
        drop(archive);
        let path = site.path("data").join(&site.files()[0]);
        let mut bytes = fs::read(&path).unwrap();
        if in_first_pack {
            bytes[300] ^= 4
        } else {
            bytes.truncate(bytes.len() - 3000)
        }
        fs::write(&path, bytes).unwrap();

        let store = Store::at(site);
        assert!(store.archive.query(stream().id(), Window::ALL).unwrap().any(|packet| packet.is_err()));
        let lost = store.archive.repair().unwrap().findings.remove(0).lost;
        let store = store.sealed();
        let kept = store.arrivals(Stamp::default());
        assert!(arrivals.ends_with(&kept) && !kept.is_empty());
        assert_eq!(kept.len() < records.len(), in_first_pack);
        assert!(records[..records.len() - kept.len()].iter().all(|record| lost[0].contains(record.start())));
        assert_eq!(store.packed_files(), [true]);
    }
}

#[test]
fn server_packs_a_year_whose_files_can_be_inspected_and_imported() {
    let (site, file) = (Site::new(), file_of(&series(0, 3000, 2)));
    site.write("in.mseed", &file);
    site.ok("import in.mseed");
    let server = site.serve("");
    assert_eq!(site.ok("cold pack 2021"), "1 file: 1 packed\n");
    assert!(site.run("cold pack 2020").stderr.contains("no files of 2020"));
    let path = site.path("data").join(&site.files()[0]);
    let dump = |mode| Command::new(env!("CARGO_BIN_EXE_riffdump")).arg(mode).arg(&path).output().unwrap();
    assert_eq!((dump("data").stdout, dump("check").status.code()), (file.clone(), Some(0)));
    let listed = format!("a pack of {} miniSEED records", file.len() / 512);
    assert!(String::from_utf8(dump("chunks").stdout).unwrap().contains(&listed));
    site.ok("import data/2021 --data other");
    site.ok("export --data other --stream * --output out.mseed");
    assert_eq!(fs::read(site.path("out.mseed")).unwrap(), file);
    assert_eq!(site.ok("cold unpack 2021"), "1 file: 1 unpacked\n");
    server.stop();
}

/// Imports and packs `files`, each of which must read back the same. Returns the size of the whole archive.
fn pack_and_compare(files: &[std::path::PathBuf]) -> u64 {
    let site = Site::new();
    let imported = site.command("import").args(files).output().unwrap();
    assert!(matches!(imported.status.code(), Some(0 | 3)), "{imported:?}");
    let archive = Archive::open(site.path("data")).unwrap();
    let streams = archive.streams(&Pattern::all()).unwrap();
    let read = || -> Vec<Packet> {
        streams
            .iter()
            .flat_map(|info| archive.query(info.stream.id(), Window::ALL).unwrap())
            .map(Result::unwrap)
            .collect()
    };
    let before = read();
    let years: std::collections::BTreeSet<i32> =
        site.files().iter().map(|name| name.get(..4).unwrap().parse().unwrap()).collect();
    years.into_iter().for_each(|year| assert_eq!(archive.pack(year).unwrap().findings, []));
    assert!(!before.is_empty() && read() == before, "{files:?}");
    archive.close().unwrap();
    common::files_under(&site.path("data")).iter().map(|path| path.metadata().unwrap().len()).sum()
}

fn recordings(folder: &str) -> Vec<std::path::PathBuf> {
    let is_recording = |path: &std::path::PathBuf| riffstore::internals::mseed::is_miniseed(&fs::read(path).unwrap());
    common::files_under(&common::corpus(folder)).into_iter().filter(is_recording).collect()
}

#[test]
#[cfg_attr(not(corpus), ignore = "needs RIFFSTORE_CORPUS")]
fn real_days_pack_to_under_65_percent() {
    let files = recordings("ispaq");
    let original: u64 = files.iter().map(|path| path.metadata().unwrap().len()).sum();
    let ratio = pack_and_compare(&files) as f64 / original as f64;
    println!("{} files pack to {ratio:.4}", files.len());
    assert!(files.len() == 11 && ratio <= 0.65, "{ratio}");
}

#[test]
#[cfg_attr(not(corpus), ignore = "needs RIFFSTORE_CORPUS")]
fn every_kind_of_record_in_the_corpus_comes_back() {
    for folder in ["fdsn-miniseed3", "geonet-kit", "libmseed"] {
        pack_and_compare(&recordings(folder));
    }
}

#[test]
fn packed_year_is_served_from_where_it_was_moved_and_comes_back_packed() {
    let (site, file, late) = (Site::new(), file_of(&series(0, 3000, 2)), file_of(&series(4000 * SECOND, 500, 2)));
    let exported = || site.command("export --stream * --format mseed").output().unwrap().stdout;
    site.write("in.mseed", &file);
    site.write("late.mseed", &late);
    for command in ["import in.mseed", "cold pack 2021", "cold move 2021 --to shelf", "import in.mseed late.mseed"] {
        site.ok(command);
    }
    let all = [file, late].concat();
    assert_eq!(exported(), all);
    site.ok("cold recall 2021");
    assert_eq!(exported(), all);
    assert_eq!(Store::at(site).packed_files(), [true]);
}
