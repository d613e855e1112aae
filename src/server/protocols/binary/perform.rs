//! Doing what a framed request asks, as far as its client may.

use std::collections::BTreeSet;
use std::iter::{empty, once};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::archive::{Archive, Latest, Staged, WriteBatch};
use crate::model::{
    DescriptionChange, Error, Packet, Pattern, Points, Report, Result, Stream, StreamId, StreamInfo, Window,
};
use crate::server::access::{Right, Rights};
use crate::server::limits::matching::Cost;
use crate::server::limits::work_limit::WorkLimit;
use crate::wire::{CorrectionOrder, Reply, Request};

/// Settling what a pattern means tries each wildcard on each stream that it matched, and cannot be cut short.
const MAX_CHOOSING_TRIES: usize = 1 << 24;

pub(super) type Frames = Box<dyn Iterator<Item = Result<Reply>> + Send>;

/// What a connection has staged for its next correction.
pub(super) type Staging = Arc<Mutex<Option<Staged>>>;

pub(super) fn perform(
    archive: &Archive,
    rights: &Rights,
    request: Request,
    limit: &WorkLimit,
    staging: &Staging,
) -> Result<Frames> {
    check(rights, &request)?;
    Ok(match request {
        Request::PutPackets { stream, packets, import } => {
            let stored = if import { archive.import(&stream, packets) } else { archive.put_all(&stream, packets) }?;
            Box::new(once(Ok(Reply::Stored(stored))))
        }
        Request::ImportMany(writes) => Box::new(once(Ok(Reply::Stored(archive.write(WriteBatch::imported(writes))?)))),
        Request::Write { writes, repeats } => {
            Box::new(once(Ok(Reply::Stored(archive.write(WriteBatch::of(writes, repeats))?))))
        }
        Request::Describe { stream, change } => {
            let is_read = change == DescriptionChange::default();
            let description =
                if is_read { archive.description(stream.id()) } else { rights.describe(archive, &stream, &change) };
            Box::new(once(Ok(Reply::Description(description?))))
        }
        Request::Latest { id } => {
            let point = archive.latest(id)?.map(|Latest { time, value }| Points::from_iter([(time, value)]));
            Box::new(point.into_iter().map(|point| Ok(Reply::Packet(point.into()))))
        }
        Request::Aggregate(order) => {
            let ids = order.streams.iter().map(Stream::id).collect();
            let bins = archive.aggregate_within(ids, order.window, &order.intervals()?, &limit.hook())?;
            Box::new(bins.map(move |bin| Ok(Reply::Figures(bin?.figures(&order.statistics)))))
        }
        Request::Stage { writes, is_new_input } => {
            stage(archive, staging, writes, is_new_input).map(|()| Box::new(empty()))?
        }
        Request::Correct(CorrectionOrder { correction, dry_run, staged: expected }) => {
            let staged = staging.lock().take();
            if staged.as_ref().map_or(0, Staged::calls) != expected {
                return Err(Error::invalid("nothing is changed, because this connection has not staged all of it"));
            }
            Box::new(once(Ok(Reply::Corrected(archive.correct(&correction, staged.as_ref(), dry_run)?))))
        }
        Request::Forget { path } => report_frames(archive.forget(path.as_ref())?),
        Request::GetTyped { id, window } => {
            Box::new(archive.query_within(id, window, &limit.hook())?.map(|next| next.map(Reply::Packet)))
        }
        Request::GetPackets { id, window } => {
            Box::new(archive.query_within(id, window, &limit.hook())?.into_floats().map(|next| next.map(Reply::Packet)))
        }
        Request::Streams { pattern } => {
            Box::new(listed(archive, rights, &pattern, limit)?.into_iter().map(Reply::Stream).map(Ok))
        }
        Request::Segments { id, window } => {
            Box::new(archive.coverage(id, window)?.segments(&limit.hook())?.into_iter().map(Reply::Segment).map(Ok))
        }
        Request::PutItems(writes) => archive.store(writes).stamp.map(|_| Box::new(empty()))?,
        Request::ImportItems { table, items } => {
            Box::new(once(Ok(Reply::Stored(archive.write(WriteBatch::imported_items(table, items))?))))
        }
        Request::GetItems { table, selection } => {
            Box::new(archive.items_within(table, selection, &limit.hook())?.map(|next| next.map(Reply::Item)))
        }
        Request::Login(_) | Request::ErrorKinds => {
            return Err(Error::internal("this request is the connection's to handle"));
        }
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
        Request::Describe { stream, change } => rights.check_describing(stream, change),
        Request::GetTyped { id, .. } | Request::Latest { id } => rights.check(Right::Read, *id),
        Request::Aggregate(order) => {
            order.streams.iter().try_for_each(|stream| rights.check(Right::Read, stream.clone()))
        }
        Request::ImportMany(writes) | Request::Write { writes, .. } => {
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

fn stage(archive: &Archive, staging: &Staging, writes: Vec<(Stream, Vec<Packet>)>, is_new_input: bool) -> Result<()> {
    let mut staging = staging.lock();
    let staged = match &mut *staging {
        Some(staged) => staged,
        none => none.insert(archive.stage()?),
    };
    if is_new_input {
        staged.begin_input();
    }
    writes.into_iter().try_for_each(|(stream, packets)| staged.add(&stream, packets))
}

/// Of the pattern with this text. Names without wildcards are looked up, and cost nothing.
pub(super) fn matching_cost(text: &[u8]) -> Cost {
    Cost(text.split(|byte| *byte == b',').filter(|part| part.contains(&b'*') || part.contains(&b'?')).count())
}

/// Like [`shown`], in steps.
fn listed(archive: &Archive, rights: &Rights, pattern: &Pattern, limit: &WorkLimit) -> Result<Vec<StreamInfo>> {
    let cost = matching_cost(pattern.to_string().as_bytes());
    let may_select = |stream: &Stream| limit.step().map(|()| cost.pay(|| pattern.may_select(stream)));
    archive.streams_chosen(pattern, may_select, |streams| {
        streams.retain(|info| rights.shows(info));
        if cost.is_heavy() && cost.0.saturating_mul(streams.len()) > MAX_CHOOSING_TRIES {
            return Err(Error::TooLarge("there are too many wildcards for so many streams; split the request".into()));
        }
        cost.pay(|| limit.step().map(|()| pattern.choose(streams).listed))
    })
}

fn shown(archive: &Archive, rights: &Rights, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
    archive.streams_among(pattern, |info| rights.shows(info))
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
