//! Changing the codes or the start of a record, and nothing else but its checksum; and cutting one.

use std::ops::Range;

use bytes::Bytes;

use super::calendar::Calendar;
use super::notes::Notes;
use super::write::{Draft, Shape, version2_codes};
use super::{Samples, parse, sample_time, source_id, v2, v3};
use crate::model::{Channel, Error, Malformed, MiniSeed, Packet, Renaming, Result};

/// Like [`parse`], after the first of `renamings` that means the record's codes has changed them.
pub fn parse_renamed(bytes: Bytes, renamings: &[Renaming]) -> Result<MiniSeed, Malformed> {
    let codes = match (v3::Fixed::recognise(&bytes), v2::Fixed::recognise(&bytes)) {
        _ if renamings.is_empty() => None,
        // A new checksum must not vouch for a damaged record.
        (Some(fixed), _) => v3::verify(&bytes).map(|()| source_id::raw_codes(fixed.source_id()))?,
        (None, fixed) => fixed.map(v2::Fixed::raw_codes),
    };
    let codes = codes.as_ref().map(|codes| codes.each_ref().map(Vec::as_slice));
    match codes.and_then(|codes| renamings.iter().find_map(|renaming| renaming.of_codes(codes))) {
        Some(channel) => parse(with_codes(&bytes, channel?)?),
        None => parse(bytes),
    }
}

fn with_codes(record: &[u8], channel: Channel) -> Result<Bytes> {
    let no_fit = |_| {
        Error::invalid(format!("{channel} does not fit miniSEED 2, whose codes have at most 2, 5, 2 and 3 letters"))
    };
    Ok(match v3::Fixed::recognise(record) {
        Some(fixed) => fixed.with_source_id(source_id::format(channel)?.as_bytes()),
        None => v2::with_codes(record, version2_codes(channel).map_err(no_fit)?.as_bytes()),
    }
    .into())
}

pub fn renamed(record: &MiniSeed, channel: Channel) -> Result<MiniSeed> {
    if record.channel == channel { Ok(record.clone()) } else { MiniSeed::parse(with_codes(&record.bytes, channel)?) }
}

/// The record with a start that is `nanos` later.
pub fn shifted(record: &MiniSeed, nanos: i64) -> Result<MiniSeed> {
    let moved = |start: Calendar| {
        Ok::<_, Error>(Calendar::of(start.time().map_err(Malformed::in_input)?.plus_nanos(nanos).storable()?))
    };
    match (v3::Fixed::recognise(&record.bytes), v2::Fixed::recognise(&record.bytes)) {
        _ if nanos == 0 => Ok(record.clone()),
        (Some(fixed), _) => MiniSeed::parse(fixed.with_start(moved(fixed.calendar())?)),
        (None, Some(fixed)) if nanos % v2::NANOS_PER_TICK == 0 => {
            MiniSeed::parse(fixed.with_start(moved(fixed.calendar())?))
        }
        _ => Err(Error::invalid("miniSEED 2 can be shifted only by a multiple of 0.0001 seconds")),
    }
}

/// New records of the same version, length, quality and flags, with each of these ranges of the samples.
pub fn cut(record: &MiniSeed, ranges: &[Range<usize>]) -> Result<Vec<MiniSeed>> {
    let MiniSeed { channel, start, hertz, publication_version, .. } = *record;
    let shape = match record.format_version {
        3 => Shape::Version3(Packet::MAX_BYTES),
        _ => Shape::Version2(record.bytes.len().next_power_of_two().clamp(128, 65_536)),
    };
    let draft = Draft { hertz, publication_version, notes: Notes::of(&record.bytes), ..Draft::new(shape, channel) };
    let (samples, mut records) = (record.decode()?, Vec::new());
    for range in ranges {
        let part = match &samples {
            Samples::Text(text) => Samples::Text(text.get(range.clone()).unwrap_or_default().into()),
            Samples::I32(values) => Samples::I32(values.get(range.clone()).unwrap_or_default().into()),
            Samples::F32(values) => Samples::F32(values.get(range.clone()).unwrap_or_default().into()),
            Samples::F64(values) => Samples::F64(values.get(range.clone()).unwrap_or_default().into()),
        };
        draft.write_all(&part, |index| sample_time(start, hertz, range.start + index), &mut records)?;
    }
    Ok(records)
}
