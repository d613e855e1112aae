//! DataLink, with a client written from the protocol's text. `interop/test_datalink.py` has other people's.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use common::{Served, Site};
use riffstore::internals::mseed::Builder;
use riffstore::{Archive, MiniSeed, Packet, Samples, Time, Window};

const LISTENER: &str = "--datalink 127.0.0.1:0";

struct Client(TcpStream);

impl Client {
    fn connect(server: &Served) -> Self {
        let socket = TcpStream::connect(server.listener("DataLink")).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        socket.set_nodelay(true).unwrap();
        Self(socket)
    }

    fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).unwrap();
    }

    /// The header and the payload of the next reply.
    fn reply(&mut self) -> (String, String) {
        let mut take = |count: usize| {
            let mut bytes = vec![0; count];
            self.0.read_exact(&mut bytes).unwrap();
            bytes
        };
        let preheader = take(3);
        assert_eq!(preheader[..2], *b"DL");
        let header = String::from_utf8(take(preheader[2].into())).unwrap();
        let size = if header.starts_with("ID ") { 0 } else { header.split(' ').nth(2).unwrap().parse().unwrap() };
        (header, String::from_utf8(take(size)).unwrap())
    }

    fn ask(&mut self, bytes: &[u8]) -> (String, String) {
        self.send(bytes);
        self.reply()
    }

    #[track_caller]
    fn expect_error(&mut self, words: &str) {
        let (header, message) = self.reply();
        assert!(header.starts_with("ERROR 0 ") && message.contains(words), "{header}: {message}");
        assert!(message.len() < 255, "libdali has no room for {message}");
    }

    #[track_caller]
    fn expect_close(&mut self) {
        let outcome = self.0.read(&mut [0]).map_err(|error| error.kind());
        assert!(matches!(outcome, Ok(0) | Err(ErrorKind::ConnectionReset)), "{outcome:?}");
    }
}

fn packet(header: &str, payload: &[u8]) -> Vec<u8> {
    [b"DL", &[header.len() as u8][..], header.as_bytes(), payload].concat()
}

fn write(flags: &str, payload: &[u8]) -> Vec<u8> {
    packet(&format!("WRITE XX_ONE__BHZ/MSEED 0 0 {flags} {}", payload.len()), payload)
}

/// The `index`th ten seconds of 2021.
fn builder(channel: &str, index: i64) -> Builder {
    Builder::new(channel.parse().unwrap(), Time::from_seconds(1_609_459_200 + 10 * index)).hertz(1.0)
}

fn finished(builder: Builder) -> MiniSeed {
    builder.record(&Samples::I32((0..10).collect())).unwrap()
}

fn record(index: i64) -> MiniSeed {
    finished(builder("XX.ONE..BHZ", index))
}

/// What a channel holds after the server has ended.
fn stored(site: &Site, channel: &str) -> Vec<MiniSeed> {
    let archive = Archive::open(site.path("data")).unwrap();
    let record = |packet| if let Ok(Packet::MiniSeed(record)) = packet { record } else { panic!("{packet:?}") };
    archive.query(channel.parse().unwrap(), Window::ALL).unwrap().map(record).collect()
}

#[test]
fn id_tells_the_version_the_packet_size_and_that_writing_is_allowed() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let (header, _) = Client::connect(&server).ask(&packet("ID test:user:1:linux", b""));
    let (name, capabilities) = header.split_once(" :: ").unwrap();
    assert!(name.starts_with("ID DataLink v1.1 "), "{name}");
    assert_eq!(capabilities, "DLPROTO:1.1 PACKETSIZE:1048576 WRITE");
}

#[test]
fn a_reply_means_that_all_writes_before_it_survive_a_kill() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    let records: Vec<_> = (0..5000).map(record).collect();
    let flags = |index: usize| if index % 1000 == 499 { "A" } else { "N" };
    client.send(
        &records.iter().enumerate().flat_map(|(at, record)| write(flags(at), record.bytes())).collect::<Vec<_>>(),
    );
    client.send(&packet("ID test", b""));
    for count in [500, 1500, 2500, 3500, 4500] {
        assert_eq!(client.reply().0, format!("OK {count} 0"));
    }
    assert!(client.reply().0.starts_with("ID "));
    server.kill();
    assert_eq!(stored(&site, "XX.ONE..BHZ"), records);
}

#[test]
fn each_record_goes_where_its_own_header_says() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    let one = [record(0), finished(builder("XX.ONE..BHZ", 1).version3()), record(2)];
    let two = [finished(builder("XX.TWO.00.HHE", 0).record_bytes(4096)), finished(builder("XX.TWO.00.HHE", 1))];
    for (stream_id, payload) in [
        ("XX_ONE__BHZ/MSEED", one[0].bytes().to_vec()),
        ("FDSN:XX_ONE__B_H_Z/MSEED3", one[1].bytes().to_vec()),
        ("../../elsewhere", two[0].bytes().to_vec()),
        ("FDSN:XX_ONE__B_H_Z/MSEED", [one[2].bytes(), two[1].bytes()].concat()),
        ("XX_ONE__BHZ/MSEED", one[0].bytes().to_vec()),
    ] {
        let header = format!("WRITE {stream_id} -1 1 IA {} 77", payload.len());
        assert_eq!(client.ask(&packet(&header, &payload)).0, "OK 77 0");
    }
    server.stop();
    assert_eq!(stored(&site, "XX.ONE..BHZ"), one);
    assert_eq!(stored(&site, "XX.TWO.00.HHE"), two);
}

