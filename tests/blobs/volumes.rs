//! Adding and attaching volumes, and which paths they may name.

use std::fs;
use std::os::unix::fs::symlink;

use super::*;

/// As bfs wrote it: key 5, cookie 7, "hello".
const HELLO: &[u8] = b"\xab\xcd\xef\0\x01\0\0\0\x12\x34\x56\x78\0\0\0\x07\0\0\0\0\0\0\0\x05\0\0\0\0\x05hello\
    \x87\x65\x43\x21\xc4\x45\xbb\x9e\0\0\0\0\0\0";

fn needle(key: i64, deleted: bool, data: &[u8]) -> Vec<u8> {
    let bit = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xeb31_d82e);
    let table: Vec<_> = (0..256).map(|byte| (0..8).fold(byte, bit)).collect();
    let crc = !data.iter().fold(u32::MAX, |crc, byte| (crc >> 8) ^ table[usize::from(crc as u8 ^ byte)]);
    let head = [&HELLO[8..16], &key.to_be_bytes(), &[deleted.into()], &(data.len() as u32).to_be_bytes()].concat();
    let mut bytes = [&head, data, b"\x87\x65\x43\x21", &crc.to_be_bytes()].concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

/// Key 5 is "hello", 6 is large enough to end a batch, 7 was replaced and 8 was deleted.
pub fn superblock() -> Vec<u8> {
    let early = [needle(7, false, b"old"), needle(8, false, b"older"), needle(6, false, &noise(6, 4 * MIB))];
    let late = [needle(7, true, b"newer"), needle(7, false, b"newest"), needle(8, true, b"deleted")];
    [HELLO, &early.concat(), &late.concat()].concat()
}

#[track_caller]
fn check_copy(client: &mut Client, vid: i32) {
    assert_eq!([5, 7, 8].map(|key| client.read(vid, key)), [Some(b"hello".into()), Some(b"newest".into()), None]);
    assert!(client.read(vid, 6) == Some(noise(6, 4 * MIB)));
}

