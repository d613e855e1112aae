//! Which records dataselect gives, and what it refuses.

use riffstore::{Any, Rate, Raw, SampleType, Tag};

use super::*;

fn line(start: f64, end: f64) -> String {
    format!("XX TEST -- BHZ {} {}\n", at(start), at(end))
}

fn bulk(station: &Station, body: &str) -> Vec<u8> {
    station.connect().post(DATASELECT, body).data()
}

/// The start and the samples of each 512-byte version 2 record.
fn decoded(bytes: &[u8]) -> Vec<(Time, Samples)> {
    let records = bytes.chunks(512).map(|record| MiniSeed::parse(record.to_vec()).unwrap());
    let records = records.inspect(|record| assert_eq!(record.format_version(), 2));
    records.map(|record| (record.start(), record.decode().unwrap())).collect()
}

fn raw(start: f64, values: std::ops::Range<u8>) -> Raw {
    Raw::new(at(start), Rate::new(1, 1), SampleType::I8, Tag::default(), values.collect::<Vec<_>>()).unwrap()
}

#[test]
fn both_ends_are_inclusive_on_exact_sample_record_and_day_edges() {
    let records = [-20.0, -10.0, 0.0, 10.0].map(record);
    let station = Station::with(&records);
    for (start, end, expected) in [
        (0.0, 0.0, 2..3),
        (0.0, 9.0, 2..3),
        (0.0, 9.999_999, 2..3),
        (0.0, 10.0, 2..4),
        (0.000_001, 5.0, 2..3),
        (-1.0, -1.0, 1..2),
        (-DAY, -0.000_001, 0..2),
        (-DAY, 0.0, 0..3),
        (-DAY, -20.000_001, 0..0),
        (19.0, DAY, 3..4),
        (20.0, DAY, 0..0),
    ] {
        assert_eq!(station.window(start, end), joined(&records[expected]), "{start} to {end}");
    }
}

#[test]
fn a_window_inside_one_record_gives_that_record() {
    assert_eq!(Station::with(&[0.0, 10.0, 20.0].map(record)).window(12.2, 12.4), record(10.0).bytes());
}

#[test]
fn a_record_that_spills_over_new_year_is_found_from_both_sides() {
    let station = Station::with(&[record(-5.0)]);
    assert_eq!(station.window(-4.0, -3.0), record(-5.0).bytes());
    assert_eq!(station.window(0.0, DAY), record(-5.0).bytes());
}

#[test]
fn a_window_that_starts_in_a_gap_gives_nothing_from_before_it() {
    let station = Station::with(&[0.0, 7200.0].map(record));
    assert_eq!(station.window(3600.0, 7200.0), record(7200.0).bytes());
    assert_eq!(station.window(3600.0, 7199.0), b"");
}

#[test]
fn missing_days_do_not_end_a_long_request() {
    let records = [10.0 * DAY, 20.0 * DAY].map(record);
    assert_eq!(Station::with(&records).window(0.0, 31.0 * DAY), joined(&records));
}

#[test]
fn a_record_is_sent_once_however_many_windows_touch_it() {
    let records = [0.0, 10.0, 20.0, 30.0].map(record);
    let station = Station::with(&records);
    let windows = [(25.0, 26.0), (1.0, 2.0), (4.0, 5.0), (7.0, 12.0), (11.0, 13.0), (1.0, 2.0), (18.0, 21.0)];
    let body = windows.map(|(start, end)| line(start, end)).concat() + &line(3.0, 4.0).replace("BHZ", "B*");
    assert_eq!(bulk(&station, &body), joined(&records[..3]));
}

#[test]
fn quality_selects_among_copies_of_the_same_time() {
    let records = [1, 2, 3, 4].map(|version| record_of_version(version, f64::from(version)));
    let station = Station::with(&records);
    for (quality, expected) in [("R", 0..1), ("D", 1..2), ("Q", 2..3), ("M", 3..4), ("D,Q", 1..3), ("B", 0..4)] {
        let found = station.select(&format!("{CODES}&{}&quality={quality}", times(0.0, 60.0)));
        assert_eq!(found, joined(&records[expected]), "{quality}");
    }
    assert_eq!(bulk(&station, &format!("quality=Q\r\n\r\n{}", line(0.0, 60.0).trim())), records[2].bytes());
}

