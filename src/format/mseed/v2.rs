//! The header of version 2 (SEED 2.4, chapter 8): 48 fixed bytes and a chain of blockettes.

use std::ops::RangeInclusive;

use super::calendar::Calendar;
use super::header::{Encoding, Header, Payload};
use super::order::ByteOrder;
use crate::model::{Channel, Malformed, NANOS_PER_MICRO};

pub const FIXED_BYTES: usize = 48;
/// The quality letters, in the order of the publication versions 1 to 4.
pub const QUALITIES: [u8; 4] = *b"RDQM";
/// The unit of the start time's fraction and of the time correction.
pub const NANOS_PER_TICK: i64 = 100_000;
/// The activity flag that says that the start time includes the time correction.
pub const CORRECTION_APPLIED: u8 = 0x02;
/// Records have 64 bytes to 1 MiB.
pub const LENGTH_EXPONENTS: RangeInclusive<u8> = 6..=20;

pub const RATE_BLOCKETTE: u16 = 100;
pub const FORMAT_BLOCKETTE: u16 = 1000;
pub const TIMING_BLOCKETTE: u16 = 1001;
/// No blockette is shorter, and all that is read of those three lies within.
const BLOCKETTE_BYTES: usize = 8;

/// Where the fields of the fixed header are.
mod at {
    pub const QUALITY: usize = 6;
    pub const CODES: usize = 8;
    pub const YEAR: usize = 20;
    pub const DAY: usize = 22;
    pub const CLOCK: usize = 24;
    pub const TICKS: usize = 28;
    pub const SAMPLE_COUNT: usize = 30;
    pub const RATE_FACTOR: usize = 32;
    pub const RATE_MULTIPLIER: usize = 34;
    pub const FLAGS: usize = 36;
    pub const CORRECTION: usize = 40;
    pub const DATA_OFFSET: usize = 44;
    pub const FIRST_BLOCKETTE: usize = 46;
}

/// Bytes that start with a fixed header.
#[derive(Clone, Copy)]
pub struct Fixed<'a> {
    bytes: &'a [u8],
    head: &'a [u8; FIXED_BYTES],
    pub order: ByteOrder,
}

/// Why a chain of blockettes cannot be followed to its end.
#[derive(Clone, Copy)]
pub enum BrokenChain {
    /// It goes on after the bytes given; this many would hold the next blockette.
    Beyond(usize),
    /// It runs in a circle, or into the fixed header.
    Tangled,
}

impl<'a> Fixed<'a> {
    /// Version 2 has no signature: a header is known by its sequence number, quality letter and a possible time.
    #[inline]
    pub fn recognise(bytes: &'a [u8]) -> Option<Self> {
        let head = bytes.first_chunk::<FIXED_BYTES>()?;
        let [sequence @ .., quality, reserved] = *head.first_chunk::<8>()?;
        let plausible = matches!(reserved, b' ' | 0)
            && QUALITIES.contains(&quality)
            && sequence.iter().all(|byte| matches!(byte, b'0'..=b'9' | b' ' | 0))
            && Calendar::is_clock(ByteOrder::Big.field(head, at::CLOCK));
        if !plausible {
            return None;
        }
        let is_dated = |order: ByteOrder| Calendar::is_date(order.u16(head, at::YEAR), order.u16(head, at::DAY));
        // A few dates, such as 2056-001, are possible both ways round. Offsets are small only the right way round.
        let offsets = |order: ByteOrder| {
            [at::FIRST_BLOCKETTE, at::DATA_OFFSET].map(|field| order.u16(head, field).wrapping_sub(FIXED_BYTES as u16))
        };
        let order = match (is_dated(ByteOrder::Big), is_dated(ByteOrder::Little)) {
            (false, false) => return None,
            (true, true) if offsets(ByteOrder::Little) < offsets(ByteOrder::Big) => ByteOrder::Little,
            (true, _) => ByteOrder::Big,
            (false, true) => ByteOrder::Little,
        };
        Some(Self { bytes, head, order })
    }

