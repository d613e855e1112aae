//! The frames that the server sends: a u16 id, an i32 length and a payload, little-endian. Id 0 carries lines of text.

use std::fmt::Display;

use foldhash::HashMap;

use crate::format::caps::encode_any;
use crate::format::mseed::{Packer, Target};
use crate::model::{Channel, MiniSeed, NANOS_PER_MICRO, NANOS_PER_SECOND, Packet, Rate, SampleType, Tag};

/// The clients read a line into 200 bytes.
const MAX_MESSAGE_BYTES: usize = 180;
/// Some clients read an id as signed.
const MAX_IDS: usize = i16::MAX as usize;
/// Of the version 2 records that are made from version 3.
const CONVERTED_RECORD_BYTES: usize = 512;

/// A frame of text. Each line of it must end with a bare line feed.
pub fn put_text(lines: &str, out: &mut Vec<u8>) {
    put_frame(0, &[lines.as_bytes()], out);
}

/// A frame with one line of error.
pub fn put_error(message: impl Display, out: &mut Vec<u8>) {
    let mut message = message.to_string().replace(char::is_control, " ");
    message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
    put_text(&format!("ERROR: {message}\n"), out);
}

fn put_frame(id: u16, parts: &[&[u8]], out: &mut Vec<u8>) {
    out.extend(id.to_le_bytes());
    out.extend((parts.iter().map(|part| part.len()).sum::<usize>() as u32).to_le_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

/// What a client has to be told before it can read a stream's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Description {
    format: &'static str,
    rate: [u16; 2],
    unit: Tag,
}

/// Turns the packets of one request into frames, and announces each stream before them.
#[derive(Debug, Default)]
pub struct Encoder {
    announced: HashMap<Channel, (u16, Description)>,
    /// The channel that had each id last, from 1 up.
    owners: Vec<Channel>,
    ids_given: usize,
}

impl Encoder {
    /// Adds the frames for a packet. The protocol has none for points.
    pub fn put(&mut self, channel: Channel, packet: &Packet, out: &mut Vec<u8>) {
        match packet {
            Packet::Raw(raw) => {
                let (format, rate) = (raw_format(raw.sample_type), [raw.rate.samples(), raw.rate.seconds()]);
                let id = self.announce(channel, Description { format, rate, unit: raw.unit }, out);
                let micros = (raw.start.nanos().rem_euclid(NANOS_PER_SECOND) / NANOS_PER_MICRO) as i32;
                put_frame(id, &[&raw.start.seconds().to_le_bytes(), &micros.to_le_bytes(), &raw.data], out);
            }
            Packet::Any(any) => {
                let id = self.announce(channel, Description { format: "ANY", rate: any.rate, unit: any.unit }, out);
                put_frame(id, &[&encode_any(any)], out);
            }
            Packet::MiniSeed(record) => {
                let description = Description { format: "MSEED", rate: fraction(record.hertz), unit: Tag::default() };
                let id = self.announce(channel, description, out);
                match (record.format_version != 2).then(|| as_version2(record)).flatten() {
                    Some(converted) => converted.iter().for_each(|record| put_frame(id, &[&record.bytes], out)),
                    None => put_frame(id, &[&record.bytes], out),
                }
            }
            Packet::Points(_) => {}
        }
    }

    /// Says that a stream is finished, if it was announced.
    pub fn finish(&mut self, channel: Channel, out: &mut Vec<u8>) {
        if self.announced.remove(&channel).is_some() {
            put_text(&format!("REQUESTS\nID:-1,SID:{channel}\nEND\n"), out);
        }
    }

    /// Finishes every stream, and the request.
    pub fn finish_all(mut self, out: &mut Vec<u8>) {
        std::mem::take(&mut self.owners).into_iter().for_each(|channel| self.finish(channel, out));
        put_text("EOD\n", out);
    }

    fn announce(&mut self, channel: Channel, description: Description, out: &mut Vec<u8>) -> u16 {
        let id = match self.announced.get(&channel) {
            Some((id, known)) if *known == description => return *id,
            Some((id, _)) => *id,
            None => self.new_id(channel, out),
        };
        self.announced.insert(channel, (id, description));
        let Description { format, rate: [samples, seconds], unit } = description;
        // A comma would end the field, and more than four bytes are refused.
        let unit = unit.to_string().replace(|letter: char| letter == ',' || !letter.is_ascii(), "?");
        let line = format!("ID:{id},SID:{channel},SFREQ:{samples}/{seconds},UOM:{unit},FMT:{format}");
        put_text(&format!("REQUESTS\n{line}\nEND\n"), out);
        id
    }

    /// When all are in use, the oldest is taken from its stream, which gets another when it next has data.
    fn new_id(&mut self, channel: Channel, out: &mut Vec<u8>) -> u16 {
        let index = self.ids_given % MAX_IDS;
        let id = index as u16 + 1;
        self.ids_given += 1;
        match self.owners.get_mut(index).map(|owner| std::mem::replace(owner, channel)) {
            Some(old) if self.announced.get(&old).is_some_and(|(held, _)| *held == id) => self.finish(old, out),
            Some(_) => {}
            None => self.owners.push(channel),
        }
        id
    }
}

fn raw_format(sample_type: SampleType) -> &'static str {
    match sample_type {
        SampleType::F64 => "RAW/DOUBLE",
        SampleType::F32 => "RAW/FLOAT",
        SampleType::I64 => "RAW/INT64",
        SampleType::I32 => "RAW/INT32",
        SampleType::I16 => "RAW/INT16",
        SampleType::I8 => "RAW/INT8",
    }
}

/// The nominal rate. Clients take the exact one from each record, so a drifting clock needs no new announcement.
fn fraction(hertz: f64) -> [u16; 2] {
    let rate = match hertz {
        0.0 => return [0, 1],
        ..1.0 => Rate::new(1, hertz.recip().round() as u16),
        ..600.0 => Rate::new((hertz * 100.0).round() as u16, 100),
        _ => Rate::new(hertz.round() as u16, 1),
    };
    [rate.samples(), rate.seconds()]
}

/// Only newer clients read version 3. `None` if version 2 cannot hold the record.
fn as_version2(record: &MiniSeed) -> Option<Vec<MiniSeed>> {
    let (target, mut records) = (Target::version2(CONVERTED_RECORD_BYTES).ok()?, Vec::new());
    Packer::new(record.channel, target).push(&record.clone().into(), &mut records).ok()?;
    Some(records)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Raw, Time};

    #[test]
    fn the_stream_after_id_32767_takes_over_the_oldest_id() {
        let packet =
            Raw::new(Time::default(), Rate::new(1, 1), SampleType::I8, Tag::default(), vec![0]).unwrap().into();
        let mut encoder = Encoder::default();
        let mut put = |station: u32| {
            let mut out = Vec::new();
            encoder.put(format!("XX.{station}..Z").parse().unwrap(), &packet, &mut out);
            let text = String::from_utf8_lossy(&out).into_owned();
            text.lines()
                .filter(|line| line.starts_with("ID:"))
                .map(|line| line.replace(",SFREQ:1/1,UOM:,FMT:RAW/INT8", ""))
                .collect::<Vec<_>>()
        };
        (1..=32_767).for_each(|station| assert_eq!(put(station), [format!("ID:{station},SID:XX.{station}..Z")]));
        assert_eq!(put(32_768), ["ID:-1,SID:XX.1..Z", "ID:1,SID:XX.32768..Z"]);
        assert_eq!(put(1), ["ID:-1,SID:XX.2..Z", "ID:2,SID:XX.1..Z"]);
        assert!(put(3).is_empty());
    }
}
