//! `riffstore lines`, as a user runs it.

#![cfg(feature = "cli")]
#![cfg(test)]

mod common;

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Output, Stdio};

use common::{Site, files_under};
use rustix::process::{Pid, Signal, kill_process};

fn feed(site: &Site, arguments: &str, input: impl AsRef<[u8]>) -> Output {
    site.write("input", input);
    site.command(arguments).stdin(fs::File::open(site.path("input")).unwrap()).output().unwrap()
}

#[track_caller]
fn write(site: &Site, input: impl AsRef<[u8]>) {
    let output = feed(site, "lines write", input);
    assert_eq!((output.status.code(), &*output.stdout, &*output.stderr), (Some(0), &b""[..], &b""[..]));
}

fn read(site: &Site, key: &str) -> Vec<u8> {
    let output = site.command("lines read --key").arg(key).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

fn sorted_keys(site: &Site) -> Vec<String> {
    let mut keys: Vec<String> = site.ok("lines read --keys").lines().map(String::from).collect();
    keys.sort();
    keys
}

#[test]
fn values_come_back_in_order_with_and_without_a_server() {
    for served in [false, true] {
        let site = Site::new();
        let server = served.then(|| site.serve(""));
        write(&site, b"b\t2\na\tx\ty\r\nb\t1\n\tnameless\n-k\t\nbin\t\xff\x00\nb\t2");
        write(&site, "b\t0\n");
        for step in ["streams", "flush", "compact"] {
            site.ok(step);
            assert_eq!(read(&site, "b"), b"2\n1\n2\n0\n");
            assert_eq!(read(&site, "a"), b"x\ty\n");
            assert_eq!(read(&site, "bin"), b"\xff\x00\n");
            assert_eq!((read(&site, "-k"), read(&site, "unknown")), (b"\n".into(), Vec::new()));
            assert_eq!(site.ok("lines read"), "nameless\n");
            assert_eq!(sorted_keys(&site), ["", "-k", "a", "b", "bin"]);
        }
        assert!(site.ok("verify").ends_with("8 records: no damage\n"));
        server.map(common::Served::stop);
    }
}

#[test]
fn long_keys_that_differ_only_at_their_end_stay_apart() {
    let site = Site::new();
    let keys: Vec<String> =
        [47, 48, 62, 63, 64, 5000].into_iter().flat_map(|len| ["a", "b"].map(|end| "k".repeat(len) + end)).collect();
    write(
        &site,
        (0..2)
            .flat_map(|round| keys.iter().map(move |key| format!("{key}\t{round}\t{}\n", key.len())))
            .collect::<String>(),
    );
    for key in &keys {
        assert_eq!(read(&site, key), format!("0\t{0}\n1\t{0}\n", key.len()).into_bytes());
    }
    assert_eq!(sorted_keys(&site), keys);
}

#[test]
fn bad_lines_are_told_by_number_and_cost_no_other() {
    let site = Site::new();
    let output = feed(&site, "lines write", format!("k\t1\nlonely\nk\t{}\nk\t2\n", "v".repeat(70_000)));
    let expected =
        "line 2: no tab between key and value; skipped\nline 3: longer than 65535 bytes; skipped\n2 lines skipped\n";
    assert_eq!((output.status.code(), String::from_utf8(output.stderr).unwrap()), (Some(3), expected.into()));
    assert_eq!(read(&site, "k"), b"1\n2\n");
}

#[test]
fn a_write_that_cannot_reach_its_file_fails_and_keeps_its_lines() {
    let site = Site::new();
    site.write("data/lines", "in the way");
    let output = feed(&site, "lines write", "k\tv\n");
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    fs::remove_file(site.path("data/lines")).unwrap();
    assert_eq!(read(&site, "k"), b"v\n");
}

#[test]
fn the_flags_and_the_configuration_of_mastore_work() {
    let site = Site::new();
    site.write("a.config", r#"{ "StorePath": "$BASE/${STORE}", "MaxAccumSizeMiB": 1024, "CompressionLevel": -1 }"#);
    site.write("input", "k\tv\n");
    let run = |arguments: &str| {
        let mut command = site.command(arguments);
        command.env("BASE", site.path("")).env("STORE", "kept").stdin(fs::File::open(site.path("input")).unwrap());
        let output = command.output().unwrap();
        assert!(output.status.success(), "{arguments}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    run("lines write -config=a.config");
    assert_eq!(run("lines read -config a.config -key=k"), "v\n");
    assert_eq!(run("lines read -config a.config -key k -keys"), "k\n");
    assert_eq!(run("lines read --data kept -keys=false -key k"), "v\n");
    fs::rename(site.path("a.config"), site.path("mastore.config")).unwrap();
    assert_eq!(run("lines read -key k"), "v\n");

    let unset = site.command("lines read").env_remove("BASE").output().unwrap();
    assert!(unset.status.code() == Some(1) && String::from_utf8_lossy(&unset.stderr).contains("$BASE is not set"));
    assert_eq!(site.run("lines read -colour").code, 2);
}

#[test]
fn a_store_in_the_format_of_mastore_does_not_pass_for_an_empty_one() {
    let site = Site::new();
    site.write("data/b4c8", "123456789\tv\n");
    let ran = site.run("lines read --key 123456789");
    assert!(ran.code == 1 && ran.stderr.contains("mastore's own format"), "{ran:?}");
}

#[test]
fn test_checks_its_own_lines_among_older_ones() {
    let site = Site::new();
    for _ in 0..2 {
        assert!(site.ok("lines test -keys=300 -values=5000").starts_with("5000 lines written"));
    }
    assert!(site.ok("verify").ends_with("10000 records: no damage\n"));
}

#[test]
fn many_writes_leave_few_runs_and_fewer_bytes_than_they_brought() {
    let (site, mut random) = (Site::new(), fastrand::Rng::with_seed(1));
    let (mut model, mut input_bytes) = (BTreeMap::<String, String>::new(), 0);
    for _ in 0..17 {
        let mut input = String::new();
        for _ in 0..2000 {
            let (key, value) = (format!("user{}", random.u32(..500)), format!("{:x}\n", random.u128(..)));
            input += &format!("{key}\t{value}");
            *model.entry(key).or_default() += &value;
        }
        input_bytes += input.len() as u64;
        write(&site, input);
    }
    let files = files_under(&site.path("data/lines"));
    assert_eq!(files.len(), 16);
    assert!(files.iter().map(|file| file.metadata().unwrap().len()).sum::<u64>() < input_bytes);
    assert_eq!(site.ok("compact"), "16 files: 0 rewritten\n");
    for (key, values) in model.iter().take(10) {
        assert_eq!(read(&site, key), values.as_bytes());
    }
}

#[test]
fn the_archive_is_free_while_its_keys_are_printed() {
    let site = Site::new();
    // More than a pipe holds.
    write(&site, (0..20_000).map(|number| format!("key{number}\tv\n")).collect::<String>());
    let mut lister = site.command("lines read --keys").stdout(Stdio::piped()).spawn().unwrap();
    let mut keys = BufReader::new(lister.stdout.take().unwrap()).lines();
    assert_eq!(read(&site, &keys.next().unwrap().unwrap()), b"v\n");
    assert_eq!(keys.count(), 19_999);
    assert!(lister.wait().unwrap().success());
}

#[test]
fn an_interrupted_write_keeps_its_whole_lines_and_fails() {
    let site = Site::new();
    let mut writer = site.command("lines write").stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stdin, mut told) = (writer.stdin.take().unwrap(), BufReader::new(writer.stderr.take().unwrap()).lines());
    stdin.write_all(b"k\t1\nlonely\nk\tcut").unwrap();
    assert!(told.next().unwrap().unwrap().starts_with("line 2"));
    kill_process(Pid::from_child(&writer), Signal::INT).unwrap();
    assert_eq!(told.next().unwrap().unwrap(), "riffstore: stopped after line 2: interrupted");
    assert_eq!(writer.wait().unwrap().code(), Some(1));
    assert_eq!(read(&site, "k"), b"1\n");
}

#[test]
fn a_window_spares_lines_and_a_purge_without_one_takes_them() {
    let site = Site::new();
    write(&site, "k\tv\n");
    assert_eq!(site.ok("purge --stream * --before 2100-01-01 --yes"), "deleted 0 records\n");
    assert!(site.run("purge --stream * --before 2100-01-01").stderr.contains("would delete 0 records"));
    assert!(site.run("purge --stream @lines/*").stderr.contains("would delete 1 record "));
    assert_eq!(site.ok("purge --stream @lines/* --yes"), "deleted 1 record\n");
    assert_eq!((read(&site, "k"), site.files()), (Vec::new(), Vec::new()));
}
