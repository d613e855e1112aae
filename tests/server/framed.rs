//! The requests from type 3 up, from a bare socket and from the Rust client.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, ToSocketAddrs};
use std::time::Duration;

use riffstore::{Any, Client, Coverage, Error, Packet, Pattern, Points, Rate, Raw, SampleType, Stream, Time, Window};

use crate::common::Site;
use crate::common::plain::{FAILED, header};
use crate::{DAY, NEW_YEAR, UUID, damage_last_file, record, series};

fn at(seconds: u32) -> Time {
    Time::from_seconds(seconds.into())
}

fn all_packets(client: &mut Client, stream: &Stream) -> Vec<Packet> {
    client.query(stream.id(), Window::ALL).unwrap().map(Result::unwrap).collect()
}

#[test]
fn packets_travel_as_specified_and_plain_get_narrows_them() {
    let site = Site::new();
    let server = site.serve("");
    let mut client = server.connect();
    let points = [&[1, 0, 0, 0, 8, 0, 0, 0], &7_999_999_999_i64.to_le_bytes()[..], &0.1_f64.to_le_bytes()].concat();
    client.send(&[header(3, UUID, 33, 0, 0), vec![0, 1, 0, 0, 0, 24, 0, 0, 0], points.clone()].concat());
    assert_eq!(client.read_frame(), (16, [1_u64, 0, 0].map(u64::to_le_bytes).concat()));
    assert_eq!(client.read_frame(), (0, vec![]));

    let get_packets = |end: i64| [header(4, UUID, 16, 0, 0), [0, end].map(i64::to_le_bytes).concat()].concat();
    client.send(&[get_packets(7_999_999_999), get_packets(8_000_000_000)].concat());
    assert_eq!(
        [client.read_frame(), client.read_frame(), client.read_frame()],
        [(0, vec![]), (1, points), (0, vec![])]
    );
    assert_eq!(client.get(UUID, 7, 7), [record(7, 0.1)]);

    client.send(&[header(5, "", 1, 0, 0), b"*".to_vec()].concat());
    let (kind, json) = client.read_frame();
    let stream: serde_json::Value = serde_json::from_slice(&json).unwrap();
    assert_eq!(
        (kind, &stream["stream"], &stream["last"]),
        (17, &UUID.into(), &"1970-01-01T00:00:07.999999999Z".into())
    );
}

#[test]
fn errors_carry_a_message_and_the_connection_goes_on() {
    let site = Site::new();
    let server = site.serve("");
    let mut client = server.connect();
    let with_body = |kind, id, flags, body: &[u8]| [&header(kind, id, body.len() as u32, flags, 0), body].concat();
    for (request, complaint) in [
        (with_body(4, "A/B.C..D", 0, &[0; 16]), "network code"),
        (with_body(4, UUID, 0, &[0; 15]), "cut short"),
        (with_body(4, UUID, 0, &[0; 17]), "too many"),
        (with_body(3, UUID, 2, &[0]), "flags"),
        (with_body(3, UUID, 0, &[0, 9, 0, 0, 0, 0, 0, 0, 0]), "packet 1: frame kind 9"),
        (with_body(5, "", 0, &[0xFF]), "UTF-8"),
    ] {
        client.send(&request);
        let (kind, payload) = client.read_frame();
        let message = String::from_utf8_lossy(&payload[4..]);
        assert!(kind == FAILED && payload[..4] == [1, 0, 0, 0] && message.contains(complaint), "{message}");
    }
    client.send(&header(3, UUID, (64 << 20) + 1, 0, 0));
    assert_eq!(client.read_frame().0, FAILED);
    assert_eq!(client.read_to_end().unwrap(), b"");
}

#[test]
fn admin_requests_are_refused_where_no_rule_allows_them() {
    let site = Site::new();
    let server = site.serve_with("open_loopback = false\naccess = [{ allow = ['write'], from = ['127.0.0.1'] }]");
    let mut client = server.connect();
    client.put(UUID, &series(1, 3));
    let purge_all = [header(68, "", 17, 0, 0), [i64::MIN, i64::MAX].map(i64::to_le_bytes).concat(), b"*".to_vec()];
    for request in (64..68).map(|kind| header(kind, "", 0, 0, 0)).chain([purge_all.concat()]) {
        client.send(&request);
        let (kind, payload) = client.read_frame();
        assert!(kind == FAILED && String::from_utf8_lossy(&payload).contains("lacks the right"));
    }
    assert_eq!(client.get_all(UUID), series(1, 3));
}

