//! What another archive has acknowledged and not yet filed: its journal, and its parked files.

use std::path::{Path, PathBuf};

use super::items::Batch;
use super::{Feed, ImportOptions, Place};
use crate::archive::{Unfiled, archive_around, read_unfiled};
use crate::model::{Error, IoContext, Result, Table};

/// Imports the journal's records that belong in `directory`, if that is an archive or a part of one. Returns the parked
/// files that do, and whether there was anything in the journal.
pub(super) fn import(directory: &Path, options: &ImportOptions, feed: &mut Feed) -> Result<(Vec<PathBuf>, bool)> {
    let part = std::path::absolute(directory).during("open", directory)?;
    let Some(root) = archive_around(&part) else { return Ok((Vec::new(), false)) };
    let (mut parked, mut has_records) = (Vec::new(), false);
    read_unfiled(root, &part, &mut |unfiled| {
        has_records |= matches!(unfiled, Unfiled::Packets(..) | Unfiled::Items(Table::TStorage, _));
        match unfiled {
            Unfiled::Packets(stream, packets) => feed.packets(options.stream.as_ref().unwrap_or(&stream), packets)?,
            Unfiled::Items(Table::TStorage, items) => {
                let mut batch = Batch::of(Table::TStorage);
                items.into_iter().try_for_each(|item| batch.add(item, feed))?;
                batch.hand_over(feed)?;
            }
            Unfiled::Items(table, _) => {
                let advice =
                    "lines and blobs are not imported; run \"riffstore flush\" on that archive before moving them";
                feed.skip(directory, Place::File, format!("its journal has items of {table}: {advice}"));
            }
            Unfiled::Parked(path) => parked.push(path),
            Unfiled::Damage(Error::Damaged { path, offset, problem }) => feed.skip(&path, Place::Byte(offset), problem),
            Unfiled::Damage(other) => feed.skip(directory, Place::File, other.to_string()),
        }
        Ok(())
    })?;
    Ok((parked, has_records))
}
