//! No connection, and no crowd of subscribers, takes all the memory for requests. Many patterns still work.

use std::io::Write;

use riffstore::{Client, Options, Points, Time, WriteBatch};

use super::stage::{Stage, UUID, count, datalink, http, http_post, miniseed, open, read_until, record, send};
use crate::common::caps::Caps;
use crate::common::plain::{Plain, header};

const FOUR_MIB: &str = "buffer_bytes = 4_194_304";

fn stage(directory: &tempfile::TempDir, limits: &str) -> Stage {
    Stage::new(open(directory, Options::default(), true, |_, _| ()), limits)
}

/// A JSON write and a DataLink write that are far beyond the memory that every connection has for free.
#[track_caller]
fn assert_large_writes_are_taken(stage: &Stage) {
    let body = format!(r#"[{}{{"time": 1, "value": 2}}]"#, " ".repeat(400_000));
    let stored = http(stage.http, &http_post("/api/v1/samples?stream=a", "application/json", &body));
    assert_eq!(stored, b"{\"stored\":1}\n");
    let records = miniseed("XX.ONE..BHZ", 0).bytes().repeat(800);
    let mut writer = send(stage.datalink, datalink(&format!("WRITE X/MSEED 0 0 A {}", records.len()), &records));
    assert!(read_until(&mut writer, " ").ends_with(b"OK "));
}

/// Sends SeedLink commands in version 4, and returns the replies to them.
fn handshake(stage: &Stage, commands: impl Iterator<Item = String>) -> (Plain, Vec<u8>) {
    let mut client = Plain::connect(stage.seedlink);
    let (mut socket, text) = (client.0.try_clone().unwrap(), commands.collect::<String>());
    let replies = std::thread::scope(|scope| {
        scope.spawn(move || socket.write_all(format!("SLPROTO 4.0\r\n{text}HELLO\r\n").as_bytes()).unwrap());
        read_until(&mut client, "riffstore\r\n")
    });
    (client, replies)
}

#[test]
fn idle_seedlink_subscribers_leave_memory_for_writes() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, FOUR_MIB);
    let stations = || (0..2000).map(|number| format!("STATION XX_{number:0>230}\r\n"));
    let idle = [(); 3].map(|()| handshake(&stage, stations()));
    assert!(count(&idle[0].1, "OK") > 1000 && count(&idle[2].1, "ERROR LIMIT no memory is free") > 1000);
    assert_large_writes_are_taken(&stage);
}

#[test]
fn idle_caps_subscribers_leave_memory_for_writes() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, FOUR_MIB);
    let lines: String = (0..1000).map(|number| format!("STREAM ADD XX.S{number}.*.*\n")).collect();
    let idle = [(); 4].map(|()| {
        let mut client = Caps::connect(stage.caps);
        client.send(&format!("BEGIN REQUEST\n{lines}END\n"));
        (client.text().starts_with("STATUS OK"), client)
    });
    assert_eq!(idle.each_ref().map(|(is_accepted, _)| *is_accepted), [true, true, false, false]);
    assert_large_writes_are_taken(&stage);
}

#[test]
fn stalled_uploads_leave_memory_for_writes_that_cannot_be_spooled() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, FOUR_MIB);
    let upload = |bytes: usize| {
        let mut client =
            send(stage.binary, [header(2, UUID, 0, 0, 0), header(2, UUID, bytes as u32 / 8, 0, 0)].concat());
        client.send(&vec![0; bytes - 100]);
        assert_eq!(client.read_u32(), 0);
        client
    };
    let _stalled = [1 << 20, 1 << 20, 1 << 20, 1 << 19, 1 << 18, 1 << 17, 1 << 16].map(upload);
    assert_large_writes_are_taken(&stage);
}

