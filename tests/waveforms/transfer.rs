//! `import` and `export`, as a user runs them.

use std::fs::File;

use riffstore::internals::mseed::{Scanned, Scanner};
use riffstore::{Any, Points, Rate, Raw, SampleType, Tag};

use super::*;

fn records_in(site: &Site, name: &str) -> Vec<MiniSeed> {
    let mut scanner = Scanner::default();
    scanner.push(fs::read(site.path(name)).unwrap().into());
    scanner.finish();
    scanner.map(|found| if let Scanned::Record { record, .. } = found { record } else { panic!("{found:?}") }).collect()
}

fn closed(store: Store) -> Site {
    store.archive.close().unwrap();
    store.site
}

fn contents(site: &Site) -> Vec<Vec<u8>> {
    site.files().iter().map(|name| fs::read(site.path("data").join(name)).unwrap()).collect()
}

#[test]
fn an_sds_tree_goes_in_and_comes_out_the_same_and_a_second_import_changes_no_byte() {
    let site = Site::new();
    let unnamed = Builder::new(".TEST.00.BHE".parse().unwrap(), at(0)).record(&ten_samples()).unwrap();
    let days = [
        ("2020/XX/TEST/BHZ.D/XX.TEST..BHZ.D.2020.366", vec![record(-20 * SECOND), record(-5 * SECOND)]),
        ("2021/TEST/BHE.D/.TEST.00.BHE.D.2021.001", vec![unnamed]),
        ("2021/XX/TEST/BHZ.D/XX.TEST..BHZ.D.2021.001", vec![record(5 * SECOND)]),
    ];
    days.iter().for_each(|(name, records)| site.write(&format!("in/{name}"), file_of(records)));
    assert_eq!(site.ok("import in"), "3 files: 4 stored, 0 duplicate, 0 differing, 0 skipped\n");
    let before = contents(&site);
    assert_eq!(site.ok("import in"), "3 files: 0 stored, 4 duplicate, 0 differing, 0 skipped\n");
    assert!(contents(&site) == before);

    site.ok("export --stream * --format sds --output out");
    assert_eq!(common::files_under(&site.path("out")).len(), days.len());
    days.iter().for_each(|(name, records)| assert_eq!(records_in(&site, &format!("out/{name}")), *records));
    let again = site.run("export --stream * --format sds --output out");
    assert!(again.code == 1 && again.stderr.contains("not empty"), "{again:?}");
}

#[test]
fn damage_on_standard_input_is_reported_by_offset_and_exits_3() {
    let site = Site::new();
    site.write("in", [record(0).bytes(), &[0xee; 100], record(10 * SECOND).bytes()].concat());
    let output = site.command("import -").stdin(File::open(site.path("in")).unwrap()).output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert_eq!(output.stderr, b"-: at byte 512: there is no miniSEED header; skipped 100 bytes\n");
    assert_eq!(Store::at(site).records(Window::ALL), [record(0), record(10 * SECOND)]);
}

#[test]
fn only_records_of_the_other_version_are_converted() {
    let all = [record(0), builder(10 * SECOND).version3().record(&ten_samples()).unwrap()];
    let site = closed(Store::with(&all));
    site.ok("export --stream * --format mseed --record-length 4096 --output two");
    site.ok("export --stream * --format mseed3 --output three");
    let (two, three) = (records_in(&site, "two"), records_in(&site, "three"));
    assert_eq!((&two[0], two[1].bytes().len(), &three[1]), (&all[0], 4096, &all[1]));
    for (version, records) in [(2, two), (3, three)] {
        let found: Vec<_> = records.iter().map(|r| (r.format_version(), r.start(), r.decode().unwrap())).collect();
        assert_eq!(found, [0, 10].map(|start| (version, at(start * SECOND), ten_samples())));
    }
}

