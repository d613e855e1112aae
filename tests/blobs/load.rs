//! Compaction beside other work, and many large transfers.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use super::*;

#[test]
fn deletes_survive_a_crash_and_compaction() {
    let (site, server, mut client) = started();
    assert_eq!([1, 2, 3, 4].map(|key| client.upload(1, key, b"filed")), [1; 4]);
    site.ok("flush");
    assert_eq!([client.delete(1, 1), client.upload(1, 5, b"buffered"), client.delete(1, 5)], [1; 3]);
    server.kill();
    let (server, mut client) = serve(&site, "");
    assert_eq!([client.delete(1, 2), client.call("/compact_volume", "vid=1"), client.delete(1, 3)], [1; 3]);
    server.kill();
    let (_server, mut client) = serve(&site, "");
    assert_eq!([1, 2, 3, 4, 5].map(|key| client.read(1, key).is_some()), [false, false, false, true, false]);
    assert_eq!([client.delete(1, 4), client.call("/compact_volume", "vid=1")], [1; 2]);
    assert_eq!((client.read(1, 4), client.upload(1, 4, b"the emptied volume is still there")), (None, 1));
}

#[test]
fn compaction_frees_the_space_while_uploads_deletes_and_reads_go_on() {
    let (site, server, mut client) = started();
    let (size, done) =
        (|| site.path("data/blobs/1/1.volume").metadata().unwrap().len() as usize, AtomicBool::new(false));
    let work = |first_key: i64| {
        let (mut client, mut model, mut chance) = (Client::of(&server), BTreeMap::new(), fastrand::Rng::with_seed(1));
        for step in (0..).take_while(|step| *step < 100 || !done.load(SeqCst)) {
            let key = first_key + chance.i64(0..20);
            if chance.u8(..3) == 0 {
                assert_eq!(client.delete(1, key) == 1, model.remove(&key).is_some());
            } else {
                assert_eq!(client.upload(1, key, &noise(step, 100)), 1);
                model.insert(key, noise(step, 100));
            }
            let key = first_key + chance.i64(0..20);
            assert_eq!(client.read(1, key).as_ref(), model.get(&key));
        }
        model
    };
    let mut rounds = || {
        for _ in 0..3 {
            (0..40).for_each(|key| assert_eq!(client.upload(1, key, &noise(key, MIB / 4)), 1));
            site.ok("flush");
            let before = size();
            (4..40).for_each(|key| assert_eq!(client.delete(1, key), 1));
            assert_eq!(client.call("/compact_volume", "vid=1"), 1);
            assert!(before > 10 * MIB && size() < 2 * MIB, "{before} to {}", size());
        }
    };
    let models = thread::scope(|scope| {
        let workers = [100, 120].map(|first_key| scope.spawn(move || work(first_key)));
        let compacted = scope.spawn(&mut rounds).join();
        done.store(true, SeqCst);
        compacted.map(|()| workers.map(|worker| worker.join().unwrap())).unwrap()
    });
    server.kill();
    let (_server, mut client) = serve(&site, "");
    (100..140)
        .for_each(|key| assert_eq!(client.read(1, key).as_ref(), models.iter().find_map(|model| model.get(&key))));
    (0..40).for_each(|key| assert!(client.read(1, key) == (key < 4).then(|| noise(key, MIB / 4))));
}

#[test]
fn stalled_large_uploads_and_readers_take_bounded_memory_and_then_finish() {
    const CLIENTS: i64 = 40;
    let site = Site::new();
    site.write("small.toml", "buffer_bytes = 16_000_000\n[limits]\nbuffer_bytes = 12_000_000\nstall_seconds = 600");
    let mut command =
        site.command("serve --config small.toml --listen 127.0.0.1:0 --http 127.0.0.1:0 --blobs 127.0.0.1:0");
    // Otherwise glibc keeps freed buffers in each arena that was used, and how many those are depends on timing.
    command.env("MALLOC_MMAP_THRESHOLD_", "131072");
    let server = Served::start(command);
    let mut client = Client::of(&server);
    client.add_volume(1, "");
    let data = noise(0, 10 * MIB);
    let request = multipart("/upload", "vid=1&key=1&cookie=7", &[&data]);
    let (most, end) = request.split_at(request.len() - 10);
    let resident_bytes = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        status.split("RssAnon:").nth(1).unwrap().split_whitespace().next().unwrap().parse::<usize>().unwrap() << 10
    };

    let mut clients: Vec<_> = (0..CLIENTS).map(|_| Client::of(&server)).collect();
    clients.iter_mut().for_each(|client| client.0.0.get_mut().write_all(most).unwrap());
    assert!(resident_bytes() < 100 * MIB, "{} with 400 MiB arriving", resident_bytes());
    assert_eq!(client.upload(1, 2, b"a small one gets through"), 1);
    clients.iter_mut().take(3).for_each(|client| assert_eq!(client.send(end), 1));
    site.ok("flush");

    let (mut clients, before): (Vec<_>, _) = ((0..CLIENTS).map(|_| Client::of(&server)).collect(), resident_bytes());
    clients.iter_mut().for_each(|client| client.0.ask("/get?vid=1&key=1&cookie=7"));
    let heads: Vec<_> = clients.iter_mut().map(|client| client.0.head().unwrap()).collect();
    assert!(resident_bytes() < before + 80 * MIB, "{before} to {} with 400 MiB leaving", resident_bytes());
    assert_eq!(client.read(1, 2).unwrap(), b"a small one gets through");
    clients.iter_mut().zip(heads).for_each(|(client, head)| assert!(client.0.rest(head).unwrap().data() == data));
}

#[test]
fn newest_blob_of_each_key_is_found_in_an_index_of_many_pages() {
    let ((site, _server, mut client), mut model, mut chance) =
        (started(), BTreeMap::new(), fastrand::Rng::with_seed(2));
    for round in 0..3 {
        // Key 0 has so many versions that they fill several pages.
        let keys: Vec<_> = (0..1000).map(|_| chance.i64(-600..600) * i64::from(chance.bool())).collect();
        let files: Vec<_> = (0..1000).map(|number| format!("{round} {number}").into_bytes()).collect();
        let fields: String = keys.iter().map(|key| format!("&keys={key}&cookies=7")).collect();
        let parts: Vec<_> = files.iter().map(Vec::as_slice).collect();
        assert_eq!(client.send(&multipart("/uploads?vid=1", &fields, &parts)), 1);
        model.extend(keys.into_iter().zip(files));
        site.ok(if round == 1 { "compact" } else { "flush" });
        (-601..601).for_each(|key| assert_eq!(client.read(1, key).as_ref(), model.get(&key), "{key}"));
    }
}
