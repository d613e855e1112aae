mod cells;
mod sensors;
mod times;

use std::fmt::Write;
use std::path::Path;

use proptest::prelude::*;

use crate::model::{Packet, Points, SampleType, Stream, Time};
use crate::transfer::export::{Exporter, TextExporter};
use crate::transfer::import::tests::{FLAGS, options};
use crate::transfer::import::{Collected, PIECE_POINTS, Place, import_bytes};

pub fn run(bytes: impl AsRef<[u8]>, flags: &str) -> Collected {
    let mut sink = Collected::default();
    import_bytes(Path::new("dir/log.csv"), bytes.as_ref(), &options(flags), &mut sink).unwrap();
    assert_eq!(sink.bytes, bytes.as_ref().len() as u64);
    sink
}

pub fn rows(sink: &Collected) -> Vec<String> {
    let rows = sink.packets.iter().flat_map(|(stream, packet)| {
        let points: Vec<_> = match packet {
            Packet::Points(points) => points.iter_typed().collect(),
            Packet::Raw(raw) => raw.iter().map(|point| (point.time, point.value.into())).collect(),
            other => panic!("{other:?}"),
        };
        points.into_iter().map(move |(time, value)| format!("{stream} {time} {value}"))
    });
    rows.collect()
}

#[track_caller]
pub fn clean(bytes: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let sink = run(&bytes, flags);
    assert_eq!(sink.skipped, [], "{}", String::from_utf8_lossy(bytes.as_ref()));
    rows(&sink)
}

/// Also checks that every flag in the message exists.
#[track_caller]
pub fn assert_stops(bytes: impl AsRef<[u8]>, flags: &str, naming: &str) {
    let sink = run(bytes, flags);
    assert_eq!(rows(&sink), [""; 0]);
    let [skipped] = sink.skipped.as_slice() else { panic!("{:?}", sink.skipped) };
    assert!(skipped.place == Place::File && skipped.reason.contains(naming), "{skipped}");
    for flag in skipped.reason.split([' ', ',', ';', ':']).filter_map(|word| word.strip_prefix("--")) {
        assert!(FLAGS.contains(&flag), "--{flag}");
    }
}

pub fn bad_lines(sink: &Collected) -> Vec<u64> {
    let line = |place| if let Place::Line(line) = place { line } else { panic!("{:?}", sink.skipped) };
    sink.skipped.iter().map(|skipped| line(skipped.place)).collect()
}

/// The rows of a file without faults, each as `STREAM DAY-OF-THE-MONTH TIME VALUE`.
#[track_caller]
pub fn short(bytes: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    let time = regex_lite::Regex::new(r"\d{4}-\d\d-(\d\d)T(\d\d:\d\d)(?::00Z|(\S+)Z)").unwrap();
    clean(bytes, flags).iter().map(|row| time.replace(row, "$1 $2$3").into_owned()).collect()
}

pub fn units(sink: &Collected) -> Vec<String> {
    sink.units.iter().map(|(stream, unit)| format!("{stream} {unit}")).collect()
}

#[track_caller]
pub fn assert_notes(bytes: impl AsRef<[u8]>, flags: &str, naming: &str) {
    let sink = run(bytes, flags);
    assert!(!sink.packets.is_empty() && sink.notes.iter().any(|note| note.contains(naming)), "{sink:?}");
}

const TWO_ROWS: [&str; 2] = ["log 2024-01-31T10:00:00Z 1.5", "log 2024-02-01T10:00:00Z -2"];

