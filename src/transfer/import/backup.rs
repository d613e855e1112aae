//! Backups of TStorage records. All that is sound is imported, and all that is not is reported.

use bytes::Bytes;

use super::items::Batch;
use super::{Feed, Input, Place};
use crate::format::backup::{self, Chunk};
use crate::format::{Cursor, meter};
use crate::model::{Error, Item, Result, Table};

pub(super) fn import(input: &Input, feed: &mut Feed) -> Result<()> {
    let (path, file) = (input.path(), input.mapped()?.first(input.len()));
    let (mut batch, mut found, mut declared) = (Batch::of(Table::TStorage), 0, None);
    for (offset, chunk) in backup::chunks(&file) {
        let place = Place::Byte(offset as u64);
        let mut records = match chunk {
            Ok(Chunk::Records(records)) => Cursor::new(records),
            Ok(Chunk::Newer(version)) => return Err(Error::NewerFormat { path: path.to_owned(), version }),
            Ok(Chunk::Opening { .. }) => continue,
            Ok(Chunk::Closing(count)) => {
                declared = Some(count);
                continue;
            }
            Err(problem) => {
                feed.skip(path, place, problem.to_string());
                continue;
            }
        };
        while !records.rest().is_empty() {
            let record = meter::take_record(&mut records);
            let Ok((key, payload)) = record.inspect_err(|problem| feed.skip(path, place, problem.to_string())) else {
                break;
            };
            let (item_key, value) = (Bytes::copy_from_slice(&key.item_key()), Some(file.slice_ref(payload)));
            batch.add(Item { key: item_key, stamp: key.stamp(), value }, feed)?;
            found += 1;
        }
        feed.progress_to(offset as u64);
    }
    batch.hand_over(feed)?;
    match declared {
        Some(declared) if declared == found => {}
        Some(declared) => {
            feed.skip(path, Place::File, format!("only {found} of the backup's {declared} records are sound"))
        }
        None => feed.skip(
            path,
            Place::File,
            format!("the backup has no end: all but {found} of its records may be missing"),
        ),
    }
    Ok(())
}
