//! `riffdump check`

use riffstore::internals::file::Source;
use riffstore::{Coverage, Result, Segment};
use serde_json::json;

use crate::describe::{self, Record};
use crate::output::{Output, fields};
use crate::{File, Status, located, records};

/// Rates that differ by less than this part are the same, as they are for gaps.
const RATE_TOLERANCE: f64 = 1e-4;

#[derive(clap::Args)]
pub struct Assertions {
    /// Fail if a file has a gap
    #[arg(long)]
    no_gaps: bool,

    /// Fail if data overlaps
    #[arg(long)]
    no_overlaps: bool,

    /// Fail if the type of packets or samples changes within a file
    #[arg(long)]
    no_data_type_change: bool,

    /// Fail if the sampling rate changes within a file
    #[arg(long)]
    no_sampling_rate_change: bool,
}

pub fn report(file: &File, assertions: &Assertions, out: &mut Output) -> anyhow::Result<Status> {
    let (contents, path) = (&file.contents, file.source.path());
    let problems: Vec<_> = contents.problems.iter().map(located).collect();
    let failures = assertions.failures(file)?;
    let (status, verdict) = match (problems.is_empty(), failures.is_empty()) {
        (true, true) => (Status::Success, "ok"),
        (false, true) => (Status::Damaged, "damaged"),
        (_, false) => (Status::Failure, "failed"),
    };
    let records = describe::records(file);
    let amount = describe::counted(records, "record");
    let remark = match describe::state(file) {
        _ if !problems.is_empty() => " can be read",
        Some("CAPS") => " (a CAPS file has no checksums)",
        _ => "",
    };
    out.text(format_args!("{}: {verdict}, {amount}{remark}", path.display()));
    problems.iter().for_each(|(offset, problem)| out.text(format_args!("  at byte {offset}: {problem}")));
    contents.losses().chain(failures.iter().cloned()).for_each(|line| out.text(format_args!("  {line}")));

    let problems: Vec<_> =
        problems.iter().map(|(offset, problem)| json!({"offset": offset, "problem": problem})).collect();
    let mut verdict = fields![
        verdict: verdict, stream: contents.stream, state: describe::state(file), records: records, problems: problems,
        lost: contents.lost, unchecked: contents.unchecked, failures: failures,
    ];
    if contents.scheme().is_some() {
        verdict.retain(|(name, _)| !describe::is_timeless(file) || !["lost", "unchecked"].contains(name));
        verdict.extend(fields![losses: contents.losses().collect::<Vec<_>>()]);
    }
    out.object(&verdict);
    Ok(status)
}

impl Assertions {
    fn failures(&self, file: &File) -> Result<Vec<String>> {
        let mut failures = Vec::new();
        for (is_asserted, coverage) in [(self.no_gaps, Coverage::Gap), (self.no_overlaps, Coverage::Overlap)] {
            if is_asserted {
                let words = |Segment { start, end, .. }| format!("{coverage} from {start} to {end}");
                failures.extend(records::stretches(file, coverage).into_iter().map(words));
            }
        }
        if self.no_data_type_change || self.no_sampling_rate_change {
            self.find_changes(file, &mut failures)?;
        }
        Ok(failures)
    }

    fn find_changes(&self, file: &File, failures: &mut Vec<String>) -> Result<()> {
        let mut previous: Option<(String, f64)> = None;
        for entry in
            file.contents.entries.iter().filter(|entry| entry.summary.count > 0 && !entry.summary.format.is_keyed())
        {
            let (Record { data_type, hertz, .. }, at) = (Record::of(file, entry)?, entry.summary.start);
            let (data_type, hertz) = (format!("{} {data_type}", entry.summary.format.kind()), hertz.unwrap_or(0.0));
            if let Some((old_type, old_hertz)) = previous.replace((data_type.clone(), hertz)) {
                if self.no_data_type_change && old_type != data_type {
                    failures.push(format!("data type changes from {old_type} to {data_type} at {at}"));
                }
                if self.no_sampling_rate_change && (hertz - old_hertz).abs() > old_hertz * RATE_TOLERANCE {
                    failures.push(format!("sampling rate changes from {old_hertz} Hz to {hertz} Hz at {at}"));
                }
            }
        }
        Ok(())
    }
}
