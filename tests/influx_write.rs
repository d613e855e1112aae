//! InfluxDB's write API, through a real server.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use common::{Served, Site};
use flate2::Compression;
use flate2::write::GzEncoder;
use riffstore::{Archive, Packet, Pattern, Stream, Time, Value, Window};

const GZIP: &str = "Content-Encoding: gzip\r\n";

#[derive(Debug)]
struct Reply {
    status: u16,
    /// In lower case.
    head: String,
    body: String,
}

impl Reply {
    fn read(mut socket: TcpStream) -> Self {
        let mut text = String::new();
        socket.read_to_string(&mut text).unwrap();
        let (head, body) = text.split_once("\r\n\r\n").unwrap();
        Self { status: head.split(' ').nth(1).unwrap().parse().unwrap(), head: head.to_lowercase(), body: body.into() }
    }

    /// The message of a refusal, which clients of both versions must be able to read.
    #[track_caller]
    fn error(&self, status: u16) -> String {
        assert!(self.status == status && self.head.contains("content-type: application/json"), "{self:?}");
        let body: serde_json::Value = serde_json::from_str(&self.body).unwrap();
        assert!(body["error"] == body["message"] && body["code"].is_string(), "{self:?}");
        assert_eq!(self.head.contains("retry-after: 1"), status == 503);
        body["error"].as_str().unwrap().into()
    }
}

fn connect(server: &Served) -> TcpStream {
    TcpStream::connect(server.listener("HTTP")).unwrap()
}

fn send(server: &Served, request: &str, headers: &str, body: impl AsRef<[u8]>) -> Reply {
    let (mut socket, body) = (connect(server), body.as_ref());
    let head = format!("{request} HTTP/1.1\r\n{headers}Connection: close\r\nContent-Length: {}\r\n\r\n", body.len());
    socket.write_all(&[head.as_bytes(), body].concat()).unwrap();
    let reply = Reply::read(socket);
    assert!(
        reply.head.contains("x-influxdb-version: 1.8") && reply.head.contains("x-influxdb-build: oss"),
        "{reply:?}"
    );
    reply
}

