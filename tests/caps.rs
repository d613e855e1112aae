//! The CAPS client protocol, with requests as SeisComP and gempa's library send them.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use common::caps::{Announcement, Caps, Event};
use common::{Served, Site};
use riffstore::internals::mseed::Builder;
use riffstore::{Any, Archive, MiniSeed, Packet, Points, Rate, Raw, SampleType, Samples, Time};

const ONE: &str = "XX.ONE..BHZ";
const TWO: &str = "XX.TWO.00.BHZ";
/// 2021-01-01T00:00:00Z
const NEW_YEAR: i64 = 1_609_459_200;

struct Fixture {
    server: Served,
    site: Site,
}

impl Fixture {
    fn new() -> Self {
        Self::at(Site::new(), "")
    }

    fn at(site: Site, config: &str) -> Self {
        Self { server: site.serve_with(&format!("caps = \"127.0.0.1:0\"\n{config}")), site }
    }

    fn put(&self, stream: &str, packet: impl Into<Packet>) {
        self.server.client().put(&stream.parse().unwrap(), packet.into()).unwrap();
    }

    /// Each in a write of its own.
    fn put_records(&self, stream: &str, starts: &[i64]) {
        starts.iter().for_each(|start| self.put(stream, record(stream, *start)));
    }

    fn connect(&self) -> Caps {
        Caps::connect(self.server.listener("CAPS"))
    }

    #[track_caller]
    fn request(&self, lines: &str) -> Caps {
        let mut client = self.connect();
        client.request(lines);
        client
    }

    fn archived(&self, lines: &str) -> Vec<(Announcement, Vec<u8>)> {
        self.request(&format!("REALTIME OFF\n{lines}")).rest()
    }

    /// The stream and the start of each record in the answer.
    fn archived_starts(&self, lines: &str) -> Vec<(String, i64)> {
        self.archived(lines).into_iter().map(|frame| (frame.0.stream.clone(), start_of(frame))).collect()
    }
}

fn at(seconds: i64) -> Time {
    Time::from_seconds(NEW_YEAR + seconds)
}

fn builder(stream: &str, start: i64) -> Builder {
    Builder::new(stream.parse().unwrap(), at(start)).hertz(1.0)
}

/// Lasts ten seconds.
fn record(stream: &str, start: i64) -> MiniSeed {
    builder(stream, start).record(&Samples::I32((0..10).collect())).unwrap()
}

fn start_of((announcement, payload): (Announcement, Vec<u8>)) -> i64 {
    assert_eq!(announcement.format, "MSEED");
    MiniSeed::parse(payload).unwrap().start().seconds() - NEW_YEAR
}

fn starts(expected: &[(&str, i64)]) -> Vec<(String, i64)> {
    expected.iter().map(|(stream, start)| (stream.to_string(), *start)).collect()
}

/// 100 samples a second, each holding its own number, counted from the new year.
fn counting(numbers: std::ops::Range<i32>) -> Raw {
    let start = at(0).plus_nanos(i64::from(numbers.start) * 10_000_000);
    let data: Vec<u8> = numbers.flat_map(i32::to_le_bytes).collect();
    Raw::new(start, Rate::new(100, 1), SampleType::I32, "M/S".parse().unwrap(), data).unwrap()
}

/// The samples in a frame of [`counting`], whose time must be that of the first.
fn counted((_, payload): (Announcement, Vec<u8>)) -> Vec<i32> {
    let seconds = i64::from_le_bytes(payload[..8].try_into().unwrap());
    let micros = i32::from_le_bytes(payload[8..12].try_into().unwrap());
    let samples: Vec<_> = payload[12..].as_chunks().0.iter().map(|bytes| i32::from_le_bytes(*bytes)).collect();
    assert_eq!((seconds - NEW_YEAR, micros), (i64::from(samples[0] / 100), samples[0] % 100 * 10_000));
    samples
}

/// As MTIME takes it.
fn with_commas(time: Time) -> String {
    time.to_string().replace(['-', 'T', ':', '.'], ",").replace('Z', "")
}

