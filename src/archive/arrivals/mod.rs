//! The order in which records arrive: their stamps, and the newest records for subscribers.

mod clock;
mod feed;
mod purges;
mod recent;
mod stamps;

pub use self::feed::{Feed, FeedItem, Reservation};
pub use self::purges::Purges;
pub use self::recent::Recent;
pub use self::stamps::Stamps;
