//! The tasks that keep an archive in order, on request or in the background.

mod audit;
mod cold;
mod correct;
mod deletions;
mod describe;
mod flush;
mod pack;
mod purge;
mod rebuild;
mod removal;
mod repair;
mod rescue;
mod retention;
mod scrub;
mod seal;
mod survey;
mod unpark;
mod watch;

use std::sync::Arc;

pub use self::audit::Auditor;
pub use self::cold::{ColdProgress, ColdStore, ColdTask, YearInfo};
pub use self::correct::{Corrector, Staged};
pub use self::describe::Describer;
pub use self::flush::Flusher;
pub use self::pack::Packer;
pub use self::purge::Purger;
pub use self::repair::{Repairer, set_aside};
pub use self::rescue::Rescuer;
pub use self::retention::Rule;
pub use self::scrub::{ScrubOptions, Scrubber};
pub use self::seal::Sealer;
pub use self::watch::Watcher;
use crate::archive::arrivals::Sequencer;
use crate::archive::change::FileEditor;
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::journal::Journal;
use crate::archive::memory::Buffers;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, StreamIndex};

/// The parts of the engine that the tasks work with. Each task keeps only those that it needs.
pub struct Parts {
    pub env: Arc<Env>,
    pub journal: Arc<Journal>,
    pub buffers: Arc<Buffers>,
    pub catalog: Arc<Catalog>,
    pub index: Arc<StreamIndex>,
    pub sequencer: Arc<Sequencer>,
    pub reader: Arc<Reader>,
    pub editor: Arc<FileEditor>,
    pub checkpointer: Arc<Checkpointer>,
}
