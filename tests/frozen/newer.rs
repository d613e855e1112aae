//! What a later format version wrote is refused by name, and stays as it is.

use std::fs;
use std::path::{Path, PathBuf};

use riffstore::internals::format::FORMAT_VERSION;

use crate::common::{Site, files_under};
use crate::{FROZEN_VERSION, unpacked};

/// Raises the version at `offset`, and puts right the checksum that ends `checked`.
fn raise(bytes: &mut [u8], offset: usize, checked: std::ops::Range<usize>) {
    bytes[offset..offset + 2].copy_from_slice(&(FORMAT_VERSION + 1).to_le_bytes());
    let crc = crc32fast::hash(&bytes[checked.start..checked.end - 4]);
    bytes[checked.end - 4..checked.end].copy_from_slice(&crc.to_le_bytes());
}

fn change(path: &Path, change: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, &bytes).unwrap();
    bytes
}

#[track_caller]
fn assert_refuses(site: &Site, command: &str, path: &Path) {
    let ran = site.run(command);
    let (said, name) = (format!("{}{}", ran.stdout, ran.stderr), path.file_name().unwrap().to_str().unwrap());
    let tells =
        |line: &str| line.contains(name) && line.contains(&format!("format version {} is newer", FORMAT_VERSION + 1));
    assert!(ran.code != 0 && said.lines().any(tells), "{command} and {name}: {ran:?}");
}

#[test]
fn no_command_changes_an_archive_file_of_a_newer_version() {
    let site = unpacked(FROZEN_VERSION, "sealed");
    let archive_files =
        files_under(&site.path("data")).into_iter().filter(|file| fs::read(file).unwrap().starts_with(b"SID "));
    let make_newer = |bytes: &mut [u8]| {
        let len = bytes.len();
        raise(bytes, len - 12, len - u32::from_le_bytes(*bytes[len - 16..].first_chunk().unwrap()) as usize..len);
    };
    let newer: Vec<(PathBuf, Vec<u8>)> = archive_files.map(|file| (file.clone(), change(&file, make_newer))).collect();
    let find = |part: &str| &newer.iter().find(|(path, _)| path.to_str().unwrap().contains(part)).unwrap().0;
    site.write("late.csv", "time,value\n2021-03-01T10:00:00.5Z,1\n");

    for command in [
        "streams",
        "verify",
        "repair",
        "compact",
        "purge --stream * --yes",
        "cold pack 2021",
        "cold move 2021 --to elsewhere",
    ] {
        assert_refuses(&site, command, find("2021/XX/SEED"));
    }
    assert_refuses(&site, "export --stream XX.RAW..HHZ --start 2021-03-01", find("2021/XX/RAW"));
    assert_refuses(&site, "lines read --key 123456789", find("6.section"));
    assert_refuses(&site, "import late.csv --stream boiler/temperature", find("e843663b"));
    assert_refuses(&site, &format!("import {} --data other", find("e843663b").display()), find("e843663b"));
    site.write("line", "123456789\tlate\n");
    let written = site.command("lines write").stdin(fs::File::open(site.path("line")).unwrap()).output().unwrap();
    assert!(
        !written.status.success() && String::from_utf8_lossy(&written.stderr).contains("6.section: format version")
    );

    for (path, bytes) in newer {
        assert!(fs::read(&path).is_ok_and(|now| now == bytes), "{}", path.display());
    }
}

#[test]
fn an_archive_with_a_newer_journal_plan_or_stamp_does_not_open() {
    for name in ["journal/0000000001", "plan", "stamp"] {
        let site = unpacked(FROZEN_VERSION, "crashed");
        let path = site.path("data/.riffstore").join(name);
        let bytes = change(&path, |bytes| {
            let len = 18 + u32::from_le_bytes(*bytes[10..].first_chunk().unwrap()) as usize;
            let copies = if name.starts_with("journal") { 2 } else { 1 };
            (0..copies).for_each(|copy| raise(bytes, copy * len + 8, copy * len..(copy + 1) * len));
        });
        ["streams", "repair"].into_iter().for_each(|command| assert_refuses(&site, command, &path));
        assert!(fs::read(&path).unwrap() == bytes, "{name}");
    }
}

#[test]
fn an_archive_with_a_newer_marker_does_not_open() {
    let site = unpacked(FROZEN_VERSION, "sealed");
    let path = site.path("data/2019.cold");
    fs::write(
        &path,
        fs::read_to_string(&path).unwrap().replacen(
            "\"version\": 1",
            &format!("\"version\": {}", FORMAT_VERSION + 1),
            1,
        ),
    )
    .unwrap();
    assert_refuses(&site, "streams", &path);
}
