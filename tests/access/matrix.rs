//! Every protocol, with every right, for every role, by every way to have it.

use std::collections::BTreeSet;

use riffstore::internals::model::{Correction, MeterKey, Selection};
use riffstore::internals::wire::{AggregateOrder, CorrectionOrder, Request};
use riffstore::{Archive, Packet, Points, Stream, Table, Time, Window};

use crate::common::plain::{FAILED, get_request, put_request};
use crate::protocols::{binary, caps, datalink, datalink_ask, framed, frames, refusal, seedlink, tstorage};
use crate::stage::{Proof, Role, SHUT, SHUT_POINTS, STRANGER, Stage, Who, record, stream};

/// Whether it succeeded, or `None` if the protocol has no such login.
type Probe = fn(&Stage, Who) -> Option<bool>;

const ALL_TIME: [u8; 16] = *b"\0\0\0\0\0\0\0\x80\xff\xff\xff\xff\xff\xff\xff\x7f";
const FORM: &str = "Content-Type: application/x-www-form-urlencoded\r\n";

fn uuid() -> String {
    stream(SHUT_POINTS).id().to_string()
}

/// Whether a listing has the restricted channel. It always has the open one.
#[track_caller]
fn lists_it(listing: &str) -> Option<bool> {
    assert!(listing.replace("\"OPEN\"}", "").contains("OPEN"), "{listing}");
    Some(listing.contains("SHUT"))
}

fn ask_binary(stage: &Stage, who: Who, kind: u32, id: &str, body: &[u8]) -> Option<bool> {
    Some(frames(binary(stage, who).send(framed(kind, id, body))).is_ok())
}

fn ask_with(stage: &Stage, who: Who, request: Request) -> Option<bool> {
    let (header, body) = request.encode().unwrap();
    Some(frames(binary(stage, who).send([header.as_bytes(), &body].concat())).is_ok())
}

fn point_of(who: Who) -> Vec<(Stream, Vec<Packet>)> {
    vec![(stream(SHUT_POINTS), vec![Points::from_iter([(Time::from_seconds(who.number()), 1.0)]).into()])]
}

fn describe(name: &str, json: &str) -> Request {
    Request::Describe { stream: stream(name), change: serde_json::from_str(json).unwrap() }
}

fn ask_http(stage: &Stage, protocol: &str, who: Who, request: &str, headers: &str, body: &str) -> Option<bool> {
    let (status, reply) = stage.http(protocol, who, request, headers, body);
    let denial = if who.1 == Proof::Address { 401 } else { 403 };
    assert!(status == denial || status < 300 && (!reply.contains("\"ret\"") || reply.contains("\"ret\":1")), "{reply}");
    Some(status != denial)
}

fn fdsn(stage: &Stage, who: Who, target: &str) -> (u16, String) {
    stage.http("HTTP", who, &format!("GET /fdsnws/{target}"), "", "")
}

fn ask_api(stage: &Stage, who: Who, target: &str) -> Option<bool> {
    ask_http(stage, "HTTP", who, &format!("GET /api/v1/{target}"), "", "")
}

fn write_line(stage: &Stage, who: Who, target: &str) -> Option<bool> {
    ask_http(stage, "HTTP", who, &format!("POST {target}&precision=s"), "", &format!("env f=1 {}", who.number()))
}

/// The body of the reply, which must be the same to GET and POST.
fn influxql(stage: &Stage, who: Who, query: &str) -> String {
    let body = |(_, reply): (u16, String)| reply.split_once("\r\n\r\n").unwrap().1.to_owned();
    let reply = body(stage.http("HTTP", who, &format!("GET /query?db=riffstore&q={query}"), "", ""));
    assert_eq!(body(stage.http("HTTP", who, "POST /query?db=riffstore", FORM, &format!("q={query}"))), reply);
    reply
}

