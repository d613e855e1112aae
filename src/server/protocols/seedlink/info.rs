//! What the server says about itself: HELLO, CAT, and INFO as XML and as JSON.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io;

use serde_json::{Value, json};

use super::sequence::{self, LONG_AGO};
use super::wire::frame::{self, JSON_ERROR, JSON_INFO};
use super::wire::{Filter, InfoQuery, Refusal, Version, station_id, stream_id};
use crate::archive::Archive;
use crate::format::mseed::Purpose;
use crate::model::{Channel, Error, Packet, Result, Stamp, StreamId, Time, Window};
use crate::server::access::Rights;
use crate::server::access::listing;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::net::link::{HalfClosed, Link};
use crate::server::shared::Shared;

const SOFTWARE: &str = concat!("SeedLink v4.0 (riffstore/", env!("CARGO_PKG_VERSION"), ")");
const ORGANIZATION: &str = "riffstore";
const V3_CAPABILITIES: [&str; 8] = [
    "dialup",
    "multistation",
    "window-extraction",
    "batch",
    "info:id",
    "info:capabilities",
    "info:stations",
    "info:streams",
];
const V4_CAPABILITIES: [&str; 6] = ["SLPROTO:4.0", "SLPROTO:3.1", "TIME", "SEQWILDCARD", "AUTH:USERPASS", "AUTH:JWT"];

/// Streams by network and station code. Codes need no escaping, in XML or anywhere.
type Stations = BTreeMap<[String; 2], Vec<Listed>>;

/// A stream, described by its last record.
struct Listed {
    channel: Channel,
    span: Window,
    format_version: u8,
    purpose: Purpose,
}

/// Both lines: ObsPy reads a reply only once.
pub fn hello() -> String {
    format!("{SOFTWARE} :: SLPROTO:4.0 SLPROTO:3.1 CAP NSWILDCARD BATCH\r\n{ORGANIZATION}\r\n")
}

pub async fn send_catalogue(link: &mut Link, shared: &Shared) -> io::Result<()> {
    let slot = shared.long_replies.take(1).await;
    let rights = link.rights().clone();
    let catalogue = shared.blocking(move |archive| {
        let line = |[network, station, ..]: [&str; 4]| format!("{network:2} {station:5}\r\n");
        let channels = listing::readable(archive, &rights, Window::ALL)?;
        let mut lines: Vec<String> = channels.iter().map(|channel| line(channel.codes())).collect();
        lines.dedup();
        Ok(lines.concat() + "END")
    });
    link.send_part(catalogue.await.map_err(io::Error::other)?.as_bytes(), Some(&slot)).await?;
    link.end_reply();
    Ok(())
}

pub async fn send(
    link: &mut Link,
    shared: &Shared,
    query: Result<InfoQuery, Refusal>,
    version: Version,
) -> io::Result<()> {
    let (mut slot, item) = (None, query.as_ref().map(|query| query.item.clone()).unwrap_or_default());
    let stations = match query {
        Ok(query) if matches!(item.as_str(), "STATIONS" | "STREAMS") => {
            slot = Some(shared.long_replies.take(1).await);
            let (rights, limit) = (link.rights().clone(), WorkLimit::default());
            let (own, probe) = (limit.clone(), HalfClosed::Probe(if version == Version::V3 { b"SL" } else { b"SE" }));
            let listed = shared.blocking(move |archive| list(archive, &rights, &query, &own));
            link.attend(&limit, probe, listed).await.map_err(|error| {
                shared.log_failure(link.peer(), &error);
                Refusal::new("INTERNAL", "the archive cannot be listed; the server's log says why")
            })
        }
        other => other.map(|_| Stations::new()),
    };
    let reply = shared.briefly_if(slot.is_some(), || encode(&item, stations, version, shared)).await?;
    link.send_part(&reply, slot.as_ref()).await?;
    link.end_reply();
    Ok(())
}

