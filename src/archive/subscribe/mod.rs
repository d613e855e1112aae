//! Following the channels of an archive in the order in which their records arrived.
//!
//! Subscribers pull, so a writer never waits for one. One that keeps up reads the feed in memory; one that resumes
//! or falls behind reads the indexes of the files, and then joins the feed again.

mod arrivals;
mod backlog;
mod sent;
mod slices;
mod subscription;

use std::sync::Arc;

pub use self::arrivals::{Arrivals, Received, Since};
pub use self::subscription::{Choose, Delivery, Interest, Order, Subscription};
use crate::archive::arrivals::Sequencer;
use crate::archive::env::Env;
use crate::archive::memory::Buffers;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, StreamIndex};

/// What all subscriptions read from.
pub struct Subscriptions {
    env: Arc<Env>,
    buffers: Arc<Buffers>,
    catalog: Arc<Catalog>,
    index: Arc<StreamIndex>,
    sequencer: Arc<Sequencer>,
    reader: Arc<Reader>,
}

impl Subscriptions {
    pub fn new(
        env: &Arc<Env>,
        buffers: &Arc<Buffers>,
        catalog: &Arc<Catalog>,
        index: &Arc<StreamIndex>,
        sequencer: &Arc<Sequencer>,
        reader: &Arc<Reader>,
    ) -> Self {
        Self {
            env: Arc::clone(env),
            buffers: Arc::clone(buffers),
            catalog: Arc::clone(catalog),
            index: Arc::clone(index),
            sequencer: Arc::clone(sequencer),
            reader: Arc::clone(reader),
        }
    }
}
