//! Every change to the files, each under a plan: appending to them, and replacing them by rewrites.

mod append;
mod assign;
mod catch_up;
mod draft;
mod plan;
mod settle;
mod unsealed;
mod unsettled;

pub use self::append::{AppendOptions, Appender};
pub use self::assign::{Request, Route};
pub use self::draft::{Draft, MAX_PINNED_FILES, Sources, are_same, flat_map_ok};
pub use self::plan::Plan;
pub use self::unsealed::{FileKey, Unsealed};
pub use self::unsettled::Fences;