#[test]
fn one_table_saved_in_many_ways_reads_the_same() {
    for text in [
        "time,value\n2024-01-31 10:00,1.5\n2024-02-01 10:00,-2\n",
        "2024-01-31T10:00:00Z,1.5\r\n2024-02-01T11:00:00+01:00,-2",
        "\u{feff}Zeit;Wert\r31.01.2024 10:00;1,5\r\r01.02.2024 10:00;−2\r;\r",
        "\"date\",\"v\"\n\"1\",\"2024-01-31 10:00\",1.5\n\"2\",\"2024-02-01 10:00\",-2\n",
        "sep=|\nwhen|level\n1/31/2024 10:00 AM|15e-1\n2/1/2024 10:00 AM|-2.0\n",
        "Boiler log\nExported,2024-03-01\nSerial,77\n\ntime,value\n(UTC),(bar)\n1706695200,1.5\n1706781600,-2\n",
        "value\tts\n1.5\t1706695200000\n-2\t1706781600000\n\x1a",
        "Date,Time,Level\n31 Jan 2024,10:00:00,\"1,5\"\n\"Feb 1, 2024\",10:00:00,-2\n",
        ",time,value,note\n0, \"2024-01-31 10:00\" ,1.5,\"two\nlines, \"\"quoted\"\"\"\n1,2024-02-01 10:00,-2,\n",
        "# made by a logger\n# time,value\n20240131T100000,1.5\n# restart\n20240201T1000Z,-2\n",
        "time,value\n2024-01-31 10:00,1.5\n\u{feff}time,value\n2024-02-01 10:00,-2\n",
        "2024-01-31 10:00:00   1.5\n2024-02-01 10:00:00  -2\n",
        "time,value\n2024-01-30 10:00,\n2024-01-30 11:00,NA\n2024-01-31 10:00,1.5\n2024-02-01 10:00,-2\n",
        "time,value\n2024-01-31 10:00,1.5\n\x00\x00\x00\x002024-02-01 10:00,-2\n\n",
    ] {
        let units = || text.encode_utf16();
        assert_eq!(clean(text, ""), TWO_ROWS, "{text}");
        assert_eq!(clean(units().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), ""), TWO_ROWS, "{text}");
        assert_eq!(clean(units().flat_map(u16::to_be_bytes).collect::<Vec<_>>(), ""), TWO_ROWS, "{text}");
    }
}

#[test]
fn times_keep_every_digit() {
    for (written, flags, expected) in [
        ("2024-01-31 10:00:00.123456789", "", "2024-01-31T10:00:00.123456789Z"),
        ("1706695200.123456789", "", "2024-01-31T10:00:00.123456789Z"),
        ("1706695200123456789", "", "2024-01-31T10:00:00.123456789Z"),
        ("1.7066952e9", "", "2024-01-31T10:00:00Z"),
        ("-1.5", "--time-unit s", "1969-12-31T23:59:58.500Z"),
        ("45322.4166666667", "--time-unit excel --time-column 1", "2024-01-31T10:00:00Z"),
        ("2024-01-31 24:00", "", "2024-02-01T00:00:00Z"),
        ("1/31/2024 12:05 am", "", "2024-01-31T00:05:00Z"),
        ("1/31/2024 12:05 PM", "--timezone -03:30", "2024-01-31T15:35:00Z"),
        ("2024-07-01", "--timezone europe/berlin", "2024-06-30T22:00:00Z"),
        ("2024-031/10", "--time-format %Y-%j/%H", "2024-01-31T10:00:00Z"),
        ("2024013110", "--time-format %Y%m%d%H", "2024-01-31T10:00:00Z"),
        ("01/02/03", "--date-order ymd", "2001-02-03T00:00:00Z"),
    ] {
        assert_eq!(clean(format!("{written},0.1\n"), flags), [format!("log {expected} 0.1")], "{written}");
    }
}

#[test]
fn an_ambiguous_file_stores_nothing_and_names_the_flag() {
    assert_stops("01/02/2024,1\n02/02/2024,2\n", "", "--date-order dmy or --date-order mdy");
    assert_stops("13/02/2024,1\n02/13/2024,2\n", "", "--date-order");
    assert_stops("time,value\n1000,1\n2000,2\n", "", "--time-unit");
    assert_stops("time,value\n1706695200,1\n1706695200000,2\n", "", "--time-unit");
    assert_stops("time,value\n2024013110,1\n2024013111,2\n", "", "--time-format");
    assert_stops("2024-01-01;1,234\n2024-01-02;12\n", "", "--decimal");
    assert_stops("2024-01-01;1.234\n", "", "--decimal");
    assert_stops("2024-01-01;1,5\n2024-01-02;1.5\n", "", "--decimal");
    assert_stops("time,value\n2024-01-01,1,5\n2024-01-02,2,5\n", "", "decimal commas");
    assert_stops("time,joules\n1000,1706695200\n", "", "--time-unit");
    assert_stops("time,joules\nnoon,1706695200\n", "", "--time-format");
    assert_stops("date,time,value\n2024-01-01,1030,1\n", "", "--time-column");
    assert_stops("from,to,value\n2024-01-01,2024-01-02,1\n", "", "--time-column");
    assert_stops("time,sensor,value\n2024-01-01,a,1\n2024-01-01,b,2\n", "", "--stream-column 2");
    assert_stops("time,a,b\n2024-01-01,1,2\ntime,b,a\n2024-01-02,2,1\n", "", "line 3 starts another table");
    assert_stops("time,a,b\n2024-01-01,1,2\n", "--stream XX.A..BHZ", "--column");
    assert_stops("time,a\n2024-01-01,1\n", "--column b", "no such column");
    assert_stops("1,5\n2,5\n", "--rate 1 --start 2024-01-01", "--delimiter");
    assert_stops("1\n\n2\n", "--rate 1 --start 2024-01-01", "line 3 follows a blank row");
    assert_stops("time;v\n2024-01-01 00:00;warm\n", "", "--keep-text");
    assert_stops("time,v\n2024-01-01,OK\n2024-01-02,ERR\n2024-01-03,4\n", "", "mostly text");
    assert_stops("Some prose.\nMore of it.\n", "", "no table");
    assert_stops("", "", "no rows");
}

