use std::fs;

use super::*;
use crate::model::{Packet, Points, Stream, Time};

const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";

/// The flags of the command line, which messages may name. A test there keeps this list true.
pub const FLAGS: [&str; 27] = [
    "stream",
    "rename",
    "max-inflated-mib",
    "column",
    "time-column",
    "stream-column",
    "merge",
    "missing",
    "keep-text",
    "timezone",
    "dst",
    "date-order",
    "time-unit",
    "time-format",
    "delimiter",
    "decimal",
    "encoding",
    "header-line",
    "sheet",
    "database",
    "precision",
    "rate",
    "unit",
    "sample-type",
    "type",
    "start",
    "end",
];

/// Reads options that are written as flags, which is how messages name them.
pub fn options(flags: &str) -> ImportOptions {
    let mut options = ImportOptions::default();
    let mut words = flags.split_whitespace();
    while let Some(word) = words.next() {
        let (flag, value) = match word {
            "--merge" | "--keep-text" => (word, ""),
            _ => word.split_once('=').unwrap_or_else(|| (word, words.next().unwrap())),
        };
        match (flag, value) {
            ("--column", _) => options.column.push(value.into()),
            ("--time-column", _) => options.time_column.push(value.into()),
            ("--stream", _) => options.stream = Some(value.parse().unwrap()),
            ("--rename", _) => options.renamings.push(value.parse().unwrap()),
            ("--stream-column", _) => options.stream_column.push(value.into()),
            ("--merge", _) => options.merge = true,
            ("--keep-text", _) => options.keep_text = true,
            ("--missing", _) => options.missing.push(value.into()),
            ("--sheet", _) => options.sheet = Some(value.into()),
            ("--database", _) => options.database = Some(value.into()),
            ("--precision", _) => options.precision = Some(value.parse().unwrap()),
            ("--max-inflated-mib", _) => options.max_inflated_mib = Some(value.parse().unwrap()),
            ("--timezone", _) => options.timezone = Some(value.parse().unwrap()),
            ("--time-format", _) => options.time_format = Some(value.parse().unwrap()),
            ("--header-line", _) => options.header_line = Some(value.parse().unwrap()),
            ("--unit", _) => options.unit = Some(value.parse().unwrap()),
            ("--type", _) => options.content_type = Some(value.parse().unwrap()),
            ("--start", _) => options.start = Some(value.parse().unwrap()),
            ("--end", _) => options.end = Some(value.parse().unwrap()),
            ("--delimiter", _) => options.delimiter = Some(parse_delimiter(value).unwrap()),
            ("--encoding", _) => options.encoding = Some(parse_encoding(value).unwrap()),
            ("--rate", _) => options.rate = Some(parse_rate(value).unwrap()),
            ("--sample-type", _) => (options.sample_type, options.value_type) = parse_sample_type(value).unwrap(),
            ("--dst", "earlier") => options.dst = Some(Dst::Earlier),
            ("--dst", "later") => options.dst = Some(Dst::Later),
            ("--dst", "in-order") => options.dst = Some(Dst::InOrder),
            ("--date-order", "dmy" | "day-first") => options.date_order = Some(DateOrder::Dmy),
            ("--date-order", "mdy" | "month-first") => options.date_order = Some(DateOrder::Mdy),
            ("--date-order", "ymd") => options.date_order = Some(DateOrder::Ymd),
            ("--decimal", "point" | ".") => options.decimal = Some(Decimal::Point),
            ("--decimal", "comma" | ",") => options.decimal = Some(Decimal::Comma),
            ("--time-unit", "s") => options.time_unit = Some(TimeUnit::S),
            ("--time-unit", "ms") => options.time_unit = Some(TimeUnit::Ms),
            ("--time-unit", "us") => options.time_unit = Some(TimeUnit::Us),
            ("--time-unit", "ns") => options.time_unit = Some(TimeUnit::Ns),
            ("--time-unit", "excel") => options.time_unit = Some(TimeUnit::Excel),
            _ => panic!("{flag} {value}"),
        }
    }
    options
}

