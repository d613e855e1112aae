//! The limits, failures and stop of the HTTP listener.

use std::fs;
use std::io::{ErrorKind, Read};
use std::net::TcpStream;

use rustix::process::{Pid, Signal, kill_process};

use super::*;

const VERSION: &str = "/fdsnws/dataselect/1/version";

/// 32 MiB, which no socket buffer holds.
fn long_records() -> Vec<MiniSeed> {
    let record = |index| ten_samples(builder(CHANNEL, f64::from(index) * 10.0).record_bytes(32 << 10));
    (0..1024).map(record).collect()
}

fn whole_day() -> String {
    format!("{DATASELECT}?{CODES}&{}", times(0.0, DAY))
}

#[test]
fn services_that_are_not_offered_are_404() {
    let station = Station::with(&[]);
    let mut client = station.connect();
    for path in ["/fdsnws/station/1/application.wadl", "/fdsnws/event/1/catalogs", "/fdsnws/dataselect/2/query"] {
        assert_eq!(client.get(path).status, 404, "{path}");
    }
    assert_eq!([VERSION, "/fdsnws/availability/1/version"].map(|path| client.get(path).text()), ["1.1.0", "1.0.0"]);
}

#[test]
fn a_long_reply_is_streamed_and_the_connection_goes_on() {
    let records = long_records();
    let station = Station::with(&records);
    let mut client = station.connect();
    let long = client.get(&whole_day());
    assert_eq!(long.header("transfer-encoding"), Some("chunked"));
    assert_eq!(long.header("content-type"), Some("application/vnd.fdsn.mseed"));
    assert!(long.data() == joined(&records));
    let short = client.get(&format!("{DATASELECT}?{CODES}&{}", times(0.0, 1.0)));
    assert_eq!(short.header("content-length"), Some("32768"));
}

#[test]
fn damage_is_a_500_before_a_reply_begins_and_resets_the_connection_after() {
    let records = long_records();
    let site = site_with(&records[..100]);
    let path = site.path("data").join(&site.files()[0]);
    let mut bytes = fs::read(&path).unwrap();
    let position = bytes.windows(64).position(|header| header == &records[90].bytes()[..64]).unwrap();
    bytes[position + 1000] ^= 1;
    fs::write(path, bytes).unwrap();
    let station = Station::serving(site, "");

    let reply = station.get(&format!("{DATASELECT}?{CODES}&{}", times(890.0, 910.0)));
    assert!(reply.status == 500 && reply.text().contains("riffstore repair"), "{}", reply.text());
    // HTTP/1.0 has no chunks, so only a reset tells a part from the whole.
    for version in ["1.1", "1.0"] {
        let mut client = station.connect();
        client.send(&format!("GET {} HTTP/{version}\r\nHost: archive.localhost\r\n\r\n", whole_day()));
        assert_eq!(client.0.read_to_end(&mut Vec::new()).unwrap_err().kind(), ErrorKind::ConnectionReset);
    }
    assert_eq!(station.server.stop().matches("riffstore repair").count(), 3);
}

#[test]
fn the_connection_limit_is_shared_with_the_other_listeners() {
    let station = Station::serving(Site::new(), "limits.connections = 1");
    let mut holder = station.server.client();
    holder.streams(&riffstore::Pattern::all()).unwrap();
    assert_eq!(station.connect().reply().unwrap().status, 503);
}

#[test]
fn a_client_that_stalls_in_its_request_is_sent_away() {
    let station = Station::serving(Site::new(), "limits.stall_seconds = 1");
    let (mut in_head, mut in_body) = (station.connect(), station.connect());
    in_head.send("GET /fdsnws");
    in_body.send(&format!("POST {DATASELECT} HTTP/1.1\r\nHost: archive.localhost\r\nContent-Length: 99\r\n\r\nXX"));
    assert_eq!(in_head.reply().unwrap_err().kind(), ErrorKind::UnexpectedEof);
    assert_eq!(in_body.reply().unwrap().status, 400);
}

#[test]
fn a_client_that_does_not_read_loses_its_connection() {
    let station = Station::serving(site_with(&long_records()), "limits.stall_seconds = 1");
    let mut stalled = station.connect();
    stalled.ask(&whole_day());
    let error = (0..6000).find_map(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        stalled.0.get_ref().take_error().unwrap()
    });
    assert_eq!(error.unwrap().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_stalled_client_gives_up_its_slot_to_one_that_waits() {
    let records = long_records();
    let station = Station::serving(site_with(&records), "[limits]\nlong_replies = 1\nstall_seconds = 3600");
    let mut stalled = station.connect();
    stalled.ask(&whole_day());
    let head = stalled.head().unwrap();
    assert!(station.window(0.0, DAY) == joined(&records));
    assert!(stalled.rest(head).is_err());
}

#[test]
fn replies_are_whole_when_the_shared_memory_is_spent() {
    let records = &long_records()[..3];
    let station = Station::serving(site_with(records), "limits.buffer_bytes = 0");
    assert!(station.window(0.0, DAY) == joined(records));
    assert_eq!(station.connect().post(DATASELECT, &" ".repeat(20_000)).status, 503);
}

#[test]
fn a_stop_lets_the_reply_in_hand_finish() {
    let records = long_records();
    let station = Station::with(&records);
    let mut client = station.connect();
    client.ask(&whole_day());
    let head = client.head().unwrap();
    kill_process(Pid::from_raw(station.server.pid().cast_signed()).unwrap(), Signal::TERM).unwrap();
    while TcpStream::connect(station.server.listener("HTTP")).is_ok() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert!(client.rest(head).unwrap().data() == joined(&records));
    station.server.stop();
}
