//! Aggregates and last values, held against sums that the test makes of the samples.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use common::{Served, Site};
use riffstore::internals::mseed::Builder;
use riffstore::{
    Archive, Intervals, Packet, Points, Rate, Raw, Repeats, SampleType, Samples, Stream, Tag, Time, Value, Window,
    WriteBatch,
};
use serde_json::json;

const SECOND: i64 = 1_000_000_000;
/// 2025-12-31T00:00:00Z.
const EVE: i64 = 1_767_139_200;

/// Count, invalid, sum, least, greatest, first and last, by the start of the interval.
type Table = BTreeMap<Time, (u64, u64, Vec<f64>)>;

/// All values here are quarters, whose sums are exact in any order.
fn expected(samples: &[(Time, f64)], window: Window, nanos: i64) -> Table {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (time, value) in samples.iter().filter(|(time, _)| window.contains(*time)) {
        groups.entry(time.plus_nanos(-time.nanos().rem_euclid(nanos))).or_default().push((*time, *value));
    }
    let figures = |all: Vec<(Time, f64)>| {
        let mut valid = Vec::from_iter(all.iter().copied().filter(|(_, value)| value.is_finite()));
        valid.sort_by(|left, right| left.partial_cmp(right).unwrap());
        let values = || valid.iter().map(|(_, value)| *value);
        let sum = values().reduce(|sum, value| sum + value);
        let figures =
            [sum, values().reduce(f64::min), values().reduce(f64::max), values().next(), values().next_back()];
        (valid.len() as u64, (all.len() - valid.len()) as u64, figures.into_iter().flatten().collect())
    };
    groups.into_iter().map(|(start, all)| (start, figures(all))).collect()
}

fn found(archive: &Archive, stream: &Stream, window: Window, nanos: i64) -> Table {
    let bins = Vec::from_iter(archive.aggregate([stream.id()], window, Intervals::fixed(nanos).unwrap()).unwrap());
    assert!(bins.iter().map(|bin| bin.as_ref().unwrap().start).is_sorted_by(|start, next| start < next));
    let row = |bin: riffstore::Bin| {
        let (all, value) = (bin.aggregate, |(_, value)| value);
        let figures = [all.sum(), all.min(), all.max(), all.first().map(value), all.last().map(value)];
        (
            bin.start,
            (all.count(), all.invalid(), figures.iter().flatten().map(|one| one.to_sample().to_f64()).collect()),
        )
    };
    bins.into_iter().map(Result::unwrap).map(row).collect()
}

#[track_caller]
fn check(archive: &Archive, stream: &Stream, samples: &[(Time, f64)], random: &mut fastrand::Rng) {
    for seconds in [7, 60, 5400, 3600, 86_400, 1 << 32] {
        let [start, length] = [random.i64(-999..99_999), random.i64(1..200_000)].map(|seconds| seconds * SECOND + 1);
        let start = Time::from_seconds(EVE).plus_nanos(start);
        let window = if random.bool() { Window::ALL } else { Window::new(start, start.plus_nanos(length)) };
        let nanos = seconds * SECOND;
        assert!(found(archive, stream, window, nanos) == expected(samples, window, nanos), "{window:?} {seconds}");
    }
    let latest = archive.latest(stream.id()).unwrap().unwrap();
    let (time, value) = samples.iter().max_by_key(|(time, _)| *time).unwrap();
    assert_eq!((latest.time, latest.value.to_sample().to_f64().to_bits()), (*time, value.to_bits()));
}

#[test]
fn points_give_the_same_answer_from_buffers_live_sealed_and_cold_files() {
    let (site, stream, mut random) = (Site::new(), "meter".parse().unwrap(), fastrand::Rng::with_seed(1));
    let (mut archive, mut samples) = (Archive::open(site.path("data")).unwrap(), Vec::<(Time, f64)>::new());
    for round in 0..8 {
        let (start, count) = if round == 0 { (EVE + 70_000, 30_000) } else { (EVE + random.i64(69_000..101_000), 700) };
        let mut value = || if random.u8(..) == 0 { f64::NAN } else { f64::from(random.i32(..) >> 4) / 4.0 };
        let points = Vec::from_iter((0..count).map(|second| (Time::from_seconds(start + second), value())));
        let replaces = round % 3 != 1;
        samples.retain(|(time, _)| !(replaces && (start..start + count).contains(&time.seconds())));
        samples.extend(&points);
        let mut batch = WriteBatch::new(if replaces { Repeats::Replace } else { Repeats::Keep });
        batch.add(&stream, Points::from_iter(points));
        archive.write(batch).unwrap();
        match round {
            0 | 3 | 7 => drop(archive.compact().unwrap()),
            2 | 6 => archive.flush().unwrap(),
            4 => {
                drop(archive);
                site.ok(&format!("cold move 2025 --to {}", site.path("place").display()));
                archive = Archive::open(site.path("data")).unwrap();
            }
            _ => {}
        }
        check(&archive, &stream, &samples, &mut random);
    }
}

