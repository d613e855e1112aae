//! Pulls records from SeedLink servers. `docs/seedlink.md` describes it.
//!
//! The position moves only past records that are stored, and is saved only after they are synced. What comes twice
//! because it lagged, the archive leaves out.

mod position;
mod source;
mod upstream;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Buf;
use tokio::time::{Instant, sleep, timeout};
use tracing::{error, info, warn};

use self::position::{Mark, Position};
pub use self::source::UpstreamSettings;
use self::upstream::{Upstream, silence};
use crate::archive::{Archive, WriteBatch};
use crate::model::{Channel, Error, Packet, Result, StreamId, Time};
use crate::server::protocols::seedlink::wire::{Frame, frame, station_id};
use crate::server::shared::Shared;

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(30);
/// How often the position is saved while records arrive.
const SAVE_INTERVAL: Duration = Duration::from_secs(5);
/// How long a channel that is refused waits before its station is asked again for all since.
const RETRY_HELD: Duration = Duration::from_mins(10);
/// How often a quiet connection looks at the clock.
const TICK: Duration = Duration::from_millis(500);

/// One source's work.
pub(crate) struct Acquirer {
    shared: Arc<Shared>,
    source: UpstreamSettings,
    position: Position,
    saved: Position,
    back_off: Duration,
    /// The stations of this connection of which a record was refused. Their position stays, while the others go on.
    held: BTreeSet<Option<String>>,
}

/// The records of one read.
#[derive(Default)]
struct Arrivals {
    packets: BTreeMap<Channel, Vec<Packet>>,
    marks: Vec<(Channel, Option<String>, Mark)>,
    /// Why nothing can follow them.
    end: Option<String>,
}

impl Acquirer {
    pub fn new(shared: Arc<Shared>, source: UpstreamSettings) -> Self {
        let parse = |json: Vec<u8>| serde_json::from_slice(&json).map_err(|cause| Error::internal(cause.to_string()));
        let saved = shared.archive.load_state(&source.state_name()).and_then(|json| json.map(parse).transpose());
        let position = saved.map(Option::unwrap_or_default).unwrap_or_else(|cause| {
            let since = shared.archive.horizon().time().min(Time::now());
            error!("{}: its position is lost, so it goes on from {since}; look for gaps: {cause}", source.name());
            Position { since: Some(since), ..Position::default() }
        });
        Self { shared, source, saved: position.clone(), position, back_off: FIRST_BACK_OFF, held: BTreeSet::new() }
    }

    /// Runs until the server stops.
    pub async fn run(mut self) {
        loop {
            let Err(problem) = self.session().await;
            if let Err(error) = self.save().await {
                warn!("{}: the position is not saved: {error}", self.source.name());
            }
            warn!("{}: {problem}; connecting again in {:?}", self.source.name(), self.back_off);
            sleep(self.back_off).await;
            self.back_off = LONGEST_BACK_OFF.min(2 * self.back_off);
        }
    }

    async fn session(&mut self) -> io::Result<std::convert::Infallible> {
        let mut upstream = Upstream::connect(&self.source).await?;
        upstream.request(&self.source, &mut self.position).await?;
        self.save().await.map_err(io::Error::other)?;
        info!("{}: acquiring", self.source.name());
        self.held.clear();
        let began = Instant::now();
        let (mut heard, mut asked, mut next_save) = (began, began, began);
        loop {
            if let Ok(received) = timeout(TICK, upstream.receive()).await {
                received?;
                let mut arrivals = self.sort_out(&mut upstream);
                let end = arrivals.end.take();
                self.store(arrivals).await.map_err(io::Error::other)?;
                end.map_or(Ok(()), |why| Err(io::Error::other(why)))?;
                heard = Instant::now();
            }
            if Instant::now() >= next_save && self.save().await.map_err(io::Error::other)? {
                next_save = Instant::now() + SAVE_INTERVAL;
            }
            if heard.elapsed() >= self.source.timeout() {
                return Err(silence(self.source.timeout()));
            }
            if self.source.keepalive().is_some_and(|interval| heard.max(asked).elapsed() >= interval) {
                upstream.send("INFO ID").await?;
                asked = Instant::now();
            }
            if !self.held.is_empty() && began.elapsed() > RETRY_HELD {
                return Err(io::Error::other("some records were refused, and are asked for again"));
            }
            if began.elapsed() > LONGEST_BACK_OFF {
                self.back_off = FIRST_BACK_OFF;
            }
        }
    }

