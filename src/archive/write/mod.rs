//! Storing a batch: leaving out repeats, and choosing between the journal and the files.

mod batch;
mod check;
mod direct;
mod fresh;
mod group;
mod item_writes;
mod monitor;
mod route;
mod rules;
mod spool;

use std::sync::Arc;

pub use self::batch::{Receipt, WriteBatch};
pub use self::check::check_packets;
pub use self::fresh::into_blocks;
pub use self::group::GroupCommit;
pub use self::item_writes::ItemWrites;
pub use self::monitor::Trouble;
use self::rules::RepeatRules;
pub use self::spool::Spool;
use crate::archive::arrivals::Sequencer;
use crate::archive::change::FileEditor;
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::Env;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, StreamIndex};

pub struct Committer {
    env: Arc<Env>,
    catalog: Arc<Catalog>,
    sequencer: Arc<Sequencer>,
    reader: Arc<Reader>,
    editor: Arc<FileEditor>,
    checkpointer: Arc<Checkpointer>,
    group: Arc<GroupCommit>,
    index: Arc<StreamIndex>,
    rules: RepeatRules,
}

impl Committer {
    pub fn new(
        env: &Arc<Env>,
        index: &Arc<StreamIndex>,
        sequencer: &Arc<Sequencer>,
        reader: &Arc<Reader>,
        editor: &Arc<FileEditor>,
        checkpointer: &Arc<Checkpointer>,
        group: &Arc<GroupCommit>,
    ) -> Self {
        Self {
            env: Arc::clone(env),
            catalog: Arc::clone(index.catalog()),
            sequencer: Arc::clone(sequencer),
            reader: Arc::clone(reader),
            editor: Arc::clone(editor),
            checkpointer: Arc::clone(checkpointer),
            group: Arc::clone(group),
            index: Arc::clone(index),
            rules: RepeatRules::new(env, index),
        }
    }

    pub fn rules(&self) -> &RepeatRules {
        &self.rules
    }
}
