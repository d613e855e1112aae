use riffstore::internals::file::{Contents, Mapped};
use riffstore::internals::model::Correction;
use riffstore::internals::mseed::Builder;
use riffstore::{Archive, MiniSeed, Packet, Rate, Raw, SampleType, Samples, Stream, Tag, Time, Window};

use crate::common::{Site, files_under};
use crate::{import, names, rows};

const CHANNEL: &str = "XX.ONE..LHZ";
/// Ten seconds before 2024.
const EVE: i64 = 1_704_067_190;

fn builder(channel: &str, second: i64) -> Builder {
    Builder::new(channel.parse().unwrap(), Time::from_seconds(EVE + second)).hertz(1.0)
}

fn samples(value: i32, count: usize) -> Samples {
    Samples::I32(vec![value; count])
}

fn import_records(site: &Site, records: &[MiniSeed], flags: &str) -> String {
    site.write("in.mseed", Vec::from_iter(records.iter().map(MiniSeed::bytes)).concat());
    site.ok(&format!("import in.mseed {flags}"))
}

fn stored(site: &Site, channel: &str) -> Vec<MiniSeed> {
    let (archive, stream) = (Archive::open(site.path("data")).unwrap(), channel.parse::<Stream>().unwrap());
    let record = |packet| if let Ok(Packet::MiniSeed(record)) = packet { record } else { panic!("{packet:?}") };
    archive.query(stream.id(), Window::ALL).unwrap().map(record).collect()
}

fn values(site: &Site) -> String {
    rows(site, CHANNEL).split(' ').map(|row| row.rsplit(',').next().unwrap()).collect()
}

#[test]
fn replace_takes_the_span_that_it_covers_while_serving_and_import_restores_what_it_set_aside() {
    let site = Site::new();
    let old = "2023-12-30,1 2023-12-31,2 2024-01-01,3 2024-01-02,4 2024-01-03,5";
    import(&site, old, "--stream flow");
    let server = site.serve("");
    let plan = import(&site, "2023-12-31,20 2024-01-02,40", "--stream flow --replace --dry-run").stdout;
    assert!(plan.split_whitespace().collect::<String>().contains("flow32"), "{plan}");
    assert_eq!((rows(&site, "flow"), site.path("data/.riffstore/replaced").exists()), (old.into(), false));
    import(&site, "2023-12-31,20 2024-01-02,40", "--stream flow --replace");
    server.kill();
    assert_eq!(rows(&site, "flow"), "2023-12-30,1 2023-12-31,20 2024-01-02,40 2024-01-03,5");

    let aside = site.path("data/.riffstore/replaced").read_dir().unwrap().next().unwrap().unwrap().path();
    assert_eq!(files_under(&aside).len(), 2);
    site.ok(&format!("import {} --replace", aside.display()));
    assert_eq!(rows(&site, "flow"), old);
    site.ok("verify");
}

#[test]
fn undoing_a_replace_by_two_files_leaves_the_points_between_them() {
    let (site, old) = (Site::new(), "2024-01-01,1 2024-01-02,2 2024-01-03,3 2024-01-04,4");
    import(&site, old, "--stream flow");
    site.write("last.csv", "time,value\n2024-01-04,40\n");
    import(&site, "2024-01-01,10", "last.csv --stream flow --replace");
    assert_eq!(rows(&site, "flow"), "2024-01-01,10 2024-01-02,2 2024-01-03,3 2024-01-04,40");
    let aside = site.path("data/.riffstore/replaced").read_dir().unwrap().next().unwrap().unwrap().path();
    site.ok(&format!("import {} --replace", aside.display()));
    assert_eq!(rows(&site, "flow"), old);
    assert!(site.run("amend --stream flow --shift 1h --yes").stderr.contains("the opposite amend"));
}

#[test]
fn replace_and_fill_cut_records_at_the_sample() {
    let site = Site::new();
    import_records(&site, &[builder(CHANNEL, 0).record(&samples(1, 12)).unwrap()], "");
    import_records(&site, &[builder(CHANNEL, 16).record(&samples(2, 2)).unwrap()], "");
    import_records(&site, &[builder(CHANNEL, 3).record(&samples(3, 4)).unwrap()], "--replace");
    assert_eq!(values(&site), "11133331111122");
    for _ in 0..2 {
        import_records(&site, &[builder(CHANNEL, -2).record(&samples(4, 22)).unwrap()], "--fill");
        assert_eq!(values(&site), "4411133331111144442244");
    }
    assert!(!site.ok("gaps").contains("overlap") && site.ok("verify").contains("no damage"));
}

#[test]
fn amend_changes_nothing_of_a_record_but_its_codes_its_start_and_its_checksum() {
    let site = Site::new();
    let both = |channel, second| {
        let (old, new) = (builder(channel, second).timing_quality(77), builder(channel, second + 5).version3());
        [old.record(&samples(1, 5)).unwrap(), new.record(&samples(2, 5)).unwrap()]
    };
    import_records(&site, &both(CHANNEL, 0), "");
    let order = "amend --stream XX.*.*.* --rename GE.*.00.* --shift 1h";
    assert_eq!((site.run(order).code, site.run(&format!("{order} --dry-run")).code), (2, 0));
    assert_eq!(stored(&site, CHANNEL), both(CHANNEL, 0));
    site.ok(&format!("{order} --yes"));
    assert_eq!(
        (names(&site, ""), stored(&site, "GE.ONE.00.LHZ")),
        (vec!["GE.ONE.00.LHZ".into()], both("GE.ONE.00.LHZ", 3600).into())
    );
    assert!(site.files().iter().all(|file| file.starts_with("2024/GE")), "{:?}", site.files());
    site.ok("verify");
}

