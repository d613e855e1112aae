//! `/info`, with the keys of bfs, spelled as they are there.

use std::path::Path;
use std::sync::Arc;

use axum::extract::{Extension, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::calls::JSON;
use super::ret::Ret;
use super::stats::{Meter, Tally};
use super::{FREE_VID, Service};
use crate::model::{Result, Table, Time};
use crate::server::access::{Right, Rights};
use crate::server::protocols::http::Caller;

/// bfs gives offsets in this unit.
const OFFSET_BYTES: u64 = 8;
/// The `last_err` of a free volume's block and index: closed.
const FREE_ERRORS: [Option<u16>; 2] = [Some(3005), Some(4001)];

pub(super) async fn handle(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Arc<Caller>>,
    Extension(rights): Extension<Rights>,
) -> Response {
    let reply = caller.shared.briefly(|| describe(&service, &rights)).await.unwrap_or_else(|error| {
        caller.log(&error);
        json!({ "ret": Ret::Internal as u16 })
    });
    ([(CONTENT_TYPE, JSON)], reply.to_string()).into_response()
}

fn describe(service: &Service, rights: &Rights) -> Result<Value> {
    let is_shown = |vid| rights.allows(Right::Read, Table::Blobs(vid));
    let (shared, meters, compaction) = (&service.shared, service.stats.meters(), service.stats.compaction());
    let volumes = service.volumes.list()?.into_iter().filter(|info| is_shown(info.vid)).map(|info| {
        let meter = meters.get(&info.vid).copied().unwrap_or_default();
        let since = compaction.filter(|(vid, _)| *vid == info.vid).map(|(_, since)| since);
        let error = info.is_unreadable.then_some(Ret::Internal as u16);
        volume(info.vid, &meter, &info.path, info.bytes, [error; 2], since)
    });
    let free = service
        .volumes
        .free()
        .into_iter()
        .filter(|_| is_shown(FREE_VID))
        .map(|path| volume(FREE_VID, &Meter::default(), &path, 0, FREE_ERRORS, None));
    let server =
        meters.iter().filter(|(vid, _)| is_shown(**vid)).map(|(_, meter)| meter).fold(Meter::default(), Meter::plus);
    let queues = [&service.uploads, &service.changes, &service.compactions, &shared.spools, &shared.long_replies];
    Ok(json!({
        "ret": Ret::Success as u16,
        "server": {
            "ver": env!("CARGO_PKG_VERSION"),
            "git_sha1": "",
            "start_time": shared.started.to_string(),
            "os": std::env::consts::OS,
            "process_id": std::process::id(),
            "total_connections_received": shared.traffic.admitted(),
            "connected_clients": shared.limits.connections.get() as usize - shared.connections.available_permits(),
            "blocked_clients": queues.iter().map(|slots| slots.waiting()).sum::<usize>(),
            "stats": stats(&server),
        },
        "volumes": volumes.collect::<Value>(),
        "free_volumes": free.collect::<Value>(),
    }))
}

fn volume(
    id: i32,
    meter: &Meter,
    path: &Path,
    bytes: u64,
    errors: [Option<u16>; 2],
    compacting: Option<Time>,
) -> Value {
    let (file, offset, [block_error, index_error]) = (path.to_string_lossy(), bytes / OFFSET_BYTES, errors);
    json!({
        "id": id,
        "stats": stats(meter),
        "block": {
            "file": file, "offset": offset, "size": bytes, "last_err": block_error, "ver": 1, "padding": OFFSET_BYTES,
        },
        "index": { "file": file, "last_err": index_error, "offset": 0 },
        "compact": compacting.is_some(),
        "compact_offset": 0,
        "compact_time": compacting.map_or(0, Time::nanos),
    })
}

/// Adding and flushing are no steps of their own here, so they count nothing.
fn stats(meter: &Meter) -> Value {
    let ([write, delete, get, compact], [writing, deleting, getting, _]) = (meter.total, meter.last_second);
    let [all, lately] =
        [meter.total, meter.last_second].map(|each| each.into_iter().fold(Tally::default(), |a, b| a + b));
    let pairs = [
        ("total_commands_processed", all.count),
        ("total_write_processed", write.count),
        ("write_tps", writing.count),
        ("total_del_processed", delete.count),
        ("del_tps", deleting.count),
        ("total_get_processed", get.count),
        ("get_qps", getting.count),
        ("TotalFlushProcessed", 0),
        ("flush_tps", 0),
        ("total_compact_processed", compact.count),
        ("total_transfered_bytes", all.bytes),
        ("transfered_flow", lately.bytes),
        ("total_read_bytes", get.bytes),
        ("read_flow", getting.bytes),
        ("total_write_bytes", write.bytes),
        ("write_flow", writing.bytes),
        ("total_delay", all.nanos),
        ("delay", lately.nanos),
        ("total_add_delay", 0),
        ("add_delay", 0),
        ("total_write_delay", write.nanos),
        ("write_delay", writing.nanos),
        ("total_del_delay", delete.nanos),
        ("del_delay", deleting.nanos),
        ("total_get_delay", get.nanos),
        ("get_delay", getting.nanos),
        ("total_flush_delay", 0),
        ("flush_delay", 0),
        ("total_compact_delay", compact.nanos),
    ];
    pairs.into_iter().collect()
}
