//! Archive files: those of CAPS, and those of another riffstore.

use super::items::Batch;
use super::{Feed, ImportOptions, Input, PIECE_POINTS, Place, aside};
use crate::file::{Contents, Group, Mapped, Merge, MergedItems, Piece, Source, mergeable};
use crate::format::{Entry, Format};
use crate::model::{Error, Item, Packet, Points, Result, Revision, Scheme, Stream, StreamId, Table, Time};

const BATCH_BYTES: u64 = 16 << 20;
/// What a packet takes in memory besides its payload, roughly.
const PACKET_BYTES: u64 = 128;
/// The longest SID chunk and a HEAD chunk.
const FIRST_CHUNKS_BYTES: usize = Stream::MAX_LABEL_BYTES + 65;

/// Whether a file that starts with `head` is one. Either of its first two chunks may be damaged.
pub(super) fn is_riff(head: &[u8]) -> bool {
    // A SID chunk is small, so the last bytes of its size tell it from text.
    matches!(head, [b'S', b'I', b'D', b' ' | 0, _, _, 0, 0, ..])
        || memchr::memmem::find(head.get(..FIRST_CHUNKS_BYTES).unwrap_or(head), b"HEAD\x07\0\0\0").is_some()
}

pub(super) fn import(input: &Input, options: &ImportOptions, feed: &mut Feed) -> Result<()> {
    let source = input.mapped()?;
    let contents = Contents::of(&source)?;
    for problem in &contents.problems {
        if let Error::Damaged { offset, problem, .. } = problem {
            feed.skip(input.path(), Place::Byte(*offset), problem);
        }
    }
    contents.losses().for_each(|loss| feed.note(input.path(), &loss));
    let Some(first) = contents.entries.first() else { return Ok(()) };
    let set_aside = aside::Kind::of(input.path()).and_then(aside::Kind::stream);
    if let Format::Keyed { scheme } = first.summary.format {
        let table = match set_aside.map(|id| contents.stream.as_ref().map_or(id, Stream::id)) {
            _ if scheme == Scheme::TStorage => Table::TStorage,
            Some(StreamId::Table(table)) if table.scheme() == scheme => table,
            // Nothing tells which of two archives has the newer blob, nor in which order their lines came.
            _ => {
                return Err(Error::invalid(
                    "lines and blobs are not imported; move their directory into a stopped archive",
                ));
            }
        };
        return import_items(&source, table, contents, feed);
    }
    let mut stream = match options.stream.clone().or(contents.stream).or(set_aside.map(Stream::from)) {
        Some(stream) => stream,
        None => match packet(&source, first)? {
            Packet::MiniSeed(record) => record.channel.into(),
            _ => return Err(Error::invalid("neither a SID chunk nor the file's name tells the stream; give --stream")),
        },
    };
    if let Some(Revision { description, .. }) =
        contents.meta.and_then(|meta| meta.description).filter(|_| options.stream.is_none())
    {
        // A renaming goes by the name that listings show.
        stream = stream.named(description.name.as_deref());
        feed.describe(&stream, &description)?;
    }
    let (runs, mut others): (Vec<_>, Vec<_>) =
        contents.entries.into_iter().partition(|entry| entry.summary.format == Format::Points);
    // Where samples overlap the first write wins, so they go in the order in which they were written.
    others.sort_by_key(|entry| entry.offset);
    import_blocks(&source, &others, &stream, feed)?;
    import_runs(&source, &runs, &stream, feed)
}

fn import_items(source: &Mapped, table: Table, contents: Contents, feed: &mut Feed) -> Result<()> {
    // A blob that is lost counts as deleted: what it had replaced must not come back.
    let lost = contents.lost_groups.into_iter().filter(|_| table.scheme() == Scheme::Blobs).map(|entry| (entry, false));
    let mut entries: Vec<_> = contents.entries.into_iter().map(|entry| (entry, true)).chain(lost).collect();
    entries.sort_by(|(left, _), (right, _)| left.sort_key().cmp(&right.sort_key()));
    let groups = entries.into_iter().map(|(entry, is_kept)| match is_kept {
        true => Group::read(source, entry),
        false => Ok(Group::for_lost(entry.summary.keys, entry.offset)),
    });
    feed.begin_items();
    let mut batch = Batch::of(table);
    let mut items =
        MergedItems::new(table.scheme(), groups).filter(|item| !matches!(item, Ok(Item { value: None, .. })));
    items.try_for_each(|item| batch.add(item?, feed))?;
    batch.hand_over(feed)
}

fn packet(source: &Mapped, entry: &Entry) -> Result<Packet> {
    source.block(entry.clone())?.packet().map_err(|problem| source.damaged(entry.offset, problem))
}

fn import_blocks(source: &Mapped, entries: &[Entry], stream: &Stream, feed: &mut Feed) -> Result<()> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for (position, entry) in entries.iter().enumerate() {
        batch.push(packet(source, entry)?);
        bytes += u64::from(entry.len) + PACKET_BYTES;
        if entries.get(position + 1).is_none_or(|next| bytes + u64::from(next.len) > BATCH_BYTES) {
            feed.packets(stream, std::mem::take(&mut batch))?;
            feed.progress_to(entry.end_offset());
            bytes = 0;
        }
    }
    Ok(())
}

/// A sink drops the points that an earlier packet brought, so those that share a time must share a packet.
fn import_runs(source: &Mapped, runs: &[Entry], stream: &Stream, feed: &mut Feed) -> Result<()> {
    let pieces = runs.iter().map(|entry| mergeable(source, entry.clone()));
    let mut held = Points::default();
    let mut hand_over_before = |held: &mut Points, time: Time| {
        let count = held.times().partition_point(|held| *held < time);
        if count == 0 {
            return Ok(());
        }
        let (due, rest) = (held.slice(0..count), held.slice(count..held.len()));
        *held = rest;
        feed.packets(stream, vec![due.into()])
    };
    for piece in Merge::new(pieces) {
        let piece = piece?;
        let Piece::Points(points, _) = &piece else { continue };
        let would_widen = std::mem::discriminant(held.values()) != std::mem::discriminant(points.values());
        if would_widen || held.len() + points.len() + held.text_bytes() / 16 > PIECE_POINTS {
            hand_over_before(&mut held, piece.start())?;
        }
        held.append(points);
    }
    hand_over_before(&mut held, Time::MAX)
}

#[cfg(test)]
mod tests;
