//! InfluxDB's line protocol, without I/O: `measurement[,tag=value...] field=value[,field=value...] [timestamp]`.
//!
//! A [`Splitter`] takes input in pieces of any size, and gives whole lines. A [`Gatherer`] takes those, and collects
//! the points of each stream until its caller takes them.
//!
//! ```
//! use riffstore::Time;
//! use riffstore::internals::transfer::line_protocol::{Gatherer, Precision, Splitter};
//!
//! let (mut splitter, mut gatherer) = (Splitter::default(), Gatherer::new("home", Precision::Seconds, Time::now()));
//! for mut piece in [&b"env,room=101 temp=21.5 1\nenv,ro"[..], b"om=101 temp=22 2"] {
//!     while let Some(line) = splitter.next_line(&mut piece) {
//!         gatherer.add(&line)?;
//!     }
//! }
//! splitter.last_line().map_or(Ok(()), |line| gatherer.add(&line))?;
//! let [(stream, points)] = &gatherer.take()[..] else { panic!() };
//! assert_eq!((stream.name(), points.len()), (Some("home/env/room=101/temp"), 2));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod gather;
mod precision;
mod scalar;
mod split;
mod syntax;
#[cfg(test)]
mod tests;

pub use self::gather::Gatherer;
pub use self::precision::Precision;
pub use self::split::{Line, Splitter};

/// The longest line. [`Problem`] states this limit and the next in words.
pub const MAX_LINE_BYTES: usize = 1 << 20;
/// The most fields in a line. Each may make a stream, so this bounds the memory that one line can take.
pub const MAX_FIELDS: usize = 4096;

/// Why a line is refused. None of its fields is kept then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Problem {
    #[error("a line is limited to 1 MiB")]
    LongLine,
    #[error("a line is limited to 4096 fields")]
    ManyFields,
    #[error("a stream's name, of database, measurement, tags and field, is limited to 1024 bytes")]
    LongName,
    #[error("a string is limited to 64 KiB")]
    LongString,
    #[error("it is not UTF-8")]
    NotUtf8,
    #[error("the measurement is missing")]
    NoMeasurement,
    #[error("a tag must be KEY=VALUE, with a backslash before any other comma, blank or =")]
    BadTag,
    #[error("a tag's key is there twice")]
    RepeatedTag,
    #[error("\"time\" cannot be the key of a tag or a field")]
    TimeAsKey,
    #[error("it has no fields")]
    NoFields,
    #[error("a field must be KEY=VALUE")]
    BadField,
    #[error("a value must be a finite number, an integer of 64 bits with i or u, a boolean, or a string in quotes")]
    BadValue,
    #[error("a string has no closing quote")]
    OpenString,
    #[error("the timestamp is no integer")]
    BadTimestamp,
    #[error("the timestamp is outside the years 1678 to 2261; check the precision")]
    TimeOutOfRange,
}