#[test]
fn amend_that_cannot_be_done_for_one_record_changes_none() {
    let site = Site::new();
    let records = [builder(CHANNEL, 0).version3(), builder(CHANNEL, 100)].map(|at| at.record(&samples(1, 5)).unwrap());
    import_records(&site, &records, "");
    for (order, reason) in [("--rename LONG.*.*.*", "does not fit miniSEED 2"), ("--shift 0.00001s", "0.0001 seconds")]
    {
        let ran = site.run(&format!("amend --stream {CHANNEL} {order} --yes"));
        assert!(ran.code != 0 && ran.stderr.contains(reason), "{ran:?}");
        assert_eq!((stored(&site, CHANNEL), names(&site, "").len()), (records.to_vec(), 1));
        assert_eq!(site.path("data/.riffstore/replaced").read_dir().map_or(0, Iterator::count), 0);
    }
    site.ok("cold move 2023 --to shelf");
    let ran = site.run(&format!("amend --stream {CHANNEL} --rename YY.*.*.* --yes"));
    assert!(ran.code != 0 && ran.stderr.contains("cold recall"), "{ran:?}");
    assert_eq!(stored(&site, CHANNEL), records);
}

#[test]
fn rename_rescues_records_whose_codes_are_refused() {
    let site = Site::new();
    let record = builder("XX.ABC..LHZ", 0).record(&samples(1, 5)).unwrap();
    for (byte, pattern) in [(b' ', "A?C"), (b'+', "A+C"), (0xe9, r"A\xe9C")] {
        let mut bytes = record.bytes().to_vec();
        bytes[9] = byte;
        site.write("odd.mseed", bytes);
        assert_ne!(site.run("import odd.mseed").code, 0);
        site.ok(&format!("import odd.mseed --rename XX.{pattern}.*.*=XX.ABC.*.*"));
        assert_eq!(stored(&site, "XX.ABC..LHZ"), std::slice::from_ref(&record));
    }
}

#[test]
fn purge_of_one_quality_leaves_the_others_and_sets_its_records_aside() {
    let site = Site::new();
    let [raw, checked] =
        [1, 3].map(|version| builder(CHANNEL, 0).publication_version(version).record(&samples(1, 5)).unwrap());
    import_records(&site, &[raw, checked.clone()], "");
    site.ok(&format!("purge --stream {CHANNEL} --quality R --yes"));
    assert_eq!(stored(&site, CHANNEL), [checked]);
    site.ok("import data/.riffstore/replaced");
    assert_eq!(stored(&site, CHANNEL).len(), 2);
}

#[test]
fn reader_sees_all_the_data_at_every_moment_of_corrections() {
    let site = Site::new();
    let days = Vec::from_iter((0..40).map(|day| format!("{},1", EVE + (day - 20) * 86_400)));
    import(&site, &days.join(" "), &format!("--stream {CHANNEL}"));
    let (server, id) = (site.serve(""), CHANNEL.parse::<Stream>().unwrap().id());
    let mut client = server.client();
    std::thread::scope(|scope| {
        let amend = |shift| drop(site.ok(&format!("amend --stream {CHANNEL} --shift {shift} --yes")));
        let amending = scope.spawn(move || ["3d", "-3d", "3d", "-3d"].map(amend));
        while !amending.is_finished() {
            let count =
                |packet| if let Ok(Packet::Points(points)) = packet { points.len() } else { panic!("{packet:?}") };
            assert_eq!(client.query(id, Window::ALL).unwrap().map(count).sum::<usize>(), 40);
        }
    });
}

#[test]
fn records_that_overlap_stay_in_order_when_they_are_cut() {
    let site = Site::new();
    import_records(
        &site,
        &[(20, 1), (30, 2)].map(|(at, value)| builder(CHANNEL, at).record(&samples(value, 50)).unwrap()),
        "",
    );
    import_records(&site, &[builder(CHANNEL, 40).record(&samples(3, 20)).unwrap()], "--replace");
    let file = Mapped::open(&site.path("data").join(&site.files()[0])).unwrap();
    let mut entries = Contents::of(&file).unwrap().entries;
    entries.sort_by_key(|entry| entry.offset);
    assert_eq!(Vec::from_iter(entries.iter().map(|entry| entry.summary.start.seconds() - EVE)), [20, 30, 40, 60, 60]);
}

#[test]
fn fill_beside_a_write_of_the_same_samples_stores_them_once() {
    let directory = tempfile::tempdir().unwrap();
    let archive = Archive::open(&directory).unwrap();
    let raw =
        Raw::new(Time::from_seconds(EVE), Rate::new(100, 1), SampleType::I8, Tag::default(), vec![1; 500]).unwrap();
    for round in 0..40 {
        let (stream, mut staged) = (format!("race/{round}").parse::<Stream>().unwrap(), archive.stage().unwrap());
        staged.add(&stream, vec![raw.clone().into()]).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| archive.correct(&Correction::Fill, Some(&staged), false).unwrap());
            archive.import(&stream, vec![raw.clone().into()]).unwrap();
        });
    }
    assert_eq!(archive.verify().unwrap().records, 40 * 500);
}

#[test]
fn rename_of_an_imported_archive_goes_by_the_described_name() {
    let site = Site::new();
    import(&site, "2024-01-01,1", "--stream plant/flow --data old");
    site.ok("describe --stream plant/flow --name plant/other --unit m --data old");
    site.ok("import old --rename plant/*=new/*");
    assert_eq!(names(&site, ""), ["new/other"]);
    site.ok("import old");
    assert_eq!((names(&site, "").len(), rows(&site, "plant/other")), (2, "2024-01-01,1".into()));
}
