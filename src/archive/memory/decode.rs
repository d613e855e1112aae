//! Decoding blocks that have passed their checksum, wherever they lie.

use crate::file::Group;
use crate::format::Block;
use crate::model::{Error, Malformed, Packet, Result, Selection, StreamId, Time};

/// Added to the position of a buffered block to give its number of arrival, which is after that of any block in a file.
pub const BUFFERED_ARRIVAL: u64 = 1 << 63;

pub fn decode(id: StreamId, block: &Block) -> Result<Packet> {
    block.packet().map_err(|problem| unreadable(id, block.summary.start, &problem))
}

/// The error for a block that passed its checksum but cannot be decoded.
pub fn unreadable(id: StreamId, start: Time, problem: &Malformed) -> Error {
    Error::internal(format!("{id} at {start}: {problem}; run \"riffstore verify\""))
}

/// `blocks` are in order of arrival.
pub fn buffered_groups(id: StreamId, blocks: Vec<Block>, selection: Selection) -> impl Iterator<Item = Result<Group>> {
    let mut numbered: Vec<(u64, Block)> = (BUFFERED_ARRIVAL..).zip(blocks).collect();
    numbered.sort_by(|(_, left), (_, right)| left.summary.keys.rank().cmp(&right.summary.keys.rank()));
    numbered.into_iter().map(move |(arrival, block)| {
        let start = block.summary.start;
        Group::of(block, arrival, &selection).map_err(|problem| unreadable(id, start, &problem))
    })
}
