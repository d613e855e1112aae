//! What earlier releases stored must open, whole, for ever. `formats/samples/README.md` says what the samples hold.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod facts;
mod generate;
mod newer;
mod writes;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{Site, files_under};
use facts::Facts;
use riffstore::{Archive, Points, Time};

/// The last version that has samples. A version gets them when it is released.
const FROZEN_VERSION: u16 = 1;
/// Stands in a sample's marker and manifest for the path of its cold place.
const PLACE: &str = "/PLACE";

fn samples(version: u16) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("formats/samples/{version}"))
}

fn copy_tree(from: &Path, to: &Path, change: impl Fn(&Path, Vec<u8>) -> Vec<u8>) {
    for file in files_under(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::write(target, change(&file, fs::read(&file).unwrap())).unwrap();
    }
}

/// In the files that name a place.
fn renaming<'a>(from: &'a str, to: &'a str) -> impl Fn(&Path, Vec<u8>) -> Vec<u8> + 'a {
    move |path, bytes| match path.extension().is_some_and(|end| end == "cold" || end == "json") {
        true => String::from_utf8(bytes).unwrap().replace(from, to).into(),
        false => bytes,
    }
}

/// A copy of one version's samples, with `archive` as its `data`.
fn unpacked(version: u16, archive: &str) -> Site {
    let site = Site::new();
    copy_tree(&samples(version), &site.path(""), renaming(PLACE, site.path("place").to_str().unwrap()));
    fs::rename(site.path(archive), site.path("data")).unwrap();
    site
}

fn expected(version: u16, name: &str) -> String {
    fs::read_to_string(samples(version).join(name)).unwrap()
}

fn contents(site: &Site) -> String {
    Facts::of(&Archive::open(site.path("data")).unwrap()).to_string()
}

/// What riffdump says of every archive file below `root`.
fn dump(root: &Path) -> String {
    let files = files_under(root).into_iter().filter(|file| fs::read(file).unwrap().starts_with(b"SID "));
    let mut command = Command::new(env!("CARGO_BIN_EXE_riffdump"));
    command.arg("chunks").args(files.map(|file| file.strip_prefix(root).unwrap().to_owned()));
    String::from_utf8(command.current_dir(root).output().unwrap().stdout).unwrap()
}

#[test]
fn every_sample_archive_gives_what_was_put_into_it() {
    for version in 1..=FROZEN_VERSION {
        for archive in ["sealed", "crashed"] {
            let (site, expected) = (unpacked(version, archive), expected(version, &format!("{archive}.contents")));
            assert_eq!(contents(&site), expected, "{archive} of version {version}");
            for command in ["verify", "compact", "verify"] {
                site.ok(command);
                assert_eq!(contents(&site), expected, "{archive} of version {version} after {command}");
            }
        }
    }
}

#[test]
fn a_sample_can_be_recalled_unpacked_and_appended_to() {
    for version in 1..=FROZEN_VERSION {
        let site = unpacked(version, "sealed");
        ["cold recall 2019", "cold unpack 2020", "verify"].into_iter().for_each(|command| drop(site.ok(command)));
        assert_eq!(contents(&site), expected(version, "sealed.contents"));

        let (archive, stream) = (Archive::open(site.path("data")).unwrap(), generate::BOILER.parse().unwrap());
        let before = archive.streams(&generate::BOILER.parse().unwrap()).unwrap().remove(0);
        archive.put(&stream, Points::from_iter([(Time::from_nanos(before.last.nanos() + 1), 1.5)])).unwrap();
        archive.flush().unwrap();
        let after = archive.streams(&generate::BOILER.parse().unwrap()).unwrap().remove(0);
        assert_eq!(
            (after.records, after.files, archive.verify().unwrap().findings),
            (before.records + 1, before.files, vec![])
        );
    }
}

#[test]
fn every_sample_file_dumps_as_it_did() {
    for version in 1..=FROZEN_VERSION {
        for archive in ["sealed", "crashed"] {
            let now = dump(&samples(version).join(archive));
            assert!(
                now == expected(version, &format!("{archive}.dump")),
                "{archive} of version {version} now gives:\n{now}"
            );
        }
    }
}

#[test]
fn every_sample_backup_imports() {
    for version in 1..=FROZEN_VERSION {
        let (site, expected) = (Site::new(), expected(version, "sealed.contents"));
        site.write("backup", fs::read(samples(version).join("tstorage.backup")).unwrap());
        site.ok("import backup");
        assert_eq!(Some(contents(&site).trim_end()), expected.lines().find(|line| line.starts_with("@tstorage")));
    }
}
