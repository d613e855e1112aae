//! INFO STATUS and INFO STREAMS, in the XML that clients know from ringserver, less what only a ring has.

use std::io;

use chrono::SecondsFormat;
use regex_lite::RegexBuilder;

use super::{Session, wire};
use crate::archive::Archive;
use crate::format::mseed::source_id;
use crate::model::{Channel, Error, Kind, NANOS_PER_SECOND, Result, Time, Window};
use crate::server::access::Rights;
use crate::server::access::listing;
use crate::server::limits::matching::Cost;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::link::HalfClosed;

/// Bounds a match expression, and so the time that it takes.
const MAX_EXPRESSION_BYTES: usize = 64 << 10;
/// So much of an expression costs about as much as one pattern with wildcards.
const BYTES_PER_TRY: usize = 8;

pub(super) enum Request {
    Status,
    /// With its match expression.
    Streams(String),
}

impl Request {
    /// The match expression is in the header or in the payload.
    pub fn new(kind: &str, expression: &str, payload: &[u8]) -> Result<Self> {
        match kind.to_ascii_uppercase().as_str() {
            "STATUS" => Ok(Self::Status),
            "STREAMS" if payload.len() > MAX_EXPRESSION_BYTES => {
                Err(Error::invalid("a match expression is limited to 64 KiB"))
            }
            "STREAMS" => Ok(Self::Streams([expression, &String::from_utf8_lossy(payload)].concat())),
            _ => Err(Error::invalid(format!("INFO {kind:?} is not offered; ask for STATUS or STREAMS"))),
        }
    }
}

impl Session<'_> {
    pub(super) async fn info(&mut self, request: Result<Request>) -> io::Result<()> {
        let (slot, mut reply) = (self.shared.long_replies.take(1).await, Vec::new());
        let (shared, rights, limit) = (self.shared, self.link.rights().clone(), WorkLimit::default());
        let connections = shared.limits.connections.get() as usize - shared.connections.available_permits();
        let own = limit.clone();
        let report = shared.blocking(move |archive| report(archive, &rights, request?, connections, &own));
        match self.link.attend(&limit, HalfClosed::Probe(b"DL"), report).await {
            Ok((kind, xml)) => wire::put_info(kind, &xml, &mut reply),
            Err(error) => self.refuse(&error, &mut reply),
        }
        self.link.send_part(&reply, Some(&slot)).await?;
        self.link.end_reply();
        Ok(())
    }
}

/// The form of version 1.1, or that of 1.0 for codes that no source identifier can hold.
fn stream_id(channel: Channel) -> String {
    source_id::format(channel).unwrap_or_else(|_| channel.codes().join("_")) + "/MSEED"
}

/// Nothing in it needs escaping: all is numbers, times and validated codes.
fn report(
    archive: &Archive,
    rights: &Rights,
    request: Request,
    connections: usize,
    limit: &WorkLimit,
) -> Result<(&'static str, String)> {
    let total = listing::readable(archive, rights, Window::ALL)?.len();
    let (version, capabilities, size) = (env!("CARGO_PKG_VERSION"), wire::capabilities(), wire::MAX_PAYLOAD_BYTES);
    let head = format!(
        "<DataLink Version=\"riffstore/{version}\" ServerID=\"riffstore\" Capabilities=\"{capabilities}\">\
         <Status PacketSize=\"{size}\" TotalConnections=\"{connections}\" TotalStreams=\"{total}\"/>"
    );
    let Request::Streams(expression) = request else { return Ok(("STATUS", head + "</DataLink>")) };

    // A count of repetitions makes a short expression as costly as a long one.
    let cost = Cost(if expression.contains('{') { MAX_EXPRESSION_BYTES } else { expression.len() } / BYTES_PER_TRY);
    let expression = RegexBuilder::new(&expression).size_limit(4 * MAX_EXPRESSION_BYTES).build();
    let expression =
        expression.map_err(|problem| Error::invalid(format!("cannot use the match expression: {problem}")))?;
    let is_chosen = |channel| cost.pay(|| expression.is_match(&stream_id(channel)));
    let mut listed = listing::channels(archive, rights, limit, is_chosen)?;
    listed.retain(|(_, info)| info.kinds.contains(&Kind::MiniSeed));
    let mut xml = format!("{head}<StreamList TotalStreams=\"{total}\" SelectedStreams=\"{}\">", listed.len());
    for (channel, info) in listed {
        let (name, end) = (stream_id(channel), info.last.plus_nanos(1));
        let latency = Time::now().nanos_since(end) as f64 / NANOS_PER_SECOND as f64;
        let [start, end] = [info.first, end].map(|time| time.datetime().to_rfc3339_opts(SecondsFormat::Micros, true));
        xml += &format!(
            "<Stream Name=\"{name}\" EarliestPacketDataStartTime=\"{start}\" LatestPacketDataEndTime=\"{end}\" \
             DataLatency=\"{latency:.1}\"/>"
        );
    }
    Ok(("STREAMS", xml + "</StreamList></DataLink>"))
}
