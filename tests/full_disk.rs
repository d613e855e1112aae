//! `riffstore serve` on a file system that is really full: a small tmpfs in a mount namespace of its own.
//!
//! Whether mounting is allowed shows only at run time, so this test has its own `main` to list it as ignored.

#![cfg(test)]

mod common;

use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, ExitCode, Stdio};
use std::sync::Arc;

use common::plain::{FAILED, Record, put_request};
use common::{Served, Site};
use libtest_mimic::{Arguments, Trial};
use riffstore::internals::archive::ItemWrites;
use riffstore::internals::volumes::{Blob, VolumeError, VolumeOptions, Volumes};
use riffstore::{Archive, Error, Points, Table, Time};

const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";

fn main() -> ExitCode {
    let may_not_mount = SmallDisk::mount().is_none();
    let trial = |name: &str, test: fn(&SmallDisk)| {
        let run = move || SmallDisk::mount().map(|disk| test(&disk)).ok_or_else(|| "mounting is not allowed".into());
        Trial::test(name, run).with_ignored_flag(may_not_mount)
    };
    let trials = vec![
        trial("writes_are_refused_early_and_resume_when_there_is_room", archive_fills_the_disk),
        trial("nothing_is_lost_when_another_program_takes_the_last_byte", another_program_fills_the_disk),
        trial("a_volume_on_a_full_disk_of_its_own_refuses_uploads_until_it_is_compacted", volume_fills_its_disk),
        trial("purge_makes_room_on_a_disk_without_a_free_byte", |disk| {
            room_is_made_by(disk, "purge --stream * --end 2013-01-01 --yes")
        }),
        trial("move_makes_room_on_a_disk_without_a_free_byte", |disk| {
            room_is_made_by(disk, "cold move 2012 --to shelf")
        }),
        trial("purge_makes_room_also_in_an_archive_without_a_reserve", purge_without_a_reserve),
        trial("health_tells_of_a_disk_without_inodes", inodes_run_out),
        trial("late_point_for_a_year_that_is_mounted_read_only_is_parked", year_is_mounted_read_only),
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

/// A site whose archive is on 8 MiB. The mount lasts as long as the process that holds its namespace.
struct SmallDisk {
    site: Site,
    root: PathBuf,
    holder: Child,
}

impl SmallDisk {
    fn mount() -> Option<Self> {
        let (site, script) =
            (Site::new(), r#"mkdir "$0" && mount -t tmpfs -o size=8m,nr_inodes=500 tmpfs "$0" && echo && exec cat"#);
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", script]).arg(site.path("mount"));
        let holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().ok()?;
        let root = format!("/proc/{}/root{}", holder.id(), site.path("mount").display()).into();
        let mut disk = Self { site, root, holder };
        disk.holder.stdout.take()?.read_exact(&mut [0]).ok()?;
        fs::create_dir(disk.root.join("data")).ok()?;
        std::os::unix::fs::symlink(disk.root.join("data"), disk.site.path("data")).unwrap();
        Some(disk)
    }

    fn take_last_byte(&self) {
        let mut file = File::options().create(true).append(true).open(self.root.join("ballast")).unwrap();
        let error = (0..4096).find_map(|_| file.write_all(&[1; 4096]).err()).unwrap();
        assert_eq!(error.kind(), ErrorKind::StorageFull);
    }

    fn remount(&self, options: &str) {
        let mut command = Command::new("nsenter");
        command.args(["--user", "--mount", "--preserve-credentials", "--target", &self.holder.id().to_string()]);
        assert!(command.args(["mount", "-o", options]).arg(self.site.path("mount")).status().unwrap().success());
    }

    fn make_room(&self) {
        fs::remove_file(self.root.join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        self.holder.wait().unwrap();
    }
}

/// Puts the records that follow `stored`, and adds them to it if they are acknowledged.
fn put_more(server: &Served, stored: &mut Vec<Record>) -> bool {
    let record = |index: usize| (1_325_376_000 + index as u32, fastrand::Rng::with_seed(index as u64).f32().to_bits());
    let (records, mut client): (Vec<_>, _) = ((stored.len()..).take(5000).map(record).collect(), server.connect());
    client.send(&put_request(UUID, &records));
    let is_stored = client.read_u32() != FAILED;
    stored.extend(records.into_iter().filter(|_| is_stored));
    is_stored
}

#[track_caller]
fn assert_refuses_but_reads(server: &Served, stored: &mut Vec<Record>) {
    assert!(!put_more(server, stored));
    assert_eq!(server.http_get("/healthz"), (503, "the disk is full; writes resume when there is room\n".into()));
    assert!(!server.http_get("/metrics").1.contains(r#"{reason="disk_full"} 0"#));
    let points: Points = (0..5000).map(|second| (Time::from_seconds(second), 1.0)).collect();
    let refusal = server.client().put(&UUID.parse().unwrap(), points).unwrap_err().to_string();
    assert!(refusal.contains("disk is full"), "{refusal}");
    let lines = String::from_iter((0..5000).map(|second| format!("m f={} {second}\n", fastrand::f64())));
    let (status, refusal) = server.http_post("/write?db=d&precision=s", &lines);
    assert!(status == 503 && refusal.contains(r#""error":"the disk is full"#), "{status} {refusal}");
    assert_eq!(server.http_get("/health").0, 503);
    assert!(server.connect().get_all(UUID) == *stored);
}

/// The server looks at the disk once a second. The count is only so that a test fails instead of hanging.
#[track_caller]
fn await_health(server: &Served, status: u16) {
    let pause = |_: &u32| std::thread::sleep(std::time::Duration::from_millis(20));
    assert!((0..5000).inspect(pause).any(|_| server.http_get("/healthz").0 == status));
}

fn archive_fills_the_disk(disk: &SmallDisk) {
    fs::write(disk.root.join("ballast"), vec![1; 4 << 20]).unwrap();
    let (server, mut stored) = (disk.site.serve(""), Vec::new());
    assert!((0..1000).any(|_| !put_more(&server, &mut stored)), "20 MB went into 4 MiB");
    assert!(stored.len() * 4 > 2 << 20, "only {} records fill the disk", stored.len());
    assert_refuses_but_reads(&server, &mut stored);
    // Room was kept for this.
    disk.site.ok("flush");

    disk.make_room();
    await_health(&server, 200);
    assert!(put_more(&server, &mut stored));
    assert!(server.stop().contains("disk is full"));
    assert!(disk.site.serve("").connect().get_all(UUID) == stored);
    disk.site.ok("verify");
}

fn another_program_fills_the_disk(disk: &SmallDisk) {
    let (mut server, mut stored) = (disk.site.serve(""), Vec::new());
    for restarts in [false, true] {
        assert!(put_more(&server, &mut stored));
        disk.site.ok("flush");
        assert!((0..10).all(|_| put_more(&server, &mut stored)));
        disk.take_last_byte();
        if restarts {
            server.kill();
            disk.take_last_byte();
            server = disk.site.serve("");
        }
        assert_refuses_but_reads(&server, &mut stored);

        disk.make_room();
        assert!(put_more(&server, &mut stored));
        disk.site.ok("flush");
    }
    disk.take_last_byte();
    await_health(&server, 503);
    disk.make_room();
    server.kill();
    assert!(disk.site.serve("").connect().get_all(UUID) == stored);
    disk.site.ok("verify");
}

fn volume_fills_its_disk(disk: &SmallDisk) {
    fs::write(disk.root.join("ballast"), vec![1; 1 << 20]).unwrap();
    fs::create_dir_all(disk.site.path("roomy/blobs")).unwrap();
    std::os::unix::fs::symlink(disk.root.join("data"), disk.site.path("roomy/blobs/1")).unwrap();
    let (archive, mut mark) = (Arc::new(Archive::open(disk.site.path("roomy")).unwrap()), ItemWrites::default());
    mark.put(Table::Blobs(1), b"", b"");
    archive.store(mark).stamp.unwrap();
    let volumes = Volumes::open(Arc::clone(&archive), VolumeOptions::default()).unwrap();
    let upload = |key| {
        let batch = volumes.prepare_put(1, vec![Blob { key, cookie: 0, data: vec![1; 64 << 10].into() }])?;
        archive.store(batch).stamp.and_then(|_| archive.flush()).unwrap();
        Ok(())
    };
    let refused = (0..200).find(|key| upload(*key).is_err()).unwrap();
    assert!(refused > 64 && matches!(upload(refused), Err(VolumeError::Failed(Error::DiskFull { .. }))), "{refused}");

    // Room for the one blob that stays, and far from enough for a copy of the file.
    disk.make_room();
    for key in 1..refused {
        archive.store(volumes.prepare_delete(1, key).unwrap()).stamp.unwrap();
    }
    volumes.compact(1).unwrap();
    upload(refused).unwrap();
}

/// Two megabytes that do not compress, in the files of forty days of 2012.
fn fill_2012(server: &Served) {
    for day in 0..40_i64 {
        let point = |second: i64| (Time::from_seconds(1_325_376_000 + day * 86_400 + second), fastrand::f64());
        server.client().put(&"XX.ONE..BHZ".parse().unwrap(), (0..6000).map(point).collect::<Points>()).unwrap();
    }
}

fn room_is_made_by(disk: &SmallDisk, command: &str) {
    for is_serving in [true, false] {
        let server = disk.site.serve("");
        fill_2012(&server);
        disk.site.ok("flush");
        server.connect().put(UUID, &[(1_500_000_000, 1)]);
        let server = if is_serving { Some(server) } else { Some(server.stop()).and(None) };
        disk.take_last_byte();
        disk.site.ok(command);
        assert!(disk.site.files().iter().all(|name| !name.starts_with("2012/")));
        let server = server.unwrap_or_else(|| disk.site.serve(""));
        await_health(&server, 200);
        assert_eq!(server.connect().get_all(UUID).len(), if is_serving { 1 } else { 2 });
        disk.make_room();
        if is_serving && command.starts_with("cold") {
            disk.site.ok("cold recall 2012");
            disk.site.ok("purge --stream XX.* --yes");
        }
        server.stop();
    }
    disk.site.ok("verify");
}

/// As one that the first release has filled.
fn purge_without_a_reserve(disk: &SmallDisk) {
    let server = disk.site.serve("");
    fill_2012(&server);
    server.stop();
    fs::remove_file(disk.site.path("data/.riffstore/reserve")).unwrap();
    disk.take_last_byte();
    assert_eq!(disk.site.ok("purge --stream * --end 2012-01-31T01:00:00Z --yes"), "deleted 183600 records\n");
    assert!(fs::read_to_string(disk.site.path("data/.riffstore/deletions.log")).unwrap().contains("XX.ONE..BHZ"));
    assert_eq!(disk.site.ok("verify"), "10 files, 56400 records: no damage\n");
}

fn inodes_run_out(disk: &SmallDisk) {
    let (server, mut stored) = (disk.site.serve(""), Vec::new());
    assert!(put_more(&server, &mut stored));
    fs::create_dir(disk.root.join("many")).unwrap();
    assert!((0..500).any(|number| File::create(disk.root.join(format!("many/{number}"))).is_err()));
    assert_refuses_but_reads(&server, &mut stored);
    assert!(server.http_get("/api/v1/status").1.contains(r#""writes":"disk-full""#));
    fs::remove_dir_all(disk.root.join("many")).unwrap();
    await_health(&server, 200);
    assert!(put_more(&server, &mut stored));
}

fn year_is_mounted_read_only(disk: &SmallDisk) {
    let site = Site::new();
    fs::create_dir(site.path("data")).unwrap();
    std::os::unix::fs::symlink(disk.root.join("data"), site.path("data/2012")).unwrap();
    let (server, mut stored) = (site.serve(""), Vec::new());
    assert!(put_more(&server, &mut stored));
    site.ok("flush");
    disk.remount("remount,ro");
    assert!(put_more(&server, &mut stored));
    let flushed = site.run("flush");
    assert!(flushed.code == 1 && flushed.stderr.contains("Read-only file system"), "{flushed:?}");
    assert_eq!(server.http_get("/healthz"), (200, "ok\nwarning: streams with parked records: 1\n".into()));
    assert!(put_more(&server, &mut stored));
    server.kill();
    assert_eq!(site.ok(&format!("export --stream {UUID}")).lines().count(), 1 + stored.len());
    disk.remount("remount,rw");
    assert_eq!(site.ok("verify"), "1 file, 15000 records: no damage\n");
}