#[test]
fn every_code_takes_lists_and_wildcards_and_an_empty_location_is_found() {
    let names = ["XX.A..BHZ", "XX.A.10.BHN", "XX.A.20.LHZ", "XX.AB.10.BHZ", "YY.A.10.BHZ"];
    let records = names.map(|name| ten_samples(builder(name, 0.0)));
    let station = Station::with(&records);
    let cases: [(&str, &[usize]); 12] = [
        ("", &[0, 1, 2, 3, 4]),
        ("loc=--", &[0]),
        ("loc=", &[0]),
        ("net=XX&sta=A&loc=%20%20&cha=BHZ", &[0]),
        ("net=XX&sta=A&loc=%3F%3F", &[0, 1, 2]),
        ("network=XX&station=A&location=10,20&channel=*", &[1, 2]),
        ("loc=--,20", &[0, 2]),
        ("net=XX,YY&sta=A&loc=10&cha=BHZ,BHN", &[1, 4]),
        ("sta=A?", &[3]),
        ("net=X*&sta=A*&cha=?HZ", &[0, 2, 3]),
        ("net=ZZ", &[]),
        ("net=XX&sta=LONGERTHANANY&loc=10&cha=BHZ", &[]),
    ];
    for (codes, expected) in cases {
        let found = station.select(&format!("{codes}&starttime=2021-01-01&endtime=2021-01-01T00:01:00.000000"));
        assert_eq!(found, joined(expected.iter().map(|index| &records[*index])), "{codes}");
    }
}

#[test]
fn short_segments_are_left_out_even_where_they_overlap_a_long_one() {
    let (short, medium) = ([0.0, 113.0].map(record), [50.0, 60.0].map(record));
    let long = [100.0, 110.0, 120.0].map(record);
    let station = Station::with(&[&short[..], &medium, &long].concat());
    let select = |start, end, more: &str| station.select(&format!("{CODES}&{}&{more}", times(start, end)));
    assert_eq!(select(0.0, DAY, "minimumlength=20"), joined(medium.iter().chain(&long)));
    assert_eq!(select(0.0, DAY, "minimumlength=20.5"), joined(&long));
    assert_eq!(select(0.0, DAY, "minimumlength=31&longestonly=true"), b"");
    assert_eq!(select(0.0, DAY, "longestonly=TRUE"), joined(&long));
    assert_eq!(select(0.0, 112.0, "longestonly=true"), joined(&medium), "only what is in the window counts");
    let body = format!("longestonly=true\n{}{}{}", line(0.0, 20.0), line(40.0, 80.0), line(100.0, 105.0));
    assert_eq!(bulk(&station, &body), joined(&medium));
}

#[test]
fn raw_samples_are_cut_to_the_window_and_count_as_quality_d() {
    let station = Station::with(&[]);
    station.put(CHANNEL, raw(-50.0, 0..100));
    station.put(CHANNEL, raw(70.0, 0..5));
    assert_eq!(decoded(&station.window(-2.0, 3.0)), [(at(-2.0), Samples::I32((48..=53).collect()))]);
    let select = |more: &str| station.select(&format!("{CODES}&{}&{more}", times(40.0, 80.0)));
    assert_eq!(decoded(&select("quality=D&longestonly=true")), [(at(40.0), Samples::I32((90..100).collect()))]);
    assert_eq!(select("quality=M"), b"");
}

#[test]
fn mixed_versions_go_out_as_version_2_unless_3_is_asked_for() {
    let records = [record(0.0), ten_samples(builder(CHANNEL, 10.0).version3()), record(20.0)];
    let station = Station::with(&records);
    let expected = [0.0, 10.0, 20.0].map(|start| (at(start), Samples::I32((0..10).collect())));
    assert_eq!(decoded(&station.window(0.0, 60.0)), expected);

    let version3 = |start| station.get(&format!("{DATASELECT}?{CODES}&{}&format=miniseed3", times(start, start)));
    assert_eq!(version3(10.0).header("content-type"), Some("application/vnd.fdsn.mseed3"));
    assert_eq!(version3(10.0).data(), records[1].bytes());
    let converted = MiniSeed::parse(version3(0.0).data()).unwrap();
    assert_eq!((converted.format_version(), converted.decode().unwrap()), (3, expected[0].1.clone()));
}

