//! Long work ends when its client goes, and goes on for one that has only closed its side.
//!
//! The work is counted in files. Opening one is made slow, so that there is plenty left when the server notices.

use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use riffstore::internals::disk::{Access, Call};
use riffstore::{Options, Points, Time, WriteBatch};

use super::stage::{DAY, EPOCH, Stage, UUID, count, datalink, http_get, http_post, open, record, send};
use crate::common::plain::{Plain, get_request, header};

const FILES: usize = 60;
/// All files take half a minute.
const OPENING: Duration = Duration::from_millis(500);

struct SlowArchive {
    stage: Stage,
    opened: Arc<AtomicUsize>,
    is_slow: Arc<AtomicBool>,
    _directory: tempfile::TempDir,
}

impl SlowArchive {
    /// It has `files` channels, or for a `request` that names the UUID stream, as many files of that.
    fn new(files: usize, request: &[u8], limits: &str) -> Self {
        let (directory, mut options) = (tempfile::tempdir().unwrap(), Options::default());
        options.max_days_per_file = 1;
        let archive = open(&directory, options.clone(), false, |_, _| ());
        let points = (0..files as i64).map(|day| (Time::from_seconds(i64::from(EPOCH) + day * 86_400), 1.0_f32));
        let writes = match count(request, UUID) {
            0 => (0..files).map(|station| record(&format!("XX.S{station}..BHZ"), 0)).collect(),
            _ => vec![(UUID.parse().unwrap(), vec![Points::from_iter(points).into()])],
        };
        archive.write(WriteBatch::imported(writes)).unwrap();
        archive.close().unwrap();

        let (opened, is_slow) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicBool::new(true)));
        let (counter, brake) = (Arc::clone(&opened), Arc::clone(&is_slow));
        let archive = open(&directory, options, false, move |call, path| {
            if call == Call::Open(Access::Read) && !path.iter().any(|name| name == ".riffstore") {
                counter.fetch_add(1, SeqCst);
                thread::sleep(if brake.load(SeqCst) { OPENING } else { Duration::ZERO });
            }
        });
        Self {
            stage: Stage::new(archive, &format!("long_replies = 1\n{limits}")),
            opened,
            is_slow,
            _directory: directory,
        }
    }

    /// How many files are opened for a client that leaves as soon as the work has begun.
    fn work_for_a_client_that_leaves(&self, listener: Listener, request: &[u8]) -> usize {
        let client = send(listener(&self.stage), request);
        assert!((0..6000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            self.opened.load(SeqCst) > 0
        }));
        // With input unread, closing would reset the connection, which is easier to notice.
        client.0.set_nonblocking(true).unwrap();
        let _ = std::io::Read::read(&mut &client.0, &mut [0; 4096]);
        drop(client);
        // These need the only slot for long replies and the only one for backlogs, and open no file.
        let mut other = send(self.stage.seedlink, "CAT\r\nSTATION NONE XX\r\nFETCH 1\r\nEND\r\n");
        super::stage::read_until(&mut other, "OK\r\nEND");
        // Work that went on without its slot would now be quick to show.
        self.is_slow.store(false, SeqCst);
        thread::sleep(2 * OPENING);
        self.opened.load(SeqCst)
    }
}

type Listener = fn(&Stage) -> SocketAddr;

fn framed(kind: u32, id: &str, body: &[u8]) -> Vec<u8> {
    [&header(kind, id, body.len() as u32, 0, 0), body].concat()
}

fn many_wildcards() -> Vec<u8> {
    (0..1200).map(|number| format!("*{number}?z,")).chain(["XX*".into()]).collect::<String>().into()
}

