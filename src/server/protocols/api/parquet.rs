//! `samples` in Parquet, which takes many streams.

use std::collections::BTreeSet;

use super::choice::Choice;
use super::outlet::{Outlet, PARQUET, finished, response, unwritten};
use super::{Answer, Call};
use crate::archive::{Archive, Packets};
use crate::model::{Packet, Result, Stream, Window};
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::http::{BodyWriter, Progress};
use crate::transfer::export::{Exporter, ParquetExporter, column_types};

pub(super) async fn samples(Call { caller, rights, mut query, .. }: Call) -> Answer {
    let (choice, window) = (Choice::of(&mut query, &caller, rights).await?, query.window(Some(Window::ALL))?);
    query.finish()?;
    let download = move || Download { choice: choice.clone(), window, outlet: Outlet::default(), begun: None };
    Ok(response(PARQUET, caller.reply(false, download).await?))
}

struct Download {
    choice: Choice,
    window: Window,
    outlet: Outlet,
    begun: Option<Begun>,
}

struct Begun {
    exporter: ParquetExporter<Outlet>,
    streams: std::vec::IntoIter<Stream>,
    reading: Option<(Stream, Packets)>,
}

impl Download {
    /// The columns come first in the file, so the types of all streams have to be known.
    fn begin(&self, archive: &Archive, limit: &WorkLimit) -> Result<Begun> {
        let (streams, mut types) = (self.choice.streams(archive, self.window)?, BTreeSet::new());
        for stream in &streams {
            limit.step()?;
            types.extend(archive.info(stream.id())?.iter().flat_map(column_types));
        }
        let exporter = ParquetExporter::with_types(self.outlet.clone(), self.window, &types).map_err(unwritten)?;
        Ok(Begun { exporter: exporter.in_small_groups(), streams: streams.into_iter(), reading: None })
    }
}

impl BodyWriter for Download {
    fn step(&mut self, archive: &Archive, limit: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let begun = self.begun.take().map_or_else(|| self.begin(archive, limit), Ok)?;
        let Begun { exporter, streams, reading } = self.begun.insert(begun);
        self.outlet.fill(piece, || {
            if let Some((stream, packets)) = reading
                && let Some(packet) = packets.next().transpose()?
            {
                if !matches!(packet, Packet::Any(_)) {
                    exporter.write(stream, &packet).map_err(unwritten)?;
                }
            } else if let Some(stream) = streams.next() {
                limit.step()?;
                *reading = Some((stream.clone(), archive.query_within(stream.id(), self.window, &limit.hook())?));
            } else {
                return finished(exporter.finish());
            }
            Ok(Progress::More)
        })
    }
}