#[test]
fn raw_samples_are_cut_to_the_window_and_at_midnight() {
    let raw = Raw::new(at(-5 * SECOND), Rate::new(1, 1), SampleType::I8, Tag::default(), Vec::from_iter(0..10));
    let site = closed(Store::with(&[raw.unwrap()]));
    site.ok("export --stream * --start 2020-12-31T23:59:58 --end 2021-01-01T00:00:03 --output out.mseed");
    let found: Vec<_> = records_in(&site, "out.mseed").iter().map(|r| (r.start(), r.decode().unwrap())).collect();
    assert_eq!(found, [(at(-2 * SECOND), Samples::I32(vec![3, 4])), (at(0), Samples::I32(vec![5, 6, 7]))]);
}

#[test]
fn what_cannot_be_converted_is_reported_and_the_rest_is_written() {
    let mut unknown_encoding = record(0).bytes().to_vec();
    unknown_encoding[52] = 99;
    let photo = Any::new("JPEG".parse().unwrap(), at(SECOND), at(SECOND), vec![1]).unwrap();
    let packets: [Packet; 3] = [MiniSeed::parse(unknown_encoding).unwrap().into(), photo.into(), record(DAY).into()];
    let site = closed(Store::with(&packets));
    let ran = site.run("export --stream * --output out.mseed3");
    assert_eq!(ran.code, 3);
    assert!(ran.stderr.contains("2 records") && ran.stderr.contains("XX.TEST..BHZ at 2021-01-01T00:00:00Z"), "{ran:?}");
    assert_eq!(records_in(&site, "out.mseed3").iter().map(MiniSeed::start).collect::<Vec<_>>(), [at(DAY)]);
}

#[test]
fn a_stream_that_is_no_channel_is_named_with_what_to_do() {
    let store = Store::with(&[record(0)]);
    store.archive.put(&"boiler".parse().unwrap(), Points::from_iter([(at(0), 1.5)])).unwrap();
    let site = closed(store);
    for (pattern, code) in [("boiler", 1), ("*", 3)] {
        let ran = site.run(&format!("export --stream {pattern} --output out.mseed"));
        assert!(ran.stderr.contains("boiler is not named NET.STA.LOC.CHA, as miniSEED needs; export it as csv"));
        assert_eq!((ran.code, site.path("out.mseed").exists()), (code, code == 3));
    }
}

#[test]
fn flags_that_do_not_go_together_are_bad_usage() {
    let site = closed(Store::with(&[record(0)]));
    for flags in ["--format sds", "--format sds -o -", "--record-length 512", "--format mseed --record-length 500"] {
        assert_eq!(site.run(&format!("export --stream * {flags}")).code, 2, "{flags}");
    }
}

#[test]
fn exported_f32_points_are_duplicates_when_they_come_back() {
    // The last one, read as an f64 and then narrowed, is its neighbour.
    let values = [21.3_f32, 0.1, 1e30, 1_073_741_824.0, -0.0, f32::INFINITY, -f32::NAN, 7.038_531e-26];
    let site = closed(Store::with(&[Points::from_iter((0..).map(|index| at(index * SECOND)).zip(values))]));
    site.ok("export --stream * --output out.csv");
    let import = |flags: &str| site.ok(&format!("import --stream {CHANNEL} {flags}"));
    assert_eq!(import("out.csv"), "1 file: 0 stored, 8 duplicate, 0 differing, 0 skipped\n");

    import("--data wide out.csv");
    assert!(import("--data wide --sample-type f32 out.csv").contains(" 0 stored"));
    site.write("near.csv", "time,value\n2021-01-01T00:00:00Z,21.3000001\n");
    assert!(import("near.csv").contains(" 1 stored"));
    assert!(import("out.csv").contains(" 0 stored"));
}

#[test]
fn files_for_another_tool_are_told_apart() {
    let site = Site::new();
    site.write("in.mseed", record(0).bytes());
    let dumped =
        std::process::Command::new(env!("CARGO_BIN_EXE_riffdump")).arg(site.path("in.mseed")).output().unwrap();
    assert_eq!(dumped.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&dumped.stderr).contains("this is miniSEED"));
    site.write("in.h5", b"\x89HDF\r\n\x1a\n\0\0\0\0\0\0\0\0");
    assert!(site.run("import in.h5").stderr.contains("this is HDF5"));
}
