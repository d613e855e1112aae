//! The bytes of each request and reply, as the vendor's clients send and expect them.

use std::io::Read;
use std::net::Shutdown;

use riffstore::internals::server::tstorage::{self as wire, Front, Request, Step};

use super::peer::*;
use crate::common::Site;
use crate::{connect, noise, serve};

/// What the vendor's Python client sent on one connection, and replies that it understood.
const VECTORS: [(&str, &str); 7] = [
    (
        "05000000 0000000000000000 01000000 35000000 16000000 0200000000000000 03000000 0400000000000000 6869
         17000000 0200000000000000 03000000 0600000000000000 616263
         07000000 18000000 14000000 feffffffffffffff 03000000 0500000000000000 ffffffff",
        "00000000 1000000000000000 e803000000000000 e803000000000000",
    ),
    (
        "06000000 0000000000000000 01000000 23000000
         1f000000 0200000000000000 03000000 0400000000000000 f401000000000000 6f6c64 ffffffff",
        "00000000 1000000000000000 ffffffffffffffff ffffffffffffffff",
    ),
    (
        "01000000 4000000000000000 01000000 0200000000000000 03000000 0000000000000000 0000000000000000
         02000000 0300000000000000 04000000 0500000000000000 ffffffffffffff7f",
        "00000000 0000000000000000
         22000000 01000000 0200000000000000 03000000 0400000000000000 e803000000000000 6869
         23000000 01000000 0200000000000000 03000000 0400000000000000 f401000000000000 6f6c64
         00000000 00000000 0800000000000000 e903000000000000",
    ),
    (
        "07000000 4000000000000000 00000000 0000000000000080 00000080 0000000000000080 0000000000000080
         ffffff7f ffffffffffffff7f ffffff7f ffffffffffffff7f ffffffffffffff7f",
        "00000000 0800000000000000 ea03000000000000",
    ),
    ("05000000 0000000000000000 ffffffff", "00000000 1000000000000000 eb03000000000000 eb03000000000000"),
    (
        "01000000 4000000000000000 09000000 0000000000000000 00000000 0000000000000000 0000000000000000
         0a000000 0100000000000000 01000000 0100000000000000 0f00000000000000",
        "00000000 0000000000000000 00000000 00000000 0800000000000000 0f00000000000000",
    ),
    (
        "01000000 4000000000000000 00000000 0000000000000000 00000000 0000000000000000 0000000000000000
         00000000 0100000000000000 01000000 0100000000000000 0100000000000000",
        "ffffffff 0000000000000000 00000000",
    ),
];

fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u8> = text.chars().filter_map(|digit| digit.to_digit(16)).map(|digit| digit as u8).collect();
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

fn record(key: Key, payload: &str) -> Record {
    (key, payload.into())
}

/// A server whose clock stands at 1000.
fn local() -> (Site, Local, Clock) {
    let (site, clock) = (Site::new(), Clock::at(1000));
    let server = Local::start(&site.path("data"), clock.env_options());
    (site, server, clock)
}

fn play_vectors(send: impl Fn(&mut Peer, &[u8])) {
    let (_site, server, clock) = local();
    let mut peer = server.connect();
    for (number, (request, reply)) in (1..).zip(VECTORS) {
        let now: i64 = number * 1000;
        clock.set(now);
        // The present is the server's to tell. The recorded one's clock went from 1000 in steps of 1.
        let digits = |acq: i64| format!("{:016x}", acq.swap_bytes());
        let reply = &match number {
            3 | 4 => reply.replace(&digits(998 + number), &digits(now + 1)),
            5 => reply.replace(&digits(1003), &digits(now)),
            _ => reply.to_owned(),
        };
        send(&mut peer, &hex(request));
        let (expected, reply) = (hex(reply), peer.read(hex(reply).len()));
        // No order of records is promised.
        let swapped = || [&expected[..12], &expected[50..89], &expected[12..50], &expected[89..]].concat();
        assert!(reply == expected || number == 3 && reply == swapped(), "vector {number}: {reply:02x?}");
    }
    assert_eq!(peer.last_words(&[]), b"");
    server.stop();
}

