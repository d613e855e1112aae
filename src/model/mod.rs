//! The vocabulary of the archive: times, streams, packets and errors. Depends on no other module.

mod amount;
mod choice;
mod day;
mod error;
mod globs;
mod keyed;
mod login;
mod meter;
mod packet;
mod pattern;
mod points;
mod raw;
mod readings;
mod report;
mod sample;
mod stream;
mod time;
mod typed_time;

pub use amount::Amount;
pub use choice::{Ambiguity, Choice};
pub use day::{Day, Days};
pub use error::{Error, IoContext, Malformed, Result};
pub use keyed::{Item, Scheme, Selection, Table};
pub use login::Login;
pub use meter::MeterKey;
pub use packet::{Any, MiniSeed, Packet, Tag};
pub use pattern::Pattern;
pub use points::{Point, Points, Values};
pub use raw::{Rate, Raw};
pub use report::{Coverage, Finding, Kind, Report, Segment, Stored, StreamInfo};
pub use sample::{Sample, SampleType, narrow, widen};
pub use stream::{Channel, Stream, StreamId};
pub use time::{NANOS_PER_DAY, NANOS_PER_MICRO, NANOS_PER_SECOND, Stamp, Time, Window};
pub use typed_time::TypedTime;
