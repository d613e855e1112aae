use std::io::{Read, Write};

use riffstore::{MiniSeed, Rate, Raw, SampleType, Samples, Tag, Time};

use crate::common::{Served, Site};
use crate::peer::{EPOCH, Peer, Received, builder, put, record, records, serve};

const BHZ: &str = "XX.ONE..BHZ";

fn series(channel: &str, seconds: std::ops::Range<i64>) -> Vec<MiniSeed> {
    seconds.map(|second| record(channel, second)).collect()
}

fn fetch(server: &Served, commands: &str) -> Vec<Received> {
    Peer::start(server, commands).until_end()
}

fn samples(packets: &[Received]) -> Vec<i32> {
    let of = |record: MiniSeed| match record.decode().unwrap() {
        Samples::I32(values) => values,
        other => panic!("{other:?}"),
    };
    records(packets).into_iter().flat_map(of).collect()
}

fn rises(packets: &[Received]) -> bool {
    packets.is_sorted_by(|one, next| one.sequence < next.sequence)
}

#[test]
fn archive_and_live_records_meet_without_gap_or_repeat() {
    let site = Site::new();
    let server = serve(&site);
    let all = series(BHZ, 0..1300);
    put(&server, &all[..1000]);
    site.ok("flush");
    std::thread::scope(|scope| {
        let mut peers = Vec::new();
        for twenty in all[1000..].chunks(20) {
            let writer = scope.spawn(|| twenty.chunks(1).for_each(|one| put(&server, one)));
            peers.push(Peer::start(&server, "STATION ONE XX;TIME 2020,1,1,0,0,10;END"));
            peers.push(Peer::start(&server, "SLPROTO 4.0;STATION XX_*;DATA ALL 2020-01-01T00:00:10Z;END"));
            writer.join().unwrap();
        }
        for mut peer in peers {
            assert!(records(&peer.take(1290)) == all[10..]);
            peer.send("INFO ID");
            assert!(["INFO  ", "JI"].contains(&peer.packet().unwrap().code.as_str()));
        }
    });
}

#[test]
fn resume_after_a_crash_brings_late_data_and_skips_nothing() {
    let site = Site::new();
    let server = serve(&site);
    put(&server, &series(BHZ, 0..3));
    let mut peers = ["STATION ONE XX;DATA;END", "SLPROTO 4.0;STATION XX_ONE;DATA;END"].map(|c| Peer::start(&server, c));
    let seen = series(BHZ, 3..8);
    put(&server, &seen);
    let [v3, v4] = peers.each_mut().map(|peer| peer.take(3));
    assert!(records(&v3) == seen[..3] && records(&v4) == seen[..3]);
    let (late, later) = (record(BHZ, -400 * 86_400), record(BHZ, 8));
    put(&server, std::slice::from_ref(&late));
    server.kill();

    let server = serve(&site);
    put(&server, std::slice::from_ref(&later));
    let missed = [&seen[3..], &[late, later]].concat();
    for step in ["streams", "compact"] {
        site.ok(step);
        let resumed = fetch(&server, &format!("SLPROTO 4.0;STATION XX_ONE;DATA {};ENDFETCH", v4[2].sequence + 1));
        assert!(records(&resumed) == missed && rises(&resumed));
        for time in ["", "2020,1,1,0,0,5"] {
            let resumed = fetch(&server, &format!("STATION ONE XX;FETCH {:#x} {time};END", v3[2].sequence + 1));
            assert!(records(&resumed).ends_with(&missed));
        }
    }
}