    /// The type and offset of each blockette.
    pub fn blockettes(self) -> impl Iterator<Item = Result<(u16, usize), BrokenChain>> {
        let mut next = self.order.u16(self.head, at::FIRST_BLOCKETTE);
        // The header counts blockettes in one byte. That count is often wrong, but no chain is longer.
        // Not `0..=u8::MAX`: a nightly compiler (1.97) dropped the test for its last value, and the loop never ended.
        (0_u32..).map_while(move |seen| {
            let offset = usize::from(std::mem::take(&mut next));
            Some(match offset {
                0 => return None,
                _ if offset < FIXED_BYTES || seen == u32::from(u8::MAX) => Err(BrokenChain::Tangled),
                _ if offset + BLOCKETTE_BYTES > self.bytes.len() => Err(BrokenChain::Beyond(offset + BLOCKETTE_BYTES)),
                _ => {
                    next = self.order.u16(self.bytes, offset + 2);
                    Ok((self.order.u16(self.bytes, offset), offset))
                }
            })
        })
    }

    /// The first four bytes of content of the blockette at `offset`.
    pub fn content(self, offset: usize) -> [u8; 4] {
        ByteOrder::Big.field(self.bytes, offset + 4)
    }

    /// The activity, I/O and data quality flags.
    pub fn flags(self) -> [u8; 3] {
        ByteOrder::Big.field(self.head, at::FLAGS)
    }

    pub fn correction_ticks(self) -> i32 {
        i32::from_be_bytes(self.order.field(self.head, at::CORRECTION))
    }

    /// The rate factor and multiplier.
    pub fn nominal_rate(self) -> [i16; 2] {
        [at::RATE_FACTOR, at::RATE_MULTIPLIER].map(|field| i16::from_be_bytes(self.order.field(self.head, field)))
    }

    /// Network, station, location and channel, padded with blanks.
    pub fn raw_codes(self) -> [Vec<u8>; 4] {
        let codes: [u8; 12] = ByteOrder::Big.field(self.head, at::CODES);
        let codes = codes.map(|byte| if byte == 0 { b' ' } else { byte });
        [10..12, 0..5, 5..7, 7..10].map(|range| codes.get(range).unwrap_or_default().to_vec())
    }

    /// The record with another start in its header. Its corrections stay.
    pub fn with_start(self, start: Calendar) -> Vec<u8> {
        let word = |value: u16| if self.order == ByteOrder::Big { value.to_be_bytes() } else { value.to_le_bytes() };
        let mut record = self.bytes.to_vec();
        overwrite(&mut record, at::YEAR, &[&word(start.year)[..], &word(start.day), &start.clock].concat());
        overwrite(&mut record, at::TICKS, &word((i64::from(start.nanos) / NANOS_PER_TICK) as u16));
        record
    }

    pub fn calendar(self) -> Calendar {
        Calendar {
            year: self.order.u16(self.head, at::YEAR),
            day: self.order.u16(self.head, at::DAY),
            clock: ByteOrder::Big.field(self.head, at::CLOCK),
            nanos: u32::from(self.order.u16(self.head, at::TICKS)).saturating_mul(NANOS_PER_TICK as u32),
        }
    }

    fn channel(self) -> Result<Channel, Malformed> {
        let codes: [u8; 12] = ByteOrder::Big.field(self.head, at::CODES);
        let padded_with_blanks = codes.map(|byte| if byte == 0 { b' ' } else { byte });
        let text = str::from_utf8(&padded_with_blanks).unwrap_or_default();
        match [10..12, 0..5, 5..7, 7..10].map(|range| text.get(range)) {
            [Some(network), Some(station), Some(location), Some(channel)] => {
                Ok(Channel::new(network, station, location, channel)?)
            }
            _ => Err(Malformed::new(format!("the codes \"{}\" are not ASCII", codes.escape_ascii()))),
        }
    }
}

