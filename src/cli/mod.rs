//! The `riffstore` command: a file for each subcommand.

mod amend;
mod closing;
mod cold;
mod compact;
mod completions;
mod config;
mod corrected;
mod describe;
mod escape;
mod export;
mod flush;
mod forget;
mod gaps;
mod import;
mod lines;
mod logging;
mod meters;
mod output;
mod pack;
mod purge;
mod quota;
mod repair;
mod select;
mod serve;
mod signals;
mod store;
mod streams;
mod systemd;
mod tally;
mod user;
mod verify;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use self::config::Config;
use self::logging::{LogFormat, LogLevel};

/// An archive for sensor networks
#[derive(Debug, Parser)]
#[command(name = "riffstore", version)]
#[command(after_help = "Exit status: 0 success, 1 failure, 2 bad usage, 3 input was skipped or data is damaged.")]
struct Cli {
    /// The archive's directory [default: ./data]
    #[arg(long, global = true, value_name = "DIR", help_heading = "Archive")]
    data: Option<PathBuf>,

    /// A TOML file of settings; flags override it
    #[arg(long, global = true, value_name = "FILE", help_heading = "Archive")]
    config: Option<PathBuf>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Run the server
    Serve(serve::Serve),
    /// Store CSV, xlsx, JSON, Parquet, line protocol, miniSEED, SAC and archive files, also in gzip, zstd or zip
    ///
    /// The files of Campbell (TOA5), HOBO, USGS (RDB), NDBC, IAGA-2002, GeoCSV, Home Assistant and InfluxDB need no
    /// flags. A file that could mean two things is refused, with the flag that settles it. What is already stored is
    /// skipped, and --dry-run shows what was detected.
    Import(Box<import::Import>),
    /// Write out the data of streams
    Export(Box<export::Export>),
    /// List streams
    Streams(streams::Streams),
    /// Show or change the name, unit, tags and note of a stream
    Describe(describe::Describe),
    /// List the segments, gaps and overlaps of streams
    Gaps(gaps::Gaps),
    /// Write what waits in memory to the archive's files
    Flush(flush::Flush),
    /// Flush, then rewrite every file in its final, compressed form
    Compact(compact::Compact),
    /// Check every file against its checksums
    Verify(verify::Verify),
    /// Rebuild damaged files from what can still be read
    Repair(repair::Repair),
    /// Say that missing files were removed on purpose
    Forget(forget::Forget),
    /// Move stored data to another stream, or in time
    Amend(amend::Amend),
    /// Delete data
    Purge(purge::Purge),
    /// Shrink old years, or move them to another disk or a bucket
    #[command(subcommand)]
    Cold(cold::Cold),
    /// Store and read lines of a key and a value
    #[command(subcommand)]
    Lines(lines::Lines),
    /// Print a [[users]] entry for the configuration, with a new token or a hashed password
    User(user::User),
    /// Print the script that completes these commands in a shell
    Completions(completions::Completions),
}

/// How a command ended.
#[derive(Clone, Copy, Debug)]
enum Status {
    Success = 0,
    Failure = 1,
    BadUsage = 2,
    /// It finished, but some input was skipped or some data is damaged.
    Incomplete = 3,
}

impl Status {
    fn complete_if(all_is_well: bool) -> Self {
        if all_is_well { Self::Success } else { Self::Incomplete }
    }
}

/// Runs the command that the process's arguments give.
pub fn main() -> ExitCode {
    let cli = Cli::parse_from(lines::double_dashes(std::env::args_os()));
    let is_unplaced = matches!(cli.command, Command::Lines(_)) && cli.data.is_none();
    let file = cli.config.or_else(|| is_unplaced.then(lines::default_config).flatten());
    let config = Config::load(file.as_deref(), cli.data);
    let (log_format, log_level) = match &cli.command {
        Command::Serve(serve) => serve.logging(config.as_ref().ok()),
        _ => (LogFormat::Text, LogLevel::Warn),
    };
    logging::start(log_format, log_level);
    let status = config.and_then(|config| run(cli.command, config)).unwrap_or_else(|error| {
        if is_broken_pipe(&error) {
            return Status::Success;
        }
        match log_format {
            // The parser of the configuration draws the line that it refuses.
            LogFormat::Text if error.is::<toml::de::Error>() => {
                format!("riffstore: {error:#}").lines().for_each(output::tell);
            }
            LogFormat::Text => output::tell(format_args!("riffstore: {error:#}")),
            LogFormat::Json => tracing::error!("{error:#}"),
        }
        if error.is::<select::DoubtfulTime>() { Status::BadUsage } else { Status::Failure }
    });
    ExitCode::from(status as u8)
}

/// Only the output fails with a bare I/O error: a socket's failure is wrapped in the archive's error type.
fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}

fn run(command: Command, config: Config) -> anyhow::Result<Status> {
    match command {
        Command::Serve(command) => command.run(config),
        Command::Import(command) => command.run(&config),
        Command::Export(command) => command.run(&config),
        Command::Streams(command) => command.run(&config),
        Command::Describe(command) => command.run(&config),
        Command::Forget(command) => command.run(&config),
        Command::Amend(command) => command.run(&config),
        Command::Gaps(command) => command.run(&config),
        Command::Flush(command) => command.run(&config),
        Command::Compact(command) => command.run(&config),
        Command::Verify(command) => command.run(&config),
        Command::Repair(command) => command.run(&config),
        Command::Purge(command) => command.run(&config),
        Command::Cold(command) => command.run(&config),
        Command::Lines(command) => command.run(&config),
        Command::User(command) => command.run(),
        Command::Completions(command) => command.run(),
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn flags_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
