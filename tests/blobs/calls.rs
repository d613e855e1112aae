//! Uploading, reading and deleting.

use super::*;

#[test]
fn blobs_come_back_from_buffers_journal_and_file() {
    let (site, server, mut client) = started();
    let blobs = [(i64::MIN, 1), (-1, 1024), (0, 70_000), (1, 300_000), (i64::MAX, 10 * MIB)];
    let check = |client: &mut Client| {
        blobs.iter().for_each(|&(key, len)| assert!(client.read(1, key) == Some(noise(key, len)), "{key}"));
    };
    for (key, len) in blobs {
        assert_eq!([client.upload(1, key, b"replaced"), client.upload(1, key, &noise(key, len))], [1, 1]);
    }
    check(&mut client);
    server.kill();
    let (_server, mut client) = serve(&site, "");
    check(&mut client);
    site.ok("flush");
    check(&mut client);
    assert_eq!(site.files(), ["blobs/1/1.volume"]);
    site.ok("verify");
}

#[test]
fn bad_uploads_get_the_codes_of_bfs_and_store_nothing() {
    let (_site, server, mut client) = started();
    let (x, over): (&[u8], _) = (b"x", noise(0, 10 * MIB + 1));
    for (target, fields, files, ret) in [
        ("/upload", "key=5&cookie=7", &[x][..], 65534),
        ("/upload", "vid=1&key=five&cookie=7", &[x], 65534),
        ("/upload", "vid=1&key=5&cookie=2147483648", &[x], 65534),
        ("/upload", "vid=1&key=5&cookie=7", &[x, x], 65534),
        ("/upload", "vid=1&key=5&cookie=7", &[], 65535),
        ("/upload", "vid=1&key=5&cookie=7&file=no name", &[], 65535),
        ("/upload", "vid=1&key=5&cookie=7", &[b""], 65535),
        ("/upload", "vid=1&key=5&cookie=7", &[&over], 5011),
        ("/upload", "vid=2&key=5&cookie=7", &[x], 8001),
        ("/uploads", "vid=1&keys=5&keys=6&cookies=7", &[x, x], 65534),
        ("/uploads", "vid=1&keys=5&keys=6&cookies=7&cookies=7", &[x], 65534),
        ("/uploads", "vid=1&keys=5&keys=6&cookies=7&cookies=7", &[x, b""], 65535),
        ("/uploads", "vid=1&keys=5&keys=6&cookies=7&cookies=7", &[x, &over], 5011),
        ("/uploads", "vid=2&keys=5&cookies=7", &[x], 8001),
    ] {
        assert_eq!(client.send(&multipart(target, fields, files)), ret, "{target} {fields}");
    }
    assert_eq!(client.call("/uploads", "vid=1"), 65535);
    let unended = String::from_utf8(multipart("/upload", "vid=1&key=5&cookie=7", &[x])).unwrap();
    assert_eq!(client.send(unended.replace("--the-boundary--", "--the-end-is-cut").as_bytes()), 65535);
    for (target, len) in [("/upload", 11 * MIB), ("/uploads", 32 * MIB + 1), ("/del", MIB)] {
        let head = format!("POST {target} HTTP/1.1\r\nHost: archive.localhost\r\nContent-Length: {len}\r\n\r\n");
        assert_eq!(Client::of(&server).send(head.as_bytes()), 5011);
    }
    assert_eq!(client.read(1, 5), None);
    assert_eq!([client.0.get("/upload").status, client.0.post("/get", "").status], [405, 405]);
    assert_eq!(client.0.post("/dels", "").status, 404);
}

#[test]
fn uploads_are_matched_by_position_and_the_last_of_a_key_counts() {
    let (_site, _server, mut client) = started();
    let fields = "vid=1&keys=9&keys=3&keys=9&cookies=1&cookies=7&cookies=7";
    assert_eq!(client.send(&multipart("/uploads", fields, &[b"a", b"b", b"c"])), 1);
    assert_eq!([client.read(1, 3).unwrap(), client.read(1, 9).unwrap()], [b"b", b"c"]);
    let large = [1, 2, 3].map(|key| noise(key, 10 * MIB));
    let request = multipart("/uploads?vid=1", "keys=1,2,3&cookies=7,7,7", &[&large[0], &large[1], &large[2]]);
    assert_eq!(client.send(&request), 1);
    assert!([1, 2, 3].map(|key| client.read(1, key).unwrap()) == large);
}

#[test]
fn wrong_cookie_answers_as_a_missing_or_deleted_key_does() {
    let (site, _server, mut client) = started();
    assert_eq!(
        [client.upload(1, 1, b"small"), client.upload(1, 2, &noise(2, MIB)), client.upload(1, 3, b"gone")],
        [1; 3]
    );
    assert_eq!(
        [client.delete(1, 3), client.delete(1, 3), client.delete(1, 4), client.delete(2, 1)],
        [1, 5010, 5001, 8001]
    );
    assert_eq!(client.call("/del", "vid=1"), 65534);
    for _ in ["buffered", "filed"] {
        for query in ["1&cookie=8", "1&cookie=8&Range=99-", "2&cookie=8", "3&cookie=7", "3&cookie=8", "4&cookie=7"] {
            let reply = client.0.get(&format!("/get?vid=1&key={query}"));
            let headers = ["content-type", "content-range", "accept-ranges"].map(|name| reply.header(name));
            assert_eq!(headers, [Some("text/plain; charset=utf-8"), None, None]);
            assert_eq!((reply.status, &*reply.text()), (404, "needle not exist\n"), "{query}");
        }
        site.ok("flush");
    }
    assert_eq!(client.0.get("/get?vid=2&key=1&cookie=7").text(), "volume not exist\n");
    assert_eq!([client.0.get("/get?vid=1&key=1").status, client.0.get("/get?vid=1&key=x&cookie=7").status], [400; 2]);
}

