//! The records of a dataselect reply: channel by channel, window by window.

use std::sync::Arc;
use std::vec;

use super::request::{Dataselect, Version};
use super::segments::Segments;
use super::selected::{self, Selected};
use crate::archive::{Archive, Packets, Unparsed};
use crate::format::Block;
use crate::format::mseed::{Packer, Quality, Target};
use crate::model::{Channel, MiniSeed, Packet, Result, StreamId, Time, Window};
use crate::server::access::Rights;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::http::{BodyWriter, PIECE_BYTES, Progress};

/// Of the version 2 records that are made here.
const RECORD_BYTES: usize = 512;
/// A step ends after this much work, even if all that it read was left out. A packet counts as one.
const STEP_WORK: usize = 4096;
const WORK_PER_WINDOW: usize = 64;

pub(super) struct Records {
    request: Arc<Dataselect>,
    rights: Rights,
    /// `None` before the first step.
    channels: Option<Selected>,
    channel: Option<ChannelReader>,
}

impl Records {
    pub fn new(request: Arc<Dataselect>, rights: Rights) -> Self {
        Self { request, rights, channels: None, channel: None }
    }
}

impl BodyWriter for Records {
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let request = &*self.request;
        let channels = match &mut self.channels {
            Some(channels) => channels,
            None => self.channels.insert(selected::resolve(archive, &self.rights, &request.common.selections, limit)?),
        };
        // With room for the record that fills it.
        piece.reserve_exact((PIECE_BYTES + 4096).saturating_sub(piece.len()));
        let mut work = 0;
        while piece.len() < PIECE_BYTES && work < STEP_WORK {
            let Some(reader) = &mut self.channel else {
                let Some((channel, windows)) = channels.next() else { return Ok(Progress::Done) };
                self.channel = Some(ChannelReader::new(archive, request, channel, windows, limit)?);
                work += 1;
                continue;
            };
            if reader.copy_packet(request, piece)? {
                work += 1;
            } else if reader.open_window(archive, request, limit)? {
                work += WORK_PER_WINDOW;
            } else {
                self.channel = None;
            }
        }
        Ok(Progress::More)
    }
}

struct ChannelReader {
    channel: Channel,
    windows: vec::IntoIter<Window>,
    packets: Option<Packets>,
    /// Of the open window, if not all are wanted.
    segments: Option<Segments>,
    /// Records that were sent, and reach into a window that is not finished.
    sent: Vec<Block>,
    target: Target,
    packer: Packer,
    packed: Vec<MiniSeed>,
}

impl ChannelReader {
    fn new(
        archive: &Archive,
        request: &Dataselect,
        channel: Channel,
        mut windows: Vec<Window>,
        limit: &WorkLimit,
    ) -> Result<Self> {
        if request.longest_only && windows.len() > 1 {
            let mut best = (None, Vec::new());
            for window in windows {
                limit.step()?;
                let nanos = Segments::long_enough(archive, request, channel, window)?.keep_longest(window);
                if nanos > best.0 {
                    best = (nanos, vec![window]);
                }
            }
            windows = best.1;
        }
        let target = match request.format {
            Version::Two => Target::version2(RECORD_BYTES)?,
            Version::Three => Target::VERSION_3,
        };
        let (windows, packer) = (windows.into_iter(), Packer::new(channel, target));
        Ok(Self {
            channel,
            windows,
            packets: None,
            segments: None,
            sent: Vec::new(),
            target,
            packer,
            packed: Vec::new(),
        })
    }

    /// False if there is none left.
    fn open_window(&mut self, archive: &Archive, request: &Dataselect, limit: &WorkLimit) -> Result<bool> {
        let Some(window) = self.windows.next() else { return Ok(false) };
        if request.longest_only || request.minimum_nanos > 0 {
            let segments = self.segments.insert(Segments::long_enough(archive, request, self.channel, window)?);
            if request.longest_only {
                segments.keep_longest(window);
            }
        }
        self.sent.retain(|block| block.summary.touches(window));
        self.packets = Some(archive.query_within(StreamId::Channel(self.channel), window, &limit.hook())?);
        Ok(true)
    }

    /// Adds the open window's next packet to `piece`, if it is wanted. False if there is none left.
    fn copy_packet(&mut self, request: &Dataselect, piece: &mut Vec<u8>) -> Result<bool> {
        let Some(packets) = &mut self.packets else { return Ok(false) };
        let Some(found) = packets.next_unparsed().transpose()? else {
            self.packets = None;
            return self.flush(piece).map(|()| false);
        };
        let quality = match &found {
            Unparsed::MiniSeed(block) => block.summary.format.quality(),
            Unparsed::Other(Packet::Any(_)) => return Ok(true),
            Unparsed::Other(_) => Quality::of(0),
        };
        if !request.common.wants(quality) || self.segments.as_mut().is_some_and(|segments| !segments.take(&found)) {
            return Ok(true);
        }
        if let Unparsed::MiniSeed(block) = &found {
            if self.sent.contains(block) {
                return Ok(true);
            }
            if block.summary.last() >= self.windows.as_slice().first().map_or(Time::MAX, |next| next.start) {
                self.sent.push(block.clone());
            }
            if self.target.accepts(&block.payload) {
                self.flush(piece)?;
                piece.extend_from_slice(&block.payload);
                return Ok(true);
            }
        }
        self.packer.push(&packets.parse(found)?, &mut self.packed)?;
        self.write_packed(piece);
        Ok(true)
    }

    fn flush(&mut self, piece: &mut Vec<u8>) -> Result<()> {
        self.packer.flush(&mut self.packed)?;
        self.write_packed(piece);
        Ok(())
    }

    fn write_packed(&mut self, piece: &mut Vec<u8>) {
        self.packed.drain(..).for_each(|record| piece.extend_from_slice(record.bytes()));
    }
}
