//! The journal: every write is here, synced, before it is acknowledged, and stays until the files have it.

mod downgrade;
pub mod log;
mod recovery;
mod segment;

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

pub use self::downgrade::DowngradeGuard;
pub use self::log::{Log, SegmentRange};
pub use self::recovery::Replayed;
use crate::archive::env::Env;
use crate::format::Trailer;
use crate::model::Result;

pub struct Journal {
    env: Arc<Env>,
    /// A file's watermark counts only if it names this id.
    id: u64,
    log: Mutex<Log>,
}

impl Journal {
    pub fn new(env: &Arc<Env>, log: Log) -> Self {
        log.report_size();
        Self { env: Arc::clone(env), id: log.id(), log: Mutex::new(log) }
    }

    pub fn id(&self) -> u64 {
        self.id
    }

    pub fn lock(&self) -> MutexGuard<'_, Log> {
        self.log.lock()
    }

    /// Syncs what waits for that, and marks an idle end. It is meant to run several times a second.
    pub fn tend(&self) -> Result<()> {
        self.env.volume().writable()?;
        let mut log = self.lock();
        log.sync()?;
        log.mark_if_idle();
        Ok(())
    }

    /// Makes every acknowledged write durable. To call a record a duplicate is to acknowledge it, so that needs this too.
    pub fn sync_acknowledged(&self) -> Result<()> {
        self.env.volume().writable()?;
        let mut log = self.lock();
        self.env.check_open()?;
        log.sync()
    }

    /// Whether a replay could bring records back that only this file's watermark hides.
    pub fn may_replay_into(&self, trailer: &Trailer) -> bool {
        trailer.watermark.journal == self.id && self.lock().may_hold_up_to(trailer.watermark.sequence)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::archive::journal::recovery::Replayed;
    use crate::format::journal::FrameHeader;

    fn open(env: &Arc<Env>) -> (Journal, Vec<Vec<u8>>) {
        env.volume().create_directories(&log::directory(&env.control())).unwrap();
        let (names, mut bodies) = (log::list(env.volume(), &env.control()).unwrap(), Vec::new());
        let mut replay = |replayed: Replayed| {
            bodies.push(replayed.frame.body.to_vec());
            Ok(())
        };
        let log = Log::open(env, &names, &mut replay, &mut Err).unwrap();
        (Journal::new(env, log), bodies)
    }

    #[test]
    fn frames_come_back_under_the_same_id_until_the_journal_is_cleared() {
        let (_directory, env) = Env::scratch();
        let (first, _) = open(&env);
        let header = FrameHeader { body_len: 4, body_crc: crc32fast::hash(b"body"), ..FrameHeader::default() };
        first.lock().append(&mut [(header, b"body".as_slice())], true).unwrap();

        let (second, bodies) = open(&env);
        assert_eq!((second.id(), bodies), (first.id(), vec![b"body".to_vec()]));
        second.lock().clear().unwrap();
        let (third, bodies) = open(&env);
        assert!(third.id() != first.id() && bodies.is_empty());
    }
}
