//! Every metric. People's dashboards and alerts depend on the names and labels, so they are only ever added to.

use super::text::Page;
use super::traffic::ProtocolTraffic;
use crate::archive::{Counters, Health};
use crate::server::Protocol;
use crate::server::shared::Shared;

pub(super) fn page(shared: &Shared) -> String {
    let (mut page, counters) = (Page::default(), shared.archive.counters());
    page.by("build_info", "Always 1.", "version", [(env!("CARGO_PKG_VERSION"), 1)]);
    page.plain("start_time_seconds", "When the server started, since 1970.", shared.started.seconds());
    health(&mut page, &shared.archive.health());
    work(&mut page, counters);
    protocols(&mut page, shared);
    damage(&mut page, counters, shared.traffic.damage.get());
    page.0
}

fn health(page: &mut Page, health: &Health) {
    page.plain("healthy", "1 if /healthz answers 200, and otherwise 0.", u8::from(health.trouble.is_none()));
    page.plain("disk_free_bytes", "Free space on the disk of the data directory.", health.disk_free_bytes);
    page.plain("journal_bytes", "Size of the journal.", health.journal_bytes);
    page.plain("journal_limit_bytes", "Size of the journal at which writers wait.", health.journal_limit_bytes);
    page.plain("buffer_bytes", "Memory of the records that wait for their files.", health.buffer_bytes);
    page.plain("buffer_limit_bytes", "Size of the buffers at which writers wait.", health.buffer_limit_bytes);
    let faults = &health.faults;
    let stuck = faults.stuck_streams.max(faults.parked_streams);
    page.plain("stuck_streams", "Streams whose records cannot be written to their files.", stuck);
    page.plain("parked_streams", "Streams with records that are parked outside the tree.", faults.parked_streams);
    page.plain("parked_bytes", "Size of the parked files.", faults.parked_bytes);
    page.plain("unreachable_years", "Years that cannot be read, wholly or in part.", faults.unreachable_years.len());
    page.plain("away_years", "Years that were moved away while the server ran.", faults.away_years.len());
    page.plain("damaged_files", "Files known to be damaged or to have disappeared.", faults.damaged_files);
    page.plain(
        "rescued_files",
        "Files that another program deleted soon after a write, and that are kept.",
        faults.rescued_files,
    );
    let help = "How far the clock is ahead of the reception stamps, if over a day either way, and otherwise 0.";
    page.plain("clock_offset_seconds", help, faults.clock_offset_seconds);
}

fn work(page: &mut Page, counters: &Counters) {
    let Counters { written, read, .. } = counters;
    page.plain("written_records_total", "Points, samples, whole records and items stored.", written.records.get());
    page.plain("written_bytes_total", "Uncompressed size of the records stored.", written.bytes.get());
    page.plain("read_records_total", "Points, samples, whole records and items read.", read.records.get());
    page.plain("read_bytes_total", "Uncompressed size of the records read.", read.bytes.get());
    page.histogram("journal_sync_duration_seconds", "Time that a sync of the journal took.", &counters.journal_syncs);
    page.histogram("query_duration_seconds", "Time from opening a stream to its first record.", &counters.queries);
    page.plain("checkpoints_total", "Times that buffers were written to their files.", counters.checkpoints.get());
    page.plain("sealed_files_total", "Files rewritten in their final form.", counters.sealed_files.get());
}

fn protocols(page: &mut Page, shared: &Shared) {
    let traffic = &shared.traffic;
    let each = |value: fn(&ProtocolTraffic) -> u64| {
        Protocol::ALL.map(|protocol| (protocol.key(), value(traffic.protocol(protocol))))
    };
    page.by("requests_total", "Requests and commands received.", "protocol", each(|counts| counts.requests.get()));
    page.by("connections_total", "Connections accepted.", "protocol", each(|counts| counts.admitted.get()));
    page.by("open_connections", "Connections open now.", "protocol", each(ProtocolTraffic::open));
    page.plain("open_connections_limit", "The most connections of all protocols together.", shared.limits.connections);
    let refusals = [
        ("limit", traffic.over_limit.get()),
        ("denied", traffic.denied.get()),
        ("bad_request", traffic.bad_requests.get()),
        ("disk_full", traffic.disk_full.get()),
    ];
    page.by("refusals_total", "Requests and connections turned away.", "reason", refusals);
    page.plain("failures_total", "Requests that failed through no fault of the client.", traffic.failures.get());
}

fn damage(page: &mut Page, counters: &Counters, by_reads: u64) {
    let scrub = &counters.scrub;
    let found = [("read", by_reads), ("scrub", scrub.damaged_files.get()), ("verify", counters.damage_by_verify.get())];
    page.by("damage_found_total", "Times that a damaged file was met.", "source", found);
    page.plain("scrub_files_total", "Files that the scrub has checked.", scrub.files.get());
    page.plain("scrub_read_bytes_total", "Bytes that the scrub has read.", scrub.bytes.get());
    let ratio = scrub.progress_millionths.get() as f64 / 1e6;
    page.plain("scrub_progress_ratio", "How far the pass is, by years and streams; 1 between passes.", ratio);
    let completed = scrub.completed_seconds.get();
    page.plain("scrub_last_completion_timestamp_seconds", "When the last pass ended, since 1970, or 0.", completed);
}