fn encode(item: &str, stations: Result<Stations, Refusal>, version: Version, shared: &Shared) -> io::Result<Vec<u8>> {
    let horizon = shared.archive.horizon();
    Ok(match version {
        Version::V3 => {
            let body = stations.ok().and_then(|stations| xml_body(item, &stations, horizon));
            let root = format!(
                r#"<seedlink software="{SOFTWARE}" organization="{ORGANIZATION}" started="{}">"#,
                xml_time(shared.started)
            );
            let document = format!(r#"<?xml version="1.0"?>{root}{}</seedlink>"#, body.as_deref().unwrap_or_default());
            frame::v3_info(document, body.is_none()).map_err(io::Error::other)?
        }
        Version::V4 => match stations.and_then(|stations| json_body(item, &stations, horizon, shared)) {
            Ok(body) => json_packet(JSON_INFO, body),
            Err(refusal) => json_refusal(&refusal),
        },
    })
}

fn list(archive: &Archive, rights: &Rights, query: &InfoQuery, limit: &WorkLimit) -> Result<Stations> {
    let mut stations = Stations::new();
    for channel in listing::readable(archive, rights, Window::ALL)? {
        limit.step()?;
        if !query.stations.matches(&station_id(channel)) || !query.streams.matches_stream(&stream_id(channel)) {
            continue;
        }
        let [network, station, ..] = channel.codes().map(str::to_owned);
        if query.item == "STATIONS" {
            stations.entry([network, station]).or_default();
        } else if let Some(listed) = describe(archive, channel)?
            && query.streams.matches_code(frame::code(listed.format_version, listed.purpose))
        {
            stations.entry([network, station]).or_default().push(listed);
        }
    }
    Ok(stations)
}

/// `None` if the channel has nothing that SeedLink carries.
fn describe(archive: &Archive, channel: Channel) -> Result<Option<Listed>> {
    let Some(span) = archive.span(channel)? else { return Ok(None) };
    let last = archive.query(StreamId::Channel(channel), Window::new(span.end.plus_nanos(-1), span.end));
    let (format_version, purpose) = match last.and_then(|mut packets| packets.next().transpose()) {
        Ok(Some(Packet::MiniSeed(record))) => (record.format_version, Purpose::of(&record)),
        Ok(Some(Packet::Any(_) | Packet::Points(_))) => return Ok(None),
        // One damaged file must not hide every stream. Whoever reads it is told.
        Ok(Some(Packet::Raw(_)) | None) | Err(Error::Damaged { .. } | Error::Cold { .. }) => (2, Purpose::Data),
        Err(error) => return Err(error),
    };
    Ok(Some(Listed { channel, span, format_version, purpose }))
}

/// `None` for an item that is not offered.
fn xml_body(item: &str, stations: &Stations, horizon: Stamp) -> Option<String> {
    match item {
        "ID" => Some(String::new()),
        "CAPABILITIES" => Some(V3_CAPABILITIES.map(|name| format!(r#"<capability name="{name}"/>"#)).concat()),
        "STATIONS" | "STREAMS" => {
            let mut xml = String::new();
            let numbers = format!(r#"begin_seq="{LONG_AGO:06X}" end_seq="{:06X}""#, sequence::short(horizon, horizon));
            for ([network, station], streams) in stations {
                write!(
                    xml,
                    r#"<station name="{station}" network="{network}" description="" {numbers} stream_check="enabled">"#
                )
                .ok()?;
                for Listed { channel, span, purpose, .. } in streams {
                    let ([.., location, code], kind) = (channel.codes(), *purpose as u8 as char);
                    let times = format!(r#"begin_time="{}" end_time="{}""#, xml_time(span.start), xml_time(span.end));
                    write!(xml, r#"<stream location="{location}" seedname="{code}" type="{kind}" {times}/>"#).ok()?;
                }
                xml += "</station>";
            }
            Some(xml)
        }
        _ => None,
    }
}

fn xml_time(time: Time) -> String {
    let time = time.datetime();
    format!("{}.{:04}", time.format("%Y/%m/%d %H:%M:%S"), time.timestamp_subsec_micros() / 100)
}

fn json_body(item: &str, stations: &Stations, horizon: Stamp, shared: &Shared) -> Result<Value, Refusal> {
    let next_sequence = horizon.plus(1).0;
    let filter: BTreeMap<_, _> = Filter::ALL.into_iter().map(|(_, name, description)| (name, description)).collect();
    let station = |([network, station], streams): (&[String; 2], &Vec<Listed>)| {
        let id = format!("{network}_{station}");
        let mut entry = json!({"id": id, "description": "", "start_seq": 0, "end_seq": next_sequence});
        if let Some(fields) = entry.as_object_mut().filter(|_| item == "STREAMS") {
            fields.insert("stream".into(), streams.iter().map(json_stream).collect());
        }
        entry
    };
    Ok(match item {
        "ID" => json!({"next_seq": next_sequence}),
        "CAPABILITIES" => json!({"capability": V4_CAPABILITIES}),
        "FORMATS" => json!({"format": json_formats(), "filter": filter}),
        "STATIONS" | "STREAMS" => {
            json!({"format": json_formats(), "filter": filter, "station": Value::from_iter(stations.iter().map(station))})
        }
        "CONNECTIONS" => {
            let count = shared.limits.connections.get() as usize - shared.connections.available_permits();
            json!({"connections": {"count": count}})
        }
        _ => return Err(Refusal::arguments(format!("there is no INFO {item}"))),
    })
}

fn json_stream(listed: &Listed) -> Value {
    let [format, subformat] = frame::code(listed.format_version, listed.purpose).map(char::from);
    let (id, Window { start, end }) = (stream_id(listed.channel), listed.span);
    json!({"id": id, "format": format, "subformat": subformat, "start_time": start, "end_time": end})
}

fn json_formats() -> Value {
    let version2 = json!({
        "D": "data/generic", "E": "event detection", "C": "calibration",
        "T": "timing exception", "L": "log", "O": "opaque",
    });
    json!({
        "2": {"mimetype": "application/vnd.fdsn.mseed", "subformat": version2},
        "3": {"mimetype": "application/vnd.fdsn.mseed3", "subformat": {"D": "data/generic"}},
        "J": {"mimetype": "application/json", "subformat": {"I": "SeedLink info", "E": "SeedLink error"}},
        "R": {"mimetype": "application/octet-stream", "subformat": {"D": "a riffstore RAW or ANY packet"}},
    })
}

pub fn json_refusal(refusal: &Refusal) -> Vec<u8> {
    json_packet(JSON_ERROR, json!({"error": {"code": refusal.code, "message": refusal.message}}))
}

fn json_packet(code: [u8; 2], mut body: Value) -> Vec<u8> {
    if let Some(fields) = body.as_object_mut() {
        fields.extend([("software".into(), SOFTWARE.into()), ("organization".into(), ORGANIZATION.into())]);
    }
    let mut out = Vec::new();
    frame::put_v4(&mut out, code, 0, "", body.to_string().as_bytes());
    out
}