#[test]
fn login_and_the_lines_of_a_request_get_no_reply_and_records_come_whole() {
    let fixture = Fixture::new();
    fixture.put_records(ONE, &[30, 0, 20, 10]);
    let mut client = fixture.connect();
    client.send("AUTH user password\n");
    client.request("META OFF\nREALTIME OFF\nSTREAM ADD XX.ONE..BHZ\nTIME 2021,1,1,0,0,15,0:2021,1,1,0,0,30,0");
    let announcement =
        Announcement { id: 1, stream: ONE.into(), rate: "1/1".into(), unit: "".into(), format: "MSEED".into() };
    for start in [10, 20] {
        assert_eq!(client.event(), Event::Data(announcement.clone(), record(ONE, start).bytes().to_vec()));
    }
    assert_eq!([client.event(), client.event()], [Event::Finished(ONE.into()), Event::EndOfData]);
}

#[test]
fn an_empty_answer_has_its_eod_in_a_frame_of_its_own_and_the_socket_can_be_used_again() {
    let fixture = Fixture::new();
    let mut client = fixture.request("REALTIME OFF\nSTREAM ADD XX.ONE..BHZ\nTIME :");
    assert_eq!(client.text(), "EOD\n");
    fixture.put_records(ONE, &[0]);
    client.send("ABORT\n");
    client.request("REALTIME OFF\nSTREAM ADD XX.ONE..BHZ\nTIME :");
    client.stop_sending();
    assert_eq!(client.rest().len(), 1);
    assert!(client.is_closed());
}

#[test]
fn raw_is_cut_to_the_sample_and_announced_again_under_its_id_when_it_changes() {
    let fixture = Fixture::new();
    fixture.put(ONE, counting(0..300));
    let types = [SampleType::I8, SampleType::I16, SampleType::I64, SampleType::F32, SampleType::F64];
    for (index, sample_type) in (1..).zip(types) {
        let raw = Raw::new(at(100 * index), Rate::new(1, 10), sample_type, "a,é".parse().unwrap(), vec![0; 8]);
        fixture.put(ONE, raw.unwrap());
    }
    let cut = fixture.archived("STREAM ADD XX.ONE..BHZ\nTIME 2021,1,1,0,0,1,50000:2021,1,1,0,0,2,010000");
    assert_eq!(cut.into_iter().flat_map(counted).collect::<Vec<_>>(), (105..201).collect::<Vec<_>>());

    let described = |(told, _): (Announcement, _)| format!("{} {} {} {}", told.id, told.rate, told.unit, told.format);
    let all: Vec<_> = fixture.archived("STREAM ADD XX.ONE..BHZ").into_iter().map(described).collect();
    assert_eq!(all[0], "1 100/1 M/S RAW/INT32");
    assert_eq!(all[1..], ["INT8", "INT16", "INT64", "FLOAT", "DOUBLE"].map(|name| format!("1 1/10 a?? RAW/{name}")));
}

#[test]
fn any_comes_with_its_header_of_31_bytes_and_points_do_not_come() {
    let fixture = Fixture::new();
    let (start, end) = (at(86_400 + 3723).plus_nanos(5000), at(86_400 + 3724));
    fixture.put(ONE, Any::new("JPEG".parse().unwrap(), start, end, b"picture".to_vec()).unwrap());
    fixture.put(ONE, Points::from_iter([(start, 1.0)]));
    let [(announcement, payload)] = fixture.archived("STREAM ADD *.*.*.*").try_into().unwrap();
    assert_eq!(announcement.format, "ANY");
    // The year, the day counted from 0, the hour, minute and second, and the microseconds.
    let (start, end) = ([0xe5, 7, 1, 0, 1, 2, 3, 5, 0, 0, 0], [0xe5, 7, 1, 0, 1, 2, 4, 0, 0, 0, 0]);
    assert_eq!(payload, [b"JPEG".as_slice(), &[103], &start, &[0; 4], &end, b"picture"].concat());
}

