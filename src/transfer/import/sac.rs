//! Binary SAC files of evenly spaced samples, of header version 6 or 7 and in either byte order.

use chrono::NaiveDate;

use super::{Feed, ImportOptions, Input, PIECE_POINTS};
use crate::model::{Channel, Error, NANOS_PER_SECOND, Packet, Rate, Raw, Result, SampleType, Stream, Time};

const HEADER_BYTES: usize = 632;
const UNDEFINED: i32 = -12345;

// Positions in the header, in words of four bytes.
const DELTA: usize = 0;
const BEGIN: usize = 5;
/// The year, then the day, hour, minute, second and millisecond.
const REFERENCE_TIME: usize = 70;
const VERSION: usize = 76;
const SAMPLE_COUNT: usize = 79;
const FILE_TYPE: usize = 85;
const IS_EVEN: usize = 105;
/// The network, station, location and component, of two words each.
const CODES: [usize; 4] = [152, 110, 116, 150];
const TIME_SERIES: i32 = 1;

struct Header<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Header<'a> {
    fn of(bytes: &'a [u8]) -> Option<Self> {
        [false, true].map(|is_big_endian| Self { bytes, is_big_endian }).into_iter().find(|header| {
            bytes.len() >= HEADER_BYTES
                && matches!(header.integer(VERSION), 6 | 7)
                && matches!(header.integer(IS_EVEN), 0 | 1)
                && header.integer(SAMPLE_COUNT) >= 0
                && header.float(DELTA).is_normal()
                // No writer fills in all of the integers.
                && (VERSION..IS_EVEN).any(|word| header.integer(word) == UNDEFINED)
        })
    }

    /// The little-endian bytes of the number at `offset`.
    fn number<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        let mut bytes = *self.bytes.get(offset..)?.first_chunk()?;
        if self.is_big_endian {
            bytes.reverse();
        }
        Some(bytes)
    }

    fn integer(&self, word: usize) -> i32 {
        self.number(4 * word).map_or(UNDEFINED, i32::from_le_bytes)
    }

    fn float(&self, word: usize) -> f32 {
        f32::from_bits(self.integer(word).cast_unsigned())
    }

    fn stream(&self, input: &Input) -> Result<Stream> {
        let codes = CODES.map(|word| {
            let code = self.bytes.get(4 * word..4 * word + 8).unwrap_or_default().split(|byte| *byte == 0).next();
            String::from_utf8_lossy(code.unwrap_or_default()).replace("-12345", "")
        });
        let ask = |problem: String| Error::invalid(format!("{problem}; give --stream"));
        match &codes {
            [_, station, ..] if station.trim().is_empty() => {
                input.stem().ok_or_else(|| ask("the header names no station".into()))?.parse()
            }
            [network, station, location, component] => {
                Ok(Channel::new(network, station, location, component).map_err(|error| ask(error.to_string()))?.into())
            }
        }
    }

    fn reference_time(&self) -> Option<Time> {
        let [year, day, hour, minute, second, milli] =
            std::array::from_fn(|part| u32::try_from(self.integer(REFERENCE_TIME + part)).ok());
        // Old files have years of two digits.
        let year = year.map(|year| if year < 100 { year + 1900 } else { year })?;
        let time =
            NaiveDate::from_yo_opt(year.cast_signed(), day?)?.and_hms_milli_opt(hour?, minute?, second?, milli?)?;
        Time::from_datetime(time).storable().ok()
    }

    /// Seconds from the reference time to the first sample. Version 7 repeats it after the samples, in 64 bits.
    fn begin_seconds(&self, end_of_samples: usize) -> Option<f64> {
        let precise = self.number(end_of_samples + 8).filter(|_| self.integer(VERSION) == 7).map(f64::from_le_bytes);
        let seconds = precise.unwrap_or(self.float(BEGIN).into());
        Some(seconds).filter(|seconds| seconds.is_finite() && *seconds != f64::from(UNDEFINED))
    }
}

pub(super) fn is_sac(head: &[u8]) -> bool {
    Header::of(head).is_some()
}

pub(super) fn import(input: &Input, options: &ImportOptions, feed: &mut Feed) -> Result<()> {
    let file = input.mapped()?.first(input.len());
    let header = Header::of(&file).ok_or_else(|| Error::invalid("the SAC header is damaged"))?;
    if ![TIME_SERIES, UNDEFINED].contains(&header.integer(FILE_TYPE)) || header.integer(IS_EVEN) != 1 {
        return Err(Error::invalid(
            "this SAC file holds a spectrum or unevenly spaced samples, which are not imported",
        ));
    }
    let count = header.integer(SAMPLE_COUNT) as usize;
    let end = HEADER_BYTES + 4 * count;
    let samples = (file.get(HEADER_BYTES..end))
        .ok_or_else(|| Error::invalid(format!("the SAC file is cut short: its header promises {count} samples")))?;
    let delta = header.float(DELTA);
    let rate = options.rate.or_else(|| rate_of(delta, count)).ok_or_else(|| {
        Error::invalid(format!("a sample every {delta} s is no fraction of two numbers up to 65535; give --rate"))
    })?;
    let stated = header.reference_time().zip(header.begin_seconds(end));
    let stated = stated.map(|(time, seconds)| time.plus_nanos(((seconds * 1e6).round() as i64).saturating_mul(1000)));
    let start = (options.start.map(|start| start.time()).or(stated))
        .ok_or_else(|| Error::invalid("the SAC header has no time; give --start"))?;
    let stream = options.stream.clone().map_or_else(|| header.stream(input), Ok)?;
    feed.note(input.path(), &format!("{count} samples at {rate} a second -> {stream}"));

    // Each piece lasts whole seconds, so that its start is exact.
    let periods = PIECE_POINTS / usize::from(rate.samples());
    let piece_nanos = (periods as i64 * i64::from(rate.seconds())).saturating_mul(NANOS_PER_SECOND);
    for (number, piece) in (0..).zip(samples.chunks(4 * periods * usize::from(rate.samples()))) {
        let mut data = piece.to_vec();
        if header.is_big_endian {
            data.as_chunks_mut::<4>().0.iter_mut().for_each(|sample| sample.reverse());
        }
        let start = start.plus_nanos(piece_nanos.saturating_mul(number));
        let raw = Raw::new(start, rate, SampleType::F32, options.unit.unwrap_or_default(), data)?;
        feed.packets(&stream, vec![Packet::Raw(raw)])?;
    }
    Ok(())
}

/// The simplest rate whose period is `delta`, give or take the last bit, in which writers differ. Failing that, one that
/// moves none of `count` samples by a tenth of a period.
fn rate_of(delta: f32, count: usize) -> Option<Rate> {
    let within = |error: f64| {
        (1..=u16::MAX).find_map(|seconds| {
            let exact = f64::from(seconds) / f64::from(delta);
            let samples = u16::try_from(exact.round() as i64).ok().filter(|samples| *samples > 0)?;
            ((f64::from(samples) / exact - 1.0).abs() <= error).then(|| Rate::new(samples, seconds))
        })
    };
    within(1.5 * f64::from(f32::EPSILON)).or_else(|| within((0.1 / count as f64).min(1e-5)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_that_is_slightly_off_counts_while_no_sample_moves_far() {
        assert_eq!(rate_of(0.077, 10), Some(Rate::new(1000, 77)));
        assert_eq!(rate_of(0.050_000_16, 10_000), Some(Rate::new(20, 1)));
        assert_eq!(rate_of(0.050_000_16, 1_000_000), None);
    }
}