#[test]
fn a_write_may_arrive_byte_by_byte_and_be_followed_by_a_close() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    write("N", record(0).bytes()).chunks(1).for_each(|byte| client.send(byte));
    client.send(&packet("BYE", b""));
    client.expect_close();
    server.kill();
    assert_eq!(stored(&site, "XX.ONE..BHZ"), [record(0)]);
}

#[test]
fn a_refused_acknowledged_write_stores_nothing_and_spares_its_neighbours() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    let torn = [record(1).bytes(), &record(2).bytes()[..300]].concat();
    let payloads =
        [record(0).bytes(), b"{\"json\": true}", &torn, b"", record(3).bytes()].map(|bytes| write("A", bytes));
    assert_eq!(client.ask(&payloads.concat()).0, "OK 1 0");
    client.expect_error("must be miniSEED");
    client.expect_error("at byte 512");
    client.expect_error("must be miniSEED");
    assert_eq!(client.reply().0, "OK 5 0");
    server.stop();
    assert_eq!(stored(&site, "XX.ONE..BHZ"), [record(0), record(3)]);
}

#[test]
fn a_refused_unacknowledged_write_is_logged_and_ends_the_connection() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    client.send(&[write("N", record(0).bytes()), write("N", b"rubbish"), write("A", record(1).bytes())].concat());
    client.expect_error("must be miniSEED");
    client.expect_close();
    let log = server.stop();
    assert!(log.contains("\"XX_ONE__BHZ/MSEED\" is not stored"), "{log}");
    assert_eq!(stored(&site, "XX.ONE..BHZ")[0], record(0));
}

#[test]
fn a_write_that_the_archive_cannot_take_is_never_acknowledged() {
    let site = Site::new();
    // The station's directory is a link to itself, so it cannot be listed.
    std::fs::create_dir_all(site.path("data/2021/XX")).unwrap();
    std::os::unix::fs::symlink("ONE", site.path("data/2021/XX/ONE")).unwrap();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    let other = finished(builder("XX.TWO..BHZ", 0));
    client.send(&[write("A", record(0).bytes()), write("A", other.bytes()), write("N", record(1).bytes())].concat());
    client.expect_error("2021/XX/ONE");
    assert_eq!(client.reply().0, "OK 2 0");
    client.expect_error("2021/XX/ONE");
    client.expect_close();
}

#[test]
fn what_is_not_offered_gets_an_error_and_the_connection_goes_on() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    for (header, payload, words) in [
        ("MATCH 5", "IU_.*", "MATCH is not offered"),
        ("REJECT 2", "DL", "REJECT is not offered"),
        ("POSITION SET EARLIEST", "", "POSITION is not offered"),
        ("READ 12", "", "READ is not offered"),
        ("STREAM", "", "STREAM is not offered"),
        ("INFO CONNECTIONS 2", ".*", "not offered"),
        ("INFO STREAMS 1", "(", "match expression"),
        (&"é".repeat(127), "", "éé"),
        ("", "", "no DataLink command"),
    ] {
        client.send(&packet(header, payload.as_bytes()));
        client.expect_error(words);
    }
    assert_eq!(client.ask(&write("A", record(0).bytes())).0, "OK 1 0");
}

#[test]
fn input_that_loses_the_framing_gets_an_error_and_a_close() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    for (input, words) in [
        (b"HELLO\r\n".to_vec(), "must begin with \"DL\""),
        (packet("WRITE XX_ONE__BHZ/MSEED 0 0 A", b""), "cannot read the header"),
        (packet("WRITE XX_ONE__BHZ/MSEED 0 0 A -512", b""), "cannot read the header"),
        (packet("WRITE XX_ONE__BHZ/MSEED 0 0 N 1048577", b""), "the limit is 1048576"),
        (packet("MATCH 18446744073709551615", b""), "the limit is 1048576"),
    ] {
        let mut client = Client::connect(&server);
        assert_eq!(client.ask(&[write("A", record(0).bytes()), input].concat()).0, "OK 1 0");
        client.expect_error(words);
        client.expect_close();
    }
}

#[test]
fn info_streams_takes_a_match_expression_in_the_header_or_the_payload() {
    let site = Site::new();
    let server = site.serve(LISTENER);
    let mut client = Client::connect(&server);
    client
        .send(&[record(0), record(1), finished(builder("XX.TWO..BHZ", 0))].map(|one| write("N", one.bytes())).concat());
    for request in [packet("INFO STREAMS _O.E_", b""), packet("INFO STREAMS 5", b"_O.E_")] {
        let (header, xml) = client.ask(&request);
        assert!(header.starts_with("INFO STREAMS "), "{header}");
        let expected = "<StreamList TotalStreams=\"2\" SelectedStreams=\"1\"><Stream Name=\"FDSN:XX_ONE__B_H_Z/MSEED\" \
            EarliestPacketDataStartTime=\"2021-01-01T00:00:00.000000Z\" \
            LatestPacketDataEndTime=\"2021-01-01T00:00:20.000000Z\"";
        assert!(xml.contains(expected), "{xml}");
    }
}

#[test]
fn a_client_past_the_connection_limit_is_told_so() {
    let site = Site::new();
    let server = site.serve_with("datalink = \"127.0.0.1:0\"\n[limits]\nconnections = 1");
    let mut first = Client::connect(&server);
    first.ask(&packet("ID test", b""));
    let mut second = Client::connect(&server);
    second.expect_error("too many connections");
    second.expect_close();
}