#[test]
fn ranges_and_head_hold_for_small_and_large_blobs() {
    let (site, _server, mut client) = started();
    for len in [1000, 2 * MIB] {
        let (data, target) = (noise(1, len), "/get?vid=1&key=1&cookie=7");
        assert_eq!(client.upload(1, 1, &data), 1);
        site.ok("flush");
        let mut ask = |method: &str, query: &str, header: &str| {
            client.0.send(&format!("{method} {target}{query} HTTP/1.1\r\nHost: archive.localhost\r\n{header}\r\n"));
            if method == "HEAD" { client.0.head() } else { client.0.reply() }.unwrap()
        };
        for (range, first, last) in [("10-19", 10, 19), ("5-", 5, len - 1), ("-3", len - 3, len - 1)] {
            let header = format!("Range: bytes={range}\r\n");
            for (query, header) in
                [("", &*header), (&format!("&Range=bytes={range}"), ""), (&format!("&Range={range}"), "")]
            {
                let (reply, head) = (ask("GET", query, header), ask("HEAD", query, header));
                assert!(reply.body == data[first..=last]);
                for reply in [reply, head] {
                    assert_eq!(reply.status, 206);
                    assert_eq!(reply.header("content-range").unwrap(), format!("bytes {first}-{last}/{len}"));
                    assert_eq!(reply.header("content-length").unwrap(), (last + 1 - first).to_string());
                }
            }
        }
        for reply in [ask("GET", "", &format!("Range: bytes={len}-\r\n")), ask("GET", "&Range=nonsense", "")] {
            assert_eq!((reply.status, reply.header("content-range").unwrap()), (416, &*format!("bytes */{len}")));
        }
        let head = ask("HEAD", "", "");
        assert_eq!((head.status, head.header("content-length").unwrap()), (200, &*len.to_string()));
        assert!(ask("GET", "", "Range: bytes=0-0\r\nIf-Range: \"old\"\r\n").data() == data);
    }
}

#[test]
fn stored_pages_and_scripts_are_never_served_as_such() {
    let (_site, _server, mut client) = started();
    let text = "text/plain; charset=utf-8";
    for (data, content_type) in [
        (&b"<!DOCTYPE html><script>alert(1)</script>"[..], text),
        (b"<svg xmlns=\"http://www.w3.org/2000/svg\"/>", text),
        (b"<?xml version=\"1.0\"?><a/>", text),
        (b"\xff\xfe<\0h\0t\0m\0l\0>\0", "application/octet-stream"),
        (b"\x89PNG\r\n\x1a\n<html>", "image/png"),
        (b"\xff\xd8\xff\xe0", "image/jpeg"),
    ] {
        assert_eq!(client.upload(1, 1, data), 1);
        let reply = client.0.get("/get?vid=1&key=1&cookie=7");
        assert_eq!(
            [reply.header("content-type"), reply.header("x-content-type-options")],
            [content_type, "nosniff"].map(Some)
        );
    }
}

#[test]
fn damaged_blob_is_an_error_and_the_others_are_served() {
    let (site, server, mut client) = started();
    assert_eq!([1, 2, 3].map(|key| client.upload(1, key, &noise(key, 100_000))), [1; 3]);
    server.stop();
    let mut file = std::fs::read(site.path("data/blobs/1/1.volume")).unwrap();
    file[150_000] ^= 1;
    site.write("data/blobs/1/1.volume", file);
    let (_server, mut client) = serve(&site, "");
    assert_eq!(client.0.get("/get?vid=1&key=2&cookie=7&Range=0-0").status, 500);
    assert!(client.read(1, 3) == Some(noise(3, 100_000)));
    assert_eq!(client.call("/compact_volume", "vid=1"), 65535);
}

#[test]
fn info_counts_what_was_done() {
    let (site, server, mut client) = started();
    assert_eq!(client.call("/add_free_volume", "n=1"), 1);
    assert_eq!([client.upload(1, 1, &[1; 100]), client.upload(1, 2, &[2; 50]), client.delete(1, 2)], [1; 3]);
    assert_eq!([1, 1, 1, 2].map(|key| client.read(1, key).is_some()), [true, true, true, false]);
    assert_eq!(client.call("/compact_volume", "vid=1"), 1);
    let info = client.info();
    let (volume, file) = (&info["volumes"][0], site.path("data/blobs/1/1.volume"));
    for stats in [&volume["stats"], &info["server"]["stats"]] {
        let totals =
            "commands_processed write_processed del_processed get_processed compact_processed write_bytes read_bytes";
        let totals: Vec<_> = totals.split(' ').map(|name| stats[format!("total_{name}")].clone()).collect();
        assert_eq!(totals, [7, 2, 1, 3, 1, 150, 300]);
        assert!(stats["total_write_delay"].as_u64() > Some(0) && stats.as_object().unwrap().len() == 29);
    }
    assert_eq!(volume["block"]["size"], file.metadata().unwrap().len());
    assert_eq!(volume["block"]["file"], file.to_str().unwrap());
    assert_eq!(
        (&info["ret"], &volume["compact"], &info["free_volumes"][0]["id"]),
        (&1.into(), &false.into(), &(-1).into())
    );
    let counts =
        ["process_id", "connected_clients", "total_connections_received"].map(|name| info["server"][name].clone());
    assert_eq!(counts, [server.pid(), 1, 1]);
}
