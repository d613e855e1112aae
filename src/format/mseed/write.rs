//! Writes one record.

use bytes::BufMut;

use super::calendar::Calendar;
use super::encode::{Encoded, encode};
use super::header::Encoding;
use super::notes::Notes;
use super::order::ByteOrder;
use super::quality::UNKNOWN_QUALITY;
use super::rate::StatedRate;
use super::steim::FRAME_BYTES;
use super::{Quality, Samples, source_id, v2, v3};
use crate::model::{Channel, Error, MiniSeed, NANOS_PER_MICRO, NANOS_PER_SECOND, Packet, Result, Time};

/// Version 2 rounds a record's start by up to as much.
const DRIFT_NANOS: f64 = 500.0;

/// The version of a record, and its length: exact for version 2, at most for version 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Version2(usize),
    Version3(usize),
}

/// A record that has yet to be written.
#[derive(Clone, Copy, Debug)]
pub struct Draft {
    pub shape: Shape,
    pub channel: Channel,
    pub start: Time,
    pub hertz: f64,
    pub publication_version: u8,
    pub notes: Notes,
    /// Counts from 0.
    pub sequence: u64,
    /// How far a sample may move because version 2 cannot state the rate exactly.
    pub drift_nanos: f64,
}

impl Draft {
    pub fn new(shape: Shape, channel: Channel) -> Self {
        Self {
            shape,
            channel,
            start: Time::default(),
            hertz: 0.0,
            publication_version: UNKNOWN_QUALITY,
            notes: Notes::default(),
            sequence: 0,
            drift_nanos: DRIFT_NANOS,
        }
    }

    /// Adds records for all samples to `out`, and at least one: a record without samples still has its flags to tell.
    pub fn write_all(
        mut self,
        samples: &Samples,
        time_of: impl Fn(usize) -> Time,
        out: &mut Vec<MiniSeed>,
    ) -> Result<()> {
        let mut first = 0;
        loop {
            let record = Self { start: time_of(first), ..self }.write(samples, first)?;
            first += record.sample_count as usize;
            self.sequence += 1;
            out.push(record);
            if first == samples.len() {
                return Ok(());
            }
        }
    }

    /// A record of as many samples from `first` on as it can hold: at least one, if there is one.
    pub fn write(self, samples: &Samples, first: usize) -> Result<MiniSeed> {
        let bytes = match self.shape {
            Shape::Version2(length) => self.version2(samples, first, length)?,
            Shape::Version3(length) => self.version3(samples, first, length)?,
        };
        MiniSeed::parse(bytes)
    }

    /// How many samples a record that states this rate may have, before it drifts or lasts too long.
    fn most_samples(self, stated_hertz: f64) -> usize {
        if self.hertz == 0.0 {
            return usize::MAX;
        }
        let [period, stated_period] = [self.hertz, stated_hertz].map(|hertz| NANOS_PER_SECOND as f64 / hertz);
        let before_drift = 1.0 + self.drift_nanos / (period - stated_period).abs();
        (before_drift.min(Packet::MAX_DURATION_NANOS as f64 / stated_period) as usize).max(1)
    }

