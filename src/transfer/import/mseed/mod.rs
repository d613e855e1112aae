//! miniSEED files. Each record goes to the channel that its own header names.
//!
//! A file is read twice. The scan notes only where the records of each channel and day lie, and a day is fetched when
//! it seems complete. So an archive file is written once, in little memory, however the input is multiplexed.

mod backlog;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::ops::Range;
use std::rc::Rc;

pub(super) use self::backlog::Backlog;
use super::{Feed, ImportOptions, Input, Place};
use crate::format::mseed::{Damage, Scanned, Scanner, Skipped};
use crate::model::{IoContext, Result, StreamId};

/// Small enough to stay in the processor's cache.
const PIECE_BYTES: u64 = 256 << 10;
/// How far into a file of no known format a record is looked for.
const SEARCH_BYTES: u64 = 64 << 10;

/// Whether a record lies near the start, as in a file whose first records are damaged.
pub(super) fn has_early_record(input: &Input, options: &ImportOptions) -> Result<bool> {
    let mut scanner = Scanner::renaming(&options.renamings);
    scanner.push(input.head(SEARCH_BYTES)?.into());
    scanner.finish();
    Ok(scanner.any(|found| matches!(found, Scanned::Record { .. })))
}

/// Whether the bytes begin with a record once that has other codes.
fn lacks_only_valid_codes(input: &Input, range: Range<u64>) -> bool {
    let (Ok(any), Ok(bytes)) = ("*.*.*.*=XX.X.00.XXX".parse(), input.gather([range].into_iter())) else { return false };
    let mut scanner = Scanner::renaming(&[any]);
    scanner.push(bytes.into());
    scanner.finish();
    matches!(scanner.next(), Some(Scanned::Record { .. }))
}

/// Reports what is no record, and leaves the records to `backlog`.
pub(super) fn import(input: &Rc<Input>, options: &ImportOptions, backlog: &mut Backlog, feed: &mut Feed) -> Result<()> {
    let (path, mut reader, mut scanner) = (input.path(), input.open()?, Scanner::renaming(feed.renamings()));
    let (mut bytes_read, mut unwanted, mut first_unwanted) = (0, 0_u64, None);
    let wanted = options.stream.as_ref();
    loop {
        let mut piece = Vec::with_capacity(PIECE_BYTES.min(input.len() - bytes_read) as usize);
        let length = reader.by_ref().take(PIECE_BYTES).read_to_end(&mut piece).during("read", path)?;
        bytes_read += length as u64;
        match length {
            0 => scanner.finish(),
            _ => scanner.push(piece.into()),
        }
        while let Some(found) = scanner.next() {
            match found {
                Scanned::Record { record, .. }
                    if wanted.is_some_and(|s| s.id() != StreamId::Channel(record.channel)) =>
                {
                    unwanted += 1;
                    first_unwanted.get_or_insert(record.channel);
                }
                Scanned::Record { offset, record } => backlog.add(input, offset..scanner.offset(), &record, feed)?,
                Scanned::Damage(Damage { offset, length, problem }) => {
                    let mendable = lacks_only_valid_codes(input, offset..offset + length.min(SEARCH_BYTES));
                    let advice = if mendable { "; --rename keeps such records under other codes" } else { "" };
                    feed.skip(path, Place::Byte(offset), format!("{problem}; skipped {length} bytes{advice}"));
                }
                Scanned::TornTail(Damage { offset, length, .. }) => {
                    let reason = format!("the file ends {length} bytes into a record; if it grows, import it again");
                    feed.skip(path, Place::Byte(offset), reason);
                }
            }
        }
        feed.progress_to(bytes_read);
        if length == 0 {
            break;
        }
    }
    if let (Some(wanted), Some(other)) = (wanted, first_unwanted) {
        let reason = format!(
            "the records that are not of {wanted} are left out ({unwanted}, the first of {other}); \
             miniSEED names its own channels, so leave out --stream"
        );
        feed.skip(path, Place::File, reason);
    }
    let Skipped { noise_records, control_headers, bytes } = scanner.skipped();
    if bytes > 0 {
        let counts = format!("noise records: {noise_records}, SEED control headers: {control_headers}");
        feed.note(path, &format!("passed over {bytes} bytes without data ({counts})"));
    }
    Ok(())
}
