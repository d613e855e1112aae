//! What the listener does to the disk, and what it does when the disk stops.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;
use riffstore::internals::archive::EnvOptions;
use riffstore::internals::disk::{Access, Call, WatchedDisk};
use riffstore::internals::server::{Limits, Server};
use riffstore::internals::volumes::{Fetched, VolumeOptions, Volumes};
use riffstore::{Archive, Options};

use super::*;

#[derive(Default)]
struct Watch {
    volume_reads: AtomicUsize,
    /// Each change, with the last part of its path.
    changes: Mutex<Vec<String>>,
    /// All changes after so many fail, as if the process had been killed.
    most_changes: Mutex<Option<usize>>,
}

impl Watch {
    fn meet(&self, call: Call, path: &Path) -> io::Result<()> {
        match call {
            Call::Open(Access::Create) | Call::CreateDirectory => self.change("create", path),
            Call::Rename => self.change("rename", path),
            Call::Remove => self.change("remove", path),
            Call::Link => self.change("link", path),
            Call::Write(_) => self.change("write", path),
            Call::Truncate => self.change("truncate", path),
            Call::SyncDirectory => self.change("sync", path),
            Call::Sync(kind) => self.change("sync", Path::new(&format!("{kind:?}"))),
            Call::Read(_) if path.extension().is_some_and(|end| end == "volume") => {
                self.volume_reads.fetch_add(1, SeqCst);
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn change(&self, what: &str, path: &Path) -> io::Result<()> {
        let mut changes = self.changes.lock();
        changes.push(format!("{what} {}", path.file_name().unwrap().display()));
        if self.most_changes.lock().is_some_and(|most| changes.len() > most) {
            Err(io::Error::other("dead"))
        } else {
            Ok(())
        }
    }
}

fn open(site: &Site, threads: bool) -> (Archive, Arc<Watch>, VolumeOptions) {
    std::fs::create_dir_all(site.path("disk")).unwrap();
    let watch = Arc::<Watch>::default();
    let watcher = Arc::clone(&watch);
    let disk = WatchedDisk::new(move |call, path| watcher.meet(call, path));
    let archive =
        Archive::open_in(site.path("data"), Options::default(), EnvOptions { disk, threads, ..EnvOptions::default() });
    (archive.unwrap(), watch, VolumeOptions { roots: vec![site.path("disk")], full_bytes: 8 * MIB as u64 })
}

fn serve_here(site: &Site) -> (Server, Arc<Watch>, Client) {
    let (archive, watch, options) = open(site, true);
    let mut server = Server::with_limits(archive, Limits::default()).unwrap();
    let client = Client::connect(server.listen_blobs("127.0.0.1:0", options).unwrap());
    (server, watch, client)
}

#[test]
fn get_is_one_read_once_the_index_is_in_memory() {
    let (site, len) = (Site::new(), |key| [1024, 1024, 1024, 1024, 65_536, 300_000][key as usize % 6]);
    // Each stop appends to the file, with keys between those that it has.
    for round in 0..4 {
        let (server, _, mut client) = serve_here(&site);
        if round == 0 {
            client.add_volume(1, "");
        }
        (round..60).step_by(4).for_each(|key| assert_eq!(client.upload(1, key, &noise(key, len(key))), 1));
        server.stop().unwrap();
    }
    let (server, watch, mut client) = serve_here(&site);
    for state in ["live", "compacted"] {
        let mut reads = |key| {
            watch.volume_reads.store(0, SeqCst);
            assert!(client.read(1, key) == Some(noise(key, len(key))));
            watch.volume_reads.load(SeqCst)
        };
        let _warming: usize = (0..60).map(&mut reads).sum();
        assert_eq!((0..60).map(reads).collect::<Vec<_>>(), [1; 60], "{state}");
        assert_eq!(client.call("/compact_volume", "vid=1"), 1);
    }
    server.stop().unwrap();
}

#[test]
fn full_volume_takes_deletes_and_has_room_after_compaction() {
    let site = Site::new();
    let (server, _, mut client) = serve_here(&site);
    client.add_volume(1, "");
    assert_eq!([1, 2, 3].map(|key| client.upload(1, key, &noise(key, 3 * MIB))), [1, 1, 3003]);
    assert_eq!(client.send(&multipart("/uploads", "vid=1&keys=4,5&cookies=7,7", &[b"x", &noise(5, 3 * MIB)])), 3003);
    assert_eq!([client.read(1, 3), client.read(1, 4)], [None, None]);
    assert_eq!(
        [client.delete(1, 1), client.call("/compact_volume", "vid=1"), client.upload(1, 3, &noise(3, 3 * MIB))],
        [1; 3]
    );
    assert_eq!(client.upload(1, 4, &noise(4, 3 * MIB)), 3003);
    server.stop().unwrap();
}

#[test]
fn no_call_answers_1_when_the_disk_fails() {
    let site = Site::new();
    let (server, watch, mut client) = serve_here(&site);
    client.add_volume(1, "");
    assert_eq!([client.upload(1, 1, b"kept"), client.call("/add_free_volume", "n=1")], [1, 1]);
    watch.most_changes.lock().replace(0);
    assert_eq!([client.upload(1, 2, b"small"), client.upload(1, 2, &noise(2, MIB)), client.delete(1, 1)], [65535; 3]);
    for target in ["/add_free_volume", "/add_volume", "/bulk_volume"] {
        assert_eq!(client.call(target, "n=1&vid=2&bfile=new"), 65535, "{target}");
    }
    assert_eq!(client.call("/compact_volume", "vid=1"), 65535);
    assert_eq!(client.read(1, 1).unwrap(), b"kept");
    assert!(server.stop().is_err());
}

#[test]
fn directory_and_link_are_durable_before_the_volume_is() {
    let site = Site::new();
    let (archive, watch, options) = open(&site, false);
    let volumes = Volumes::open(archive.into(), options).unwrap();
    volumes.add_free(1, &site.path("disk"), &site.path("disk")).unwrap();
    watch.changes.lock().clear();
    volumes.add(1).unwrap();
    let changes = watch.changes.lock().join(", ");
    let steps = "sync .riffstore, create blobs, sync data, create 1_0, sync disk, link 1, sync blobs";
    let (before, after) = changes.split_once(steps).expect(&changes);
    assert!(before.contains("rename volumes.state") && after.contains("sync Journal"), "{changes}");
}

#[test]
fn crash_at_any_step_leaves_the_whole_volume_or_no_trace() {
    let block = volumes::superblock();
    for attaches in [false, true] {
        for steps in 0.. {
            let site = Site::new();
            site.write("data/block", &block);
            let (disk, (archive, watch, options)) = (site.path("disk"), open(&site, false));
            let make = |volumes: &Volumes| match attaches {
                true => volumes.attach(1, "block".as_ref(), None, Some(&disk)),
                false => volumes.add(1),
            };
            let volumes = Volumes::open(archive.into(), options).unwrap();
            volumes.add_free(1, &disk, &disk).unwrap();
            watch.changes.lock().clear();
            watch.most_changes.lock().replace(steps);
            let (was_answered, was_cut) = (make(&volumes).is_ok(), watch.changes.lock().len() > steps);
            drop(volumes);

            let (archive, _, options) = open(&site, false);
            let volumes = Volumes::open(archive.into(), options).unwrap();
            if volumes.list().unwrap().is_empty() {
                assert!(!was_answered && volumes.free().len() == 1, "{steps}");
                assert!(disk.read_dir().unwrap().count() == 0 && !site.path("data/blobs/1").is_symlink(), "{steps}");
                make(&volumes).unwrap();
            }
            assert_eq!(volumes.free().len(), usize::from(attaches), "{steps}");
            let has = |key| matches!(volumes.fetch(1, key, COOKIE, usize::MAX).unwrap(), Fetched::Blob { .. });
            assert_eq!([5, 6, 7, 8].map(has), [attaches, attaches, attaches, false], "{steps}");
            drop(volumes);
            assert!(site.path("disk/1_0/1.volume").is_file(), "{steps}");
            if !was_cut {
                break;
            }
        }
    }
}
