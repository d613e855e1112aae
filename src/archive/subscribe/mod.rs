//! Following the channels of an archive in the order in which their records arrived.
//!
//! Subscribers pull, so a writer never waits for one. One that keeps up reads the [`Feed`] in memory; one that resumes
//! or falls behind reads the indexes of the files, and then joins the feed again.

mod backlog;
mod sent;
mod slices;
mod subscription;

pub use self::subscription::{Choose, Delivery, Interest, Order, Subscription};