fn tree(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (name, content) in files {
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    root
}

fn import_tree(root: &Path) -> (Outcome, Collected) {
    let (paths, mut sink) = ([root.to_owned()], Collected::default());
    let outcome = import(&paths, &options(""), &mut sink).unwrap();
    assert_eq!(Some(sink.bytes), total_bytes(&paths));
    (outcome, sink)
}

fn ruby_file(records: &[(u32, f32)]) -> Vec<u8> {
    let header = [records[0].0.to_le_bytes(), records[records.len() - 1].0.to_le_bytes()];
    let body = records.iter().flat_map(|(time, value)| [time.to_le_bytes(), value.to_le_bytes()]);
    header.into_iter().chain(body).flatten().collect()
}

#[test]
fn a_walk_is_sorted_and_survives_loops_and_bad_files() {
    let row = b"2024-01-01,1\n";
    let root = tree(&[("z.csv", row), ("sub/b.csv", row), ("a.bin", &[1, 2, 3]), (".riffstore/hidden.csv", row)]);
    std::os::unix::fs::symlink(root.path(), root.path().join("sub/loop")).unwrap();
    let (outcome, sink) = import_tree(root.path());
    assert_eq!(outcome, Outcome { imported: 2, refused: 1 });
    assert_eq!(sink.packets.iter().map(|(stream, _)| stream.to_string()).collect::<Vec<_>>(), ["b", "z"]);
    assert_eq!((&sink.skipped[0].path, sink.skipped[0].place), (&root.path().join("a.bin"), Place::File));
}

fn files_found(paths: &[std::path::PathBuf]) -> Vec<std::path::PathBuf> {
    walk::walk(paths).map(|found| found.path).filter(|path| !path.is_dir()).collect()
}

#[test]
fn the_paperwork_of_a_tree_is_left_out_unless_it_is_named() {
    let paperwork = ["README.md", "LICENSE", "LICENSE-MIT", "LICENSE.upstream", "readme/Licence.txt"];
    let data = ["README.csv", "licence-plates.txt", "readme/licence.csv"];
    let names = paperwork.into_iter().chain(data);
    let root = tree(&names.map(|name| (name, &b""[..])).collect::<Vec<_>>());
    let found = files_found(&["", "LICENSE"].map(|name| root.path().join(name)));
    assert_eq!(found, data.iter().chain(&["LICENSE"]).map(|name| root.path().join(name)).collect::<Vec<_>>());
}

#[test]
fn day_files_without_a_network_code_are_not_taken_for_hidden_files() {
    let names = [
        ".BFO..BHZ.D.2021.001",
        ".BFO..BHZ.2021.000.data",
        "._II.BFO..BHZ.D.2021.001",
        ".rewrite-.BFO..BHZ.2021.000.data",
    ];
    let root = tree(&names.map(|name| (name, &b""[..])));
    let found = files_found(&[root.path().to_owned()]);
    assert_eq!(found, [names[1], names[0]].map(|name| root.path().join(name)));
}

#[test]
fn records_repeated_across_ruby_siblings_share_one_packet() {
    let (first, second) = ((1_325_548_800, 1.5), (1_325_808_000, 2.5));
    let torn = [ruby_file(&[first]), vec![9, 9, 9]].concat();
    let name = format!("2012/b7/31/{UUID}_003_006");
    let root = tree(&[(&name, &ruby_file(&[first, second])), (&format!("{name}_1"), &torn)]);
    let (outcome, sink) = import_tree(root.path());
    let points: Points =
        [first, second, first].into_iter().map(|(time, value)| (Time::from_seconds(time.into()), value)).collect();
    assert_eq!(sink.packets, [(UUID.parse().unwrap(), Packet::Points(points))]);
    assert_eq!(outcome, Outcome { imported: 2, refused: 0 });
    assert_eq!(sink.skipped.iter().map(|skipped| skipped.place).collect::<Vec<_>>(), [Place::Byte(16)]);
}

#[test]
fn our_own_file_is_not_taken_for_a_ruby_file_of_the_same_name() {
    let input = Input::in_memory(Path::new(&format!("{UUID}_003_006")), Bytes::from_static(b"SID \x28\0\0\0"));
    assert!(matches!(Format::detect(&input, &options("")), Ok(Format::Riff)));
}

#[test]
fn a_type_makes_any_file_one_packet() {
    let mut sink = Collected::default();
    let flags = options("--type JPEG --stream camera --start 100 --end 160");
    import_bytes(Path::new("a.jpg"), b"\xff\xd8\0", &flags, &mut sink).unwrap();
    let [(_, Packet::Any(any))] = sink.packets.as_slice() else { panic!("{sink:?}") };
    assert_eq!((any.content(), any.start().seconds(), any.end().seconds()), (&b"\xff\xd8\0"[..], 100, 160));
}

#[test]
fn a_failing_sink_ends_the_import() {
    struct Closed;
    impl Sink for Closed {
        fn packets(&mut self, _: &Stream, _: Vec<Packet>) -> Result<()> {
            Err(Error::Closed)
        }
        fn skipped(&mut self, skipped: Skipped) {
            panic!("{skipped}");
        }
        fn note(&mut self, _: &Path, _: &str) {}
        fn progress(&mut self, _: u64) {}
    }
    let result = import_bytes(Path::new("a.csv"), b"2024-01-01,1\n", &options(""), &mut Closed);
    assert!(matches!(result, Err(Error::Closed)));
}
