//! `samples`: reading every sample of a window, and writing points.

use std::io::BufWriter;

use serde_json::json;

use super::outlet::{CSV, Outlet, finished, response, unwritten};
use super::{Answer, Call, JSON, json_response, parquet, permitted_stream, rows, to_json};
use crate::archive::{Archive, Packets, WriteBatch};
use crate::format::Columns;
use crate::format::mseed::Target;
use crate::model::{Error, Packet, Result, Stored, Stream, Time, Window};
use crate::server::access::Right;
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::http::{BodyWriter, Progress};
use crate::transfer::export::{Exporter, MiniSeedExporter, TextExporter, channel_of};

pub(super) const MAX_BODY_BYTES: usize = 4 << 20;
/// Of the miniSEED 2 records that are made here.
const RECORD_BYTES: usize = 512;
/// One record can hold millions of samples, so they are printed this many at a time.
const ROWS_AT_ONCE: usize = 1024;

pub(super) async fn write(Call { caller, rights, mut query, body }: Call) -> Answer {
    rights.check_any(Right::Write)?;
    let (stream, value_type, repeats) = (query.parsed("stream")?, query.parsed("type")?, query.parsed("repeats")?);
    query.finish()?;
    let stream = match stream {
        Some(stream) => Some(permitted_stream(&caller, &rights, Right::Write, stream).await?),
        None => None,
    };
    let body = caller.read_body(body, MAX_BODY_BYTES).await?;
    // Short rows take up to four times their length as points.
    let _slot = caller.shared.write_slot(4 * body.len()).await;
    let store = move |archive: &Archive| {
        let mut batch = repeats.map_or_else(WriteBatch::default, WriteBatch::new);
        for (stream, points) in rows::parse(&body, &rows::Defaults { stream, value_type, now: Time::now() })? {
            rights.check(Right::Write, stream.clone())?;
            batch.add(&stream, points);
        }
        archive.write(batch)
    };
    Ok(json_response(match caller.shared.blocking(store).await? {
        Stored { stored, duplicate: 0, .. } => to_json(&json!({ "stored": stored })),
        Stored { stored, duplicate, .. } => to_json(&json!({ "stored": stored, "duplicate": duplicate })),
    }?))
}

#[derive(Clone, Copy)]
enum Format {
    Json,
    Csv,
    MiniSeed(Target),
}

pub(super) async fn read(mut call: Call) -> Answer {
    let (format, content_type) = match call.query.text("format").as_deref() {
        Some("parquet") => return parquet::samples(call).await,
        None | Some("json") => (Format::Json, JSON),
        Some("csv") => (Format::Csv, CSV),
        Some("mseed") => (Format::MiniSeed(Target::version2(RECORD_BYTES)?), "application/vnd.fdsn.mseed"),
        Some("mseed3") => (Format::MiniSeed(Target::VERSION_3), "application/vnd.fdsn.mseed3"),
        Some(_) => return Err(Error::invalid("format must be json, csv, parquet, mseed or mseed3").into()),
    };
    let Call { caller, rights, mut query, .. } = call;
    let (stream, window) = (query.stream()?, query.window(Some(Window::ALL))?);
    query.finish()?;
    let stream = permitted_stream(&caller, &rights, Right::Read, stream).await?;
    if let Format::MiniSeed(_) = format {
        channel_of(&stream)
            .map_err(|_| Error::invalid("miniSEED needs a stream named NET.STA.LOC.CHA; ask for csv"))?;
    }
    let body = caller.reply(false, move || Download::new(stream.clone(), window, format)).await?;
    Ok(response(content_type, body))
}

enum Writer {
    /// With what is left of the last packet.
    Text(Box<TextExporter<Outlet>>, Option<Columns>),
    MiniSeed(Box<MiniSeedExporter<BufWriter<Outlet>>>),
}

struct Download {
    stream: Stream,
    window: Window,
    /// `None` before the first step.
    packets: Option<Packets>,
    writer: Writer,
    outlet: Outlet,
}

impl Download {
    fn new(stream: Stream, window: Window, format: Format) -> Self {
        let outlet = Outlet::default();
        let writer = match format {
            Format::Json => Writer::Text(TextExporter::json_for_browsers(outlet.clone()).into(), None),
            Format::Csv => Writer::Text(TextExporter::csv(outlet.clone(), false).into(), None),
            Format::MiniSeed(target) => {
                Writer::MiniSeed(MiniSeedExporter::new(BufWriter::new(outlet.clone()), target).into())
            }
        };
        Self { stream, window, packets: None, writer, outlet }
    }

    fn write_some(&mut self, archive: &Archive, limit: &WorkLimit) -> Result<Progress> {
        if let Writer::Text(exporter, Some(rows)) = &mut self.writer
            && !rows.is_empty()
        {
            return exporter.rows(rows.take(ROWS_AT_ONCE)).map(|()| Progress::More).map_err(unwritten);
        }
        let packets = match &mut self.packets {
            Some(packets) => packets,
            None => self.packets.insert(archive.query_within(self.stream.id(), self.window, &limit.hook())?),
        };
        match (packets.next().transpose()?, &mut self.writer) {
            (Some(Packet::Any(_)), _) => {}
            (Some(packet), Writer::Text(_, rows)) => *rows = Some(Columns::of(packet)?.cut(self.window)),
            (Some(packet), Writer::MiniSeed(exporter)) => exporter.write(&self.stream, &packet).map_err(unwritten)?,
            (None, Writer::Text(exporter, _)) => return finished(exporter.finish()),
            (None, Writer::MiniSeed(exporter)) => return finished(exporter.finish()),
        }
        Ok(Progress::More)
    }
}

impl BodyWriter for Download {
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        self.outlet.clone().fill(piece, || self.write_some(archive, limit))
    }
}