#[test]
fn miniseed_3_comes_as_version_2_unless_that_cannot_hold_it() {
    let fixture = Fixture::new();
    let samples = Samples::I32((0..10).collect());
    for stream in [ONE, "XX.LONGNAME..BHZ"] {
        fixture.put(stream, builder(stream, 0).version3().record(&samples).unwrap());
    }
    let [long, short] = fixture.archived("STREAM ADD XX.*..BHZ").try_into().unwrap();
    assert!(long.1.starts_with(b"MS\x03"));
    assert_eq!(short.1[8..20], *b"ONE    BHZXX");
    assert_eq!(MiniSeed::parse(short.1).unwrap().decode().unwrap(), samples);
}

#[test]
fn a_reconnecting_client_gets_each_sample_and_record_once() {
    let fixture = Fixture::new();
    fixture.put(ONE, counting(0..300));
    fixture.put_records(TWO, &[0, 10, 20]);
    fixture.put_records("XX.YET..BHZ", &[0]);
    // It had 100 samples and one record, and asks from their end plus half a sample.
    let resumed =
        "STREAM ADD XX.ONE..BHZ\nTIME 2021,1,1,0,0,1,5000:\nSTREAM ADD XX.TWO.00.BHZ\nTIME 2021,1,1,0,0,10,500000:";
    let original = "STREAM ADD XX.*.*.BH?\nTIME 2021,1,1,0,0,0,0:";
    for lines in [format!("{resumed}\n{original}"), format!("{original}\n{resumed}")] {
        let mut frames = fixture.archived(&lines).into_iter();
        assert_eq!(counted(frames.next().unwrap()), (100..300).collect::<Vec<_>>());
        assert_eq!(frames.map(start_of).collect::<Vec<_>>(), [10, 20, 0]);
    }
}

#[test]
fn lower_case_an_early_time_and_removal_select_as_they_say() {
    let fixture = Fixture::new();
    [ONE, TWO, "XX.low..BHZ"].iter().for_each(|stream| fixture.put_records(stream, &[0, 10]));
    let early = "time 2021,1,1,0,0,10:2021,1,2\r\nstream add XX.low..BHZ\r\nstream add XX.ONE..BHZ\r\ntime :\r";
    assert_eq!(fixture.archived_starts(early), starts(&[(ONE, 0), (ONE, 10), ("XX.low..BHZ", 10)]));
    let removal = "STREAM ADD XX.low..BHZ\nSTREAM ADD *.*.*.*\nSTREAM REMOVE XX.ONE..BHZ\nSTREAM REMOVE XX.l*.*.*";
    assert_eq!(fixture.archived_starts(removal), starts(&[(TWO, 0), (TWO, 10)]));
}

#[test]
fn real_time_is_the_archive_and_then_what_arrives_with_no_gap_or_repeat() {
    let fixture = Fixture::new();
    fixture.put(ONE, counting(0..1000));
    let mut received = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for first in (1000..5000).step_by(50) {
                fixture.put(ONE, counting(first..first + 50));
                if first % 1000 == 500 {
                    fixture.site.ok("flush");
                }
            }
        });
        let mut client = fixture.request("STREAM ADD XX.ONE..BHZ\nTIME :");
        while received.len() < 5000 {
            received.extend(counted(client.data()));
        }
    });
    assert_eq!(received, (0..5000).collect::<Vec<_>>());
}

/// Returns once the request has caught up with the archive, which the end of the stream `XX.MARK..BHZ` shows.
fn live(fixture: &Fixture, lines: &str) -> (Caps, Vec<i64>) {
    fixture.put_records("XX.MARK..BHZ", &[-100]);
    let mut client = fixture.request(&format!("{lines}\nSTREAM ADD XX.MARK..BHZ\nTIME :2020,12,31,23,58,25"));
    let mut stored = Vec::new();
    while let Event::Data(announcement, payload) = client.event() {
        stored.extend(Some(start_of((announcement, payload))).filter(|start| *start >= 0));
    }
    (client, stored)
}