#[test]
fn long_work_of_every_protocol_ends_when_its_client_goes() {
    const IMPATIENT: &str = "stall_seconds = 1";
    let all_time = [i64::MIN, i64::MAX].map(i64::to_le_bytes).concat();
    let lines: String = (0..FILES).map(|station| format!("XX S{station} -- BH? 2020-01-01 2020-01-02\n")).collect();
    let (binary, http, seedlink): (Listener, Listener, Listener) =
        (|stage| stage.binary, |stage| stage.http, |stage| stage.seedlink);
    let influxql = |query: &str| http_get(&format!("/query?db=riffstore&q={query}"));
    let cases: [(&str, Listener, Vec<u8>, &str); 17] = [
        ("STREAMS with many wildcards", binary, framed(5, "", &many_wildcards()), ""),
        ("STREAMS", binary, framed(5, "", b"XX*"), IMPATIENT),
        ("GET", binary, get_request(UUID, 0, u32::MAX), IMPATIENT),
        ("GET PACKETS", binary, framed(4, UUID, &all_time), IMPATIENT),
        ("SEGMENTS", binary, framed(6, UUID, &all_time), IMPATIENT),
        ("JSON samples", http, http_get(&format!("/api/v1/samples?stream={UUID}")), ""),
        ("InfluxQL of many streams", http, influxql("SELECT+mean(value)+FROM+streams"), ""),
        ("InfluxQL of many files", http, influxql(&format!("SELECT+*+FROM+streams+WHERE+stream%3D'{UUID}'")), ""),
        ("dataselect", http, http_post("/fdsnws/dataselect/1/query", "text/plain", &lines), ""),
        ("availability", http, http_get(&format!("/fdsnws/availability/1/query?{DAY}")), ""),
        ("SeedLink 3 INFO", seedlink, b"INFO STREAMS\r\n".into(), ""),
        ("SeedLink 4 INFO", seedlink, b"SLPROTO 4.0\r\nINFO STREAMS\r\n".into(), ""),
        ("SeedLink backlog", seedlink, b"DATA 1\r\n".into(), ""),
        ("SeedLink dial-up", seedlink, b"FETCH 1\r\n".into(), IMPATIENT),
        ("DataLink INFO", |stage| stage.datalink, datalink("INFO STREAMS", b""), ""),
        ("CAPS INFO", |stage| stage.caps, b"INFO STREAMS\n".into(), ""),
        ("CAPS archive", |stage| stage.caps, b"BEGIN REQUEST\nREALTIME OFF\nSTREAM ADD *.*.*.*\nEND\n".into(), ""),
    ];
    thread::scope(|scope| {
        for (name, listener, request, limits) in cases {
            scope.spawn(move || {
                let opened =
                    SlowArchive::new(FILES, &request, limits).work_for_a_client_that_leaves(listener, &request);
                assert!(opened < FILES / 4, "{name}: {opened} files");
            });
        }
    });
}

#[test]
fn a_client_that_has_only_closed_its_side_gets_its_whole_reply() {
    let cases: [(Listener, Vec<u8>, &[u8], &str); 5] = [
        (|stage| stage.binary, framed(5, "", b"XX*"), &[17, 0, 0, 0], "\"stream\""),
        (|stage| stage.seedlink, b"INFO STREAMS\r\n".into(), b"SLINFO", "<stream "),
        (|stage| stage.seedlink, b"SLPROTO 4.0\r\nINFO STREAMS\r\n".into(), b"OK\r\nSEJI", "_B_H_Z"),
        (|stage| stage.datalink, datalink("INFO STREAMS", b""), b"DL\x10INFO STREAMS", "<Stream "),
        (|stage| stage.caps, b"INFO STREAMS\n".into(), b"\0\0\x72\0\0\0STREAMS\n", "..BHZ"),
    ];
    thread::scope(|scope| {
        for (listener, request, beginning, each) in cases {
            scope.spawn(move || {
                let slow = SlowArchive::new(2, &request, "");
                let mut client: Plain = send(listener(&slow.stage), request);
                client.0.shutdown(Shutdown::Write).unwrap();
                let reply = client.read_to_end().unwrap();
                assert!(reply.starts_with(beginning) && count(&reply, each) == 2, "{}", reply.escape_ascii());
            });
        }
    });
}
