//! Storing a batch: leaving out repeats, and choosing between the journal and the files.

mod direct;
mod group;
mod item_writes;
mod route;
mod spool;

pub use self::group::Queue;
pub use self::item_writes::Writes;
pub use self::route::check_packets;
pub use self::spool::Spool;