#[test]
fn waveforms_give_the_same_answer_plain_sealed_and_packed() {
    let (site, mut random) = (Site::new(), fastrand::Rng::with_seed(2));
    let archive = Archive::open(site.path("data")).unwrap();
    let (start, values) = (Time::from_seconds(EVE + 84_000), Vec::from_iter((0..24_000).map(|_| random.i32(..) >> 8)));
    let time_of = |index: usize| start.plus_nanos(index as i64 * SECOND / 5);
    let samples = Vec::from_iter(values.iter().enumerate().map(|(index, value)| (time_of(index), f64::from(*value))));
    let [raw, seed] = ["XX.RAW..BHZ", "XX.SEED..BHZ"].map(|name| name.parse::<Stream>().unwrap());
    let bytes = Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
    archive.put(&raw, Raw::new(start, Rate::new(5, 1), SampleType::I32, Tag::default(), bytes).unwrap()).unwrap();
    // One of the records reaches into the new year.
    let records = Builder::new("XX.SEED..BHZ".parse().unwrap(), start).hertz(5.0).records(&Samples::I32(values));
    archive.put_all(&seed, records.unwrap().into_iter().map(Packet::from).collect()).unwrap();
    let changes: [fn(&Archive); 4] =
        [|_| (), |all| all.flush().unwrap(), |all| drop(all.compact().unwrap()), |all| drop(all.pack(2025).unwrap())];
    for change in changes {
        change(&archive);
        [&raw, &seed].into_iter().for_each(|stream| check(&archive, stream, &samples, &mut random));
    }
    let new_year = Window::new(Time::from_seconds(EVE + 86_400), Time::MAX);
    assert_eq!(found(&archive, &seed, new_year, 60 * SECOND), expected(&samples, new_year, 60 * SECOND));
}

#[test]
fn more_bins_than_a_slice_holds_come_whole_and_in_order_for_many_streams() {
    let site = Site::new();
    let archive = Archive::open(site.path("data")).unwrap();
    let count_of = |stream| if stream % 100 == 1 { 20_000 } else { stream % 3 };
    let streams = Vec::from_iter((0..300).map(|number| format!("s{number}").parse::<Stream>().unwrap()));
    let mut batch = WriteBatch::new(Repeats::Keep);
    for (number, stream) in (0..).zip(&streams) {
        batch.add(
            stream,
            Points::from_iter((0..count_of(number)).map(|second| (Time::from_seconds(second), second as f64))),
        );
    }
    archive.write(batch).unwrap();
    let bins = archive.aggregate(streams.iter().map(Stream::id), Window::ALL, "1ms".parse().unwrap()).unwrap();
    let found = bins.map(Result::unwrap).map(|bin| (bin.stream as i64, bin.start.seconds(), bin.aggregate.mean()));
    assert!(found.eq((0..300).flat_map(|number| (0..count_of(number)).map(move |second| (
        number,
        second,
        Some(second as f64)
    )))));
}

#[test]
fn summaries_answer_for_whole_stretches_and_damage_at_an_edge_is_an_error() {
    let (site, stream, mut random) = (Site::new(), "meter".parse::<Stream>().unwrap(), fastrand::Rng::with_seed(3));
    let archive = Archive::open(site.path("data")).unwrap();
    let samples = Vec::from_iter((0..7200).map(|second| (Time::from_seconds(EVE + second), f64::from(random.i32(..)))));
    archive.import(&stream, vec![Points::from_iter(samples.clone()).into()]).unwrap();
    drop(archive);
    let path = site.path("data").join(&site.files()[0]);
    let mut bytes = fs::read(&path).unwrap();
    bytes[1000] ^= 1;
    fs::write(path, bytes).unwrap();

    let (archive, hour) = (Archive::open(site.path("data")).unwrap(), 3600 * SECOND);
    assert_eq!(found(&archive, &stream, Window::ALL, hour), expected(&samples, Window::ALL, hour));
    let ragged = Window::new(Time::from_seconds(EVE + 1), Time::MAX);
    let bins = Vec::from_iter(archive.aggregate([stream.id()], ragged, "1h".parse().unwrap()).unwrap());
    assert!(matches!(bins.as_slice(), [Err(riffstore::Error::Damaged { .. })]), "{bins:?}");
}

