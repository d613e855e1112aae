//! The vocabulary of the archive: times, streams, packets and errors. Depends on no other module.

mod amount;
mod choice;
#[doc(hidden)]
mod correction;
mod day;
mod description;
mod error;
mod error_kind;
mod globs;
mod keyed;
mod login;
mod meter;
mod packet;
mod pattern;
mod points;
mod raw;
mod readings;
mod renaming;
mod repeats;
mod report;
mod sample;
mod stream;
#[doc(hidden)]
mod texts;
mod time;
mod typed_time;
mod value;
mod values;

pub use amount::Amount;
pub use choice::{Ambiguity, Choice};
pub use correction::{Corrected, CorrectedStream, Correction};
pub use day::{Day, Days};
pub use description::{Description, DescriptionChange, Revision, TagFilter};
pub use error::{Error, IoContext, Malformed, Result};
pub use error_kind::ErrorKind;
pub(crate) use error_kind::HungUp;
pub use keyed::{Item, Scheme, Selection, Table};
pub use login::Login;
pub use meter::MeterKey;
pub use packet::{Any, MiniSeed, Packet, Tag};
pub use pattern::Pattern;
pub use points::{Point, Points};
pub use raw::{Rate, Raw};
pub use renaming::Renaming;
pub use repeats::Repeats;
pub use report::{Coverage, Finding, Kind, Report, Segment, Stored, StreamInfo};
pub use sample::{Sample, SampleType, narrow, widen};
pub use stream::{Channel, Stream, StreamId};
pub use texts::Texts;
pub use time::{NANOS_PER_DAY, NANOS_PER_MICRO, NANOS_PER_SECOND, Stamp, Time, Window};
pub use typed_time::{TypedTime, duration_nanos};
pub(crate) use value::is_rounded;
pub use value::{Value, ValueKey, ValueType};
pub use values::Values;
