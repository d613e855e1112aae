use std::path::Path;

use super::Backlog;
use crate::model::{Packet, Points, Stream, Time};
use crate::transfer::import::csv::tests::{assert_stops, bad_lines, rows, run, short};
use crate::transfer::import::{Collected, Feed};

const EXPORT: &str = "# INFLUXDB EXPORT: 1677-09-21T00:12:43Z - 2262-04-11T23:47:16Z\n# DDL\n\
                      CREATE DATABASE farm WITH NAME autogen\nCREATE DATABASE mill WITH NAME week\n# DML\n\
                      # CONTEXT-DATABASE:farm\n# CONTEXT-RETENTION-POLICY:autogen\n# writing tsm data\n\
                      soil,row=2,bed=a wet=0.5 60000000000\n# writing wal data\nsoil,bed=a,row=2 wet=0.75 60000000000\n\
                      # CONTEXT-DATABASE:farm\n# CONTEXT-RETENTION-POLICY:hourly\nsoil,bed=a,row=2 wet=0.6 60000000000\n\
                      # CONTEXT-DATABASE:mill\n# CONTEXT-RETENTION-POLICY:week\ngate state=\"half\n# open\",n=3i 0\n";

#[test]
fn an_export_goes_to_its_databases_and_the_last_value_of_a_time_wins() {
    let mut found = short(EXPORT, "");
    found.sort();
    let expected = [
        "farm%2Fhourly/soil/bed=a/row=2/wet 01 00:01 0.6",
        "farm/soil/bed=a/row=2/wet 01 00:01 0.75",
        "mill/gate/n 01 00:00 3",
        "mill/gate/state 01 00:00 half\n# open",
    ];
    assert_eq!(found, expected);
    assert_stops(EXPORT, "--database one", "would merge");
}

#[test]
fn a_plain_file_takes_its_database_and_precision_from_flags() {
    let text = "gate n=1 1740787200\n";
    assert_stops(text, "", "--precision");
    assert_eq!(short(text, "--precision s"), ["log/gate/n 01 00:00 1"]);
    assert_eq!(short(text, "--precision s --database mill --rename mill/*=old/*"), ["old/gate/n 01 00:00 1"]);
    assert_eq!(short("gate n=1\n", "--start 2025-03-02"), ["log/gate/n 02 00:00 1"]);
}

#[test]
fn bad_lines_are_named_and_the_rest_is_kept() {
    let good = "gate n=1 1740787200000000000\n";
    let sink = run(format!("{good}gate n=x 1740787200000000000\n\n{good}gate n=2\n{good}gate n=3 17407"), "");
    assert_eq!((bad_lines(&sink), rows(&sink).len()), (vec![2, 5, 7], 1));
}

#[test]
fn a_title_that_looks_like_a_line_leaves_a_table_a_table() {
    assert_eq!(short("Logger id=5\ntime,v\n2025-03-01,1\n", ""), ["log 01 00:00 1"]);
}

#[test]
fn overlapping_pieces_come_out_sorted_with_the_last_values() {
    let (stream, mut backlog, mut sink) = ("a".parse::<Stream>().unwrap(), Backlog::default(), Collected::default());
    for (step, value) in [(1, 1.0), (2, 2.0), (3, 3.0)] {
        let points: Points = (0..300_000)
            .step_by(step)
            .map(|second| (Time::from_seconds(second), value))
            .collect::<Vec<(Time, f64)>>()
            .into_iter()
            .collect();
        backlog.add(Path::new("a.lp"), vec![(stream.clone(), points)]).unwrap();
    }
    backlog.hand_over_all(&mut Feed::new(&mut sink)).unwrap();
    assert!(sink.packets.len() > 1);
    let mut all = Points::default();
    for (_, packet) in &sink.packets {
        let Packet::Points(points) = packet else { panic!() };
        all.append(points);
    }
    let last_value = |second: i64| if second % 3 == 0 { 3.0_f64 } else { 2.0 - (second % 2) as f64 };
    assert!(all == (0..300_000).map(|second| (Time::from_seconds(second), last_value(second))).collect());
}

#[test]
fn a_last_line_that_is_cut_inside_its_timestamp_is_skipped() {
    for (whole, cut, flags) in
        [("1740787200000000000", "17407872600000000", ""), ("1740787200", "174078", "--precision s")]
    {
        let sink = run(format!("gate n=1 {whole}\ngate n=2 {cut}"), flags);
        assert_eq!((bad_lines(&sink), rows(&sink).len()), (vec![2], 1));
    }
    assert_eq!(short("gate n=1 1740787200\ngate n=2 1740787260", "--precision s").len(), 2);
    assert_eq!(short("gate n=1 1740787200\ngate n=2 60\n", "--precision s").len(), 2);
}

#[test]
fn fill_values_are_left_out_when_named() {
    let text = "gate a=-999,b=-999i,c=\"err\",d=4 1740787200\n";
    assert_eq!(short(text, "--precision s --missing -999 --missing err"), ["log/gate/d 01 00:00 4"]);
}
