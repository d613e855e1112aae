//! The journal: every write is here, synced, before it is acknowledged, and stays until the files have it.

pub mod log;
mod notice;
mod recovery;
mod segment;

pub use self::log::{Journal, Settings};
pub use self::notice::Notice;
pub use self::recovery::Replayed;
