//! Writes packets in the formats of other programs, one packet at a time.

#[cfg(feature = "server")]
mod figures;
mod meters;
mod mseed;
#[cfg(feature = "server")]
mod parquet;
#[cfg(feature = "server")]
mod parquet_table;
mod raw;
mod rfc3339;
mod sds;
mod text;

use std::io;

#[cfg(feature = "server")]
pub use self::figures::{FigureExporter, ParquetFigures, TextFigures};
pub use self::meters::{MeterExporter, MeterFormat};
pub use self::mseed::{MiniSeedExporter, RecordWriter, channel_of};
#[cfg(feature = "server")]
pub use self::parquet::{ParquetExporter, column_types};
pub use self::raw::RawExporter;
pub use self::sds::SdsTree;
pub use self::text::TextExporter;
use crate::format::Columns;
use crate::model::{Packet, Stream};

/// A writer of one export format. It buffers by itself.
pub trait Exporter {
    /// Adds a packet.
    fn write(&mut self, stream: &Stream, packet: &Packet) -> io::Result<()>;

    /// Completes the output and flushes it. Call it once, also if there was no packet.
    fn finish(&mut self) -> io::Result<Exported>;
}

/// What an export wrote.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Exported {
    /// Points and samples, and records that were written whole.
    pub written: u64,
    /// Records that hold no samples, such as ANY packets and logs, in a format of samples.
    pub left_out: u64,
    /// Records that could not be decoded, or have no form in the format.
    pub unconverted: u64,
    /// Which was the first of those, and why.
    pub first_problem: Option<String>,
}

impl Exported {
    /// The samples of a packet. One that has none, or that cannot be decoded, is counted instead.
    fn columns_of(&mut self, packet: &Packet) -> Option<Columns> {
        let columns = Columns::of(packet.clone()).map_err(|error| self.count_unconverted(error)).ok()?;
        self.left_out += u64::from(columns.is_empty());
        Some(columns)
    }

    fn count_unconverted(&mut self, problem: impl ToString) {
        self.unconverted += 1;
        self.first_problem.get_or_insert_with(|| problem.to_string());
    }
}

#[cfg(test)]
mod tests;