#[test]
fn resume_in_the_middle_of_a_block_repeats_that_block() {
    let site = Site::new();
    let server = serve(&site);
    let values: Vec<i32> = (0..5000).map(|index| index * 7919 % 100_003).collect();
    let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    let raw = Raw::new(Time::from_seconds(EPOCH), Rate::new(100, 1), SampleType::I32, Tag::default(), data).unwrap();
    server.client().put(&BHZ.parse().unwrap(), raw).unwrap();
    let from = |start: &str| fetch(&server, &format!("SLPROTO 4.0;STATION *;DATA {start};ENDFETCH"));
    let all = from("ALL");
    assert!(samples(&all) == values && rises(&all) && all.len() > 10);
    assert_eq!((all[0].code.as_str(), all[0].station.as_str()), ("2D", "XX_ONE"));
    assert_eq!(from(&(all[5].sequence + 1).to_string()), all);
    assert_eq!(from(&(all[all.len() - 1].sequence + 1).to_string()), []);
}

#[test]
fn subscriber_that_stops_reading_holds_up_no_writer_and_loses_nothing() {
    let site = Site::new();
    // The feed then holds 64 KiB, and the records are more than the sockets' buffers take.
    let server = site.serve_with("seedlink = '127.0.0.1:0'\nbuffer_bytes = 1_048_576\nlimits.stall_seconds = 600");
    let mut peer = Peer::start(&server, "SLPROTO 4.0;STATION *;DATA;END");
    let long = |second| builder(BHZ, second).record_bytes(8192).record(&Samples::I32(vec![1; 100])).unwrap();
    let all: Vec<MiniSeed> = (0..3000).map(long).collect();
    all.chunks(50).for_each(|some| put(&server, some));
    let received = peer.take(all.len());
    assert!(records(&received) == all && rises(&received));
}

