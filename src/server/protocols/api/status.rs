//! `status`: how the archive is doing, and who the server takes the client for.

use serde_json::json;

use super::failure::explain;
use super::{Answer, Call, json_response, to_json};
use crate::archive::YearInfo;
use crate::model::Time;
use crate::server::access::Right;
use crate::server::protocols::monitor::warnings;

pub(super) async fn tell(Call { caller, rights, query, .. }: Call) -> Answer {
    query.finish()?;
    let (status, mut cold_years) =
        caller.shared.blocking(|archive| Ok((archive.status()?, archive.cold_years()))).await?;
    // Their sizes would tell of restricted streams.
    if rights.check_all(Right::Read).is_err() {
        cold_years.clear();
    }
    let is_admin = rights.check_all(Right::Admin).is_ok();
    let cold_year = |YearInfo { year, cold_files, cold_bytes, place, .. }| json!({ "year": year, "files": cold_files, "bytes": cold_bytes, "place": place.filter(|_| is_admin) });
    let writes = match status.write_failure {
        _ if status.is_read_only => "read-only",
        Some(ref error) if error.is_disk_full() => "disk-full",
        Some(_) => "stopped",
        None => "ok",
    };
    let health = caller.shared.archive.health();
    let faults = &health.faults;
    let usage = |bytes: u64, limit: u64| json!({ "bytes": bytes, "limit": limit });
    Ok(json_response(to_json(&json!({
        "version": env!("CARGO_PKG_VERSION"),
        "time": Time::now(),
        "user": rights.user(),
        "logins": caller.checks_logins(),
        "writes": writes,
        "problem": status.write_failure.map(|error| explain(&error, &rights)),
        "disk": usage(status.disk_total_bytes.saturating_sub(status.disk_free_bytes), status.disk_total_bytes),
        "journal": usage(health.journal_bytes, health.journal_limit_bytes),
        "buffers": usage(health.buffer_bytes, health.buffer_limit_bytes),
        "parked": { "streams": faults.parked_streams, "bytes": faults.parked_bytes },
        "unreachable_years": faults.unreachable_years,
        "away_years": faults.away_years,
        "damaged_files": faults.damaged_files,
        "rescued_files": faults.rescued_files,
        "warnings": warnings(faults),
        "cold": Vec::from_iter(cold_years.into_iter().map(cold_year)),
    }))?))
}