#[test]
fn client_stores_lists_and_reads_channels() {
    let site = Site::new();
    let server = site.serve("");
    let mut client = server.client();
    let (seismometer, camera): (Stream, Stream) = ("XX.STA..BHZ".parse().unwrap(), "XX.STA..CAM".parse().unwrap());
    let raw = |start| Raw::new(at(start), Rate::new(20, 1), SampleType::I8, "M/S".parse().unwrap(), vec![3; 200]);
    let waves = [NEW_YEAR, NEW_YEAR + 15].map(|start| Packet::Raw(raw(start).unwrap())).to_vec();
    let image = Packet::Any(Any::new("JPEG".parse().unwrap(), at(5), at(6), vec![7; 3 << 20]).unwrap());
    assert_eq!(client.put_all(&seismometer, waves.clone()).unwrap().stored, 400);
    assert_eq!(client.put(&camera, image.clone()).unwrap().stored, 1);

    assert_eq!(all_packets(&mut client, &seismometer), waves);
    assert!(all_packets(&mut client, &camera) == [image]);
    let listed = client.streams(&"XX.*.--.BH?".parse().unwrap()).unwrap();
    assert_eq!(listed.iter().map(|info| (&info.stream, info.records)).collect::<Vec<_>>(), [(&seismometer, 400)]);
    let segments = client.segments(seismometer.id(), Window::ALL).unwrap();
    let gaps: Vec<_> = segments.iter().filter(|part| part.coverage == Coverage::Gap).collect();
    assert_eq!((gaps.len(), gaps[0].start, gaps[0].end), (1, at(NEW_YEAR + 10), at(NEW_YEAR + 15)));
    assert!(matches!(client.get_records(camera.id(), 0..=9), Err(Error::Invalid(_))));
}

#[test]
fn labels_travel_and_only_import_skips_points_that_are_there() {
    let site = Site::new();
    let server = site.serve("");
    let mut client = server.client();
    let boiler: Stream = "Kessel/Vorlauf °C".parse().unwrap();
    let points = Packet::Points(Points::from_iter([(at(1), 0.5_f64), (at(2), 0.25)]));
    client.put(&boiler, points.clone()).unwrap();
    let again = client.import(&boiler, vec![points.clone()]).unwrap();
    assert_eq!((again.stored, again.duplicate), (0, 2));
    client.put(&boiler, points).unwrap();
    client.put_records(boiler.id(), &[(3, 4.0)]).unwrap();
    client.put_records(boiler.id(), &[(5, 6.0), (4, 5.0)]).unwrap();

    let expected = [(1, 0.5), (1, 0.5), (2, 0.25), (2, 0.25), (3, 4.0), (4, 5.0)];
    assert_eq!(client.get_records(boiler.id(), 1..=4).unwrap(), expected);
    assert_eq!(client.streams(&Pattern::all()).unwrap()[0].stream, boiler);
}

#[test]
fn client_goes_on_after_a_refusal_an_abandoned_query_and_damage_mid_reply() {
    let site = Site::new();
    let server = site.serve("");
    server.connect().put(UUID, &[series(NEW_YEAR - 100_000, 100_000), series(NEW_YEAR + DAY, 15_000)].concat());
    site.ok("compact");
    server.stop();
    let file = damage_last_file(&site);

    let server = site.serve("");
    let (mut client, stream) = (server.client(), UUID.parse::<Stream>().unwrap());
    let too_late = Packet::Points(Points::from_iter([(Time::MAX, 1.0_f32)]));
    assert!(matches!(client.put(&stream, too_late), Err(Error::Invalid(message)) if message.contains("2261")));
    client.query(stream.id(), Window::ALL).unwrap().next().unwrap().unwrap();

    let mut replies: Vec<_> = client.query(stream.id(), Window::ALL).unwrap().collect();
    assert!(matches!(replies.pop(), Some(Err(Error::Server(message))) if message.contains(&file)));
    assert!(!replies.is_empty() && replies.iter().all(Result::is_ok));
    assert_eq!(client.get_records(stream.id(), 0..=NEW_YEAR).unwrap().len(), 100_000);

    let mut client = client_with_kinds(server.address);
    let error = client.query(stream.id(), Window::ALL).unwrap().find_map(Result::err).unwrap();
    assert!(error.kind() == riffstore::ErrorKind::Damaged && error.to_string().contains(&file), "{error:?}");
}

fn client_with_kinds(address: impl ToSocketAddrs + ToString) -> Client {
    let mut options = riffstore::ClientOptions::default();
    options.error_kinds = true;
    Client::connect_with(address, options).unwrap()
}

#[test]
fn client_that_asks_for_kinds_works_with_a_server_that_lacks_them() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let old_server = std::thread::spawn(move || {
        let (mut socket, _) = listener.accept().unwrap();
        let failure = [&[FAILED, 7, 2].map(u32::to_le_bytes).concat()[..], b"why"].concat();
        let streams = [header(5, "", 1, 0, 0), b"*".to_vec()].concat();
        for (expected, reply) in [(header(11, "", 0, 0, 0), FAILED.to_le_bytes().to_vec()), (streams, failure)] {
            let mut request = vec![0; expected.len()];
            socket.read_exact(&mut request).unwrap();
            assert_eq!(request, expected);
            socket.write_all(&reply).unwrap();
        }
    });
    let (mut client, all) = (client_with_kinds(address), "*".parse().unwrap());
    assert!(matches!(client.streams(&all), Err(Error::Server(message)) if message == "why"));
    old_server.join().unwrap();
    assert!(client.streams(&all).unwrap_err().is_retryable());
}

#[test]
fn client_gives_up_on_a_silent_server() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut options = riffstore::ClientOptions::default();
    options.timeout = Some(Duration::from_millis(20));
    let mut client = Client::connect_with(silent.local_addr().unwrap(), options).unwrap();
    let outcome = client.streams(&Pattern::all());
    assert!(matches!(outcome, Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::TimedOut));
}