#[test]
fn latest_looks_past_a_year_that_has_only_images() {
    let (site, stream) = (Site::new(), "XX.CAM..IMG".parse::<Stream>().unwrap());
    let (archive, [eve, new_year]) =
        (Archive::open(site.path("data")).unwrap(), [EVE, EVE + 86_400].map(Time::from_seconds));
    archive.put(&stream, Points::from_iter([(eve, 1.0)])).unwrap();
    archive.put(&stream, riffstore::Any::new(Tag::default(), new_year, new_year, vec![1]).unwrap()).unwrap();
    archive.flush().unwrap();
    assert_eq!(archive.latest(stream.id()).unwrap().map(|latest| latest.time), Some(eve));
}

#[test]
fn integers_and_narrow_floats_keep_their_types() {
    let site = Site::new();
    let archive = Archive::open(site.path("data")).unwrap();
    for (values, sum, max) in [
        (vec![Value::I64((1 << 60) + 1), Value::Bool(true)], Value::I64((1 << 60) + 2), Value::I64((1 << 60) + 1)),
        (vec![Value::U64(u64::MAX), Value::I64(-1)], Value::U64(u64::MAX - 1), Value::U64(u64::MAX)),
        (vec![Value::I64(1), Value::F64(2.0), Value::I64(3)], Value::F64(6.0), Value::I64(3)),
        (vec![Value::F32(0.1), Value::Text("on".into())], Value::F64(0.1_f32.into()), Value::F32(0.1)),
    ] {
        let stream: Stream = format!("{sum}").parse().unwrap();
        archive.put(&stream, Points::from_iter((0..).map(Time::from_seconds).zip(values))).unwrap();
        let bin = archive.aggregate([stream.id()], Window::ALL, Intervals::whole()).unwrap().next().unwrap().unwrap();
        assert_eq!((bin.aggregate.sum(), bin.aggregate.max()), (Some(sum), Some(max)));
    }
}

/// Two rooms around the 23-hour day of 2026 in Berlin, and a stream whose name is a formula.
fn rooms() -> Site {
    let site = Site::new();
    let rows = "stream,time,value\nhome/env/room=1/temp,2026-03-28T22:59:59Z,1\nhome/env/room=1/temp,2026-03-28T23:00:00Z,2\n\
                home/env/room=1/temp,2026-03-29T21:59:59Z,5\nhome/env/room=2/temp,2026-03-29T22:00:00Z,NaN\n\
                =1+1,2026-03-29T12:00:00Z,7\n";
    site.write("rooms.csv", rows);
    site.ok("import rooms.csv");
    site
}

const BY_DAY: &str = "stream,time,count,mean,max\nhome/env/room=1/temp,2026-03-27T23:00:00Z,1,1,1\n\
                      home/env/room=1/temp,2026-03-28T23:00:00Z,2,3.5,5\nhome/env/room=2/temp,2026-03-29T22:00:00Z,0,,\n";

fn get(server: &Served, target: &str) -> (u16, BufReader<TcpStream>) {
    let mut socket = TcpStream::connect(server.listener("HTTP")).unwrap();
    write!(socket, "GET /api/v1/{target} HTTP/1.0\r\n\r\n").unwrap();
    let mut reply = BufReader::new(socket);
    let head = Vec::from_iter(reply.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()));
    (head[0].split(' ').nth(1).unwrap().parse().unwrap(), reply)
}

fn text(server: &Served, target: &str) -> String {
    let (status, reply) = get(server, target);
    assert_eq!(status, 200, "{target}");
    std::io::read_to_string(reply).unwrap()
}

