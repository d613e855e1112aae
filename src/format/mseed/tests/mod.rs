//! Records here are laid out by hand from the standards, so that reading is not tested against our own writing.

mod decode;
mod header;
mod pack;
mod scan;

use super::*;
use crate::model::{Channel, MiniSeed, Time};

fn time(text: &str) -> Time {
    text.parse().unwrap()
}

fn channel() -> Channel {
    "IU.ANMO.00.BHZ".parse().unwrap()
}

/// A version 2 record, field by field.
#[derive(Clone)]
struct Seed {
    little_endian: bool,
    quality: u8,
    codes: &'static [u8; 12],
    year_and_day: [u16; 2],
    clock: [u8; 3],
    ticks: u16,
    count: u16,
    rate: [i16; 2],
    flags: [u8; 3],
    correction: i32,
    /// Type and content; they are placed 12 bytes apart, from byte 48.
    blockettes: Vec<(u16, [u8; 4])>,
    /// Placed at byte 128.
    payload: Vec<u8>,
    length: usize,
}

/// Two 32-bit integers at 20 Hz, in 512 bytes.
impl Default for Seed {
    fn default() -> Self {
        Self {
            little_endian: false,
            quality: b'D',
            codes: b"ANMO 00BHZIU",
            year_and_day: [2010, 58],
            clock: [6, 30, 0],
            ticks: 0,
            count: 2,
            rate: [20, 1],
            flags: [0; 3],
            correction: 0,
            blockettes: vec![(1000, [3, 1, 9, 0])],
            payload: vec![0, 0, 0, 7, 255, 255, 255, 254],
            length: 512,
        }
    }
}

impl Seed {
    fn of_length(length: usize) -> Self {
        Self { length, blockettes: vec![(1000, [3, 1, length.ilog2() as u8, 0])], ..Self::default() }
    }

    fn encoded(encoding: u8, count: u16, payload: &[u8]) -> Self {
        Self { count, payload: payload.to_vec(), blockettes: vec![(1000, [encoding, 1, 9, 0])], ..Self::default() }
    }

    /// Steim-1 for the samples 5, 6, 4, 7.
    fn without_blockettes(length: usize) -> Self {
        let payload = words(&[0x0100_0000, 5, 7, 0x0001_fe03]);
        Self { count: 4, payload, blockettes: vec![], length, ..Self::default() }
    }

    fn bytes(&self) -> Vec<u8> {
        let short = |value: u16| if self.little_endian { value.to_le_bytes() } else { value.to_be_bytes() };
        let mut out = [b"000001".as_slice(), &[self.quality, b' '], self.codes].concat();
        out.extend(self.year_and_day.into_iter().flat_map(short));
        out.extend(self.clock.into_iter().chain([0]));
        out.extend([self.ticks, self.count, self.rate[0] as u16, self.rate[1] as u16].into_iter().flat_map(short));
        out.extend(self.flags.into_iter().chain([self.blockettes.len() as u8]));
        out.extend(if self.little_endian { self.correction.to_le_bytes() } else { self.correction.to_be_bytes() });
        out.extend(short(128));
        out.extend(short(if self.blockettes.is_empty() { 0 } else { 48 }));
        for (number, (kind, content)) in (1..).zip(&self.blockettes) {
            let next = if number == self.blockettes.len() { 0 } else { out.len() as u16 + 12 };
            out.extend([*kind, next].into_iter().flat_map(short).chain(*content).chain([0; 4]));
        }
        out.resize(128, 0);
        out.extend(&self.payload);
        out.resize(self.length, 0);
        out
    }

    fn record(&self) -> MiniSeed {
        MiniSeed::parse(self.bytes()).unwrap()
    }
}

/// Two 32-bit integers from 2022-06-05T20:32:38.123456789Z, in publication version 7.
fn version3(id: &str, rate: f64, flags: u8, extra: &str) -> Vec<u8> {
    let mut out = [
        b"MS\x03".as_slice(),
        &[flags],
        &123_456_789_u32.to_le_bytes(),
        &2022_u16.to_le_bytes(),
        &156_u16.to_le_bytes(),
        &[20, 32, 38, 3],
        &rate.to_le_bytes(),
        &[2, 0, 0, 0, 0, 0, 0, 0, 7, id.len() as u8],
        &(extra.len() as u16).to_le_bytes(),
        &[8, 0, 0, 0],
        id.as_bytes(),
        extra.as_bytes(),
        &[7, 0, 0, 0, 254, 255, 255, 255],
    ]
    .concat();
    let crc = crc32c::crc32c(&out);
    out[28..32].copy_from_slice(&crc.to_le_bytes());
    out
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn refusal(bytes: Vec<u8>) -> String {
    MiniSeed::parse(bytes).unwrap_err().to_string()
}

fn points(record: &MiniSeed) -> crate::model::Result<std::vec::IntoIter<crate::model::Point>> {
    Ok(Vec::from_iter(crate::format::Columns::of(record.clone().into())?.iter()).into_iter())
}
