//! The command line.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;

use crate::systems::Kind;
use crate::workloads::WORKLOADS;

/// Measures riffstore beside other time-series databases and the bare limits of this machine
#[derive(clap::Parser)]
#[command(bin_name = "cargo bench --bench compare --")]
pub struct Args {
    /// The rows to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(WORKLOADS.iter().flat_map(|workload| workload.rows)))]
    rows: Vec<String>,

    /// The systems to run
    #[arg(long, value_name = "SYSTEM,...", value_delimiter = ',', default_value = "riffstore,victoria,influx,bare")]
    pub only: Vec<Kind>,

    /// How often to run each row [default: 3, or fewer for the long ones]
    #[arg(long, short, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub repetitions: Option<u32>,

    /// Multiplies the points in a stream and the number of requests. The targets are meant for 1
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0, value_parser = parse_scale)]
    pub scale: f64,

    /// Give slow peers the whole load too, however long that takes
    #[arg(long)]
    pub full: bool,

    /// The riffstore server
    #[arg(long, value_name = "PATH", default_value = env!("CARGO_BIN_EXE_riffstore"))]
    pub binary: PathBuf,

    /// The riffstore server's rule for points at a time that it has already: skip or replace
    #[arg(long, value_name = "RULE")]
    pub repeats: Option<String>,

    /// A shell command to run the riffstore server under, such as 'perf record -g -o perf.data'
    #[arg(long, value_name = "COMMAND")]
    pub wrap: Option<String>,

    /// Where the servers get their temporary directories: on the disk to be measured, with 15 GB free
    #[arg(long, value_name = "DIR", default_value = env!("CARGO_TARGET_TMPDIR"))]
    pub dir: PathBuf,

    /// Leave those directories behind. Removing 100,000 files can take minutes
    #[arg(long)]
    pub keep: bool,

    /// Cargo passes this to every benchmark.
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

impl Args {
    pub fn wants(&self, row: &str) -> bool {
        self.rows.is_empty() || self.rows.iter().any(|wanted| wanted == row)
    }
}

fn parse_scale(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|scale| *scale > 0.0 && *scale <= 10.0).ok_or("use a number above 0 and up to 10")
}
