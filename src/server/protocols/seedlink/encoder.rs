//! Turns deliveries into the packets of one connection.

use std::sync::Arc;

use super::request::Route;
use super::router::Router;
use super::sequence;
use super::wire::frame::{self, STORED, V3_RECORD_BYTES};
use super::wire::{Filter, Version};
use crate::archive::Delivery;
use crate::format::mseed::{Packer, Purpose, Target};
use crate::model::{Channel, Error, MiniSeed, Packet, Result, Stamp};

/// Room for the header of either version.
const HEADER_BYTES: usize = 40;

pub struct Encoder {
    router: Arc<Router>,
    last_sequence: u64,
}

/// A packet that has yet to be numbered.
enum Outgoing {
    Record(MiniSeed),
    Stored(Vec<u8>),
}

impl Encoder {
    pub fn new(router: Arc<Router>) -> Self {
        Self { router, last_sequence: 0 }
    }

    /// The bytes to send. What cannot be put in the wanted form is left out, and `on_skipped` is told why.
    pub fn encode(&mut self, deliveries: Vec<Delivery>, horizon: Stamp, mut on_skipped: impl FnMut(Error)) -> Vec<u8> {
        let (version, mut outgoing) = (self.router.version, Vec::new());
        let mut out = Vec::with_capacity(deliveries.len() * (HEADER_BYTES + V3_RECORD_BYTES));
        for Delivery { channel, stamp, packets } in deliveries {
            let Some(route) = self.router.route(channel) else {
                continue;
            };
            for packet in packets {
                if let Err(error) = convert(channel, packet, &route, version, &mut outgoing) {
                    on_skipped(Error::invalid(format!("a record of {channel} is not sent: {error}")));
                }
            }
            let numbers = sequence::long(stamp, outgoing.len(), self.last_sequence);
            for (packet, number) in outgoing.drain(..).zip(numbers) {
                let (code, payload) = match &packet {
                    Outgoing::Record(record) => {
                        (frame::code(record.format_version, Purpose::of(record)), record.bytes())
                    }
                    Outgoing::Stored(payload) => (STORED, payload.as_slice()),
                };
                match version {
                    Version::V3 => frame::put_v3(&mut out, sequence::short(stamp, horizon), payload),
                    Version::V4 => frame::put_v4(&mut out, code, number, &route.station, payload),
                }
                self.last_sequence = number;
            }
        }
        out
    }
}

fn convert(channel: Channel, packet: Packet, route: &Route, version: Version, out: &mut Vec<Outgoing>) -> Result<()> {
    let filter = match &packet {
        Packet::MiniSeed(record) => route.filter(record.format_version, Purpose::of(record)),
        _ => route.filter(2, Purpose::Data),
    };
    let Some(filter) = filter else { return Ok(()) };
    let records = match (packet, version, filter) {
        (Packet::MiniSeed(record), _, _) if passes_untouched(&record, version, filter) => {
            out.push(Outgoing::Record(record));
            return Ok(());
        }
        (packet, Version::V4, Filter::Stored) => {
            out.push(Outgoing::Stored(frame::stored_payload(channel, &packet)));
            return Ok(());
        }
        (Packet::Any(_), _, _) => return Ok(()),
        (packet, Version::V3, _) | (packet, _, Filter::Version2) => {
            pack(channel, &packet, Target::version2_exactly(V3_RECORD_BYTES)?)?
        }
        (packet, _, Filter::Version3) => pack(channel, &packet, Target::VERSION_3)?,
        // Long codes do not fit version 2.
        (packet, _, _) => pack(channel, &packet, Target::version2(V3_RECORD_BYTES)?)
            .or_else(|_| pack(channel, &packet, Target::VERSION_3))?,
    };
    out.extend(records.into_iter().map(Outgoing::Record));
    Ok(())
}

fn passes_untouched(record: &MiniSeed, version: Version, filter: Filter) -> bool {
    match (version, filter) {
        (Version::V3, _) => record.format_version == 2 && record.bytes.len() == V3_RECORD_BYTES,
        (Version::V4, Filter::Native | Filter::Stored) => true,
        (Version::V4, Filter::Version2) => record.format_version == 2,
        (Version::V4, Filter::Version3) => record.format_version == 3,
    }
}

/// Nothing is held back for the next packet: a sequence number must cover all that came before it.
fn pack(channel: Channel, packet: &Packet, target: Target) -> Result<Vec<MiniSeed>> {
    let (mut packer, mut records) = (Packer::new(channel, target), Vec::new());
    packer.push(packet, &mut records)?;
    packer.flush(&mut records)?;
    Ok(records)
}