fn meter_range() -> Vec<u8> {
    let max = [
        &9_i32.to_le_bytes()[..],
        &9_i64.to_le_bytes(),
        &9_i32.to_le_bytes(),
        &9_i64.to_le_bytes(),
        &i64::MAX.to_le_bytes(),
    ];
    [vec![0; 32], max.concat()].concat()
}

const READS: &[(&str, Probe)] = &[
    ("GET by UUID", |stage, who| Some(binary(stage, who).send(get_request(&uuid(), 0, 0)).u32() != FAILED)),
    ("GET PACKETS", |stage, who| ask_binary(stage, who, 4, SHUT, &ALL_TIME)),
    ("GET PACKETS by UUID", |stage, who| ask_binary(stage, who, 4, &uuid(), &ALL_TIME)),
    ("typed GET PACKETS", |stage, who| {
        ask_with(stage, who, Request::GetTyped { id: stream(SHUT_POINTS).id(), window: Window::ALL })
    }),
    ("LATEST", |stage, who| ask_with(stage, who, Request::Latest { id: stream(SHUT_POINTS).id() })),
    ("AGGREGATE", |stage, who| {
        let (streams, every) = (vec![stream(SHUT_POINTS).id().into()], "all".to_owned());
        let order = AggregateOrder { streams, window: Window::ALL, every, timezone: None, statistics: Vec::new() };
        ask_with(stage, who, Request::Aggregate(order))
    }),
    ("SEGMENTS", |stage, who| ask_binary(stage, who, 6, SHUT, &ALL_TIME)),
    ("GET ITEMS", |stage, who| ask_binary(stage, who, 8, "@lines/0", &[0])),
    ("STREAMS", |stage, who| {
        let listing = frames(binary(stage, who).send(framed(5, "", b"*"))).unwrap();
        lists_it(&listing)
            .inspect(|has| assert_eq!([SHUT_POINTS, "@tstorage"].map(|name| listing.contains(name)), [*has; 2]))
    }),
    ("dataselect", |stage, who| {
        lists_it(&fdsn(stage, who, "dataselect/1/query?net=XX&start=1970-01-01&end=1970-01-02").1)
    }),
    ("dataselect by name", |stage, who| {
        Some(
            fdsn(stage, who, "dataselect/1/query?net=XX&sta=SHUT&loc=--&cha=BHZ&start=1970-01-01&end=1970-01-02").0
                == 200,
        )
    }),
    ("availability", |stage, who| lists_it(&fdsn(stage, who, "availability/1/query?net=XX").1)),
    ("extent", |stage, who| {
        let (_, listing) = fdsn(stage, who, "availability/1/extent?includerestricted=true");
        lists_it(&listing).inspect(|has| assert_eq!(listing.contains("RESTRICTED"), *has))
    }),
    ("API streams", |stage, who| {
        let (_, listing) = stage.http("HTTP", who, "GET /api/v1/streams", "", "");
        lists_it(&listing).inspect(|has| {
            assert_eq!([SHUT_POINTS, "@tstorage"].map(|name| listing.contains(name)), [*has; 2]);
            assert_eq!(listing.contains("\"total\":1}"), !has);
        })
    }),
    ("API stream", |stage, who| ask_api(stage, who, "stream?stream=@tstorage")),
    ("API coverage", |stage, who| ask_api(stage, who, &format!("coverage?stream={SHUT}&start=0&end=1"))),
    ("API envelope", |stage, who| ask_api(stage, who, &format!("envelope?stream={SHUT}&start=0&end=1"))),
    ("API samples by UUID", |stage, who| ask_api(stage, who, &format!("samples?stream={}", uuid()))),
    ("API aggregate", |stage, who| {
        lists_it(&stage.http("HTTP", who, "GET /api/v1/aggregate?stream=*&every=all", "", "").1)
    }),
    ("API aggregate by UUID", |stage, who| ask_api(stage, who, &format!("aggregate?stream={}&every=1h", uuid()))),
    ("API latest", |stage, who| lists_it(&stage.http("HTTP", who, "GET /api/v1/latest?where=network=XX", "", "").1)),
    ("API Parquet", |stage, who| {
        lists_it(&stage.http("HTTP", who, "GET /api/v1/samples?stream=XX.*.*.*&format=parquet", "", "").1)
    }),
    ("API events", |stage, who| ask_http(stage, "HTTP", who, &format!("HEAD /api/v1/events?stream={SHUT}"), "", "")),
    ("InfluxQL SELECT", |stage, who| lists_it(&influxql(stage, who, "SELECT+count(*)+FROM+/./+GROUP+BY+*"))),
    ("InfluxQL subquery", |stage, who| lists_it(&influxql(stage, who, "SELECT+*+FROM+(SELECT+*+FROM+streams)"))),
    ("InfluxQL SHOW SERIES", |stage, who| lists_it(&influxql(stage, who, "SHOW+SERIES"))),
    ("InfluxQL SHOW TAG VALUES", |stage, who| lists_it(&influxql(stage, who, "SHOW+TAG+VALUES+WITH+KEY%3Dstream"))),
    ("SeedLink INFO STREAMS", |stage, who| lists_it(&seedlink(stage, who).send("INFO STREAMS\r\nBYE\r\n").rest())),
    ("SeedLink INFO STATIONS", |stage, who| lists_it(&seedlink(stage, who).send("INFO STATIONS\r\nBYE\r\n").rest())),
    ("SeedLink 3 CAT", |stage, who| {
        lists_it(&(who.1 == Proof::Address).then(|| stage.connect("SeedLink", who).send("CAT\r\nBYE\r\n").rest())?)
    }),
    ("SeedLink data", |stage, who| {
        let (mut wire, mut received) = (seedlink(stage, who), Vec::new());
        wire.send("STATION *\r\nDATA ALL\r\nENDFETCH\r\n");
        while !received.ends_with(b"END") {
            received.extend(wire.take(1));
        }
        lists_it(&String::from_utf8_lossy(&received))
    }),
    ("DataLink INFO", |stage, who| {
        let (_, listing) = datalink_ask(&mut datalink(stage, who), "INFO STREAMS", b"");
        lists_it(&listing).inspect(|has| assert!(listing.contains(&format!("TotalStreams=\"{}\"", 1 + u8::from(*has)))))
    }),
    ("CAPS INFO", |stage, who| lists_it(&caps(stage, who, "INFO STREAMS")?)),
    ("CAPS data", |stage, who| {
        lists_it(&caps(stage, who, "BEGIN REQUEST\nREALTIME OFF\nSTREAM ADD XX.*.*.*\nTIME 1970,1,1:\nEND")?)
    }),
    ("TStorage GET", |stage, who| tstorage(stage, who, 1, &meter_range(), b"")),
    ("TStorage GET_ACQ", |stage, who| tstorage(stage, who, 7, &meter_range(), b"")),
    ("blob /get", |stage, who| ask_http(stage, "Blobs", who, "GET /get?vid=1&key=0&cookie=0", "", "")),
    ("blob /info", |stage, who| Some(stage.http("Blobs", who, "GET /info", "", "").1.contains("1.volume"))),
];