#[test]
fn subscriber_that_never_reads_is_dropped_and_none_delays_a_stop() {
    let site = Site::new();
    let server = site.serve_with("seedlink = '127.0.0.1:0'\nlimits.stall_seconds = 1");
    let long = |second| builder(BHZ, second).record_bytes(65_536).record(&Samples::I32(vec![1; 100])).unwrap();
    put(&server, &(0..300).map(long).collect::<Vec<_>>());
    let _idle = Peer::start(&server, "STATION NONE XX;DATA;END");
    let mut stalled = Peer::start(&server, "SLPROTO 4.0;STATION *;DATA ALL;END");
    // Empty lines are ignored, until the connection has been reset.
    while stalled.0.get_mut().write_all(b"\n").is_ok() {
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    assert!(server.stop().contains("the client does not read its reply"));
}

/// Field report 4.
#[test]
fn window_reaches_past_a_backward_step_of_the_clock() {
    let site = Site::new();
    let server = serve(&site);
    let again = |second| builder(BHZ, second).record(&Samples::I32(vec![-1; 100])).unwrap();
    let all = [series(BHZ, 0..10), (8..20).map(again).collect()].concat();
    put(&server, &all);
    for step in ["streams", "compact"] {
        site.ok(step);
        let v3 = fetch(&server, "STATION ONE XX;TIME 2020,1,1,0,0,5 2020,1,1,0,0,14;END");
        let v4 = fetch(&server, "SLPROTO 4.0;STATION *;DATA ALL 2020-01-01T00:00:05Z 2020-01-01T00:00:15Z;ENDFETCH");
        assert!(records(&v3) == all[5..17] && records(&v4) == all[5..17]);
    }
}

/// Field report 29.
#[test]
fn version_3_gets_512_bytes_and_version_4_what_was_stored() {
    let site = Site::new();
    let server = serve(&site);
    let values: Vec<i32> = (0..30).map(|index| index * 104_729).collect();
    let shapes = [builder(BHZ, 0).record_bytes(256), builder(BHZ, 1).record_bytes(4096), builder(BHZ, 2).version3()];
    let stored = shapes.map(|shape| shape.record(&Samples::I32(values.clone())).unwrap());
    put(&server, &stored);
    assert_eq!(samples(&fetch(&server, "TIME 2020,1,1,0,0,0 2020,1,2,0,0,0")), values.repeat(3));
    let select = |selector: &str| fetch(&server, &format!("SLPROTO 4.0;STATION *;SELECT {selector};DATA ALL;ENDFETCH"));
    assert_eq!(records(&select("*")), stored);
    assert_eq!(records(&select("*.3")), stored[2..]);
    for (filter, code) in [("*:3", "3D"), ("*:2", "2D")] {
        let converted = select(filter);
        assert!(converted.iter().all(|packet| packet.code == code) && samples(&converted) == values.repeat(3));
    }
}

/// Field reports 24, 31 and 32.
#[test]
fn selectors_take_lists_wildcards_blank_locations_and_types() {
    let site = Site::new();
    let server = serve(&site);
    let names = ["XX.ONE..BHZ", "XX.ONE.10.BHZ", "XX.ONE.20.BHN", "XX.TWO..BHZ", "YY.ONE..BHZ", "XX.ONE..LOG"];
    put(&server, &names.map(|name| record(name, 0))[..5]);
    put(&server, &[builder(names[5], 0).hertz(0.0).record(&Samples::Text(b"GPS lost".into())).unwrap()]);
    for (commands, expected) in [
        ("STATION ONE XX", "0125"),
        ("STATION ONE XX;SELECT --BHZ", "0"),
        ("STATION ONE XX;SELECT ??BHZ", "01"),
        ("STATION ONE XX;SELECT 10BH? 20BH?", "12"),
        ("STATION ONE XX;SELECT 10BHZ,--LOG", "15"),
        ("STATION ONE XX;SELECT !L", "012"),
        ("STATION ONE XX;SELECT ???.L", "5"),
        ("STATION ONE;SELECT --B??.D", "04"),
        ("STATION T* X?", "3"),
        ("SLPROTO 4.0;STATION XX_ONE;SELECT _B*", "0"),
        ("SLPROTO 4.0;STATION XX_ONE;SELECT --_B_H_Z", "0"),
        ("SLPROTO 4.0;STATION XX_ONE;SELECT ??_B_H_Z", "01"),
        ("SLPROTO 4.0;STATION XX_ONE;SELECT 10_* 20_*", "12"),
        ("SLPROTO 4.0;STATION *_ONE;SELECT * !*.*L;SELECT !*N", "014"),
        ("SLPROTO 4.0;STATION XX_ONE;SELECT *.2L;DATA ALL;STATION XX_*", "35"),
    ] {
        let end = if commands.contains("SLPROTO") { "DATA ALL;ENDFETCH" } else { "FETCH 0;END" };
        let index = |record: MiniSeed| names.iter().position(|name| *name == record.channel().as_str()).unwrap();
        let found = records(&fetch(&server, &format!("{commands};{end}")));
        assert_eq!(
            found.into_iter().map(|record| index(record).to_string()).collect::<String>(),
            expected,
            "{commands}"
        );
    }
}

#[test]
fn info_lists_streams_in_both_forms_also_during_a_transfer() {
    let site = Site::new();
    let server = serve(&site);
    put(&server, &[series(BHZ, 0..2), series("XX.TWO.00.HHE", 5..6)].concat());
    site.ok("flush");
    put(&server, &series(BHZ, 86_400..86_401));

    let mut peer = Peer::start(&server, "SLPROTO 4.0;STATION *;DATA;END");
    peer.send("INFO STREAMS *_ONE");
    let stream = serde_json::json!([{"id": "_B_H_Z", "format": "2", "subformat": "D",
        "start_time": "2020-01-01T00:00:00Z", "end_time": "2020-01-02T00:00:01Z"}]);
    let stations = peer.packet().unwrap().json()["station"].take();
    assert_eq!((&stations[0]["id"], &stations[0]["stream"], stations.get(1)), (&"XX_ONE".into(), &stream, None));
    peer.send("INFO NONSENSE");
    let refusal = peer.packet().unwrap();
    assert_eq!((refusal.code.as_str(), &refusal.json()["error"]["code"]), ("JE", &"ARGUMENTS".into()));

    let packets = Peer::start(&server, "INFO STREAMS").take(2);
    assert_eq!([&packets[0].code, &packets[1].code], ["INFO *", "INFO  "]);
    let xml: String = packets.iter().map(|packet| String::from_utf8_lossy(&packet.payload[64..])).collect();
    let expected = r#"<stream location="00" seedname="HHE" type="D" begin_time="2020/01/01 00:00:05.0000""#;
    assert!(xml.contains(expected), "{xml}");
    let mut catalogue = Peer::start(&server, "CAT");
    assert_eq!([catalogue.line(), catalogue.line()], ["XX ONE  \r\n", "XX TWO  \r\n"]);
}

#[test]
fn bad_commands_get_the_error_of_their_version() {
    let site = Site::new();
    let server = serve(&site);
    let mut peer = Peer::start(&server, "");
    for command in ["NONSENSE", "SELECT TOOLONG", "DATA XYZ", "TIME 2020,13,1,0,0,0", "SLPROTO 5.0", "STATION"] {
        assert_eq!(peer.ask(command), "ERROR\r\n", "{command}");
    }
    let mut peer = Peer::start(&server, "SLPROTO 4.0;");
    for (command, reply) in [
        ("DATA", "ERROR UNEXPECTED"),
        ("END", "ERROR UNEXPECTED"),
        ("BATCH", "ERROR UNSUPPORTED"),
        ("AUTH KERBEROS a b", "ERROR UNSUPPORTED"),
        ("station\tXX_ONE", "OK"),
        ("SLPROTO 4.0", "ERROR UNEXPECTED"),
        ("SELECT", "ERROR ARGUMENTS"),
        ("SELECT !*:3", "ERROR ARGUMENTS"),
        ("SELECT *:decimated", "ERROR UNSUPPORTED"),
        ("DATA -1", "ERROR ARGUMENTS"),
        ("DATA ALL 2020-01-02T00:00:00Z 2020-01-01T00:00:00Z", "ERROR ARGUMENTS"),
        ("DATA 18446744073709551615", "OK"),
        ("STATION ONE XX", "ERROR ARGUMENTS"),
        ("SELECT *", "ERROR UNEXPECTED"),
        (&"A".repeat(255), "ERROR LIMIT"),
    ] {
        assert!(peer.ask(command).starts_with(reply), "{command}");
    }
    assert_eq!(peer.0.read(&mut [0]).unwrap(), 0);
}

#[test]
fn batch_mode_answers_nothing_but_packets_even_to_a_client_that_has_closed_its_side() {
    let site = Site::new();
    let server = serve(&site);
    put(&server, &series(BHZ, 0..3));
    let peer = Peer::start(&server, "BATCH;STATION ONE XX\rSELECT BHZ\nSELECT TOOLONG\r\nFETCH 0\rEND");
    peer.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(records(&peer.until_end()), series(BHZ, 0..3));
}

#[test]
fn damage_ends_a_transfer_with_an_error_and_never_with_end() {
    let site = Site::new();
    let server = serve(&site);
    put(&server, &series(BHZ, 0..20));
    server.stop();
    let path = site.path(&format!("data/{}", site.files()[0]));
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[3000] ^= 1;
    std::fs::write(path, bytes).unwrap();
    let server = serve(&site);
    assert_eq!(Peer::start(&server, "FETCH 0").line(), "ERROR\r\n");
    assert_eq!(Peer::start(&server, "SLPROTO 4.0;STATION *;DATA ALL;ENDFETCH").packet().unwrap().code, "JE");
    assert!(server.stop().contains("riffstore repair"));
}

#[test]
fn demo_channels_arrive_live() {
    let site = Site::new();
    let server = site.serve("--demo --seedlink 127.0.0.1:0");
    let live = records(&Peer::start(&server, "STATION DEMO XX;SELECT BHZ;DATA;END").take(2));
    assert_eq!((live[0].hertz(), live[0].end()), (20.0, live[1].start()));
}