#[test]
fn thousands_of_named_stations_are_served_and_too_many_wildcards_are_refused() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, "");
    let writes = ["XX.S7..BHZ", "XX.S7..LHZ", "YY.S7..BHZ"].map(|channel| record(channel, 0));
    stage.server.archive().write(WriteBatch::imported(writes.into())).unwrap();
    let named = (0..6000).map(|number| format!("STATION XX_S{number}\r\nSELECT *_B_H_?\r\nDATA ALL\r\n"));
    let (mut client, replies) = handshake(&stage, named);
    assert_eq!(count(&replies, "OK\r\n"), 1 + 18_000);
    client.send(b"ENDFETCH\r\n");
    assert_eq!(count(&read_until(&mut client, "END"), "SE2D"), 1);

    let (_, replies) = handshake(&stage, (0..10_001).map(|number| format!("STATION X?_S{number}\r\n")));
    assert_eq!([count(&replies, "OK\r\n"), count(&replies, "ERROR LIMIT a request is limited to 10000")], [10_001, 1]);
}

#[test]
fn a_batch_that_is_over_a_limit_is_told_and_not_served_in_part() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, "");
    let selectors = format!("SELECT {}\r\n", ["BHZ"; 50].join(" ")).repeat(201);
    let mut client = send(stage.seedlink, format!("BATCH\r\nSTATION * XX\r\n{selectors}FETCH 1\r\nEND\r\n"));
    assert_eq!(client.read_to_end().unwrap(), b"OK\r\nERROR\r\n");
}

#[test]
fn live_readers_with_many_wildcards_get_new_channels() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, "");
    let (mut seedlink, _) = handshake(&stage, (0..100).map(|number| format!("STATION X?_S{number}\r\n")));
    seedlink.send(b"END\r\n");
    let mut caps = Caps::connect(stage.caps);
    caps.request(&(0..100).map(|number| format!("STREAM ADD X?.S{number}..BHZ\n")).collect::<String>());
    for (second, station) in [(0, "S1"), (60, "S1"), (120, "S99")] {
        for (stream, packets) in ["YY", "XX"].map(|network| record(&format!("{network}.{station}..BHZ"), second)) {
            stage.server.archive().put_all(&stream, packets).unwrap();
        }
        assert_eq!(caps.data().0.stream, format!("XX.{station}..BHZ"));
        assert_eq!(count(&read_until(&mut seedlink, &format!("XX_{station}")), "SE2D"), 1);
    }
}

#[test]
fn a_caps_wildcard_removes_the_channels_named_before_it_and_not_those_after() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, "");
    let writes = ["XX.ONE..BHZ", "XX.TWO..BHZ", "YY.ONE..BHZ"].map(|channel| record(channel, 0));
    stage.server.archive().write(WriteBatch::imported(writes.into())).unwrap();
    let mut caps = Caps::connect(stage.caps);
    caps.request(
        "REALTIME OFF\nSTREAM ADD XX.ONE..BHZ\nSTREAM ADD YY.ONE..BHZ\nSTREAM REMOVE XX.*.*.*\nSTREAM ADD XX.TWO..BHZ",
    );
    assert!(caps.rest().iter().map(|(announced, _)| &announced.stream).eq(["XX.TWO..BHZ", "YY.ONE..BHZ"]));
}

#[test]
fn a_listing_by_wildcards_selects_what_the_archive_does_unless_they_are_too_many() {
    let directory = tempfile::tempdir().unwrap();
    let stage = stage(&directory, "");
    let names = ["cpu*", "cpu1", "meter.gas", "meter.water", "meter.power"].map(String::from);
    let point = || vec![Points::from_iter([(Time::from_seconds(1), 1.0_f32)]).into()];
    let writes = names.into_iter().chain((0..2200).map(|number| format!("s{number}")));
    let stored = stage
        .server
        .archive()
        .store(WriteBatch::independent(writes.map(|name| (name.parse().unwrap(), point())).collect()))
        .outcomes;
    assert!(stored.iter().all(Result::is_ok));

    let mut client = Client::connect(stage.binary).unwrap();
    let mut count = |pattern: &str| client.streams(&pattern.parse().unwrap()).map(|streams| streams.len());
    // A name that exists selects only itself.
    assert_eq!(["cpu*", "cpu?", "meter.gas,meter.water,meter.power"].map(|pattern| count(pattern).unwrap()), [1, 2, 3]);
    let many: String = std::iter::once("s*".to_owned()).chain((0..7700).map(|number| format!(",z{number}?"))).collect();
    assert!(count(&many).unwrap_err().to_string().contains("too many wildcards"));
}
