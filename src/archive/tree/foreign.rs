//! Telling the files of the original Ruby store from damaged ones of ours, which have the same names and places.
//!
//! Files of CAPS need no such care: `repair` reads them, and keeps their records.

use std::path::{Path, PathBuf};

use uuid::Uuid;

use super::layout;
use crate::archive::env::{CONTROL_DIRECTORY, state};
use crate::disk::{Access, Volume};
use crate::file::{Source, read_meta};
use crate::model::{Error, Result, Time};

/// The header is two times, and a record a time and a value.
const PAIR_BYTES: u64 = 8;
/// How many files and directories of each year are looked at, at most.
const SAMPLE_PER_YEAR: usize = 256;

/// What to tell the operator, if `source` is not a damaged file but one of another program. It must be left as it is.
pub fn advice(source: &impl Source) -> Option<String> {
    is_ruby_file(source).then(|| {
        "this is a file of the original Ruby store, and is left as it is; move its year or its directory out of the \
         archive, and run \"riffstore import\" on that"
            .to_owned()
    })
}

/// Whether `source` has the name and the form of a file of the Ruby store, which has no signature.
pub fn is_ruby_file(source: &impl Source) -> bool {
    let pair = |offset| {
        let bits = u64::from_le_bytes(*source.read(offset, PAIR_BYTES as usize).ok()?.first_chunk()?);
        Some((bits as u32, (bits >> 32) as u32))
    };
    let has_its_form = || {
        let [first_day, last_day] = days_of_name(source.path().file_name()?.to_str()?)?;
        let last_offset = (source.size() / PAIR_BYTES).checked_sub(1)? * PAIR_BYTES;
        let (header, (first, value), (last, _)) = (pair(0)?, pair(PAIR_BYTES)?, pair(last_offset)?);
        let day = |seconds: u32| Time::from_seconds(seconds.into()).day().ordinal();
        // The store names files in its local time, so a day may be off by one, also across New Year.
        let is_near = |seconds, named: u32| matches!(day(seconds).abs_diff(named), 0 | 1 | 364 | 365);
        // It never synced, so the header may be older than the records, and the name too.
        let fits_name = is_near(first, first_day) && (is_near(last, last_day) || header.0 == first);
        let is_in_order = last.checked_sub(first).is_some_and(|seconds| seconds <= 368 * 86_400);
        // A file that was wiped with one byte would pass all other tests.
        Some(first != value && is_in_order && (header == (first, last) || fits_name))
    };
    has_its_form() == Some(true) && matches!(read_meta(source), Err(Error::Damaged { .. }))
}

/// The two days of `UUID_FIRST_LAST`, whatever follows them.
fn days_of_name(name: &str) -> Option<[u32; 2]> {
    let mut parts = name.split(['_', '.']);
    Uuid::try_parse(parts.next()?).ok()?;
    Some([parts.next()?.parse().ok()?, parts.next()?.parse().ok()?])
}

/// Fails if `root` is a tree of the Ruby store: it has such files, and no sign of data of ours. It changes nothing.
///
/// An archive that was ever written to costs one `stat`. What cannot be read is left for opening to report.
pub fn refuse_ruby_tree(volume: &Volume, root: &Path) -> Result<()> {
    // Commands that only read make a control directory too, but no stamp.
    if !matches!(volume.stat(&state::stamp_path(&root.join(CONTROL_DIRECTORY))), Ok(None)) {
        return Ok(());
    }
    let names = volume.list(root).ok().flatten().unwrap_or_default();
    if names.iter().any(|name| name == layout::LINES || name == layout::BLOBS || name.ends_with(".cold")) {
        return Ok(());
    }
    let mut example = None;
    for year in names.iter().rev().filter(|name| name.len() == 4 && name.parse::<u16>().is_ok()) {
        match sample(volume, root.join(year)) {
            Origin::Ours => return Ok(()),
            Origin::Ruby(path) => example = Some(path),
            Origin::Unknown => {}
        }
    }
    let Some(example) = example else { return Ok(()) };
    Err(Error::invalid(format!(
        "{root}: this is a tree of the original Ruby store, as {} shows, and is left as it is; to copy its data into an \
         archive, run \"riffstore import {root} --data NEW_DIRECTORY\"",
        example.strip_prefix(root).unwrap_or(&example).display(),
        root = root.display(),
    )))
}

