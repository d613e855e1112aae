//! The JSON API, through a real server.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use common::{Served, Site};
use riffstore::internals::mseed::Builder;
use riffstore::{Any, Archive, Packet, Points, Rate, Raw, SampleType, Samples, Stream, Time};
use serde_json::{Value, json};

const SECOND: i64 = 1_000_000_000;
const CHANNEL: &str = "XX.STA..BHZ";

struct Api {
    site: Site,
    server: Served,
    listener: SocketAddr,
}

impl Api {
    /// Serves an archive that has these in its files.
    fn with(contents: Vec<(&str, Vec<Packet>)>) -> Self {
        Self::serving(site_with(contents), "")
    }

    fn serving(site: Site, config: &str) -> Self {
        let server = site.serve_with(config);
        Self { listener: server.listener("HTTP"), site, server }
    }

    /// In HTTP/1.0, whose replies come in no chunks.
    fn send(&self, method: &str, target: &str, body: &str) -> (u16, Vec<u8>) {
        let (mut socket, mut reply) = (TcpStream::connect(self.listener).unwrap(), Vec::new());
        write!(socket, "{method} /api/v1/{target} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
        socket.read_to_end(&mut reply).unwrap();
        let body = reply.split_off(reply.windows(4).position(|end| end == b"\r\n\r\n").unwrap() + 4);
        (str::from_utf8(&reply[9..12]).unwrap().parse().unwrap(), body)
    }

    #[track_caller]
    fn ask(&self, method: &str, target: &str, body: &str, expected: u16) -> Value {
        let (status, reply) = self.send(method, target, body);
        assert_eq!(status, expected, "{target}: {}", String::from_utf8_lossy(&reply));
        serde_json::from_slice(&reply).unwrap()
    }

    #[track_caller]
    fn get(&self, target: &str) -> Value {
        self.ask("GET", target, "", 200)
    }

    #[track_caller]
    fn post(&self, stream: &str, body: &str) -> Value {
        self.ask("POST", &format!("samples?stream={stream}"), body, 200)
    }

    fn names(&self, query: &str) -> Vec<String> {
        let listed = self.get(&format!("streams?{query}"));
        listed["streams"].as_array().unwrap().iter().map(|row| row["stream"].as_str().unwrap().into()).collect()
    }
}

fn site_with(contents: Vec<(&str, Vec<Packet>)>) -> Site {
    let site = Site::new();
    let archive = Archive::open(site.path("data")).unwrap();
    for (name, packets) in contents {
        archive.put_all(&name.parse().unwrap(), packets).unwrap();
    }
    archive.close().unwrap();
    site
}

fn at(text: &str) -> Time {
    text.parse().unwrap()
}

fn raw(start: Time, hertz: u16, values: &[i32]) -> Packet {
    let bytes = Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
    Raw::new(start, Rate::new(hertz, 1), SampleType::I32, "M/S".parse().unwrap(), bytes).unwrap().into()
}

fn records(start: Time, hertz: u16, values: &[i32]) -> Vec<Packet> {
    let builder = Builder::new(CHANNEL.parse().unwrap(), start).hertz(hertz.into());
    builder.records(&Samples::I32(values.into())).unwrap().into_iter().map(Packet::from).collect()
}

fn point(time: &str) -> Vec<Packet> {
    vec![Points::from_iter([(at(time), 1.0)]).into()]
}

#[test]
fn envelope_is_that_of_the_samples_at_every_zoom_wherever_they_lie() {
    let (mut random, start) = (fastrand::Rng::with_seed(9), at("2023-12-31T20:00:00Z"));
    let mut samples: Vec<(i64, i32)> = Vec::new();
    let mut stretch = |from_second: i64, count: i64| {
        let mut values = Vec::from_iter((0..count).map(|_| random.i32(-500..500)));
        values[count as usize / 3] = 1_000_000 + from_second as i32;
        let first = start.plus_nanos(from_second * SECOND);
        let times = Vec::from_iter((0..count).map(|index| first.plus_nanos(index * SECOND / 2)));
        samples.extend(times.iter().map(|time| time.nanos()).zip(values.iter().copied()));
        let points = Points::from_iter(times.into_iter().zip(values.iter().copied().map(f64::from)));
        [records(first, 2, &values), vec![raw(first, 2, &values)], vec![points.into()]]
    };
    // Over New Year, and then after a gap.
    let (filed, late) = (stretch(0, 40_000), stretch(30_000, 5_000));
    let names = [CHANNEL, "XX.RAW..BHZ", "points"];
    let api = Api::with(names.into_iter().zip(filed).collect());

    let mut windows =
        vec![(start.nanos() - 72_000 * SECOND, 172_800 * SECOND, 1), (start.nanos(), 36_000 * SECOND, 10)];
    windows.extend([(start.nanos() + 60 * SECOND, 36_000 * SECOND, 300), (start.nanos() + 6666 * SECOND, SECOND, 100)]);
    for _ in 0..6 {
        windows.push((
            start.nanos() + random.i64(0..15_000 * SECOND),
            random.i64(1..25_000 * SECOND),
            random.i64(1..99),
        ));
    }
    let check = |samples: &[(i64, i32)]| {
        for &(from, nanos, columns) in &windows {
            let mut parts = BTreeMap::<i64, Vec<(i64, i32)>>::new();
            for &(time, value) in samples.iter().filter(|(time, _)| (from..from + nanos).contains(time)) {
                parts.entry((time - from) / ((nanos + columns - 1) / columns)).or_default().push((time, value));
            }
            let expected = Vec::from_iter(parts.values().map(|part| {
                let values = || part.iter().map(|(_, value)| f64::from(*value));
                let times = [part[0].0, part[part.len() - 1].0].map(Time::from_nanos);
                (times, [values().reduce(f64::min), values().reduce(f64::max), Some(part.len() as f64)])
            }));
            let (from, to) = (Time::from_nanos(from), Time::from_nanos(from + nanos));
            for name in names {
                let target = format!("envelope?stream={name}&start={from}&end={to}&columns={columns}");
                let found = Vec::from_iter(api.get(&target)["columns"].as_array().unwrap().iter().map(|column| {
                    let times = ["first", "last"].map(|key| at(column[key].as_str().unwrap()));
                    (times, ["min", "max", "samples"].map(|key| column[key].as_f64()))
                }));
                assert_eq!(found, expected, "{target}");
            }
        }
    };
    check(&samples[..40_000]);
    for (name, packets) in names.into_iter().zip(late) {
        api.server.client().put_all(&name.parse().unwrap(), packets).unwrap();
    }
    check(&samples);
    for command in ["flush", "cold pack 2024", "cold move 2023 --to shelf"] {
        api.site.ok(command);
        check(&samples);
    }
    assert_eq!(api.get("status")["cold"][0]["year"], 2023);
    assert_eq!(api.get("envelope?stream=XX.RAW..BHZ&start=2024-01-01&end=2024-01-02")["unit"], "M/S");
    api.site.ok("purge --stream * --start 2024-01-01T04:00 --yes");
    check(&samples[..40_000]);
}

#[test]
fn nanoseconds_wide_integers_and_nan_come_as_javascript_can_keep_them() {
    let wide =
        Vec::from_iter([i64::MAX, i64::MAX - 1, -(1 << 53), (1 << 53) - 1].into_iter().flat_map(i64::to_le_bytes));
    let wide = Raw::new(at("0"), Rate::new(1, 1), SampleType::I64, Default::default(), wide).unwrap();
    let api = Api::with(vec![("wide", vec![wide.into()])]);
    let columns = &api.get("envelope?stream=wide&start=0&end=4&columns=2")["columns"];
    assert_eq!([&columns[0]["min"], &columns[0]["max"]], ["9223372036854775806", "9223372036854775807"]);
    assert_eq!([&columns[1]["min"], &columns[1]["max"]], [&json!("-9007199254740992"), &json!(9007199254740991_i64)]);
    assert_eq!(api.get("samples?stream=wide&end=1")[0]["value"], "9223372036854775807");
    for window in ["start=1970.001&end=@0.5", "start=-0.5&end=now-1h"] {
        assert_eq!(api.get(&format!("samples?stream=wide&{window}"))[0]["value"], "9223372036854775807");
    }

    api.post("a", r#"[{"time":1700000000.000000001,"value":0.30000000000000004},{"time":"1700000001","value":"NaN"}]"#);
    let (_, text) = api.send("GET", "samples?stream=a", "");
    assert_eq!(
        str::from_utf8(&text).unwrap(),
        "[\n{\"time\":\"2023-11-14T22:13:20.000000001Z\",\"value\":0.30000000000000004},\n\
         {\"time\":\"2023-11-14T22:13:21Z\",\"value\":\"NaN\"}\n]\n"
    );
    let time = "2023-11-14T22:13:21Z";
    assert_eq!(
        api.get("envelope?stream=a&start=1700000000&end=1700000002&columns=2")["columns"][1],
        json!({"first": time, "last": time, "min": null, "max": null, "samples": 1, "invalid": 1, "hertz": 0.0})
    );
    let all = api.get("envelope?stream=a&start=1000-01-01&end=3000-01-01&columns=1");
    assert_eq!(all["columns"][0]["samples"], 2);
}

#[test]
fn what_is_read_can_be_written_again_and_survives_a_kill() {
    let api = Api::with(Vec::new());
    let csv = "time,value\n1969-12-31T23:59:58.500Z,-Infinity\n2024-01-01T00:00:00Z,123456789012345680000\n";
    assert_eq!(api.post("a", &csv.replace("1969-12-31T23:59:58.500Z", "-1.5")), json!({"stored": 2}));
    api.post("b", str::from_utf8(&api.send("GET", "samples?stream=a", "").1).unwrap());
    api.post("c", str::from_utf8(&api.send("GET", "samples?stream=b&format=csv", "").1).unwrap());
    let before = Time::now();
    api.post("now", r#"[{"value": 1}]"#);
    assert!((before..=Time::now()).contains(&at(api.get("stream?stream=now")["last"].as_str().unwrap())));
    api.server.kill();
    assert_eq!(api.site.ok("export --stream c"), csv.replace("Infinity", "inf"));
}

#[test]
fn a_write_with_one_bad_row_stores_nothing_and_says_why() {
    let api = Api::with(Vec::new());
    for (body, reason) in [
        (r#"[{"value":1},{"value":"warm"}]"#, "row 2: the value warm is not a number"),
        (r#"[{"value":1},{"value":null}]"#, "row 2: the value null is not a number"),
        (r#"[{"value":1},{"value":9007199254740993}]"#, "row 2: the value 9007199254740993 has more digits"),
        (r#"[{"value":1},{"value":1e999}]"#, "too large"),
        (r#"[{"value":1},{"time":null,"value":1}]"#, "row 2: \"null\" is not a time"),
        (r#"[{"value":1},{"time":1700000000000,"value":1}]"#, "row 2: a time is outside the years"),
        (r#"[{"value":1},{"tme":1,"value":1}]"#, "unknown field `tme`"),
        (r#"[{"value":1},"#, "EOF"),
        (r#"{"value":1}"#, "is not like [{"),
        ("time,value\n1,1\nnoon,2\n", "row 2: \"noon\" is not a time"),
        ("time,value\n1,1\n2,2,5\n", "3 fields"),
        ("1,1\n2,2\n", "first line is time,value"),
        ("", "first line is time,value"),
    ] {
        let refusal = api.ask("POST", "samples?stream=a", body, 400);
        assert!(refusal["error"].as_str().unwrap().contains(reason), "{body}: {refusal}");
    }
    api.ask("POST", "samples?stream=a", &" ".repeat((4 << 20) + 1), 413);
    api.ask("POST", "samples?stream=@lines/0", r#"[{"value":1}]"#, 400);
    assert_eq!(api.get("streams"), json!({"streams": [], "total": 0, "next": null}));
}

#[test]
fn a_wrong_request_is_told_what_is_wrong() {
    let api = Api::with(vec![("a", point("1")), ("XX.PTS..BHZ", point("1"))]);
    for (target, status, reason) in [
        ("stream", 400, "stream is missing"),
        ("stream?stream=b", 404, "no such stream"),
        ("streams?limit=0", 400, "from 1 to 1000"),
        ("streams?serach=a", 400, "\"serach\" is unknown"),
        ("envelope?stream=a&start=1", 400, "end is missing"),
        ("envelope?stream=a&start=1&end=1", 400, "before end"),
        ("envelope?stream=a&start=1&end=2&columns=4001", 400, "from 1 to 4000"),
        ("envelope?stream=@tstorage&start=1&end=2", 400, "keyed data"),
        ("coverage?stream=a&start=2000-01-01&end=2020-01-01", 400, "3660 days"),
        ("samples?stream=a&start=soon", 400, "start: \"soon\" is not a time"),
        ("samples?stream=a&format=mseed", 400, "NET.STA.LOC.CHA"),
        ("nothing", 404, "no such path"),
    ] {
        let refusal = api.ask("GET", target, "", status);
        assert!(refusal["error"].as_str().unwrap().contains(reason), "{target}: {refusal}");
    }
    api.ask("DELETE", "samples?stream=a", "", 405);
}

#[test]
fn listing_pages_searches_and_follows_every_change() {
    let years = [point("2020-01-01"), point("2022-06-01")].concat();
    let api = Api::with(vec![("hall/Boiler", years), ("roof/wind", point("2024-01-01")), (CHANNEL, point("5"))]);
    let rows = json!([
        {"stream": CHANNEL, "last": "1970-01-01T00:00:05Z"}, {"stream": "hall/Boiler", "last": "2022-06-01T00:00:00Z"},
    ]);
    assert_eq!(api.get("streams?limit=2"), json!({"streams": rows, "total": 3, "next": "hall/Boiler"}));
    assert_eq!(api.names("limit=2&after=hall/Boiler"), ["roof/wind"]);
    assert_eq!(api.get("streams?limit=3")["next"], Value::Null);
    let uuid = |name: &str| name.parse::<Stream>().unwrap().id().to_string();
    for search in ["boil", "H*/b?iler", &uuid("hall/Boiler")] {
        assert_eq!(api.names(&format!("search={search}")), ["hall/Boiler"]);
    }

    // One is listed from its buffer, one is in a file before anyone asks, and one gets its name late.
    let row = r#"[{"time":"2024-01-02","value":1}]"#;
    api.post("new/filed", row);
    api.site.ok("flush");
    api.post("new/buffered", row);
    api.post(&uuid("new/named"), row);
    assert_eq!(api.names("search=new/"), ["new/buffered", "new/filed"]);
    api.post("new/named", row);
    assert_eq!(api.names("search=new/"), ["new/buffered", "new/filed", "new/named"]);
    assert_eq!(api.get("streams")["total"], 6);
    api.site.ok("purge --stream new/* --yes");
    assert_eq!(api.get("streams")["total"], 3);
}

#[test]
fn coverage_tells_seconds_gaps_and_records_by_day() {
    let stretch = |start, seconds| records(at(start), 1, &vec![0; seconds]);
    let picture = Any::new("JPEG".parse().unwrap(), at("2024-03-02"), at("2024-03-02"), vec![1]).unwrap();
    let api = Api::with(vec![
        // The third overlaps the second.
        (
            CHANNEL,
            [stretch("2024-02-29T23:00", 7200), stretch("2024-03-01T12:00", 60), stretch("2024-03-01T12:00:30", 60)]
                .concat(),
        ),
        ("mixed", [point("2024-03-01T01:00"), point("2024-03-01T02:00"), vec![picture.into()]].concat()),
    ]);
    api.post("mixed", r#"[{"time":"2024-03-05","value":1}]"#);
    let days = |name| api.get(&format!("coverage?stream={name}&start=2024-01-01&end=2025-01-01"))["days"].take();
    let day = |day, seconds: f64, gaps: u64, records: u64| json!({"day": day, "seconds": seconds, "gaps": gaps, "records": records, "damaged": false});
    assert_eq!(days(CHANNEL), json!([day("2024-02-29", 3600.0, 0, 0), day("2024-03-01", 3690.0, 1, 0)]));
    assert_eq!(
        days("mixed"),
        json!([day("2024-03-01", 0.0, 0, 2), day("2024-03-02", 0.0, 0, 1), day("2024-03-05", 0.0, 0, 1)])
    );
}

#[test]
fn a_long_download_is_what_export_writes() {
    let values = Vec::from_iter((0..60_000).map(|index| index * 7919 % 100_003));
    let api =
        Api::with(vec![(CHANNEL, records(at("0"), 100, &values)), ("XX.RAW..BHZ", vec![raw(at("0"), 100, &values)])]);
    for (name, format) in
        [CHANNEL, "XX.RAW..BHZ"].into_iter().flat_map(|name| ["csv", "mseed", "mseed3"].map(|format| (name, format)))
    {
        api.site.ok(&format!("export --stream {name} --start 1 --end 590 --format {format} --output out"));
        let (status, body) = api.send("GET", &format!("samples?stream={name}&start=1&end=590&format={format}"), "");
        assert!(status == 200 && body == std::fs::read(api.site.path("out")).unwrap(), "{name} as {format}");
    }
}

#[test]
fn damage_is_an_error_whose_path_only_an_administrator_sees() {
    for (config, sees_path) in [("", true), ("open_loopback = false", false)] {
        let values = vec![7; 86_400];
        let site =
            site_with(vec![(CHANNEL, vec![raw(at("2024-01-01"), 1, &values), raw(at("2024-06-01"), 1, &values)])]);
        for (day, from_end) in [(0, 20_000), (152, 1)] {
            let path = site.path(&format!("data/2024/XX/STA/BHZ/{CHANNEL}.2024.{day:03}.data"));
            let mut bytes = std::fs::read(&path).unwrap();
            *bytes.iter_mut().rev().nth(from_end).unwrap() ^= 1;
            std::fs::write(path, bytes).unwrap();
        }
        let api = Api::serving(site, config);
        let envelope = |end| format!("envelope?stream={CHANNEL}&start=2024-01-01&end={end}&columns=1");
        assert_eq!(api.ask("GET", &envelope("2024-01-02"), "", 500).to_string().contains(".data"), sees_path);
        assert_eq!(api.get(&envelope("2024-01-01T02:00"))["columns"][0]["samples"], 7200);
        let problems = api.get(&format!("stream?stream={CHANNEL}"))["problems"].take();
        assert_eq!(problems[0].as_str().unwrap().contains(".data"), sees_path);
        assert_eq!(api.get("streams")["streams"][0]["last"], Value::Null);
        let days = api.get(&format!("coverage?stream={CHANNEL}&start=2024-01-01&end=2025-01-01"))["days"].take();
        assert_eq!((&days[1]["day"], &days[1]["damaged"]), (&json!("2024-06-01"), &json!(true)));
    }
}

#[test]
fn status_tells_cold_years_and_their_places_by_right() {
    let hidden = "access = [{ allow = ['read'], streams = 'a', from = ['192.0.2.1'] }]";
    for (config, years, has_place) in [
        (String::new(), 1, true),
        ("open_loopback = false".into(), 1, false),
        (format!("open_loopback = false\n{hidden}"), 0, false),
    ] {
        let site = site_with(vec![("a", point("2020-01-01"))]);
        site.ok("cold move 2020 --to shelf");
        let api = Api::serving(site, &config);
        let status = api.get("status");
        assert_eq!(
            (status["cold"].as_array().unwrap().len(), status.to_string().contains("shelf")),
            (years, has_place)
        );
        assert_eq!(api.get("streams")["total"], years);
        assert_eq!(status["writes"], "ok");
        assert!(status["disk"]["bytes"].as_u64() < status["disk"]["limit"].as_u64());
    }
}
