//! How far each stream of a request has come, and so what is sent and when the request is over.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::request::Request;
use super::wire::Encoder;
use crate::archive::Delivery;
use crate::model::{Channel, NANOS_PER_SECOND, Packet, Time};

/// How far ahead of the server a record may start and still count as rightly dated.
const CLOCK_TOLERANCE_NANOS: i64 = 60 * NANOS_PER_SECOND;

pub(super) struct Progress {
    request: Arc<Request>,
    encoder: Encoder,
    streams: HashMap<Channel, Stream>,
    /// The channels that are expected, or have begun, and have not reached the end of their window.
    unfinished: HashSet<Channel>,
    /// Whether all that was stored before the request has been sent.
    is_live: bool,
}

struct Stream {
    end: Time,
    latest_start: Time,
    has_reached_end: bool,
}

impl Progress {
    pub fn new(request: Arc<Request>, expected: HashSet<Channel>) -> Self {
        Self { request, encoder: Encoder::default(), streams: HashMap::default(), unfinished: expected, is_live: false }
    }

    /// Adds the frames that are due for `delivery`.
    pub fn put(&mut self, Delivery { channel, stamp, packets }: &Delivery, now: Time, out: &mut Vec<u8>) {
        if stamp.time() >= self.request.received.end {
            return;
        }
        let stream = self.streams.entry(*channel).or_insert_with(|| {
            self.unfinished.insert(*channel);
            let end = self.request.window_of(*channel).map_or(Time::MIN, |window| window.end);
            Stream { end, latest_start: Time::MIN, has_reached_end: false }
        });
        if self.is_live && stream.has_reached_end {
            return;
        }
        for (packet, (start, end)) in packets.iter().filter_map(|packet| Some((packet, extent(packet)?))) {
            if !self.request.out_of_order && start < stream.latest_start {
                continue;
            }
            // One record from a station whose clock has jumped ahead must not make all later ones look late.
            if start <= now.plus_nanos(CLOCK_TOLERANCE_NANOS) {
                stream.latest_start = stream.latest_start.max(start);
            }
            stream.has_reached_end |= end >= stream.end;
            self.encoder.put(*channel, packet, out);
        }
        if self.is_live && stream.has_reached_end {
            self.unfinished.remove(channel);
            self.encoder.finish(*channel, out);
        }
    }

    /// What comes from now on is new.
    pub fn turn_live(&mut self, out: &mut Vec<u8>) {
        self.is_live = true;
        for (channel, _) in self.streams.iter().filter(|(_, stream)| stream.has_reached_end) {
            self.unfinished.remove(channel);
            self.encoder.finish(*channel, out);
        }
    }

    pub fn is_live(&self) -> bool {
        self.is_live
    }

    /// Whether there were streams, and each has reached the end of its window.
    pub fn is_complete(&self) -> bool {
        self.is_live && self.unfinished.is_empty() && !self.streams.is_empty()
    }

    /// Adds the frames that end the request.
    pub fn finish(self, out: &mut Vec<u8>) {
        self.encoder.finish_all(out);
    }
}

fn extent(packet: &Packet) -> Option<(Time, Time)> {
    match packet {
        Packet::Raw(raw) => Some((raw.start, raw.end())),
        Packet::Any(any) => Some((any.start, any.end)),
        Packet::MiniSeed(record) => Some((record.start, record.end)),
        Packet::Points(_) => None,
    }
}