#[test]
fn late_records_come_only_in_out_of_order_mode_which_follows_arrival() {
    let fixture = Fixture::new();
    fixture.put_records(ONE, &[30, 0]);
    let (mut sorted, stored) = live(&fixture, "STREAM ADD XX.ONE..BHZ");
    assert_eq!(stored, [0, 30]);
    let (mut unsorted, stored) = live(&fixture, "OUTOFORDER ON\nSTREAM ADD XX.ONE..BHZ");
    assert_eq!(stored, [30, 0]);

    fixture.put_records(ONE, &[10, 40]);
    assert_eq!(start_of(sorted.data()), 40);
    assert_eq!([start_of(unsorted.data()), start_of(unsorted.data())], [10, 40]);
}

#[test]
fn a_record_from_the_far_future_does_not_silence_its_stream() {
    let fixture = Fixture::new();
    let (mut client, _) = live(&fixture, "STREAM ADD XX.ONE..BHZ");
    let future = Time::now().seconds() - NEW_YEAR + 86_400;
    fixture.put_records(ONE, &[future, 0]);
    assert_eq!([start_of(client.data()), start_of(client.data())], [future, 0]);
}

#[test]
fn a_real_time_request_ends_when_every_stream_has_reached_its_end() {
    let fixture = Fixture::new();
    let soon = Time::now().seconds() - NEW_YEAR + 3600;
    fixture.put_records(ONE, &[soon - 1000]);
    fixture.put_records(TWO, &[soon - 1000]);
    let window = format!("{}:{}", with_commas(at(soon)), with_commas(at(soon + 15)));
    let (mut client, _) = live(&fixture, &format!("STREAM ADD XX.???.*.BHZ\nTIME {window}"));
    for stream in [ONE, TWO] {
        fixture.put_records(stream, &[soon, soon + 10, soon + 20]);
        assert_eq!([start_of(client.data()), start_of(client.data())], [soon, soon + 10]);
        assert_eq!(client.event(), Event::Finished(stream.into()));
    }
    assert_eq!(client.event(), Event::EndOfData);
}

#[test]
fn a_real_time_request_for_the_past_ends_even_if_a_stream_has_nothing() {
    let fixture = Fixture::new();
    fixture.put_records(ONE, &[0]);
    let mut client = fixture.request("TIME 2021,1,1:2021,1,2\nSTREAM ADD XX.ONE..BHZ\nSTREAM ADD XX.NONE..BHZ");
    assert_eq!(client.rest().len(), 1);
}

#[test]
fn mtime_selects_by_the_time_of_reception() {
    let site = Site::new();
    let archive = Archive::open(site.path("data")).unwrap();
    let [first, second, _] = [20, 0, 10].map(|start| {
        archive.put(&ONE.parse().unwrap(), record(ONE, start)).unwrap();
        with_commas(archive.horizon().time().plus_nanos(1))
    });
    archive.close().unwrap();
    let fixture = Fixture::at(site, "");
    let received = |range: String| fixture.archived_starts(&format!("MTIME {range}\nSTREAM ADD XX.ONE..BHZ"));
    assert_eq!(received(format!("{first}:")), starts(&[(ONE, 0), (ONE, 10)]));
    assert_eq!(received(format!(":{first}")), starts(&[(ONE, 20)]));
    assert_eq!(received(format!("{first}:{second}")), starts(&[(ONE, 0)]));
    assert_eq!(fixture.request("MTIME :2020,01,01,00,00,00,5\nSTREAM ADD XX.ONE..BHZ").rest(), []);
}

#[test]
fn a_quiet_request_is_kept_alive_until_abort_ends_it_with_eod() {
    let fixture = Fixture::at(Site::new(), "[limits]\nstall_seconds = 1");
    let mut client = fixture.request("STREAM ADD XX.ONE..BHZ");
    assert_eq!(client.event(), Event::KeepAlive);
    client.send("ABORT\n");
    assert_eq!(client.rest(), []);
    client.send("HELLO\nBYE\n");
    assert!(client.text().starts_with("riffstore "));
    assert!(client.is_closed());
}