    /// Consumes the frames that are whole. Each record goes to the channel that its own header names.
    fn sort_out(&self, upstream: &mut Upstream) -> Arrivals {
        let (mut arrivals, numbering) = (Arrivals::default(), upstream.numbering);
        while arrivals.end.is_none() {
            let (frame, bytes) = match Frame::parse(&upstream.unread, upstream.version()) {
                Ok(Some(whole)) => whole,
                Ok(None) => break,
                Err(bad) => return Arrivals { end: Some(bad.in_input().to_string()), ..arrivals },
            };
            match frame {
                Frame::Data { code, sequence, station, payload } => {
                    match frame::decode_payload(code, payload, &self.source.rename) {
                        Ok((channel, packet)) => {
                            // The position goes by what the source calls the station.
                            let sent =
                                || frame::decode_payload(code, payload, &[]).ok().map(|(sent, _)| station_id(sent));
                            let station = match (station.is_empty(), self.source.rename.is_empty()) {
                                (true, true) => Some(station_id(channel)),
                                (true, false) => sent(),
                                (false, _) => plain_name(station),
                            };
                            arrivals.marks.push((
                                channel,
                                station,
                                Mark { numbering, sequence, time: start_of(&packet) },
                            ));
                            arrivals.packets.entry(channel).or_default().push(packet);
                        }
                        Err(bad) => {
                            let error = Error::invalid(format!("packet {sequence} is left out: {}", bad.in_input()));
                            self.shared.log_failure(self.source.name(), &error);
                        }
                    }
                }
                Frame::Info(_) | Frame::Ok => {}
                Frame::Error(text) => arrivals.end = Some(format!("it reports {:?}", String::from_utf8_lossy(text))),
                Frame::End => arrivals.end = Some("the server ended the transfer".to_owned()),
            }
            upstream.unread.advance(bytes);
        }
        arrivals
    }

    /// The position stays behind a record that is refused, so that it is asked for again.
    async fn store(&mut self, Arrivals { packets, marks, .. }: Arrivals) -> Result<()> {
        if packets.is_empty() {
            return Ok(());
        }
        let channels: Vec<Channel> = packets.keys().copied().collect();
        let writes =
            packets.into_iter().map(|(channel, packets)| (StreamId::Channel(channel).into(), packets)).collect();
        let outcomes = self
            .shared
            .blocking(|archive: &Archive| Ok(archive.store(WriteBatch::independent(writes)).outcomes))
            .await?;
        let (mut new_records, mut refused) = (0, BTreeSet::new());
        for (channel, outcome) in channels.into_iter().zip(outcomes) {
            match outcome {
                Ok(counts) => new_records += counts.stored,
                Err(error) if self.shared.archive.health().trouble.is_some() => return Err(error),
                Err(error) => {
                    self.shared.log_failure(format_args!("{}: {channel}", self.source.name()), &error);
                    refused.insert(channel);
                }
            }
        }
        let of_refused = marks.iter().filter(|(channel, ..)| refused.contains(channel));
        self.held.extend(of_refused.map(|(_, station, _)| station.clone()));
        let last = self.position.last;
        for (_, station, mark) in marks.into_iter().filter(|(_, station, _)| !self.held.contains(station)) {
            self.position.advance(station, mark);
        }
        if !self.held.is_empty() {
            // It speaks for all stations.
            self.position.last = last;
        }
        if new_records > 0 {
            self.back_off = FIRST_BACK_OFF;
        }
        Ok(())
    }

    /// Returns whether the position had moved.
    async fn save(&mut self) -> Result<bool> {
        if self.position == self.saved {
            return Ok(false);
        }
        let json = serde_json::to_vec(&self.position).map_err(|cause| Error::internal(cause.to_string()))?;
        let name = self.source.state_name();
        self.shared.blocking(move |archive| archive.save_state(&name, &json)).await?;
        self.saved = self.position.clone();
        Ok(true)
    }
}

/// A station's id, if it can be sent back in a command that means this station alone.
fn plain_name(id: &[u8]) -> Option<String> {
    let is_plain = id.len() <= 64 && id.iter().all(|byte| byte.is_ascii_graphic() && !b"*?".contains(byte));
    is_plain.then(|| String::from_utf8_lossy(id).into_owned())
}

fn start_of(packet: &Packet) -> Time {
    match packet {
        Packet::MiniSeed(record) => record.start(),
        Packet::Raw(raw) => raw.start(),
        Packet::Any(any) => any.start(),
        Packet::Points(points) => points.times().first().copied().unwrap_or_default(),
    }
}