fn write(server: &Served, lines: &str) -> Reply {
    send(server, "POST /write?db=d&precision=s", "", lines)
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// What a kill leaves, as `NAME SECOND VALUE`.
fn stored(site: &Site, server: Served) -> Vec<String> {
    server.kill();
    let (archive, mut rows) = (Archive::open(site.path("data")).unwrap(), Vec::new());
    let mut streams = Vec::from_iter(archive.streams(&Pattern::all()).unwrap().into_iter().map(|info| info.stream));
    streams.sort_by_key(Stream::to_string);
    for stream in streams {
        for packet in archive.query_typed(stream.id(), Window::ALL).unwrap() {
            let Packet::Points(points) = packet.unwrap() else { panic!("{stream} has more than points") };
            let row = |(time, value): (Time, Value)| format!("{stream} {} {value:?}", time.seconds());
            rows.extend(points.iter_typed().map(row));
        }
    }
    rows
}

#[test]
fn ping_and_health_answer_and_a_wrong_method_or_host_gets_json() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(["GET /ping", "HEAD /ping"].map(|request| send(&server, request, "", "").status), [204; 2]);
    assert!(send(&server, "GET /ping?verbose=true", "", "").body.contains(r#""version":"1.8"#));
    assert!(send(&server, "GET /health", "", "").body.contains(r#""status":"pass""#));
    assert_eq!(send(&server, "GET /write?db=d", "", "").error(405), "method not allowed");
    for request in ["POST /write?db=d", "GET /query?q=x"] {
        assert!(send(&server, request, "Host: other.example\r\n", "").error(403).contains("host_names"));
    }
    let foreign = send(&server, "POST /write?db=d", "Origin: http://other.example\r\n", "m f=1");
    assert!(foreign.error(403).contains("another origin"));
    assert_eq!(stored(&site, server), [""; 0]);
}

#[test]
fn each_path_has_its_parameters_and_takes_an_empty_body() {
    let site = Site::new();
    let server = site.serve("");
    for (target, line) in [
        ("/write?db=a%2Fb&rp=&precision=&consistency=all&u=root&p=root", "m f=1 1000000000"),
        ("/api/v2/write?org=&bucket=Home+Assistant/autogen&precision=us", "m f=2 2000000"),
        ("/api/v3/write_lp?db=c&no_sync=true", "m f=3 1767225600000"),
    ] {
        for (headers, body) in [("", vec![]), ("", b"\n".into()), (GZIP, vec![]), (GZIP, gzip(line))] {
            assert_eq!(send(&server, &format!("POST {target}"), headers, body).status, 204, "{target}");
        }
    }
    for (target, expected) in [
        ("/write?db=", "database is required"),
        ("/api/v2/write?db=d", "bucket is required"),
        ("/write?db=d&precision=d", "no precision"),
    ] {
        assert!(send(&server, &format!("POST {target}"), "", "m f=1").error(400).contains(expected));
    }
    assert!(send(&server, "POST /write?db=d", "Content-Encoding: br\r\n", "m f=1").error(415).contains("gzip"));
    let expected = ["Home Assistant/m/f 2 F64(2.0)", "a%2Fb/m/f 1 F64(1.0)", "c/m/f 1767225600 F64(3.0)"];
    assert_eq!(stored(&site, server), expected);
}

#[test]
fn the_last_write_of_each_field_wins_whatever_its_type() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(write(&server, "m a=1,a=2,b=1,c=1 1\nm b=3i 1\nm a=7u 2\nm a=t 3").status, 204);
    site.ok("compact");
    assert_eq!(write(&server, "m c=\"x\" 1").status, 204);
    let expected = ["a 1 F64(2.0)", "a 2 U64(7)", "a 3 Bool(true)", "b 1 I64(3)", "c 1 Text(\"x\")"];
    assert_eq!(stored(&site, server), expected.map(|row| format!("d/m/{row}")));
}

#[test]
fn lines_without_a_timestamp_share_the_servers_time() {
    let site = Site::new();
    let (server, before) = (site.serve(""), Time::now().seconds());
    assert_eq!(send(&server, "POST /write?db=d", "", "m f=1\nm f=2").status, 204);
    let [row] = &stored(&site, server)[..] else { panic!("the second line must replace the first") };
    assert!((before..=Time::now().seconds()).any(|second| *row == format!("d/m/f {second} F64(2.0)")), "{row}");
}

#[test]
fn bad_lines_are_named_up_to_ten_and_the_good_ones_are_stored() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(
        write(&server, "m f=1 1\nm f=2,time=2 2\nm f=3 3").error(400),
        "partial write: unable to parse 'm f=2,time=2 2' (line 2): \"time\" cannot be the key of a tag or a field dropped=1"
    );
    let message = write(&server, &"wrong\n".repeat(500)).error(400);
    assert!(message.ends_with("(line 10): it has no fields; and 490 more dropped=500"), "{message}");
    send(&server, "POST /api/v3/write_lp?db=d&accept_partial=false", "", "m f=4 4\nwrong").error(400);
    assert_eq!(stored(&site, server), ["d/m/f 1 F64(1.0)", "d/m/f 3 F64(3.0)"]);
}

#[test]
fn a_body_larger_than_a_batch_and_than_its_share_of_memory_is_stored() {
    let site = Site::new();
    let (server, text) = (site.serve(""), "x".repeat(60_000));
    let lines = String::from_iter((0..300).map(|second| format!("m,t={} s=\"{text}\" {second}\n", second % 2)));
    assert_eq!(write(&server, &(lines + "m,t=0 s=\"last\" 0")).status, 204);
    let rows = stored(&site, server);
    assert_eq!((rows.len(), rows[0].as_str()), (300, "d/m/t=0/s 0 Text(\"last\")"));
    assert_eq!(rows.iter().filter(|row| row.contains(&text)).count(), 299);
}

#[test]
fn gzip_may_have_several_members_and_must_be_whole() {
    let site = Site::new();
    let server = site.serve("");
    let post = |body: &[u8]| send(&server, "POST /write?db=d&precision=s", GZIP, body);
    assert_eq!(post(&[gzip("m f=1 1\nm f"), gzip("=2 2")].concat()).status, 204);
    let whole = gzip("m f=3 3\n");
    let mut garbled = whole.clone();
    garbled[whole.len() - 5] ^= 1;
    for body in [&whole[..whole.len() - 1], &whole[..12], &whole[..3], &garbled, b"m f=3 3\nm f=4 4\n"] {
        assert_eq!(post(body).error(400), "the body is not gzip, or is cut short");
    }
    assert_eq!(stored(&site, server), ["d/m/f 1 F64(1.0)", "d/m/f 2 F64(2.0)"]);
}

#[test]
fn the_size_of_a_body_counts_once_inflated() {
    let site = Site::new();
    let server = site.serve_with("limits.line_protocol_bytes = 1000");
    let [fitting, excessive] = [1000, 1001].map(|bytes| format!("{:bytes$}", format!("m f=1 {bytes}")));
    for (headers, encode) in [("", (|text| text.into()) as fn(&str) -> Vec<u8>), (GZIP, gzip)] {
        let post = |text: &str| send(&server, "POST /write?db=d&precision=s", headers, encode(text));
        assert_eq!(post(&fitting).status, 204);
        assert!(post(&excessive).error(413).contains("1000 bytes"));
    }
    assert_eq!(stored(&site, server), ["d/m/f 1000 F64(1.0)"]);
}

#[test]
fn streams_over_the_limit_are_named_and_the_others_go_on() {
    let site = Site::new();
    let server = site.serve_with("limits.line_protocol_streams = 2");
    assert_eq!(
        write(&server, "m,id=a f=1 1\nm,id=b f=1 1\nm,id=c f=1 1\nm,id=c f=2 2").error(400),
        "partial write: d/m/id=c/f is new, and the archive has 2 streams (limits.line_protocol_streams) dropped=2"
    );
    assert!(write(&server, "m,id=d f=2 2\nm,id=a f=2 2").error(400).contains("d/m/id=d/f is new"));
    let expected = ["d/m/id=a/f 1 F64(1.0)", "d/m/id=a/f 2 F64(2.0)", "d/m/id=b/f 1 F64(1.0)"];
    assert_eq!(stored(&site, server), expected);
}

#[test]
fn the_limit_of_streams_holds_for_writes_that_store_nothing_and_for_names_that_were_purged() {
    let site = Site::new();
    let lines = String::from_iter((0..6).map(|id| format!("m,id={id} f=1 1\n")));
    assert_eq!(write(&site.serve(""), &lines).status, 204);
    site.ok("purge --stream * --yes");
    let server = site.serve_with("limits.line_protocol_streams = 2");
    for _ in 0..3 {
        let whole = send(&server, "POST /api/v3/write_lp?db=d&accept_partial=false", "", &lines);
        assert!(whole.error(400).ends_with("dropped=4"));
    }
    assert!(write(&server, &lines).error(400).ends_with("dropped=4"));
    assert_eq!(stored(&site, server).len(), 2);
}

#[test]
fn a_fault_in_an_old_year_spares_queries_of_other_times_and_shortens_no_listing() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(send(&server, "POST /write?db=d&precision=s", "", "m,id=old f=1 1\nm,id=new f=2 99000000").status, 204);
    assert!(site.run("describe --stream d/m/id=new/f --name kitchen").stderr.contains("leaves its measurement"));
    server.stop();
    let ask =
        |server: &Served, query: &str| server.http_get(&format!("/query?db=d&epoch=s&q={}", query.replace(' ', "+"))).1;
    let (recent, all) = ("SELECT mean(f) FROM m WHERE time %3E= 98000000s", "SELECT mean(f) FROM m");

    site.write(&format!("data/{}", site.files()[0]), "damaged");
    let server = site.serve("");
    assert!(ask(&server, recent).contains("[[98000000,2]]") && ask(&server, all).contains("error"));
    server.stop();

    std::fs::remove_dir_all(site.path("data/1970")).unwrap();
    std::os::unix::fs::symlink("nowhere", site.path("data/1970")).unwrap();
    let server = site.serve("");
    assert!(ask(&server, recent).contains("[[98000000,2]]"));
    for listing in [all, "SHOW SERIES", "SHOW DATABASES"] {
        assert!(ask(&server, listing).contains("error"), "{listing}");
    }
    let rows: serde_json::Value = server.http_get("/api/v1/latest?stream=d/*").1.parse().unwrap();
    assert!(rows[0]["error"].is_string() && rows[1]["value"] == 2.0, "{rows}");
}

#[test]
fn a_renamed_stream_takes_both_its_names_in_one_write() {
    let site = Site::new();
    let server = site.serve("");
    assert_eq!(write(&server, "m old=1 1").status, 204);
    site.ok("describe --stream d/m/old --name d/m/new");
    assert_eq!(write(&server, "m old=2 2\nm new=3 3").status, 204);
    assert_eq!(stored(&site, server), ["d/m/new 1 F64(1.0)", "d/m/new 2 F64(2.0)", "d/m/new 3 F64(3.0)"]);
}

#[test]
fn a_lack_of_memory_or_connections_and_a_broken_body_ask_for_another_try() {
    let site = Site::new();
    let server = site.serve_with("limits.buffer_bytes = 1000");
    assert_eq!(write(&server, &"m f=1 1\n".repeat(900)).error(503), "the server is busy; try again");
    let mut socket = connect(&server);
    socket.write_all(b"POST /write?db=d HTTP/1.1\r\nContent-Length: 20\r\n\r\nm f=1 1\nm f=2").unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    Reply::read(socket).error(503);
    assert_eq!(stored(&site, server), [""; 0]);

    let server = site.serve_with("limits.connections = 1");
    let _first = connect(&server);
    assert_eq!(Reply::read(connect(&server)).error(503), "the server is busy");
}

#[test]
fn a_server_without_users_goes_by_addresses_whatever_the_login() {
    let site = Site::new();
    let server = site.serve_with(
        "open_loopback = false\naccess = [{ allow = ['write'], streams = 'd/open/*', from = ['127.0.0.0/8'] }]",
    );
    let post = |lines| send(&server, "POST /write?db=d&precision=s", "Authorization: Token unused\r\n", lines);
    assert_eq!(post("open f=1 1").status, 204);
    let message = post("open f=2 2\nshut f=2 2").error(400);
    assert!(message.starts_with("partial write: ") && message.ends_with("on d/shut/f dropped=1"), "{message}");
    assert!(post("shut f=3 3").error(401).starts_with("authorization failed: "));
    assert_eq!(stored(&site, server), ["d/open/f 1 F64(1.0)", "d/open/f 2 F64(2.0)"]);
}
