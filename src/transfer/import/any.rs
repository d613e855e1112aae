//! A whole file as one ANY packet.

use super::{Feed, ImportOptions, Input};
use crate::model::{Any, Error, Packet, Result};

pub(super) fn import(input: &Input, options: &ImportOptions, feed: &mut Feed) -> Result<()> {
    let (Some(content_type), Some(stream), Some(start)) = (options.content_type, &options.stream, options.start) else {
        return Err(Error::invalid("to store a file as it is, give --type, --stream and --start"));
    };
    let (start, end) = (start.time(), options.end.unwrap_or(start).time());
    Packet::check_whole_record(start, end, usize::try_from(input.len()).unwrap_or(usize::MAX))?;
    let packet = Any::new(content_type, start, end, input.head(input.len())?)?;
    feed.packets(stream, vec![Packet::Any(packet)])
}
