//! Puts the checksums of a mutated input right, so that the fuzzer reaches the code behind them.

use std::path::Path;

use riffstore::internals::format::journal::{FRAME_HEADER_BYTES, FrameHeader, SEGMENT_HEADER_BYTES, SegmentHeader};
use riffstore::internals::format::{
    BPT, ChunkHeader, Cursor, DATA, Entry, HEAD, KEYED, META, MINISEED, Meta, PACKED, POINTS, Page, PageRef, XTRA,
    continue_crc, control,
};

fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// Makes the last four bytes the CRC of the others.
fn trailing_crc(bytes: &mut [u8]) -> Option<()> {
    let (checked, crc) = bytes.split_last_chunk_mut()?;
    *crc = crc32fast::hash(checked).to_le_bytes();
    Some(())
}

/// Makes the first four bytes the CRC of the others.
fn leading_crc(bytes: &mut [u8]) -> Option<()> {
    let (crc, checked) = bytes.split_first_chunk_mut()?;
    *crc = crc32fast::hash(checked).to_le_bytes();
    Some(())
}

/// Records in the frame of a control file, one after the other.
pub fn control_records(mut bytes: &mut [u8]) {
    while let Some(len) = u32_at(bytes, 10)
        && let Some(record) = bytes.split_off_mut(..len as usize + control::OVERHEAD_BYTES)
    {
        trailing_crc(record);
    }
}

/// Goes through the chunks from the front, as each checksum is of something earlier in the file.
pub fn archive_file(file: &mut Vec<u8>) {
    let (mut rest, mut packet_type) = (&std::mem::take(file)[..], 0);
    while let Some(size) = u32_at(rest, 4)
        && let Some(chunk) = rest.split_off(..ChunkHeader::BYTES + size as usize)
    {
        let mut chunk = chunk.to_vec();
        let (header, body) = chunk.split_at_mut(ChunkHeader::BYTES);
        match header.first_chunk().copied() {
            Some(HEAD) => packet_type = body.get(2).copied().unwrap_or(0),
            Some(DATA) if [POINTS, PACKED, KEYED].contains(&packet_type) => drop(envelope(body)),
            Some(DATA) if packet_type == MINISEED => drop(miniseed_record(body)),
            Some(XTRA) => drop(leading_crc(body)),
            Some(BPT) => chunk = page(body, file).unwrap_or(chunk),
            Some(META) => chunk = meta(&mut chunk, file).unwrap_or(chunk),
            _ => {}
        }
        file.extend(chunk);
    }
    file.extend(rest);
}

fn envelope(body: &mut [u8]) -> Option<()> {
    let (crc, rest) = body.split_first_chunk_mut()?;
    let (fields, payload) = rest.split_at_checked(8)?;
    *crc = continue_crc(crc32fast::hash(payload), fields).to_le_bytes();
    Some(())
}

fn page(body: &mut [u8], earlier: &[u8]) -> Option<Vec<u8>> {
    leading_crc(body)?;
    let mut chunk = Vec::new();
    match Page::decode(body).ok()?.0 {
        Page::Leaf(mut entries) => {
            link_entries(&mut entries, earlier);
            Page::put(0, &entries, &mut chunk)
        }
        Page::Branch { level, mut children } => {
            children.iter_mut().for_each(|child| link_page(&mut child.page, earlier));
            Page::put(level, &children, &mut chunk)
        }
    };
    Some(chunk)
}

fn meta(chunk: &mut [u8], earlier: &[u8]) -> Option<Vec<u8>> {
    trailing_crc(chunk)?;
    let (offset, mut linked) = (earlier.len() as u64, Vec::new());
    let mut meta = Meta::decode(chunk, offset).ok()?;
    link_entries(&mut meta.tail, earlier);
    link_page(&mut meta.trailer.root, earlier);
    meta.put(offset, &mut linked);
    Some(linked)
}

fn link_entries(entries: &mut [Entry], file: &[u8]) {
    for entry in entries {
        entry.crc = file.get(entry.offset as usize..entry.end_offset() as usize).map_or(entry.crc, crc32fast::hash);
    }
}

fn link_page(page: &mut PageRef, file: &[u8]) {
    page.crc = u32_at(file, (page.offset as usize).saturating_add(ChunkHeader::BYTES)).unwrap_or(page.crc);
}

/// A plan, or a segment with its frames.
pub fn journal(bytes: &mut [u8]) {
    let header_bytes = u32_at(bytes, 10).map_or(0, |len| len as usize + control::OVERHEAD_BYTES);
    bytes.get_mut(..header_bytes).and_then(trailing_crc);
    let Ok(SegmentHeader { salt, .. }) = SegmentHeader::decode(bytes, Path::new("")) else { return };
    let mut offset = SEGMENT_HEADER_BYTES;
    while let Some(Ok(mut header)) = bytes.get(offset..).map(|rest| Cursor::new(rest).layout::<FrameHeader>())
        && let Some(frame) = bytes[offset..].get_mut(..FRAME_HEADER_BYTES + header.body_len as usize)
    {
        let (front, body) = frame.split_at_mut(FRAME_HEADER_BYTES);
        header.body_crc = crc32fast::hash(body);
        front.copy_from_slice(&header.encode(salt, offset as u64));
        offset += frame.len();
    }
}

/// The records of version 3; version 2 has no checksum.
pub fn miniseed(bytes: &mut [u8]) {
    for start in 0..bytes.len() {
        miniseed_record(&mut bytes[start..]);
    }
}

fn miniseed_record(bytes: &mut [u8]) -> Option<()> {
    let fixed: &[u8; 40] = bytes.first_chunk().filter(|fixed| fixed.starts_with(b"MS\x03"))?;
    let extra_bytes = usize::from(u16::from_le_bytes([fixed[34], fixed[35]]));
    let len = fixed.len() + usize::from(fixed[33]) + extra_bytes + u32_at(fixed, 36)? as usize;
    let record = bytes.get_mut(..len)?;
    record[28..32].fill(0);
    let crc = crc32c::crc32c(record);
    record[28..32].copy_from_slice(&crc.to_le_bytes());
    Some(())
}

/// Gives each chunk of a TStorage backup its offset and both checksums.
pub fn tstorage_backup(bytes: &mut [u8]) {
    let mut offset = 0;
    while let Some((header, rest)) = bytes[offset..].split_at_mut_checked(24) {
        let size = (u32::from_le_bytes(header[4..8].try_into().unwrap()) as usize).min(rest.len());
        header[8..16].copy_from_slice(&(offset as u64).to_le_bytes());
        header[16..20].copy_from_slice(&crc32fast::hash(&rest[..size]).to_le_bytes());
        let crc = crc32fast::hash(&header[..20]);
        header[20..].copy_from_slice(&crc.to_le_bytes());
        offset += 24 + size;
    }
}