/// Who wrote a year.
enum Origin {
    /// At least one file is ours.
    Ours,
    /// With a file that shows it.
    Ruby(PathBuf),
    Unknown,
}

fn sample(volume: &Volume, year: PathBuf) -> Origin {
    /// `YEAR/b7/31/FILE`.
    const FILE_DEPTH: usize = 3;
    let is_hex_pair = |name: &str| name.len() == 2 && name.bytes().all(|byte| byte.is_ascii_hexdigit());
    let (mut pending, mut origin) = (vec![(year, 0)], Origin::Unknown);
    for _ in 0..SAMPLE_PER_YEAR {
        let Some((path, depth)) = pending.pop() else { break };
        if depth == FILE_DEPTH {
            let Ok(file) = volume.open(&path, Access::Read) else { continue };
            let source = (&file, file.size().unwrap_or(0));
            if advice(&source).is_some() {
                origin = Origin::Ruby(path);
            } else if matches!(read_meta(&source), Ok(_) | Err(Error::NewerFormat { .. })) {
                return Origin::Ours;
            }
            continue;
        }
        for name in volume.list(&path).ok().flatten().unwrap_or_default().into_iter().rev() {
            let could_be_theirs =
                if depth + 1 < FILE_DEPTH { is_hex_pair(&name) } else { days_of_name(&name).is_some() };
            if could_be_theirs {
                pending.push((path.join(name), depth + 1));
            } else if depth == 0 && holds_other_streams(volume, &path.join(name)) {
                return Origin::Ours;
            }
        }
    }
    origin
}

/// Whether a directory in a year is that of a network or of TStorage, which the Ruby store does not have.
fn holds_other_streams(volume: &Volume, directory: &Path) -> bool {
    let is_code = |name: &str| name.len() <= 8 && !name.contains(['.', '+', '@', '#']);
    directory.file_name().and_then(|name| name.to_str()).is_some_and(is_code)
        && volume.stat(directory).is_ok_and(|stat| stat.is_some_and(|stat| stat.is_directory))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::api::Archive;
    use crate::file::Mapped;
    use crate::model::Points;

    const UUID: &str = "b731a7d0-774b-012f-582a-482a14096e91";
    /// 3 and 6 January 2012.
    const TIMES: [u32; 2] = [1_325_548_800, 1_325_808_000];

    fn is_ruby(days: &str, bytes: Vec<u8>) -> bool {
        advice(&Mapped::new(format!("{UUID}_{days}"), bytes)).is_some()
    }

    #[test]
    fn ruby_files_are_known_also_when_they_are_torn_or_named_in_local_time() {
        let file = |header: [u32; 2]| [header[0], header[1], TIMES[0], 7, TIMES[1], 8].map(u32::to_le_bytes).concat();
        assert!(is_ruby("003_006", file(TIMES)) && is_ruby("003_006_1", file(TIMES)));
        assert!(is_ruby("002_005", file([0, 0])));
        assert!(is_ruby("003_003", file([TIMES[0]; 2])));
        assert!(is_ruby("003_006", [file(TIMES), vec![1, 2, 3]].concat()));
        assert!(!is_ruby("100_101", file([0, 0])));
    }

    #[test]
    fn no_damage_makes_a_file_of_ours_foreign() {
        let directory = tempfile::tempdir().unwrap();
        let archive = Archive::open(&directory).unwrap();
        let points: Points = (0..40).map(|second| (Time::from_seconds(second), second as f32)).collect();
        archive.put(&UUID.parse().unwrap(), points).unwrap();
        archive.close().unwrap();
        let sound = std::fs::read(directory.path().join(format!("1970/b7/31/{UUID}_001_001"))).unwrap();
        for at in 0..=sound.len() {
            assert!(!is_ruby("001_001", sound[..at].to_vec()), "cut at {at}");
            for byte in [0, 0xff] {
                let wiped = |range: std::ops::Range<usize>| {
                    let mut bytes = sound.clone();
                    bytes[range].fill(byte);
                    is_ruby("001_001", bytes)
                };
                assert!(!wiped(0..at) && !wiped(at..sound.len()), "{byte} up to or from {at}");
            }
        }
    }
}