#[test]
fn export_and_the_api_give_the_days_of_a_zone() {
    let site = rooms();
    let export = "export --where room=* --every 1d --aggregate count,mean,max --timezone Europe/Berlin";
    assert_eq!(site.ok(export), BY_DAY);
    assert_eq!(site.ok("export --stream =* --every all"), "stream,time,mean\n'=1+1,2026-03-29T12:00:00Z,7\n");
    let server = site.serve("");
    assert_eq!(site.ok(export), BY_DAY);
    let days = "aggregate?stream=home/*&every=1d&timezone=Europe/Berlin&aggregate=count,mean,max";
    assert_eq!(text(&server, &format!("{days}&format=csv")), BY_DAY);
    let room = json!({"stream": "home/env/room=2/temp", "time": "2026-03-29T22:00:00Z", "count": 0, "mean": null, "max": null});
    assert_eq!(text(&server, &format!("{days}&where=room=2")).parse::<serde_json::Value>().unwrap(), json!([room]));
    assert_eq!(text(&server, "aggregate?stream=nothing&every=1h"), "[\n]\n");
}

#[test]
fn wrong_flags_and_parameters_are_named() {
    let site = rooms();
    for (flags, complaint) in [
        ("--every 1", "is no interval"),
        ("--aggregate max", "--every"),
        ("--every 1h --aggregate median", "is no aggregate"),
        ("--every 1h --aggregate max,max", "twice"),
        ("--every 1h --timezone Berlin", "is no time zone"),
        ("--every 1h -o out.mseed", "--every goes with"),
    ] {
        let ran = site.run(&format!("export --stream * {flags}"));
        assert!(ran.code == 2 && ran.stderr.contains(complaint), "{flags}: {ran:?}");
    }
    let server = site.serve("");
    for target in
        ["every=1h", "stream=*", "stream=*&every=1h&format=raw", "stream=@tstorage&every=1h", "stream=*&every=0s"]
    {
        assert_eq!(get(&server, &format!("aggregate?{target}")).0, 400, "{target}");
    }
    assert_eq!(get(&server, &format!("latest?stream={}", "a*".repeat(65))).0, 413);
}

#[test]
fn latest_tells_of_a_damaged_stream_in_its_row() {
    let site = rooms();
    let damaged = "=1+1".parse::<Stream>().unwrap().id().to_string();
    let file = site.files().into_iter().find(|name| name.contains(&damaged)).unwrap();
    site.write(&format!("data/{file}"), "damaged");
    let rows: serde_json::Value = text(&site.serve(""), "latest?stream=*").parse().unwrap();
    assert!(rows[0]["stream"] == "=1+1" && rows[0]["error"].is_string() && rows[0].get("value").is_none(), "{rows}");
    assert_eq!(rows[1], json!({"stream": "home/env/room=1/temp", "time": "2026-03-29T21:59:59Z", "value": 5.0}));
    assert_eq!(rows[2]["value"], "NaN");
}

#[test]
fn events_bring_the_new_points_that_a_client_may_read_and_end_with_the_server() {
    let site = rooms();
    let server = site.serve_with(
        "open_loopback = false\n[[access]]\nallow = [\"write\"]\nfrom = [\"127.0.0.1\"]\n\
         [[access]]\nallow = [\"read\"]\nstreams = \"*secret*\"\nfrom = [\"192.0.2.1\"]\n",
    );
    let (status, reply) = get(&server, "events?stream=home/*&where=room=1");
    let mut events = reply.lines().map(Result::unwrap).filter(|line| !line.is_empty() && !line.starts_with(':'));
    assert_eq!(status, 200);
    let mut client = server.client();
    let point = |value| Points::from_iter([(Time::from_seconds(60), value)]);
    for name in ["home/secret/room=1/temp", "home/env/room=2/temp", "away/env/room=1/temp", "home/door/room=1/state"] {
        client.put(&name.parse().unwrap(), point(Value::Text("ajar\n\ndata: forged".into()))).unwrap();
    }
    let temp: Stream = "home/env/room=1/temp".parse().unwrap();
    client.put_records(temp.id(), &[(61, 0.1)]).unwrap();
    client.import(&temp, vec![Packet::Points(point(Value::F64(2.0)))]).unwrap();
    let expected = [
        r#"data: {"stream":"home/door/room=1/state","time":"1970-01-01T00:01:00Z","value":"ajar\n\ndata: forged"}"#,
        r#"data: {"stream":"home/env/room=1/temp","time":"1970-01-01T00:01:01Z","value":0.1}"#,
        "event: imported",
        r#"data: {"stream":"home/env/room=1/temp"}"#,
    ];
    assert_eq!(Vec::from_iter(events.by_ref().take(4)), expected);
    server.stop();
    assert_eq!(events.next(), None);
}
