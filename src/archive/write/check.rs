//! What a write can be refused for, whatever the archive holds.

use crate::archive::read::check_has_packets;
use crate::model::{Days, Error, Packet, Points, Rate, Result, StreamId, Value};

pub fn check_packets(id: StreamId, packets: &[Packet]) -> Result<()> {
    check_has_packets(id)?;
    check_midnights(packets)?;
    packets.iter().try_for_each(|packet| match packet {
        Packet::MiniSeed(record) if StreamId::Channel(record.channel) != id => {
            Err(Error::invalid(format!("a miniSEED record of {} cannot be stored in {id}", record.channel)))
        }
        Packet::Raw(raw) if raw.rate == Rate::INDIVIDUAL && raw.data.len() > Packet::MAX_BYTES => {
            Err(Error::invalid("a RAW packet of individual measurements is limited to 32 MiB"))
        }
        Packet::Points(points) if has_long_text(points) => {
            Err(Error::invalid(format!("a point's text is limited to {} bytes", Value::MAX_TEXT_BYTES)))
        }
        Packet::Points(points) => points.times().iter().try_for_each(|time| time.storable().map(drop)),
        _ => Ok(()),
    })
}

/// A few bytes of very slow samples would otherwise become millions of blocks and files.
fn check_midnights(packets: &[Packet]) -> Result<()> {
    const MOST: usize = 40_000;
    let crossed = |packet: &Packet| match packet {
        Packet::Raw(raw) => {
            (Days { first: raw.start.day(), last: raw.end().day() }.count() as usize - 1).min(raw.len())
        }
        _ => 0,
    };
    match packets.iter().map(crossed).sum() {
        ..=MOST => Ok(()),
        count => {
            Err(Error::invalid(format!("the RAW packets of one write cross {count} midnights; the limit is {MOST}")))
        }
    }
}

fn has_long_text(points: &Points) -> bool {
    points.text_bytes() > Value::MAX_TEXT_BYTES
        && (0..points.len()).any(|index| points.values().text_bytes_at(index) > Value::MAX_TEXT_BYTES)
}