/// The record length that blockette 1000 gives.
pub fn stated_length([_, _, exponent, _]: [u8; 4]) -> Result<usize, Malformed> {
    if !LENGTH_EXPONENTS.contains(&exponent) {
        return Err(Malformed::new(format!("blockette 1000 gives an impossible record length of 2^{exponent} bytes")));
    }
    Ok(1 << exponent)
}

/// Samples per second. A negative factor or multiplier divides.
pub fn nominal_hertz([factor, multiplier]: [i16; 2]) -> f64 {
    let (mut samples, mut seconds) = (1.0, 1.0);
    for part in [factor, if multiplier == 0 { 1 } else { multiplier }].map(f64::from) {
        if part < 0.0 { seconds *= -part } else { samples *= part }
    }
    samples / seconds
}

pub fn read(record: &[u8]) -> Result<Header<'_>, Malformed> {
    let fixed = Fixed::recognise(record).ok_or(Malformed::new("there is no miniSEED header"))?;
    let (mut format, mut actual_hertz, mut micros) = (None, None, 0);
    for blockette in fixed.blockettes() {
        match blockette {
            Ok((FORMAT_BLOCKETTE, offset)) => format = format.or(Some(fixed.content(offset))),
            Ok((RATE_BLOCKETTE, offset)) => actual_hertz = Some(f32::from_bits(fixed.order.u32(record, offset + 4))),
            Ok((TIMING_BLOCKETTE, offset)) => micros = fixed.content(offset)[1].cast_signed(),
            Ok(_) => {}
            // Some writers leave rubbish in the last link, and their records are good.
            Err(_) if format.is_some() => break,
            Err(_) => return Err(Malformed::new("the chain of blockettes loops or leaves the record")),
        }
    }
    let (encoding, order) = match format {
        Some(format @ [encoding, word_order, ..]) => {
            let (stated, given) = (stated_length(format)?, record.len());
            if stated != given {
                return Err(Malformed::new(format!("the record has {given} bytes, but its header says {stated}")));
            }
            (Encoding(encoding), if word_order == 0 { ByteOrder::Little } else { ByteOrder::Big })
        }
        None => (Encoding::STEIM1, fixed.order),
    };

    let [activity, ..] = fixed.flags();
    let unapplied_ticks = if activity & CORRECTION_APPLIED == 0 { fixed.correction_ticks() } else { 0 };
    let correction = i64::from(unapplied_ticks) * NANOS_PER_TICK + i64::from(micros) * NANOS_PER_MICRO;
    let actual_hertz = actual_hertz.filter(|hertz| hertz.is_finite() && *hertz > 0.0);
    let quality = QUALITIES.iter().position(|letter| *letter == fixed.head[at::QUALITY]);
    let data_offset = usize::from(fixed.order.u16(record, at::DATA_OFFSET));
    Ok(Header {
        channel: fixed.channel()?,
        start: fixed.calendar().time()?.plus_nanos(correction),
        hertz: actual_hertz.map_or_else(|| nominal_hertz(fixed.nominal_rate()), f64::from),
        format_version: 2,
        publication_version: quality.map_or(0, |position| position as u8 + 1),
        payload: Payload {
            encoding,
            order,
            count: fixed.order.u16(record, at::SAMPLE_COUNT).into(),
            bytes: record.get(data_offset..).filter(|_| data_offset >= FIXED_BYTES).unwrap_or_default(),
        },
    })
}

pub fn with_codes(record: &[u8], codes: &[u8]) -> Vec<u8> {
    let mut record = record.to_vec();
    overwrite(&mut record, at::CODES, codes);
    record
}

pub fn overwrite(record: &mut [u8], offset: usize, bytes: &[u8]) {
    record.iter_mut().skip(offset).zip(bytes).for_each(|(slot, byte)| *slot = *byte);
}
