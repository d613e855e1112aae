//! The tasks that keep an archive in order, on request or in the background.

mod cold;
mod deletions;
mod pack;
mod purge;
mod repair;
mod rescue;
mod retention;
mod scrub;
mod seal;
mod survey;
mod unpark;
mod watch;

pub use self::cold::{Cold, ColdProgress, ColdTask, YearInfo};
pub use self::repair::set_aside;
pub use self::rescue::Orphans;
pub use self::retention::Rule;
pub use self::scrub::ScrubOptions;
pub use self::watch::Watch;
