//! miniSEED 2 and 3. `formats/miniseed.md` says what is accepted, how times are derived and what conversion keeps.

mod builder;
mod calendar;
mod decode;
pub mod edit;
mod encode;
mod frame;
mod header;
mod notes;
mod order;
mod pack;
mod quality;
mod rate;
mod scan;
pub(crate) mod source_id;
mod steim;
#[cfg(test)]
mod tests;
mod transport;
mod v2;
mod v3;
mod write;

pub use builder::Builder;
pub use decode::Samples;
pub(super) use decode::{Integers, integers};
pub use frame::is_miniseed;
pub(super) use header::Encoding;
pub use header::{parse, sample_time};
pub(super) use order::ByteOrder;
pub use pack::{Packer, Target};
pub use quality::Quality;
pub use scan::{Damage, Scanned, Scanner, Skipped};
pub use transport::{Purpose, stated_length};
