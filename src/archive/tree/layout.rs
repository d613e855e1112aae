//! Where files lie in the data directory, and what their names say.

use std::path::{Path, PathBuf};

use crate::archive::env::CONTROL_DIRECTORY;
use crate::disk::Volume;
use crate::model::{Channel, Day, Days, Error, Result, Scheme, Stamp, StreamId, Table, Time, Window};

/// Begins the name of a rewrite that has not taken its place yet.
const TEMPORARY_PREFIX: &str = ".rewrite-";

/// In the directory of a year.
pub const YEAR_INDEX: &str = ".riffstore-index";
const TSTORAGE: &str = "tstorage";
pub const LINES: &str = "lines";
pub const BLOBS: &str = "blobs";
/// The year of [`Scheme::NO_TIME`].
const NO_YEAR: i32 = 1970;

/// The years in which a stream's files have to be looked for, if the tree has these.
pub fn years_to_list(id: StreamId, years: &[i32]) -> &[i32] {
    if id.is_timeless() { &[NO_YEAR] } else { years }
}

/// The directory of a stream's files for `year`, relative to the data directory.
pub fn directory(id: StreamId, year: i32) -> PathBuf {
    match id {
        StreamId::Uuid(uuid) => {
            let [first, second, ..] = uuid.into_bytes();
            format!("{year}/{first:02x}/{second:02x}").into()
        }
        StreamId::Channel(channel) => {
            let [network, station, _, code] =
                channel.codes().map(|code| if code.is_empty() { Channel::EMPTY_CODE } else { code });
            format!("{year}/{network}/{station}/{code}").into()
        }
        StreamId::Table(Table::TStorage) => format!("{year}/{TSTORAGE}").into(),
        StreamId::Table(Table::Lines(_)) => LINES.into(),
        // A directory of its own, so that a link can put it on another disk.
        StreamId::Table(Table::Blobs(volume)) => format!("{BLOBS}/{volume}").into(),
    }
}

fn file_name(id: StreamId, days: Days) -> String {
    match id {
        StreamId::Uuid(_) => format!("{id}_{:03}_{:03}", days.first.ordinal(), days.last.ordinal()),
        StreamId::Channel(_) => format!("{id}.{}.{:03}.data", days.first.year(), days.first.ordinal() - 1),
        StreamId::Table(Table::TStorage) => {
            format!("{TSTORAGE}_{:03}_{:03}", days.first.ordinal(), days.last.ordinal())
        }
        StreamId::Table(Table::Lines(section)) => format!("{section:x}.section"),
        StreamId::Table(Table::Blobs(volume)) => format!("{volume}.volume"),
    }
}

/// Relative to the data directory.
pub fn file_path(id: StreamId, days: Days) -> PathBuf {
    directory(id, days.first.year()).join(file_name(id, days))
}

pub fn parked_directory() -> PathBuf {
    Path::new(CONTROL_DIRECTORY).join("parked")
}

/// Like [`file_path`], or for a file that is `parked` since a stamp.
pub fn path_in_layer(id: StreamId, days: Days, parked: Option<Stamp>) -> PathBuf {
    match parked {
        Some(since) => parked_directory().join(format!("{}/{}.{}", days.first.year(), file_name(id, days), since.0)),
        None => file_path(id, days),
    }
}

pub fn temporary_path(id: StreamId, days: Days) -> PathBuf {
    temporary_beside(&file_path(id, days))
}

pub fn temporary_beside(path: &Path) -> PathBuf {
    path.with_file_name(format!("{TEMPORARY_PREFIX}{}", path.file_name().unwrap_or_default().display()))
}

pub fn is_temporary(name: &str) -> bool {
    name.starts_with(TEMPORARY_PREFIX)
}

/// The inverse of [`file_path`].
pub fn parse_path(path: &Path) -> Option<(StreamId, Days)> {
    let year = year_of(path.iter().next()?.to_str()?).unwrap_or(NO_YEAR);
    parse_name(year, path.file_name()?.to_str()?).filter(|(id, days)| file_path(*id, *days) == path)
}