#[test]
fn free_volumes_are_kept_and_used_oldest_first() {
    let site = Site::new();
    let (server, mut client) = serve(&site, "");
    site.write("disk/4_0", "something of the operator's");
    assert_eq!(client.call("/add_volume", "vid=4"), 7001);
    assert_eq!(client.0.post("/add_free_volume", "n=1&bdir=../disk&idir=../disk").text(), r#"{"ret":1,"succeed":1}"#);
    assert_eq!(client.0.post("/add_free_volume", "n=2&bdir=.&idir=.").text(), r#"{"ret":1,"succeed":2}"#);
    for fields in ["n=1&bdir=missing", "n=1&idir=missing", "n=1&bdir=../disk/4_0", "n=-1", "n=9998", ""] {
        assert_eq!(client.0.post("/add_free_volume", fields).text(), r#"{"ret":65534,"succeed":0}"#, "{fields}");
    }
    server.kill();

    let (server, mut client) = serve(&site, "");
    assert_eq!(
        ["4", "4", "5", "2147483648", "x"].map(|vid| client.call("/add_volume", &format!("vid={vid}"))),
        [1, 8000, 1, 65534, 65534]
    );
    assert_eq!([client.upload(4, 1, b"there"), client.call("/compact_volume", "vid=6")], [1, 8001]);
    server.kill();

    let (_server, mut client) = serve(&site, "");
    assert_eq!((client.volumes(), client.read(4, 1)), ((vec![4, 5], 1), Some(b"there".into())));
    assert_eq!([client.call("/compact_volume", "vid=4"), client.call("/compact_volume", "vid=5")], [1, 1]);
    assert!(site.path("disk/4_1/4.volume").is_file() && !site.path("data/blobs/5").is_symlink());
    assert_eq!(client.volumes().0, [4, 5]);
}

#[test]
fn purged_volume_is_gone_and_its_number_can_be_used_again() {
    let site = Site::new();
    let (_server, mut client) = serve(&site, "");
    for bdir in ["../disk", "", "../disk"] {
        client.add_volume(1, bdir);
        assert_eq!((client.read(1, 1), client.upload(1, 1, b"first")), (None, 1));
        site.ok("purge --stream @blobs/1 --yes");
        assert_eq!((client.upload(1, 1, b"late"), client.volumes()), (8001, (vec![], 0)));
    }
}

#[test]
fn volume_on_a_disk_that_is_away_is_an_error_and_is_not_replaced() {
    let site = Site::new();
    let (server, mut client) = serve(&site, "");
    client.add_volume(1, "../disk");
    assert_eq!([client.upload(1, 1, b"kept"), client.call("/add_free_volume", "n=1")], [1, 1]);
    server.stop();
    fs::rename(site.path("disk/1_0"), site.path("away")).unwrap();
    let (_server, mut client) = serve(&site, "");
    assert_eq!([client.call("/add_volume", "vid=1"), client.call("/bulk_volume", "vid=1&bfile=new")], [65535; 2]);
    assert_eq!(client.0.get("/get?vid=1&key=1&cookie=7").status, 500);
    assert_eq!(client.info()["volumes"][0]["block"]["last_err"], 65535);
    fs::rename(site.path("away"), site.path("disk/1_0")).unwrap();
    assert_eq!(client.read(1, 1).unwrap(), b"kept");
}

#[test]
fn superblock_and_volume_file_are_copied_and_left_as_they_were() {
    let site = Site::new();
    let (server, mut client) = serve(&site, "");
    site.write("disk/1_0", superblock());
    assert_eq!(client.call("/bulk_volume", "vid=1&bfile=../disk/1_0&ifile=../disk/1_0.idx"), 1);
    check_copy(&mut client, 1);
    assert_eq!(client.call("/bulk_volume", "vid=1&bfile=../disk/absent"), 8000);

    // A file that is not sealed, with a deleted blob in it.
    assert_eq!(client.upload(1, 9, b"deleted later"), 1);
    site.ok("flush");
    assert_eq!(client.delete(1, 9), 1);
    site.ok("flush");
    let volume = fs::read(site.path("data/blobs/1/1.volume")).unwrap();
    site.write("disk/backup", &volume);
    assert_eq!(client.call("/bulk_volume", "vid=2&bfile=../disk/backup&bdir=../disk"), 1);
    assert_eq!(client.call("/bulk_volume", "vid=3&bfile=../disk/absent&ifile=../disk/absent.idx"), 1);
    assert_eq!(client.upload(3, 1, b"new"), 1);
    server.kill();

    let (server, mut client) = serve(&site, "");
    [1, 2].into_iter().for_each(|vid| check_copy(&mut client, vid));
    assert_eq!((client.read(2, 9), client.volumes()), (None, (vec![1, 2, 3], 0)));
    server.stop();
    assert!(site.path("disk/2_0/2.volume").is_file() && site.path("disk/3_0/3.volume").is_file());
    assert!(
        fs::read(site.path("disk/1_0")).unwrap() == superblock()
            && fs::read(site.path("disk/backup")).unwrap() == volume
    );
}

#[test]
fn unsound_file_makes_no_volume() {
    let (site, _server, mut client) = started();
    assert_eq!(client.upload(1, 1, &noise(1, 50_000)), 1);
    site.ok("flush");
    let (block, volume) = (superblock(), fs::read(site.path("data/blobs/1/1.volume")).unwrap());
    let flipped = |bytes: &[u8], offset: usize| [&bytes[..offset], &[!bytes[offset]], &bytes[offset + 1..]].concat();
    site.write("in.csv", "time,value\n2024-01-01T00:00:00Z,1\n");
    site.ok("import --stream points in.csv");
    let points = fs::read(site.path("data").join(&site.files()[0])).unwrap();
    fs::create_dir(site.path("data/place")).unwrap();
    for (number, content) in [
        flipped(&block, block.len() - 40 - 18),
        block[..block.len() - 9].to_vec(),
        flipped(&block, 4),
        flipped(&volume, 25_000),
        volume[..30_000].to_vec(),
        points,
        b"neither of the two".to_vec(),
        Vec::new(),
    ]
    .iter()
    .enumerate()
    {
        site.write("data/source", content);
        assert_eq!(client.call("/bulk_volume", "vid=2&bfile=source&bdir=place"), 65534, "{number}");
        assert_eq!((client.read(2, 5), client.volumes().0), (None, vec![1]));
        assert_eq!(fs::read_dir(site.path("data/place")).unwrap().count(), 0);
    }
    assert_eq!([client.call("/bulk_volume", "vid=2"), client.call("/bulk_volume", "vid=2&bfile=place")], [65534; 2]);
    client.add_volume(2, "");
    assert_eq!(client.read(2, 5), None);
}

#[test]
fn paths_are_confined_to_the_data_directory_and_the_roots() {
    let site = Site::new();
    let (_server, mut client) = serve(&site, "");
    client.add_volume(1, "../disk");
    client.add_volume(2, "");
    site.ok("flush");
    let places = [
        "outside",
        "disk-2",
        "data/.riffstore",
        "data/2021/XX",
        "data/lines",
        "data/blobs/2",
        "disk/1_0",
        "disk/year",
        "disk/other/.riffstore",
    ];
    places.iter().for_each(|place| site.write(&format!("{place}/block"), HELLO));
    for (target, name) in [
        ("disk/year", "data/2022"),
        ("outside", "disk/out"),
        ("outside/block", "disk/block"),
        ("outside/new", "disk/new"),
    ] {
        symlink(site.path(target), site.path(name)).unwrap();
    }
    // The server saves what it knows of years and the clock in the background.
    let is_hint = |path: &std::path::PathBuf| {
        ["years.state", "clock.state"].iter().any(|name| path.to_str().unwrap().contains(name))
    };
    let files = || Vec::from_iter(common::files_under(&site.path("")).into_iter().filter(|path| !is_hint(path)));
    let before = files();
    let absolute = places
        .iter()
        .chain(&["disk/out", "disk/out/..", "disk/../outside", "data/blobs/1"])
        .map(|place| site.path(place));
    for path in absolute.chain(["..", "../outside", "blobs/../.riffstore", "a%00b"].map(Into::into)) {
        let path = path.display();
        for (target, fields) in [
            ("/add_free_volume", format!("n=1&bdir={path}")),
            ("/add_free_volume", format!("n=1&idir={path}")),
            ("/bulk_volume", format!("vid=3&bfile={path}/block")),
            ("/bulk_volume", format!("vid=3&bfile={path}/absent")),
            ("/bulk_volume", format!("vid=3&bfile=absent&ifile={path}/block")),
            ("/bulk_volume", format!("vid=3&bfile=absent&bdir={path}")),
        ] {
            assert_eq!(client.call(target, &fields), 65534, "{target} {fields}");
        }
    }
    assert_eq!(
        ["block", "new"].map(|link| client.call("/bulk_volume", &format!("vid=3&bfile=../disk/{link}"))),
        [65534; 2]
    );
    assert_eq!((client.volumes(), files()), ((vec![1, 2], 0), before));

    // A directory that was allowed is checked again when it is used.
    fs::create_dir(site.path("disk/swapped")).unwrap();
    assert_eq!(client.call("/add_free_volume", "n=1&bdir=../disk/swapped"), 1);
    fs::remove_dir(site.path("disk/swapped")).unwrap();
    symlink(site.path("outside"), site.path("disk/swapped")).unwrap();
    assert_eq!(client.call("/add_volume", "vid=3"), 65534);
    client.add_volume(3, "../disk");
    assert!(!site.path("outside/3_0").exists());
}
