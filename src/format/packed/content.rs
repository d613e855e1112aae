//! The back of a pack: the members' headers, their samples, and what else it takes to get their bytes back.

use bytes::Bytes;

use super::body::Body;
use super::{Listed, MAX_BYTES, column, patches, predict};
use crate::format::mseed::{self, ByteOrder};
use crate::format::{Block, Cursor, Decoded, Format, Put};
use crate::model::{Malformed, Sample};

const MAX_HEADER_BYTES: usize = 4096;

/// A block that can be packed, taken apart.
pub struct Dissected {
    pub block: Block,
    header_bytes: usize,
    body: Body,
    samples: Vec<i32>,
}

impl Dissected {
    /// `None` unless the block holds integers of up to 32 bits.
    pub fn of(block: &Block) -> Option<Self> {
        let (header_bytes, body, samples) = match block.summary.format {
            Format::MiniSeed { .. } => {
                let mseed::Integers { offset, encoding, order, samples } = mseed::integers(&block.payload)?;
                (offset, Body::of(encoding, order)?, samples)
            }
            Format::Raw { sample_type, .. } => {
                let raw = block.raw()?;
                let integer = |index| match raw.sample(index)? {
                    Sample::Int(whole) => i32::try_from(whole).ok(),
                    _ => None,
                };
                let samples = (0..raw.len()).map(integer).collect::<Option<_>>()?;
                (0, Body::Integers { bytes: sample_type.size(), order: ByteOrder::Little }, samples)
            }
            _ => return None,
        };
        let is_plain = header_bytes <= MAX_HEADER_BYTES;
        (is_plain && !samples.is_empty() && samples.len() == block.summary.count as usize).then(|| Self {
            block: block.clone(),
            header_bytes,
            body,
            samples,
        })
    }
}

pub fn encode(members: &[Dissected], out: &mut Vec<u8>) -> Option<()> {
    let (mut original, mut rebuilt, mut samples) = (Vec::new(), Vec::new(), Vec::<i32>::new());
    let (mut headers, mut jumps, mut shortfalls) = (Vec::new(), Vec::new(), Vec::new());
    for member in members {
        let (header, stored) = member.block.payload.split_at_checked(member.header_bytes)?;
        let last = samples.last().copied().unwrap_or(0);
        let (counts, previous) = match member.body {
            Body::Steim(steim) => {
                let (counts, first_difference) = steim.survey(stored);
                (counts, member.samples.first()?.wrapping_sub(first_difference))
            }
            Body::Integers { .. } => (Vec::new(), last),
        };
        let mut counts = counts.into_iter().map(usize::from);
        member.body.write(previous, &member.samples, extend(&mut rebuilt, header, stored.len()), |most| {
            let count = counts.next().unwrap_or(most);
            shortfalls.push((most.wrapping_sub(count) % 8) as i32);
            count
        });
        headers.push(header);
        jumps.push(i64::from(previous.wrapping_sub(last)));
        samples.extend_from_slice(&member.samples);
        original.extend_from_slice(&member.block.payload);
    }
    column::put(headers.iter().map(|header| header.len() as i64), out);
    column::put(members.iter().map(|member| member.body.code()), out);
    column::put(jumps.into_iter(), out);
    column::put_rows(&headers, out);
    predict::encode(&samples, out)?;
    out.put_varint(shortfalls.len() as u64);
    predict::put_numbers(&shortfalls, out)?;
    patches::put(&rebuilt, &original, out);
    Some(())
}

/// The payloads of `members`, whose sizes the directory has bounded.
pub fn decode(members: &[Listed], content: &[u8]) -> Decoded<Vec<Bytes>> {
    let mut cursor = Cursor::new(content);
    let table = column::read_table::<3>(&mut cursor, members.len())?;
    let header_bytes = |(member, [bytes, ..]): (&Listed, &[i64; 3])| {
        let bytes = Some(column::narrow(*bytes)?).filter(|bytes| *bytes <= MAX_HEADER_BYTES.min(member.len as usize));
        bytes.ok_or_else(|| Malformed::new("a header in a pack is too long"))
    };
    let lengths = members.iter().zip(&table).map(header_bytes).collect::<Decoded<Vec<usize>>>()?;
    let headers = column::read_rows(&mut cursor, &lengths)?;
    let samples = predict::decode(&mut cursor, members.iter().map(|member| member.summary.count as usize).sum())?;
    let words = cursor.varint()?;
    if words > MAX_BYTES / 4 {
        return Err(Malformed::new(format!("a pack claims {words} Steim words")));
    }
    let mut shortfalls = predict::read_numbers(cursor.counted()?, words)?.into_iter();

    let mut rebuilt = Vec::with_capacity(members.iter().map(|member| member.len as usize).sum());
    let (mut samples, mut last) = (samples.as_slice(), 0_i32);
    for ((member, header), [_, code, jump]) in members.iter().zip(&headers).zip(table) {
        let own = samples.split_off(..member.summary.count as usize).unwrap_or_default();
        let stored = extend(&mut rebuilt, header, member.len as usize - header.len());
        let choose = |most: usize| most.wrapping_sub(shortfalls.next().unwrap_or(0) as usize) % 8;
        Body::from_code(code)?.write(last.wrapping_add(column::narrow(jump)?), own, stored, choose);
        last = own.last().copied().unwrap_or(last);
    }
    patches::apply(cursor, &mut rebuilt)?;

    let mut rebuilt = Bytes::from(rebuilt);
    let checked = |member: &Listed| {
        let payload = Some(rebuilt.split_to(member.len as usize)).filter(|bytes| crc32fast::hash(bytes) == member.crc);
        payload.ok_or_else(|| Malformed::new("a block in a pack fails its checksum"))
    };
    members.iter().map(checked).collect()
}

/// Appends `header` and `zeros`, and returns the latter.
fn extend<'a>(bytes: &'a mut Vec<u8>, header: &[u8], zeros: usize) -> &'a mut [u8] {
    bytes.extend_from_slice(header);
    let start = bytes.len();
    bytes.resize(start + zeros, 0);
    bytes.split_at_mut(start).1
}