/// The inverse of [`path_in_layer`], for a parked file.
pub fn parse_parked_path(path: &Path) -> Option<(StreamId, Days, Stamp)> {
    let (year, since) =
        (year_of(path.parent()?.file_name()?.to_str()?)?, Stamp(path.extension()?.to_str()?.parse().ok()?));
    let (id, days) = parse_name(year, path.file_stem()?.to_str()?)?;
    (days.count() == 1 && path_in_layer(id, days, Some(since)) == path).then_some((id, days, since))
}

pub fn marker_name(year: i32) -> String {
    format!("{year}.cold")
}

pub fn marker_year(name: &str) -> Option<i32> {
    name.strip_suffix(".cold")?.parse().ok().filter(|year| marker_name(*year) == name)
}

/// The inverse of [`file_path`], for a name in a directory of `year`.
pub fn parse_name(year: i32, name: &str) -> Option<(StreamId, Days)> {
    let (id, days) = if let Some(stem) = name.strip_suffix(".data") {
        let mut parts = stem.rsplitn(3, '.');
        let day = Day::of_year(year, parts.next()?.parse::<u32>().ok()?.checked_add(1)?)?;
        (parts.nth(1)?.parse().ok()?, Days::only(day))
    } else if let Some((number, kind @ ("section" | "volume"))) = name.split_once('.') {
        let id = format!("@{}/{number}", if kind == "section" { LINES } else { BLOBS }).parse().ok()?;
        (id, Days::only(Scheme::NO_TIME.day()))
    } else {
        let mut parts = name.split('_');
        let id = match parts.next()? {
            TSTORAGE => StreamId::Table(Table::TStorage),
            uuid => uuid.parse().ok()?,
        };
        let mut day = || Day::of_year(year, parts.next()?.parse().ok()?);
        (id, Days { first: day()?, last: day()? })
    };
    (days.first <= days.last && file_name(id, days) == name).then_some((id, days))
}

/// Whether one file may hold all of `days`.
pub fn fits_one_file(id: StreamId, days: Days, max_days_per_file: u32) -> bool {
    let most = if matches!(id, StreamId::Channel(_)) { 1 } else { max_days_per_file };
    days.count() <= most && days.first.year() == days.last.year()
}

/// The year whose directory has this name.
pub fn year_of(name: &str) -> Option<i32> {
    let storable = Time::STORABLE.start.day().year()..Time::STORABLE.end.day().year();
    name.parse().ok().filter(|year| storable.contains(year) && name.len() == 4)
}

pub fn year_window(year: i32) -> Window {
    Days::of_year(year).map_or(Window::new(Time::MAX, Time::MAX), Days::window)
}

/// What a walk comes across.
pub enum Found {
    File(StreamId),
    /// Left by a rewrite, or being written by one.
    Temporary(PathBuf),
    /// It has the name of an archive file, but lies where no read looks for it.
    Misplaced(PathBuf),
    Unreadable(Error),
    /// A volume whose directory cannot be read. It concerns no other stream.
    OutOfReach(StreamId),
}

/// Visits everything in `year`, for as long as `visit` succeeds.
pub fn walk(volume: &Volume, root: &Path, year: i32, visit: &mut dyn FnMut(Found) -> Result<()>) -> Result<()> {
    /// `YEAR/NET/STA/CHA`.
    const DEEPEST: usize = 4;
    let mut pending = vec![(PathBuf::from(year.to_string()), 1)];
    while let Some((here, depth)) = pending.pop() {
        let names = match volume.list(&root.join(&here)) {
            Ok(Some(names)) => names,
            Ok(None) => continue,
            // Such as lost+found.
            Err(_) if !may_hold_streams(&here) => continue,
            Err(error) => {
                visit(Found::Unreadable(error))?;
                continue;
            }
        };
        for name in names {
            match classify(root, &here, year, &name) {
                Some(found) => visit(found)?,
                // So `mv` leaves a year that is moved back to where its name is taken.
                None if here.as_os_str() == &*name => pending.push((here.join(name), depth)),
                None if depth < DEEPEST && !name.contains('.') => pending.push((here.join(name), depth + 1)),
                None => {}
            }
        }
    }
    Ok(())
}