#[test]
fn what_version_2_cannot_hold_is_refused_and_not_dropped() {
    let record = ten_samples(builder("XX.LONGNAME..BHZ", 0.0).version3());
    let station = Station::with(std::slice::from_ref(&record));
    let reply = station.get(&format!("{DATASELECT}?{}", times(0.0, 9.0)));
    assert!(reply.status == 400 && reply.text().contains("mseed3"), "{}", reply.text());
    assert_eq!(station.select(&format!("{}&format=mseed3", times(0.0, 9.0))), record.bytes());
}

#[test]
fn logs_empty_records_and_images_do_not_break_a_wildcard_request() {
    let empty = builder(CHANNEL, 5.0).record(&Samples::I32(Vec::new())).unwrap();
    let log = builder("XX.TEST..LOG", 3.0).hertz(0.0).record(&Samples::Text(b"GPS lock".to_vec())).unwrap();
    let records = [record(0.0), empty, record(10.0), log];
    let station = Station::with(&records);
    station.put("XX.TEST..CAM", Any::new("JPEG".parse().unwrap(), at(1.0), at(1.0), vec![1, 2, 3]).unwrap());
    assert_eq!(station.select(&times(0.0, 60.0)), joined(&records));
    assert_eq!(station.select(&(times(0.0, 60.0) + "&minimumlength=15")), joined([&records[0], &records[2]]));
}

#[test]
fn no_data_is_204_unless_404_is_asked_for() {
    let station = Station::with(&[]);
    let reply = |more: &str| station.get(&format!("{DATASELECT}?{CODES}&{}{more}", times(0.0, 1.0)));
    assert_eq!([reply(""), reply("&nodata=204"), reply("&nodata=404")].map(|reply| reply.status), [204, 204, 404]);
    assert!(reply("&nodata=404").text().starts_with("Error 404: Not Found\n\n"));
}

#[test]
fn a_bad_request_is_explained_in_the_fdsn_form() {
    let station = Station::with(&[]);
    let mut client = station.connect();
    let good = times(0.0, 1.0);
    for (query, hint) in [
        ("net=XX".to_owned(), "starttime and endtime"),
        ("start=2021&end=2022".to_owned(), "starttime must be"),
        (times(1.0, 0.0), "is before"),
        (format!("{good}&colour=red"), "\"colour\" is not known"),
        (format!("{good}&net=A&network=B"), "\"network\" is given twice"),
        (format!("{good}&sta=A.B"), "station must be"),
        (format!("{good}&quality=X"), "quality must be"),
        (format!("{good}&minimumlength=NaN"), "minimumlength must be"),
        (format!("{good}&longestonly=1"), "false or true"),
        (format!("{good}&format=sac"), "miniseed or"),
        (format!("{good}&nodata=500"), "204 or 404"),
    ] {
        let reply = client.get(&format!("{DATASELECT}?{query}"));
        let text = reply.text();
        let [title, reason, usage, request, submitted, version] = text.split("\n\n").collect::<Vec<_>>()[..] else {
            panic!("{text}")
        };
        assert_eq!((reply.status, title), (400, "Error 400: Bad Request"));
        assert!(reason.contains(hint), "{reason}");
        assert_eq!(usage, "Usage details are available from http://archive.localhost/fdsnws/dataselect/1/");
        assert_eq!(request, format!("Request:\nhttp://archive.localhost{DATASELECT}?{query}"));
        submitted.strip_prefix("Request Submitted:\n").unwrap().parse::<Time>().unwrap();
        assert_eq!(version, "Service version:\n1.1.0\n");
    }
    for body in ["", "XX TEST BHZ 2021-01-01 2021-01-02", "XX TEST -- BHZ", "XX TEST -- BHZ noon 2021-01-02"] {
        assert_eq!(client.post(DATASELECT, body).status, 400, "{body}");
    }
    assert!(client.get("/fdsnws/dataselect/1/").text().contains("longestonly=false|true"));
}

#[test]
fn too_many_lines_or_bytes_are_413() {
    let station = Station::with(&[record(0.0)]);
    assert_eq!(bulk(&station, &line(0.0, 1.0).repeat(10_000)), record(0.0).bytes());
    for body in [line(0.0, 1.0).repeat(10_001), " ".repeat((1 << 20) + 1)] {
        let reply = station.connect().post(DATASELECT, &body);
        assert!(reply.status == 413 && reply.text().starts_with("Error 413: "), "{}", reply.text());
    }
}