#[test]
fn the_last_row_settles_the_first() {
    let text = "01/02/2024;1.234\n".repeat(2000) + "01/13/2024;0,5\n";
    assert_eq!(clean(text, "")[0], "log 2024-01-02T00:00:00Z 1234");
}

#[test]
fn a_code_page_matters_only_for_names_that_are_used() {
    let text = b"time;\xb0C;hPa\n2024-01-01;1;2\n";
    assert_stops(text, "", "--encoding");
    assert_eq!(clean(text, "--column hpa"), ["log/hPa 2024-01-01T00:00:00Z 2"]);
    assert_eq!(clean(text, "--encoding windows-1252")[0], "log/°C 2024-01-01T00:00:00Z 1");
}

#[test]
fn clock_changes_are_never_guessed() {
    let autumn = "2024-10-27 01:30,1\n2024-10-27 02:30,2\n2024-10-27 02:30,3\n2024-10-27 03:30,4\n";
    assert_stops(autumn, "--timezone Europe/Berlin", "line 2: \"2024-10-27 02:30\" happened twice");
    let hours = |dst| {
        let rows = clean(autumn, &format!("--timezone Europe/Berlin --dst {dst}"));
        rows.iter().map(|row| row.get(15..17).unwrap()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!([hours("in-order"), hours("earlier"), hours("later")], ["23 00 01 02", "23 00 00 02", "23 01 01 02"]);

    let spring = "2024-03-31 01:30,1\n2024-03-31 02:30,2\n";
    assert_stops(spring, "--timezone Europe/Berlin", "does not exist");
    assert_eq!(bad_lines(&run(spring, "--timezone Europe/Berlin --dst later")), [2]);
}

#[test]
fn bad_rows_are_reported_by_line_and_the_rest_is_kept() {
    let text = "time,value\nsoon,1\n\n2024-01-31 10:00,1.5\n2024-02-30 10:00,1\n2024-01-31 11:00,\"3\n\
                2024-01-31 12:00,1,2\n2024-02-01 10:00,-2\n3024-01-01,1\n2024-01-31 13:00,1e999\nTotal,7\n";
    for line_end in ["\n", "\r\n", "\r"] {
        let sink = run(text.replace('\n', line_end), "");
        assert_eq!(rows(&sink), TWO_ROWS);
        assert_eq!(bad_lines(&sink), [2, 5, 6, 7, 9, 10, 11]);
    }
}

#[test]
fn several_columns_become_several_streams() {
    let text = "time,in,out,idle\n2024-01-01,1,2,\n";
    let sink = run(text, "");
    assert_eq!(rows(&sink), ["log/in 2024-01-01T00:00:00Z 1", "log/out 2024-01-01T00:00:00Z 2"]);
    assert!(sink.notes.contains(&"column \"out\" -> log/out".to_owned()), "{:?}", sink.notes);
    assert_eq!(clean(text, "--column OUT"), ["log/out 2024-01-01T00:00:00Z 2"]);
    assert_eq!(clean(text, "--column 3 --stream pump"), ["pump 2024-01-01T00:00:00Z 2"]);
    assert_eq!(clean(text, "--stream pump")[1], "pump/out 2024-01-01T00:00:00Z 2");
    for units in ["UTC,degC,%", "TS,RN,degC\n,,Avg", "yyyy-mm-dd,m,m", ",m,m"] {
        assert_eq!(clean(format!("time,a,b\n{units}\n2024-01-01,1,2\n"), "")[0], "log/a 2024-01-01T00:00:00Z 1");
    }
    assert_eq!(clean("time,10,20\n1706695200,1,2\n", "")[1], "log/20 2024-01-31T10:00:00Z 2");
}

#[test]
fn samples_become_raw_runs_that_break_at_gaps() {
    let text = "time,z\n1706695200,1\n1706695200.333,-2\n1706695200.667,3\n1706695201,\n1706695201.333,5\n";
    let sink = run(text, "--rate 3 --unit M/S");
    let [(_, Packet::Raw(first)), (_, Packet::Raw(second))] = sink.packets.as_slice() else { panic!("{sink:?}") };
    assert_eq!((first.sample_type(), first.unit().to_string()), (SampleType::I32, "M/S".to_owned()));
    assert_eq!(first.data(), [1, -2, 3].map(i32::to_le_bytes).concat());
    assert_eq!((second.start().nanos(), second.len()), (1_706_695_201_333_000_000, 1));
    assert_stops(text, "--rate 2", "--rate");

    let sink = run("z\n1\n300\n3\n", "--rate 0.1 --start 2024-01-01 --sample-type i8");
    assert_eq!(rows(&sink), ["log 2024-01-01T00:00:00Z 1", "log 2024-01-01T00:00:20Z 3"]);
    assert_eq!(bad_lines(&sink), [3]);
    assert_eq!(clean("9007199254740993\n", "--rate 1/10 --start 0"), ["log 1970-01-01T00:00:00Z 9007199254740993"]);
}

#[test]
fn a_large_file_is_cut_only_where_the_time_changes() {
    let (columns, repeats) = (100, 7);
    let mut text = String::new();
    for row in 0..PIECE_POINTS / columns + 100 {
        writeln!(text, "{}{}", 1_706_695_200 + row / repeats, ",1".repeat(columns)).unwrap();
    }
    let sink = run(text, "");
    assert_eq!(sink.packets.len(), 2 * columns);
    let (_, Packet::Points(first)) = &sink.packets[0] else { panic!() };
    assert_eq!(first.len(), (PIECE_POINTS / columns).next_multiple_of(repeats));
}

#[test]
#[cfg_attr(not(corpus), ignore = "needs RIFFSTORE_CORPUS")]
fn real_sensor_files_come_in_row_for_row() {
    let directory = Path::new(&std::env::var_os("RIFFSTORE_CORPUS").unwrap()).join("nab");
    for name in ["ambient_temperature_system_failure", "machine_temperature_system_failure", "speed_t4013"] {
        let text = std::fs::read_to_string(directory.join(format!("{name}.csv"))).unwrap();
        let cells = text.lines().skip(1).map(|line| line.split_once(',').unwrap());
        let expected: Points =
            cells.map(|(time, value)| (time.parse().unwrap(), value.parse::<f64>().unwrap())).collect();
        assert_eq!(run(text, "").packets, [("log".parse().unwrap(), Packet::Points(expected))]);
    }
}

proptest! {
    #[test]
    fn an_export_imports_back_to_the_same_data(
        name in "[ '=+@#,;\"a1é-]{0,5}[b2]|time|2024-01-01|1706695200",
        several_streams: bool,
        values in prop::collection::vec(
            (Time::STORABLE.start.nanos()..Time::STORABLE.end.nanos(), prop_oneof![any::<f64>(), prop::num::f64::ANY, Just(1.234)]),
            1..5,
        ),
    ) {
        let stream: Stream = if several_streams { &name } else { "log" }.parse().unwrap();
        let packet = Packet::Points(values.iter().map(|(nanos, value)| (Time::from_nanos(*nanos), *value)).collect());
        let mut text = Vec::new();
        let mut exporter = TextExporter::csv(&mut text, several_streams);
        exporter.write(&stream, &packet).unwrap();
        exporter.finish().unwrap();
        prop_assert_eq!(clean(text, ""), rows(&Collected { packets: vec![(stream, packet)], ..Collected::default() }));
    }

    #[test]
    fn any_text_is_imported_or_reported(
        text in "(time|2024-01-31|1/2/24|10:00|1706695200|9{30}|1e99|[-+,;.:\"#\t\r\n é0-9TZ]){0,40}",
        flags in "|--timezone Asia/Tehran|--rate 3|--rate 1 --start 0|--time-unit excel|--time-format %s",
    ) {
        let sink = run(text, &flags);
        prop_assert!(sink.packets.len() + sink.skipped.len() + sink.notes.len() > 0);
    }
}