    fn version2(self, samples: &Samples, first: usize, length: usize) -> Result<Vec<u8>> {
        let rate = StatedRate::nearest(self.hertz);
        // Steim frames start at a multiple of 64. The shortest records have no room for one after blockette 100.
        let data_offset = match rate.actual {
            None => FRAME_BYTES,
            Some(_) if length > 2 * FRAME_BYTES => 2 * FRAME_BYTES,
            Some(_) => 80,
        };
        let most = self.most_samples(rate.hertz()).min(u16::MAX.into());
        let payload = encode(samples, first, most, length - data_offset, ByteOrder::Big);

        let start = Calendar::of(self.start.plus_nanos(NANOS_PER_MICRO / 2));
        let (ticks, rest) = (i64::from(start.nanos) / v2::NANOS_PER_TICK, i64::from(start.nanos) % v2::NANOS_PER_TICK);
        let blockettes = self.blockettes(&payload, length, (rest / NANOS_PER_MICRO) as u8, rate.actual);

        let mut out = Vec::with_capacity(length);
        out.put_slice(format!("{:06}", self.sequence % 999_999 + 1).as_bytes());
        out.put_slice(&[Quality::of(self.publication_version).letter(), b' ']);
        out.put_slice(version2_codes(self.channel)?.as_bytes());
        out.put_u16(start.year);
        out.put_u16(start.day);
        out.put_slice(&start.clock);
        out.put_u8(0);
        out.put_u16(ticks as u16);
        out.put_u16(payload.count as u16);
        out.put_slice(rate.nominal.map(i16::to_be_bytes).as_flattened());
        out.put_slice(&self.notes.version2_flags());
        out.put_u8(blockettes.len() as u8);
        out.put_i32(self.notes.correction_ticks);
        out.put_u16(if payload.count == 0 { 0 } else { data_offset as u16 });
        out.put_u16(v2::FIXED_BYTES as u16);
        for (number, (kind, content)) in (1..).zip(&blockettes) {
            let next = if number == blockettes.len() { 0 } else { out.len() + 8 };
            out.put_u16(*kind);
            out.put_u16(next as u16);
            out.put_slice(content);
        }
        out.resize(data_offset, 0);
        out.put_slice(&payload.bytes);
        out.resize(length, 0);
        Ok(out)
    }

    /// Each with four bytes of content. Blockette 100 comes last, where padding supplies its other four.
    fn blockettes(self, payload: &Encoded, length: usize, micros: u8, hertz: Option<f32>) -> Vec<(u16, [u8; 4])> {
        let mut blockettes = vec![(v2::FORMAT_BLOCKETTE, [payload.encoding.0, 1, length.ilog2() as u8, 0])];
        if micros != 0 || self.notes.timing_quality.is_some() {
            let frames = if payload.encoding == Encoding::STEIM2 { payload.bytes.len() / FRAME_BYTES } else { 0 };
            let content = [self.notes.timing_quality.unwrap_or(0), micros, 0, frames.try_into().unwrap_or(0)];
            blockettes.push((v2::TIMING_BLOCKETTE, content));
        }
        blockettes.extend(hertz.map(|hertz| (v2::RATE_BLOCKETTE, hertz.to_be_bytes())));
        blockettes
    }

    fn version3(self, samples: &Samples, first: usize, length: usize) -> Result<Vec<u8>> {
        let (id, extra) = (source_id::format(self.channel)?, self.notes.extra_headers());
        let header_bytes = v3::FIXED_BYTES + id.len() + extra.len();
        let room = length.saturating_sub(header_bytes).max(FRAME_BYTES);
        let payload = encode(samples, first, self.most_samples(self.hertz), room, ByteOrder::Little);
        let start = Calendar::of(self.start);
        // The standard prefers a period for slow channels, because that is the round number.
        let period = (1.0 / self.hertz).round();
        let rate = if period > 1.0 && period.is_finite() && 1.0 / period == self.hertz { -period } else { self.hertz };

        let mut out = Vec::with_capacity(header_bytes + payload.bytes.len());
        out.put_slice(v3::SIGNATURE);
        out.put_u8(self.notes.version3_flags());
        out.put_u32_le(start.nanos);
        out.put_u16_le(start.year);
        out.put_u16_le(start.day);
        out.put_slice(&start.clock);
        out.put_u8(payload.encoding.0);
        out.put_f64_le(rate);
        out.put_u32_le(payload.count as u32);
        out.put_u32_le(0);
        out.put_u8(self.publication_version);
        out.put_u8(id.len() as u8);
        out.put_u16_le(extra.len() as u16);
        out.put_u32_le(payload.bytes.len() as u32);
        out.put_slice(id.as_bytes());
        out.put_slice(extra.as_bytes());
        out.put_slice(&payload.bytes);
        v3::seal(&mut out);
        Ok(out)
    }
}

pub fn version2_codes(channel: Channel) -> Result<String> {
    let [network, station, location, code] = channel.codes();
    if network.len() > 2 || station.len() > 5 || location.len() > 2 || code.len() > 3 {
        return Err(Error::invalid(format!(
            "{channel} does not fit miniSEED 2, whose codes have at most 2, 5, 2 and 3 letters; ask for mseed3"
        )));
    }
    Ok(format!("{station:5}{location:2}{code:3}{network:2}"))
}