/// Each writes at its client's number, so that what was stored tells who stored it.
const WRITES: &[(&str, Probe)] = &[
    ("PUT by UUID", |stage, who| {
        Some(binary(stage, who).send(put_request(&uuid(), &[(who.number() as u32, 0)])).u32() == 1)
    }),
    ("API samples", |stage, who| {
        let request = format!("POST /api/v1/samples?stream={SHUT_POINTS}");
        ask_http(stage, "HTTP", who, &request, "", &format!("time,value\n{},1\n", who.number()))
    }),
    ("API samples of several streams", |stage, who| {
        let rows = format!("stream,time,value\n{SHUT_POINTS},{},1\n", who.number());
        ask_http(stage, "HTTP", who, "POST /api/v1/samples?repeats=replace", "", &rows)
    }),
    ("/write", |stage, who| write_line(stage, who, "/write?db=shut")),
    ("/api/v2/write", |stage, who| write_line(stage, who, "/api/v2/write?bucket=shut")),
    ("/api/v3/write_lp", |stage, who| write_line(stage, who, "/api/v3/write_lp?db=shut")),
    ("API unit", |stage, who| {
        ask_http(stage, "HTTP", who, &format!("POST /api/v1/stream?stream={SHUT_POINTS}"), "", r#"{"unit": "l/s"}"#)
    }),
    ("WRITE", |stage, who| ask_with(stage, who, Request::Write { writes: point_of(who), repeats: None })),
    ("DESCRIBE", |stage, who| ask_with(stage, who, describe(SHUT_POINTS, r#"{"note": "moved"}"#))),
    ("PUT PACKETS", |stage, who| {
        let record = record(SHUT, who.number());
        let len = (record.bytes().len() as u32).to_le_bytes();
        ask_binary(stage, who, 3, SHUT, &[&[0, 4, 0, 0, 0][..], &len, record.bytes()].concat())
    }),
    ("IMPORT MANY", |stage, who| {
        let record = record(SHUT, 200 + who.number());
        let len = (record.bytes().len() as u32).to_le_bytes();
        let name = [&[7, 0, 0, 0, SHUT.len() as u8, 0, 0, 0], SHUT.as_bytes()].concat();
        ask_binary(stage, who, 10, "", &[&name[..], &[4, 0, 0, 0], &len, record.bytes()].concat())
    }),
    ("PUT ITEMS", |stage, who| {
        ask_binary(
            stage,
            who,
            7,
            "",
            &[&b"\x08\0\0\0\x08\0\0\0@lines/1\x09\0\0\0\x03\0\0\0\0\x01"[..], &[who.number() as u8]].concat(),
        )
    }),
    ("DataLink WRITE", |stage, who| {
        let (header, _) = datalink_ask(
            &mut datalink(stage, who),
            "WRITE XX_OPEN__BHZ/MSEED 0 0 A",
            record(SHUT, 100 + who.number()).bytes(),
        );
        Some(header.starts_with("OK"))
    }),
    ("TStorage PUT", |stage, who| {
        let batch = [&[0, 0, 0, 0, 24, 0, 0, 0, 20, 0, 0, 0][..], &who.number().to_le_bytes(), &[0; 12], &[0xff; 4]];
        tstorage(stage, who, 5, b"", &batch.concat())
    }),
    ("blob /upload", |stage, who| {
        let body = "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"f\"\r\n\r\ndata\r\n--b--\r\n";
        let request = format!("POST /upload?vid=1&cookie=0&key={}", who.number());
        ask_http(stage, "Blobs", who, &request, "Content-Type: multipart/form-data; boundary=b\r\n", body)
    }),
    ("blob /del", |stage, who| {
        ask_http(stage, "Blobs", who, "POST /del", FORM, &format!("vid=1&key={}", who.number()))
    }),
];

const ADMINISTRATION: &[(&str, Probe)] = &[
    ("FLUSH", |stage, who| ask_binary(stage, who, 64, "", b"")),
    ("COMPACT", |stage, who| ask_binary(stage, who, 65, "", b"")),
    ("VERIFY", |stage, who| ask_binary(stage, who, 66, "", b"")),
    ("REPAIR", |stage, who| ask_binary(stage, who, 67, "", b"")),
    ("PURGE", |stage, who| ask_binary(stage, who, 68, "", &[&ALL_TIME[..], b"nothing/*"].concat())),
    ("PACK", |stage, who| ask_binary(stage, who, 69, "", &2000_i32.to_le_bytes())),
    ("DESCRIBE with a name", |stage, who| {
        ask_with(stage, who, describe("shut/spare", &format!(r#"{{"name": "shut/{}"}}"#, who.number())))
    }),
    ("API name", |stage, who| {
        let change = format!(r#"{{"name": "shut/api/{}"}}"#, who.number());
        ask_http(stage, "HTTP", who, "POST /api/v1/stream?stream=shut/spare", "", &change)
    }),
    ("STAGE", |stage, who| ask_with(stage, who, Request::Stage { writes: point_of(who), is_new_input: true })),
    ("CORRECT", |stage, who| {
        let correction = Correction::Purge { streams: SHUT.into(), window: Window::ALL, quality: 9 };
        ask_with(stage, who, Request::Correct(CorrectionOrder { correction, dry_run: false, staged: 0 }))
    }),
    ("FORGET", |stage, who| {
        let (header, body) = Request::Forget { path: "1999".into() }.encode().unwrap();
        Some(
            refusal(binary(stage, who).send([header.as_bytes(), &body].concat()))
                .contains("no file at 1999 is missing"),
        )
    }),
    ("YEARS", |stage, who| ask_binary(stage, who, 81, "", b"")),
    ("/add_free_volume", |stage, who| {
        ask_http(stage, "Blobs", who, "POST /add_free_volume", FORM, "n=1&bdir=.&idir=.")
    }),
    ("/add_volume", |stage, who| {
        ask_http(stage, "Blobs", who, "POST /add_volume", FORM, &format!("vid={}", who.number()))
    }),
    ("/bulk_volume", |stage, who| {
        ask_http(stage, "Blobs", who, "POST /bulk_volume", FORM, &format!("vid=-{}&bfile=absent", who.number()))
    }),
    ("/compact_volume", |stage, who| ask_http(stage, "Blobs", who, "POST /compact_volume", FORM, "vid=1")),
];

/// Whose numbers are in each kind of data.
fn writers_in(archive: &Archive) -> [BTreeSet<i64>; 3] {
    let packets = [SHUT, SHUT_POINTS, "shut/env/f"]
        .into_iter()
        .flat_map(|name| archive.query(stream(name).id(), Window::ALL).unwrap());
    let seconds = packets.flat_map(|packet| match packet.unwrap() {
        Packet::MiniSeed(record) => vec![record.start().seconds() % 100],
        Packet::Points(points) => points.times().iter().map(|time| time.seconds()).collect(),
        other => panic!("{other:?}"),
    });
    let items = |table| archive.items(table, Selection::All).unwrap().map(Result::unwrap);
    let meters = items(Table::TStorage).map(|item| MeterKey::of(&item).unwrap().mid);
    [seconds.collect(), items(Table::Lines(1)).map(|item| item.key[0].into()).chain([0]).collect(), meters.collect()]
}

fn run_matrix(has_tls: bool) {
    let stage = Stage::new(has_tls);
    for (probes, own_role) in [(READS, Role::Reader), (WRITES, Role::Writer), (ADMINISTRATION, Role::Admin)] {
        for (name, probe) in probes {
            for who in Role::ALL
                .into_iter()
                .flat_map(|role| [Proof::Address, Proof::Password, Proof::Token].map(|proof| Who(role, proof)))
            {
                let expected = who.0 == own_role || who.0 == Role::Admin;
                assert!(
                    probe(&stage, who).is_none_or(|allowed| allowed == expected),
                    "{name} for {who:?} should be {expected}"
                );
            }
            assert!(probe(&stage, STRANGER).is_some(), "{name} is never tried");
        }
    }
    let log = stage.server.stop();
    assert!(log.contains("lacks the right") && log.contains("[[access]] allow ="), "{log}");
    assert!(!log.contains("secret") && !log.contains("0123456789abc"), "{log}");
    let allowed = BTreeSet::from([0, 30, 31, 32, 40, 41, 42]);
    assert_eq!(
        writers_in(&Archive::open(stage.site.path("data")).unwrap()),
        [allowed.clone(), allowed, [0, 30, 40].into()]
    );
}

#[test]
fn every_protocol_gives_each_role_just_its_right() {
    run_matrix(false);
}

#[test]
fn the_same_holds_under_tls() {
    run_matrix(true);
}

#[test]
fn a_writer_reaches_no_stream_outside_its_pattern() {
    let (stage, writer) = (Stage::new(false), Who(Role::Writer, Proof::Token));
    let unlabelled = stream("shut/never written by name").id().to_string();
    assert_eq!(binary(&stage, writer).send(put_request(&unlabelled, &[(1, 0)])).u32(), FAILED);
    // The record's own header counts, and one record that is not allowed stops its whole packet.
    let both = [record(SHUT, 5), record(crate::stage::OPEN, 5)].map(|record| record.bytes().to_vec()).concat();
    let (header, message) = datalink_ask(&mut datalink(&stage, writer), "WRITE XX_SHUT__BHZ/MSEED 0 0 A", &both);
    assert!(header.starts_with("ERROR") && message.contains("XX.OPEN..BHZ"), "{message}");
    stage.site.ok("flush");
    assert!(stage.site.ok("verify").contains(" 7 records"));
}

#[test]
fn an_admin_of_some_streams_purges_only_those_and_runs_nothing_else() {
    let site = crate::common::Site::new();
    site.write("a.csv", "time,value\n2024-01-01,1\n");
    ["own/a", "other/a", "hidden/a"]
        .into_iter()
        .for_each(|name| drop(site.ok(&format!("import a.csv --stream {name}"))));
    let server = site.serve_with(
        "open_loopback = false\naccess = [{ allow = ['admin'], streams = 'own/*', from = ['127.0.0.0/8'] },\n\
         { allow = ['read'], streams = 'hidden/*', from = ['192.0.2.1'] }]",
    );
    let run = |command: &str| site.run(&format!("{command} --server {}", server.address));
    assert!(run("purge --stream * --yes").stderr.contains("lacks the right \"admin\" on other/a"));
    assert!(run("compact").stderr.contains("on all streams"));
    assert_eq!(run("purge --stream own/a,hidden/a --yes").stdout, "deleted 1 record\n");
    assert_eq!(site.ok("verify"), "2 files, 2 records: no damage\n");
}

#[test]
fn a_name_that_opens_a_stream_must_be_confirmed_and_then_counts_under_every_id() {
    let (stage, admin) = (Stage::new(false), Who(Role::Admin, Proof::Token));
    let rename = |json| ask_with(&stage, admin, describe(SHUT_POINTS, json));
    let may_read = |name| ask_binary(&stage, STRANGER, 4, &stream(name).id().to_string(), &ALL_TIME).unwrap();
    let (header, body) = describe(SHUT_POINTS, r#"{"name": "public/flow"}"#).encode().unwrap();
    assert!(
        refusal(binary(&stage, admin).send([header.as_bytes(), &body].concat())).contains("it leaves access rule 1")
    );
    assert!(!may_read(SHUT_POINTS));
    assert_eq!(rename(r#"{"name": "public/flow", "confirm": true}"#), Some(true));
    assert_eq!([SHUT_POINTS, "public/flow"].map(may_read), [true; 2]);
    assert_eq!(rename(r#"{"name": "shut/again", "confirm": true}"#), Some(true));
    assert!(!may_read(SHUT_POINTS));
    assert!(!may_read("shut/again"));
}

#[test]
fn a_write_of_several_streams_stores_nothing_if_one_is_not_allowed() {
    let (stage, writer) = (Stage::new(false), Who(Role::Writer, Proof::Token));
    let writes = [point_of(writer), vec![(stream("other/flow"), point_of(writer).remove(0).1)]].concat();
    assert_eq!(ask_with(&stage, writer, Request::Write { writes, repeats: None }), Some(false));
    let rows = format!("stream,time,value\n{SHUT_POINTS},5,1\nother/flow,5,1\n");
    assert_eq!(ask_http(&stage, "HTTP", writer, "POST /api/v1/samples", "", &rows), Some(false));
    stage.site.ok("flush");
    assert!(stage.site.ok("verify").contains(" 7 records"));
}
