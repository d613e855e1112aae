//! Results go to stdout, as a table or as JSON. Everything else goes to stderr.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::time::Duration;

use indexmap::IndexMap;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use super::Status;
use super::escape::Escaped;
use crate::model::{Finding, Report, Stream};

/// Writes one line to stderr, whatever characters `message` has. If that is closed, there is nobody to tell.
pub(super) fn tell(message: impl Display) {
    let _ = io::stderr().write_all(format!("{}\n", Escaped(message)).as_bytes());
}

/// Tells each problem once, in the order in which they first come, with the streams that have it. True if there is none.
pub(super) fn tell_once<'a>(problems: impl Iterator<Item = (&'a Stream, String)>) -> bool {
    let mut counts = IndexMap::<String, (&Stream, u64)>::new();
    problems.for_each(|(stream, problem)| counts.entry(problem).or_insert((stream, 0)).1 += 1);
    for (problem, (first, count)) in &counts {
        match count - 1 {
            0 => tell(format_args!("{first}: {problem}")),
            more => tell(format_args!("{first} and {}: {problem}", counted(more, "other stream"))),
        }
    }
    counts.is_empty()
}

/// Writes a line to stdout.
pub(super) fn print(result: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{result}")
}

pub(super) fn print_json(value: &impl Serialize) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer_pretty(&mut out, value)?;
    writeln!(out)?;
    out.flush()
}

/// Prints `rows` in aligned columns under their `titles`.
pub(super) fn print_table<const N: usize>(
    titles: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> io::Result<()> {
    let rows = rows.map(|row| row.map(|cell| Escaped(cell).to_string()));
    let rows: Vec<_> = std::iter::once(titles.map(String::from)).chain(rows).collect();
    let mut widths = [0; N];
    for row in &rows {
        widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.chars().count().max(*width));
    }
    let mut out = BufWriter::new(io::stdout().lock());
    for row in &rows {
        let line: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    out.flush()
}

/// "1 file", "2 files".
pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A year that is out of reach is found once for each of its streams.
pub(super) fn without_repeats(mut report: Report) -> Report {
    let mut seen = HashSet::new();
    report.findings.retain(|finding| seen.insert(finding.to_string()));
    report
}

/// Prints a report's findings and then `summary`, or all of it as JSON.
pub(super) fn print_report(report: &Report, json: bool, summary: impl Display) -> anyhow::Result<Status> {
    let printed = match json {
        true => print_json(report),
        false => report.findings.iter().try_for_each(print_finding).and_then(|()| print(Escaped(summary))),
    };
    // A reader that leaves early must not turn damage into success.
    if report.findings.is_empty() {
        printed?;
    }
    Ok(Status::complete_if(report.findings.is_empty()))
}

/// What was lost follows on lines of its own, which are indented.
fn print_finding(finding: &Finding) -> io::Result<()> {
    const CONTINUATION: &str = "\n  ";
    let text = Finding { path: Escaped(finding.path.display()).to_string().into(), ..finding.clone() }.to_string();
    print(text.split(CONTINUATION).map(|line| Escaped(line).to_string()).collect::<Vec<_>>().join(CONTINUATION))
}

/// A bar over `total_bytes`, or a count of bytes if that is unknown. It shows only on a terminal.
pub(super) fn progress_bar(total_bytes: Option<u64>) -> ProgressBar {
    match total_bytes {
        Some(total) => styled(ProgressBar::new(total), "{wide_bar} {bytes}/{total_bytes} {bytes_per_sec} {eta}"),
        None => styled(ProgressBar::no_length(), "{spinner} {bytes} {bytes_per_sec}"),
    }
}

/// Shows that `work` goes on.
pub(super) fn with_spinner<T>(activity: &'static str, work: impl FnOnce() -> T) -> T {
    let spinner = styled(ProgressBar::no_length(), "{spinner} {msg} {elapsed}").with_message(activity);
    spinner.enable_steady_tick(Duration::from_millis(200));
    work()
}

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
