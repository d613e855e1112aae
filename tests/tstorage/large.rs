//! Large payloads, large requests, and many of them at once.

use super::peer::*;
use crate::common::{Served, Site};
use crate::{connect, noise, serve};

const LIMIT: usize = 32 << 20;

fn peak_mib(server: &Served) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap() >> 10
}

#[test]
fn payload_of_32_mib_is_kept_and_one_byte_more_is_refused() {
    let site = Site::new();
    let server = serve(&site, "");
    let records = [([1; 5], b"before".to_vec()), ([2; 5], noise(1, LIMIT)), ([3; 5], b"after".to_vec())];
    connect(&server).puta(&records);
    for command in [PUT, PUTA] {
        let too_large = [([4; 5], vec![0; LIMIT + 1]), ([5; 5], vec![0; LIMIT])];
        assert_eq!(connect(&server).last_words(&write_request(command, &too_large)), failure(0));
    }
    assert!(connect(&server).all() == records);
    server.kill();

    site.ok("compact");
    site.ok("verify");
    let server = serve(&site, "");
    assert!(connect(&server).all() == records);
    let copy = Site::new();
    let second = serve(&copy, "");
    site.ok(&format!("export --stream @tstorage --output backup --server {}", server.address));
    site.ok(&format!("import backup --server {}", second.address));
    assert!(connect(&second).all() == records);
}

#[test]
fn long_put_is_stored_in_pieces_with_the_acq_values_that_its_reply_spans() {
    // Without a budget, pieces are small and all but small payloads go through scratch files.
    for (budget, count) in [(64 << 20, 300), (0, 30)] {
        let site = Site::new();
        let server = site.serve_with(&format!("tstorage = '127.0.0.1:0'\nlimits.buffer_bytes = {budget}"));
        let size = |mid: i64| if mid == 20 { 3 << 20 } else { [0, 4096, 4097, 50_000, 300_000][mid as usize % 5] };
        let records: Vec<_> = (0..count).map(|mid| ([1, mid, 1, 1, 0], noise(mid as u64, size(mid)))).collect();
        let [lowest, highest] = connect(&server).put(&records);
        let stored = connect(&server).all();
        assert!(lowest < highest && stored.is_sorted_by_key(|(key, _)| key[4]));
        assert_eq!([stored[0].0[4], stored.last().unwrap().0[4]], [lowest, highest]);
        assert!(stored.into_iter().map(|(key, payload)| (with(key, 4, 0), payload)).eq(records));
    }
}

#[test]
fn many_clients_with_large_payloads_take_bounded_memory() {
    const CLIENTS: i64 = 24;
    let site = Site::new();
    let server = site.serve_with("tstorage = '127.0.0.1:0'\nbuffer_bytes = 67_108_864");
    let mut request = write_request(PUTA, &[([1; 5], noise(1, LIMIT))]);
    let last_bytes = request.split_off(request.len() - 5);
    let mut peers: Vec<_> = (0..CLIENTS).map(|_| connect(&server)).collect();
    for (cid, peer) in (0_i32..).zip(&mut peers) {
        request[12..16].copy_from_slice(&cid.to_le_bytes());
        peer.send(&request);
    }
    assert!(peak_mib(&server) < 100, "{} MiB while all payloads lack one byte", peak_mib(&server));
    peers.iter_mut().for_each(|peer| peer.send(&last_bytes));
    peers.iter_mut().for_each(|peer| assert_eq!(peer.put_reply(), [-1, -1]));
    println!("{} MiB after the PUTs", peak_mib(&server));

    let payload = &noise(1, LIMIT);
    std::thread::scope(|scope| {
        for (cid, peer) in (0..).zip(&mut peers) {
            scope.spawn(move || {
                peer.send(&read_request(GET, with(MIN, 0, cid), with(MAX, 0, cid + 1)));
                peer.read(12 + 36);
                assert!(payload.chunks(1 << 20).all(|part| peer.read(part.len()) == part));
            });
        }
    });
    println!("{} MiB after the GETs", peak_mib(&server));
    assert!(peak_mib(&server) < 512, "{} MiB for {} MiB of payloads", peak_mib(&server), CLIENTS * 32);
}