/// Whether some stream's files would lie in or below this directory of a year.
fn may_hold_streams(directory: &Path) -> bool {
    directory.iter().all(|name| name.to_str().is_some_and(|name| Channel::new("", "", "", name).is_ok()))
}

/// Like [`walk`], for the files that lie outside the years.
pub fn walk_timeless(volume: &Volume, root: &Path, visit: &mut dyn FnMut(Found) -> Result<()>) -> Result<()> {
    let list = |here: &Path| match volume.list(&root.join(here))? {
        Some(names) => Ok(names),
        None => check_absent(volume, &root.join(here)).map(|()| Vec::new()),
    };
    let volumes = list(BLOBS.as_ref()).or_else(|error| visit(Found::Unreadable(error)).map(|()| Vec::new()))?;
    let volumes = volumes.iter().filter_map(|name| format!("@{BLOBS}/{name}").parse().ok());
    for owner in volumes.map(Some).chain([None]) {
        let here = owner.map_or(LINES.into(), |id| directory(id, NO_YEAR));
        match (list(&here), owner) {
            (Ok(names), _) => {
                names.iter().filter_map(|name| classify(root, &here, NO_YEAR, name)).try_for_each(&mut *visit)?
            }
            (Err(_), Some(id)) => visit(Found::OutOfReach(id))?,
            (Err(error), None) => visit(Found::Unreadable(error))?,
        }
    }
    Ok(())
}

pub fn has_timeless(volume: &Volume, root: &Path) -> bool {
    ![LINES, BLOBS].into_iter().all(|name| matches!(volume.stat(&root.join(name)), Ok(None)))
}

/// Of a directory outside the years that cannot be listed. A link to a disk that is away must not pass for no data.
pub fn check_absent(volume: &Volume, directory: &Path) -> Result<()> {
    let (Some(parent), Some(name)) = (directory.parent(), directory.file_name()) else { return Ok(()) };
    match volume.list(parent)? {
        Some(names) if names.iter().any(|other| **other == *name) && volume.stat(directory)?.is_none() => {
            Err(Error::io("reach this directory", directory, std::io::Error::other("it is a link that leads nowhere")))
        }
        Some(_) => Ok(()),
        None => check_absent(volume, parent),
    }
}

fn classify(root: &Path, here: &Path, year: i32, name: &str) -> Option<Found> {
    match parse_name(year, name) {
        Some((id, _)) if directory(id, year) == here => Some(Found::File(id)),
        Some(_) => Some(Found::Misplaced(root.join(here).join(name))),
        None => is_temporary(name).then(|| Found::Temporary(root.join(here).join(name))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn days(year: i32, first: u32, last: u32) -> Days {
        Days { first: Day::of_year(year, first).unwrap(), last: Day::of_year(year, last).unwrap() }
    }

    #[test]
    fn names_are_as_specified_and_parse_back() {
        let uuid = "b731a7d0-774b-012f-582a-482a14096e91";
        for (id, days, path) in [
            (uuid, days(2012, 3, 6), format!("2012/b7/31/{uuid}_003_006")),
            ("II.BFO.00.BHZ", days(2021, 1, 1), "2021/II/BFO/BHZ/II.BFO.00.BHZ.2021.000.data".into()),
            (".BFO..BHZ", days(2020, 366, 366), "2020/--/BFO/BHZ/.BFO..BHZ.2020.365.data".into()),
        ] {
            let id = id.parse().unwrap();
            assert_eq!(file_path(id, days), Path::new(&path));
            assert_eq!(parse_name(days.first.year(), path.rsplit('/').next().unwrap()), Some((id, days)));
        }
    }

    #[test]
    fn other_names_are_not_archive_files() {
        let uuid = "b731a7d0-774b-012f-582a-482a14096e91";
        for suffix in ["_006_003", "_003_006_1", "_3_6", "_000_001", "_003_366", "_003_006.bak"] {
            assert_eq!(parse_name(2021, &format!("{uuid}{suffix}")), None, "{suffix}");
        }
        assert_eq!(parse_name(2021, "II.BFO.00.BHZ.2020.000.data"), None);
    }
}
