//! The records that wait in memory for their files, and the copies that readers take of them.

mod block_set;
mod budget;
mod buffer;
mod group_set;
mod table;

pub use self::budget::{ReadBudget, ReadLease, SMALL_COPY_BYTES};
pub use self::buffer::Buffer;
pub use self::table::{Arrival, BufferTable, SegmentRange, Waiting};
