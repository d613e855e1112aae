//! The names of the files that `repair` sets aside: the original's, a dot and a number.

use std::path::Path;

use crate::model::{StreamId, Table};

/// What a file was before it was set aside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// An archive file of this stream.
    Data(StreamId),
    /// A segment of the journal.
    Journal,
    /// The plan or the ceiling of the stamps.
    Bookkeeping,
}

impl Kind {
    pub fn of(path: &Path) -> Option<Self> {
        split(path.file_name()?.to_str()?).map(|(_, kind)| kind)
    }

    pub fn stream(self) -> Option<StreamId> {
        if let Self::Data(id) = self { Some(id) } else { None }
    }

    fn of_original(name: &str) -> Option<Self> {
        let id = match name.rsplit_once('.') {
            Some((dated, "data")) => StreamId::Channel(dated.rsplitn(3, '.').nth(2)?.parse().ok()?),
            Some((section, "section")) => format!("@lines/{section}").parse().ok()?,
            Some((volume, "volume")) => format!("@blobs/{volume}").parse().ok()?,
            Some(_) => return None,
            None if matches!(name, "plan" | "stamp") => return Some(Self::Bookkeeping),
            None if name.len() == 10 && is_number(name) => return Some(Self::Journal),
            None => {
                match name.split_once('_').filter(|(_, days)| days.contains('_') && days.split('_').all(is_number))? {
                    ("tstorage", _) => StreamId::Table(Table::TStorage),
                    (uuid, _) => uuid.parse().ok()?,
                }
            }
        };
        Some(Self::Data(id))
    }
}

/// The name that a file had before it was set aside, if it was.
pub(super) fn original_name(name: &str) -> Option<&str> {
    split(name).map(|(original, _)| original)
}

/// Whether `path` lies where `repair` has put it.
pub(super) fn is_in_its_directory(path: &Path) -> bool {
    std::path::absolute(path).is_ok_and(|path| path.parent().is_some_and(|parent| parent.ends_with("damaged")))
}

fn split(name: &str) -> Option<(&str, Kind)> {
    let (original, _) = name.rsplit_once('.').filter(|(_, number)| is_number(number))?;
    Some((original, Kind::of_original(original)?))
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
