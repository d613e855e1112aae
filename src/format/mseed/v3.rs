//! The header of version 3: 40 fixed little-endian bytes, the source identifier, and extra headers in JSON.

use super::calendar::Calendar;
use super::header::{Encoding, Header, Payload};
use super::order::ByteOrder::{self, Big, Little};
use super::source_id;
use super::v2::overwrite;
use crate::model::Malformed;

pub const SIGNATURE: &[u8] = b"MS\x03";
pub const FIXED_BYTES: usize = 40;

/// Where the fields of the fixed header are.
mod at {
    pub const FLAGS: usize = 3;
    pub const NANOS: usize = 4;
    pub const YEAR: usize = 8;
    pub const DAY: usize = 10;
    pub const CLOCK: usize = 12;
    pub const ENCODING: usize = 15;
    pub const RATE: usize = 16;
    pub const SAMPLE_COUNT: usize = 24;
    pub const CRC: usize = 28;
    pub const PUBLICATION_VERSION: usize = 32;
    pub const ID_LENGTH: usize = 33;
    pub const EXTRA_LENGTH: usize = 34;
    pub const PAYLOAD_LENGTH: usize = 36;
}

/// Bytes that start with a fixed header.
#[derive(Clone, Copy)]
pub struct Fixed<'a> {
    bytes: &'a [u8],
    head: &'a [u8; FIXED_BYTES],
}

impl<'a> Fixed<'a> {
    #[inline]
    pub fn recognise(bytes: &'a [u8]) -> Option<Self> {
        let head = bytes.first_chunk().filter(|head| head.starts_with(SIGNATURE))?;
        Calendar::is_clock(Big.field(head, at::CLOCK)).then_some(Self { bytes, head })
    }

    pub fn record_length(self) -> usize {
        self.payload_offset().saturating_add(Little.u32(self.head, at::PAYLOAD_LENGTH) as usize)
    }

    pub fn flags(self) -> u8 {
        self.head[at::FLAGS]
    }

    pub fn extra_headers(self) -> &'a [u8] {
        self.bytes.get(self.extra_offset()..self.payload_offset()).unwrap_or_default()
    }

    pub fn source_id(self) -> &'a [u8] {
        self.bytes.get(FIXED_BYTES..self.extra_offset()).unwrap_or_default()
    }

    pub fn calendar(self) -> Calendar {
        Calendar {
            year: Little.u16(self.head, at::YEAR),
            day: Little.u16(self.head, at::DAY),
            clock: Big.field(self.head, at::CLOCK),
            nanos: Little.u32(self.head, at::NANOS),
        }
    }

    /// The record with another identifier, of at most 255 bytes.
    pub fn with_source_id(self, id: &[u8]) -> Vec<u8> {
        let mut record = [self.head, id, self.bytes.get(self.extra_offset()..).unwrap_or_default()].concat();
        overwrite(&mut record, at::ID_LENGTH, &[id.len() as u8]);
        seal(&mut record);
        record
    }

    pub fn with_start(self, Calendar { year, day, clock, nanos }: Calendar) -> Vec<u8> {
        let mut record = self.bytes.to_vec();
        overwrite(
            &mut record,
            at::NANOS,
            &[&nanos.to_le_bytes()[..], &year.to_le_bytes(), &day.to_le_bytes(), &clock].concat(),
        );
        seal(&mut record);
        record
    }

    fn extra_offset(self) -> usize {
        FIXED_BYTES + usize::from(self.head[at::ID_LENGTH])
    }

    fn payload_offset(self) -> usize {
        self.extra_offset() + usize::from(Little.u16(self.head, at::EXTRA_LENGTH))
    }
}

/// Steim frames stay big-endian in version 3.
fn payload_order(encoding: Encoding) -> ByteOrder {
    if matches!(encoding, Encoding::STEIM1 | Encoding::STEIM2) { Big } else { Little }
}

pub fn read(record: &[u8]) -> Result<Header<'_>, Malformed> {
    let fixed = Fixed::recognise(record).ok_or(Malformed::new("there is no whole miniSEED 3 header"))?;
    let (head, stated, given) = (fixed.head, fixed.record_length(), record.len());
    if stated != given {
        return Err(Malformed::new(format!("the record has {given} bytes, but its header says {stated}")));
    }
    let rate = f64::from_be_bytes(Little.field(head, at::RATE));
    // A negative rate is a period in seconds.
    let hertz = if rate < 0.0 { -1.0 / rate } else { rate.abs() };
    if !rate.is_finite() || !hertz.is_finite() {
        return Err(Malformed::new(format!("the record has an impossible sampling rate of {rate:e}")));
    }
    let encoding = Encoding(head[at::ENCODING]);
    Ok(Header {
        channel: source_id::parse(fixed.source_id())?,
        start: fixed.calendar().time()?,
        hertz,
        format_version: 3,
        publication_version: head[at::PUBLICATION_VERSION],
        payload: Payload {
            encoding,
            order: payload_order(encoding),
            count: Little.u32(head, at::SAMPLE_COUNT),
            bytes: record.get(fixed.payload_offset()..).unwrap_or_default(),
        },
    })
}

/// The CRC-32C of a record whose own CRC field counts as zero.
fn checksum(record: &[u8]) -> u32 {
    let mut head = [0; at::PUBLICATION_VERSION];
    head.iter_mut().zip(record).take(at::CRC).for_each(|(slot, byte)| *slot = *byte);
    crc32c::crc32c_append(crc32c::crc32c(&head), record.get(head.len()..).unwrap_or_default())
}

pub fn verify(record: &[u8]) -> Result<(), Malformed> {
    if checksum(record) != Little.u32(record, at::CRC) {
        return Err(Malformed::new("the miniSEED 3 record fails its checksum"));
    }
    Ok(())
}

/// Fills in the CRC field.
pub fn seal(record: &mut [u8]) {
    let crc = checksum(record).to_le_bytes();
    record.iter_mut().skip(at::CRC).zip(crc).for_each(|(slot, byte)| *slot = byte);
}