#[test]
fn recorded_session_gets_the_recorded_replies() {
    play_vectors(Peer::send);
}

#[test]
fn recorded_session_may_arrive_a_byte_at_a_time() {
    play_vectors(|peer, request| {
        for byte in request {
            peer.send(&[*byte]);
            // It only makes it likelier that the server reads each byte by itself.
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
    });
}

/// A socket cannot promise where reads end, so this goes to the codec.
#[test]
fn codec_asks_for_more_wherever_a_request_is_cut() {
    fn at_each_cut<T: std::fmt::Debug>(input: &mut &[u8], mut read: impl FnMut(&[u8]) -> Front<T>) -> T {
        for cut in 0.. {
            match read(&input[..cut]) {
                Front::Short(needed) => assert!(cut < needed && needed <= input.len()),
                Front::Whole(found, bytes) => {
                    assert_eq!(bytes, cut);
                    *input = &input[cut..];
                    return found;
                }
            }
        }
        panic!()
    }
    let session: Vec<u8> = VECTORS.iter().flat_map(|(request, _)| hex(request)).collect();
    let (mut input, mut records, mut reads) = (session.as_slice(), Vec::new(), 0);
    while !input.is_empty() {
        let Request::Put(mut decoder) = at_each_cut(&mut input, |input| wire::request(input).unwrap()) else {
            reads += 1;
            continue;
        };
        loop {
            match at_each_cut(&mut input, |input| decoder.step(input).unwrap()) {
                Step::Batch => {}
                Step::End => break,
                Step::Record { key, payload_bytes } => {
                    let payload = input.split_off(..payload_bytes).unwrap().to_vec();
                    records.push(([key.cid.into(), key.mid, key.moid.into(), key.cap, key.acq], payload));
                }
            }
        }
    }
    let expected =
        [([1, 2, 3, 4, 0], "hi"), ([1, 2, 3, 6, 0], "abc"), ([7, -2, 3, 5, 0], ""), ([1, 2, 3, 4, 500], "old")];
    assert_eq!((records, reads), (expected.map(|(key, payload)| record(key, payload)).to_vec(), 4));
}

#[test]
fn batches_may_be_empty_and_repeat_a_cid_in_any_order() {
    let (_site, server, _) = local();
    let records = [[5, 1], [2, 1], [5, 2], [0, 1], [2, 2]].map(|[cid, mid]| record([cid, mid, 0, 0, 1000], ""));
    let empty = hex("09000000 00000000");
    let mut peer = server.connect();
    peer.send(&[&header(PUT, 0)[..], &empty, &batches(PUT, &records), &empty, &END].concat());
    assert_eq!(peer.put_reply(), [1000, 1000]);
    assert_eq!(server.connect().all(), sorted(records.to_vec()));
    peer.puta(&[]);
}

#[test]
fn any_negative_cid_ends_a_put_and_what_follows_is_refused() {
    let (_site, server, _) = local();
    let records = [record([1, 1, 1, 1, 1000], "kept"), record([-5, 1, 1, 1, 1000], "lost")];
    let reply = server.connect().last_words(&write_request(PUT, &records));
    assert_eq!(reply, [hex("00000000 1000000000000000 e803000000000000 e803000000000000"), failure(0)].concat());
    assert_eq!(server.connect().all(), records[..1]);
}

#[test]
fn surplus_extra_bytes_are_passed_over() {
    let (_site, server, _) = local();
    let (mut peer, records) = (server.connect(), [record([1, 1, 1, 1, 1000], "a")]);
    peer.send(&[&header(PUT, 3)[..], &[0xff; 3], &batches(PUT, &records), &END].concat());
    peer.put_reply();
    peer.send(&[&header(GET, 69)[..], &[0xff; 5], &read_request(GET, MIN, MAX)[12..]].concat());
    assert_eq!(peer.records(), records);
    assert!(peer.acq_reply() > 1000);
}

#[test]
fn smallest_values_are_returned_and_largest_are_accepted_but_never_returned() {
    let (_site, server, _) = local();
    let mut peer = server.connect();
    let largest: Vec<_> = (0..5).map(|field| record(with([1; 5], field, MAX[field]), "hidden")).collect();
    let mut edges: Vec<_> = (0..4).map(|field| record(with([1; 5], field, MAX[field] - 1), "high")).collect();
    edges.extend((0..5).map(|field| record(with([1; 5], field, MIN[field]), "low")).chain([record(MIN, "lowest")]));
    peer.put(&largest[..4]);
    peer.puta(&[&largest[..], &[record(MAX, "hidden")], &edges].concat());
    assert_eq!(peer.all(), sorted(edges.clone()));
    server.archive().compact().unwrap();
    assert_eq!(peer.all(), sorted(edges));
}

#[test]
fn each_put_makes_a_newer_version_though_the_clock_stands_still() {
    let (_site, server, _) = local();
    let mut peer = server.connect();
    let mut put = |payload| record([1, 2, 3, 4, peer.put(&[record([1, 2, 3, 4, 0], payload)])[0]], payload);
    let versions = ["same", "same", "other"].map(&mut put);
    assert!(versions.is_sorted_by(|a, b| a.0[4] < b.0[4]));
    assert_eq!(server.connect().all(), versions);
}

#[test]
fn puta_of_a_stored_key_is_kept_only_if_its_payload_differs() {
    let (_site, server, _) = local();
    let mut peer = server.connect();
    for payload in ["a", "b", "a"] {
        peer.puta(&[record([1; 5], payload)]);
        server.archive().flush().unwrap();
    }
    assert_eq!(peer.all(), [record([1; 5], "a"), record([1; 5], "b")]);
}

#[test]
fn puta_dated_in_the_future_is_hidden_until_then_and_moves_no_clock() {
    let (site, server, clock) = local();
    let future = [record([1, 1, 1, 1, 5000], "later")];
    server.connect().puta(&future);
    clock.set(2000);
    assert_eq!(server.connect().get(MIN, MAX), (vec![], 2001));
    server.stop();

    let server = Local::start(&site.path("data"), clock.env_options());
    clock.set(4999);
    assert_eq!(server.connect().get(MIN, MAX), (vec![], 5000));
    clock.set(5000);
    assert_eq!(server.connect().get(MIN, MAX), (future.to_vec(), 5001));
}

#[test]
fn acq0_is_the_end_of_the_range_or_the_present() {
    for (start, end, acq0) in [
        (-9, -7, -7),
        (0, 15, 15),
        (0, 1001, 1001),
        (0, 1002, 1001),
        (0, i64::MAX, 1001),
        // A client that follows the store goes on from its last acq0.
        (1001, i64::MAX, 1001),
    ] {
        let (min, max) = (with(MIN, 4, start), with(MAX, 4, end));
        let [(_one_site, one, _), (_other_site, other, _)] = [local(), local()];
        assert_eq!(one.connect().get_acq(min, max), acq0);
        assert_eq!(other.connect().get(min, max), (vec![], acq0));
    }
}

#[test]
fn empty_range_fails_a_get_but_not_a_get_acq() {
    let (_site, server, _) = local();
    for field in 0..5 {
        for end in [5, 4] {
            let (min, max) = ([5; 5], with([9; 5], field, end));
            assert_eq!(server.connect().last_words(&read_request(GET, min, max)), failure(4));
            assert_eq!(server.connect().get_acq(min, max), max[4]);
        }
    }
}

#[test]
fn negative_cid_a_future_start_and_missing_keys_fail_both_reads() {
    let (_site, server, _) = local();
    for (command, zeros) in [(GET, 4), (GET_ACQ, 8)] {
        for request in [
            read_request(command, with(MIN, 0, -1), MAX),
            read_request(command, MIN, with(MAX, 0, -1)),
            read_request(command, with(MIN, 4, 2000), MAX),
            [header(command, 63), vec![0; 63]].concat(),
            header(command, u64::MAX),
        ] {
            assert_eq!(server.connect().last_words(&request), failure(zeros), "{request:02x?}");
        }
    }
}

#[test]
fn unknown_commands_and_broken_batches_fail_and_store_nothing() {
    let (_site, server, _) = local();
    for command in [0, 2, 3, 4, 8, -1] {
        assert_eq!(server.connect().last_words(&header(command, 0)), failure(0));
    }
    let key = "0000000000000000 00000000 0000000000000000";
    for (command, batch) in [
        (PUT, "ffffffff".to_owned()),
        (PUT, format!("17000000 14000000 {key}")),
        (PUT, format!("18000000 13000000 {key}")),
        (PUT, format!("18000000 15000000 {key} 00")),
        (PUT, format!("18000000 ffffffff {key}")),
        (PUT, format!("19000000 14000000 {key} 00")),
        (PUTA, format!("18000000 14000000 {key}")),
    ] {
        let request = [header(command, 0), hex(&format!("01000000 {batch} ffffffff"))].concat();
        assert_eq!(server.connect().last_words(&request), failure(0), "{batch}");
    }
    assert_eq!(server.connect().all(), []);
}

#[test]
fn put_without_its_end_mark_gets_no_reply() {
    let (_site, server, _) = local();
    let mut peer = server.connect();
    peer.send(&[header(PUT, 0), batches(PUT, &[record([1; 5], "a")])].concat());
    peer.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!(peer.last_words(&[]), b"");
}

#[test]
fn put_that_cannot_be_stored_is_read_to_its_end_and_then_fails() {
    let (_site, server, _) = local();
    server.archive().close().unwrap();
    for count in [1, 50, 300] {
        let records: Vec<_> = (0..count).map(|mid| ([1, mid, 1, 1, 1], vec![7; 100_000])).collect();
        assert_eq!(server.connect().last_words(&write_request(PUT, &records)), failure(0));
    }
    assert_eq!(server.connect().last_words(&read_request(GET, MIN, MAX)), failure(4));
    assert_eq!(server.connect().last_words(&read_request(GET_ACQ, MIN, MAX)), failure(8));
}

#[test]
fn damage_in_mid_reply_ends_the_records_with_an_error() {
    let site = Site::new();
    let records: Vec<_> = (0..2000).map(|mid| ([1, mid, 1, 1, 1], noise(mid as u64, 1000))).collect();
    let server = serve(&site, "");
    connect(&server).puta(&records);
    site.ok("compact");
    server.stop();
    let path = site.path("data").join(&site.files()[0]);
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[1_000_000] ^= 1;
    std::fs::write(&path, bytes).unwrap();

    let server = serve(&site, "");
    let mut peer = connect(&server);
    peer.send(&read_request(GET, MIN, MAX));
    let sound = peer.records();
    assert!(!sound.is_empty() && sound.len() < 1000 && records.starts_with(&sound));
    assert_eq!(peer.last_words(&[]), failure(8));
    assert!(server.stop().contains("riffstore repair"));
}

#[test]
fn client_that_leaves_in_mid_reply_frees_its_place() {
    let site = Site::new();
    let server = site.serve_with("tstorage = '127.0.0.1:0'\nlimits.long_replies = 1");
    let records: Vec<_> = (0..100).map(|mid| ([1, mid, 1, 1, 1], vec![7; 200_000])).collect();
    connect(&server).puta(&records);
    let mut leaver = connect(&server);
    leaver.send(&read_request(GET, MIN, MAX));
    leaver.read(1000);
    drop(leaver);
    assert!(connect(&server).all() == records);
}

#[test]
fn client_past_the_connection_limit_reads_an_error() {
    let site = Site::new();
    let server = site.serve_with("tstorage = '127.0.0.1:0'\nlimits.connections = 1");
    let mut first = connect(&server);
    first.put(&[]);
    let mut reply = Vec::new();
    connect(&server).0.read_to_end(&mut reply).unwrap();
    assert_eq!(reply, failure(8));
}

#[test]
fn read_only_server_refuses_the_listener() {
    let ran = Site::new().run("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 --tstorage 127.0.0.1:0 --read-only shelf");
    assert!(ran.code == 1 && ran.stderr.contains("cannot serve TStorage"), "{ran:?}");
}
