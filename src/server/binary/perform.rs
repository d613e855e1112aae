//! Doing what a framed request asks, as far as its client may.

use std::collections::BTreeSet;
use std::iter::{empty, once};

use super::wire::{Reply, Request};
use crate::archive::Archive;
use crate::model::{Error, Pattern, Report, Result, StreamId, StreamInfo, Window};
use crate::server::access::{Right, Rights};

pub(super) type Frames = Box<dyn Iterator<Item = Result<Reply>> + Send>;

pub(super) fn perform(archive: &Archive, rights: &Rights, request: Request) -> Result<Frames> {
    check(rights, &request)?;
    Ok(match request {
        Request::PutPackets { stream, packets, import } => {
            let stored = if import { archive.import(&stream, packets) } else { archive.put_all(&stream, packets) }?;
            Box::new(once(Ok(Reply::Stored(stored))))
        }
        Request::ImportMany(writes) => Box::new(once(Ok(Reply::Stored(archive.import_many(writes)?)))),
        Request::GetPackets { id, window } => Box::new(archive.query(id, window)?.map(|next| next.map(Reply::Packet))),
        Request::Streams { pattern } => {
            Box::new(shown(archive, rights, &pattern)?.into_iter().map(Reply::Stream).map(Ok))
        }
        Request::Segments { id, window } => {
            Box::new(archive.segments(id, window)?.into_iter().map(Reply::Segment).map(Ok))
        }
        Request::PutItems(writes) => archive.write_items(writes).map(|_| Box::new(empty()))?,
        Request::ImportItems { table, items } => Box::new(once(Ok(Reply::Stored(archive.import_items(table, items)?)))),
        Request::GetItems { table, selection } => {
            Box::new(archive.items(table, selection)?.map(|next| next.map(Reply::Item)))
        }
        Request::Login(_) => return Err(Error::Server("a login is the connection's to handle".into())),
        Request::Flush => archive.flush().map(|()| Box::new(empty()))?,
        Request::Compact => report_frames(archive.compact()?),
        Request::Pack { year } => report_frames(archive.pack(year)?),
        Request::Unpack { year } => report_frames(archive.unpack(year)?),
        Request::Verify => report_frames(archive.verify()?),
        Request::Repair => report_frames(archive.repair()?),
        Request::Purge { pattern, window } => report_frames(purge(archive, rights, &pattern, window)?),
        Request::Cold(task) => report_frames(archive.run_cold(&task)?),
        Request::Years => Box::new(archive.years()?.into_iter().map(Reply::Year).map(Ok)),
        Request::Progress => Box::new(once(Ok(Reply::Progress(archive.cold_progress())))),
    })
}

fn check(rights: &Rights, request: &Request) -> Result<()> {
    match request {
        Request::PutPackets { stream, .. } => rights.check(Right::Write, stream.clone()),
        Request::ImportMany(writes) => {
            writes.iter().try_for_each(|(stream, _)| rights.check(Right::Write, stream.clone()))
        }
        Request::PutItems(writes) => writes.parts().try_for_each(|(table, _)| rights.check(Right::Write, table)),
        Request::ImportItems { table, .. } => rights.check(Right::Write, *table),
        Request::GetPackets { id, .. } | Request::Segments { id, .. } => rights.check(Right::Read, *id),
        Request::GetItems { table, .. } => rights.check(Right::Read, *table),
        // These go stream by stream.
        Request::Streams { .. } | Request::Purge { .. } | Request::Login(_) => Ok(()),
        _ => rights.check_all(Right::Admin),
    }
}

fn shown(archive: &Archive, rights: &Rights, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
    let mut streams = archive.streams(pattern)?;
    streams.retain(|info| rights.shows(info));
    Ok(streams)
}

/// It deletes from all the streams that the client can see, or from none.
fn purge(archive: &Archive, rights: &Rights, pattern: &Pattern, window: Window) -> Result<Report> {
    if rights.check_all(Right::Admin).is_ok() {
        return archive.purge(pattern, window);
    }
    let permit = |info: StreamInfo| rights.check(Right::Admin, info.stream.clone()).map(|()| info.stream.id());
    let ids: BTreeSet<StreamId> = shown(archive, rights, pattern)?.into_iter().map(permit).collect::<Result<_>>()?;
    archive.purge_chosen(pattern, window, |id| ids.contains(&id))
}

/// A frame for each finding, since there may be more than one frame holds.
fn report_frames(mut report: Report) -> Frames {
    let findings = std::mem::take(&mut report.findings);
    Box::new(findings.into_iter().map(Reply::Finding).chain(once(Reply::Report(report))).map(Ok))
}