#[test]
fn a_stopping_server_sends_no_eod_so_that_the_client_comes_back() {
    let fixture = Fixture::new();
    let (mut client, _) = live(&fixture, "STREAM ADD XX.ONE..BHZ");
    fixture.server.stop();
    assert!(client.is_closed());
}

#[test]
fn damage_ends_the_answer_with_an_error_and_no_eod() {
    let fixture = Fixture::new();
    fixture.put_records(ONE, &[0]);
    fixture.site.ok("flush");
    let path = fixture.site.path("data").join(&fixture.site.files()[0]);
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[300] ^= 1;
    std::fs::write(path, bytes).unwrap();
    let mut client = fixture.request("REALTIME OFF\nSTREAM ADD XX.ONE..BHZ");
    assert!(matches!(client.event(), Event::Error(line) if line.contains("XX.ONE..BHZ.2021.000.data")));
    assert!(client.is_closed());
}

#[test]
fn info_streams_lists_channels_with_their_times_in_one_frame() {
    let fixture = Fixture::new();
    fixture.put_records(TWO, &[0, 60]);
    fixture.put(ONE, counting(50..150));
    fixture.put("boiler/temperature", Points::from_iter([(at(0), 1.0)]));
    let (one, two) = (
        "XX.ONE..BHZ 2021-01-01T00:00:00 2021-01-01T00:00:02",
        "XX.TWO.00.BHZ 2021-01-01T00:00:00 2021-01-01T00:01:10",
    );
    let mut client = fixture.connect();
    client.send("INFO STREAMS\ninfo streams XX.T*.*.*\n");
    assert_eq!(client.text(), format!("STREAMS\n{one}\n{two}\nEND\n"));
    assert_eq!(client.text(), format!("STREAMS\n{two}\nEND\n"));
}

#[test]
fn a_bad_request_gets_an_error_as_its_verdict() {
    let fixture = Fixture::new();
    for (lines, words) in [
        ("", "names no stream"),
        ("STREAM ADD XX.ONE.BHZ", "is not NET.STA.LOC.CHA"),
        ("STREAM ADD XX.../etc.*", "is not NET.STA.LOC.CHA"),
        ("STREAM ADD XX.ONE..BHZ\nTIME 2021,13,1:", "is not [START]:[END]"),
        ("META ON\nSTREAM ADD XX.ONE..BHZ", "META is not offered"),
        ("HELI ADD XX.ONE..BHZ", "HELI is not offered"),
        ("BEGIN REQUEST", "closed with END"),
        (&"é\r".repeat(300), "cannot understand"),
        (&"x".repeat(5000), "limited to 1024 bytes"),
        (&"STREAM ADD *.*.*.*\n".repeat(10_001), "limited to 10000"),
    ] {
        let mut client = fixture.connect();
        client.send(&format!("BEGIN REQUEST\n{lines}\nEND\n"));
        let verdict = client.text();
        assert!(verdict.starts_with("ERROR: ") && verdict.contains(words) && verdict.lines().count() == 1, "{verdict}");
        assert!(client.is_closed());
    }
    let mut client = fixture.connect();
    client.send("TIME :\nHELP\n");
    assert!(client.text().contains("between BEGIN REQUEST and END"));
    assert!(client.text().contains("INFO STREAMS"));
}

#[test]
#[cfg_attr(not(corpus), ignore = "needs RIFFSTORE_CORPUS")]
fn real_recordings_come_back_as_they_are_exported() {
    let fixture = Fixture::new();
    let recordings = common::files_under(&common::corpus("ispaq"));
    let recordings = recordings.iter().filter(|path| path.extension().is_some_and(|extension| extension == "M"));
    assert!(fixture.site.command("import").args(recordings).output().unwrap().status.success());
    let exported = fixture.site.command("export --stream * --format mseed").output().unwrap().stdout;
    let received: Vec<u8> = fixture.archived("STREAM ADD *.*.*.*").into_iter().flat_map(|(_, record)| record).collect();
    assert!(received.len() > 1 << 20 && received == exported, "{} and {} bytes", received.len(), exported.len());
}
