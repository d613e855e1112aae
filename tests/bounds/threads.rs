//! No protocol touches the disk on a thread that other connections wait for.

use std::panic::catch_unwind;
use std::sync::Arc;

use parking_lot::Mutex;
use riffstore::internals::disk::{Call, SyncKind};
use riffstore::{Options, Points, Stream, Time, Window};
use tokio::runtime::Handle;

use super::stage::{
    DAY, EPOCH, Stage, UUID, datalink, http, http_get, http_post, miniseed, open, read_until, record, send,
};
use crate::common::caps::Caps;
use crate::common::plain::Plain;

/// Calls to the disk by the server's threads, each with whether its thread was serving the network.
type Calls = Arc<Mutex<Vec<(Call, bool)>>>;

fn watched_stage(directory: &tempfile::TempDir, options: Options) -> (Stage, Calls) {
    let calls = Calls::default();
    let noted = Arc::clone(&calls);
    let archive = open(directory, options, true, move |call, _| {
        let Ok(runtime) = Handle::try_current() else { return };
        // Tokio refuses to block just where that would keep other tasks from running.
        let is_on_network = catch_unwind(std::panic::AssertUnwindSafe(|| runtime.block_on(async {}))).is_err();
        noted.lock().push((call, is_on_network));
    });
    (Stage::new(archive, ""), calls)
}

/// Checks that the requests since the last check have used the disk, and never on a thread of the network.
#[track_caller]
fn check(calls: &Calls) -> Vec<Call> {
    let calls = std::mem::take(&mut *calls.lock());
    assert!(!calls.is_empty() && calls.iter().all(|(_, is_on_network)| !is_on_network), "{calls:?}");
    calls.into_iter().map(|(call, _)| call).collect()
}

#[test]
fn requests_of_every_protocol_leave_the_threads_of_the_network_free() {
    let directory = tempfile::tempdir().unwrap();
    let (stage, calls) = watched_stage(&directory, Options::default());
    let (archive, (channel, records)) = (stage.server.archive(), record("XX.ONE..BHZ", 0));
    archive.import(&channel, records).unwrap();

    // From its second request on, a lone client commits on its own thread.
    let mut plain = Plain::connect(stage.binary);
    (0..20).for_each(|second| plain.put(UUID, &[(EPOCH + second, 0)]));
    check(&calls);
    archive.flush().unwrap();
    assert_eq!(plain.get(UUID, EPOCH, EPOCH + 9).len(), 10);
    check(&calls);
    assert_eq!(riffstore::Client::connect(stage.binary).unwrap().query(channel.id(), Window::ALL).unwrap().count(), 1);
    check(&calls);

    let dataselect = format!("/fdsnws/dataselect/1/query?net=XX&sta=ONE&loc=--&cha=BHZ&{DAY}");
    for target in [dataselect, format!("/api/v1/samples?stream={UUID}")] {
        assert!(!http(stage.http, &http_get(&target)).is_empty());
        check(&calls);
    }

    read_until(&mut send(stage.seedlink, "STATION ONE XX\r\nFETCH 1\r\nEND\r\n"), "END");
    check(&calls);
    let mut caps = Caps::connect(stage.caps);
    caps.request("REALTIME OFF\nSTREAM ADD XX.*.*.*");
    assert_eq!(caps.rest().len(), 1);
    check(&calls);
    let later = miniseed("XX.ONE..BHZ", 60);
    read_until(&mut send(stage.datalink, datalink("WRITE XX_ONE__BHZ/MSEED 0 0 A 512", later.bytes())), "OK");
    check(&calls);

    let key = |value: i32| {
        let (short, long) = (value.to_le_bytes(), (i64::from(value) << 32).to_le_bytes());
        [&short[..], &long, &short, &long, &long].concat()
    };
    let get = [&1_i32.to_le_bytes()[..], &64_u64.to_le_bytes(), &key(0), &key(i32::MAX)].concat();
    assert_eq!(send(stage.tstorage, get).read_u32(), 0);
    check(&calls);
    stage.server.stop().unwrap();
}

#[test]
fn blob_calls_leave_the_threads_of_the_network_free() {
    let directory = tempfile::tempdir().unwrap();
    let (stage, calls) = watched_stage(&directory, Options::default());
    let call = |target: &str, content_type, body| {
        let reply = http(stage.blobs, &http_post(target, content_type, body));
        assert!(reply.starts_with(br#"{"ret":1"#) && !reply[8].is_ascii_digit(), "{}", String::from_utf8_lossy(&reply));
        stage.server.archive().flush().unwrap();
        check(&calls);
    };
    let (form, place) = ("application/x-www-form-urlencoded", directory.path().join("volumes"));
    std::fs::create_dir(&place).unwrap();
    call(&format!("/add_free_volume?n=1&bdir={0}&idir={0}", place.display()), form, "");
    call("/add_volume?vid=1", form, "");
    let file = "--b\r\ncontent-disposition: form-data; name=\"file\"; filename=\"f\"\r\n\r\nhello\r\n--b--\r\n";
    call("/upload?vid=1&key=2&cookie=3", "multipart/form-data; boundary=b", file);
    assert_eq!(http(stage.blobs, &http_get("/get?vid=1&key=2&cookie=3")), b"hello");
    check(&calls);
    call("/del?vid=1&key=2", form, "");
    stage.server.stop().unwrap();
}

#[test]
fn the_checkpoint_that_a_short_get_causes_leaves_the_threads_of_the_network_free() {
    let (directory, mut options) = (tempfile::tempdir().unwrap(), Options::default());
    options.buffer_bytes = 16 << 20;
    let (stage, calls) = watched_stage(&directory, options);
    let (archive, stream) = (stage.server.archive(), UUID.parse::<Stream>().unwrap());
    let points = |seconds: std::ops::Range<u32>| {
        Points::from_iter(seconds.map(|second| (Time::from_seconds((EPOCH + second).into()), 1.0_f64)))
    };
    archive.import(&stream, vec![points(0..1).into()]).unwrap();
    archive.put(&stream, points(1..70_000)).unwrap();
    // Four copies of that buffer are just over an eighth of the budget.
    let _slow_readers = [(); 4].map(|()| archive.query(stream.id(), Window::ALL).unwrap());

    assert_eq!(Plain::connect(stage.binary).get(UUID, EPOCH, EPOCH + 80_000).len(), 70_000);
    assert!(check(&calls).contains(&Call::Sync(SyncKind::Append)));
    stage.server.stop().unwrap();
}
