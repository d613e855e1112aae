//! The real disk, with a count of what the engine asks of it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use riffstore::internals::archive::EnvOptions;
use riffstore::internals::disk::{Call, WatchedDisk};
use riffstore::{Archive, Options};

#[derive(Default)]
pub struct Meter {
    pub directory_reads: AtomicU64,
    /// Each name in a directory that is read counts as one.
    pub operations: AtomicU64,
    /// Read and written.
    pub bytes: AtomicU64,
}

impl Meter {
    fn count(&self, call: Call) {
        self.operations.fetch_add(1, Relaxed);
        match call {
            Call::List(names) => {
                self.directory_reads.fetch_add(1, Relaxed);
                self.operations.fetch_add(names as u64, Relaxed);
            }
            Call::Read(bytes) | Call::Write(bytes) => _ = self.bytes.fetch_add(bytes as u64, Relaxed),
            _ => {}
        }
    }
}

/// Opens an archive without threads, so that the counts follow from the calls alone. Syncs are counted and left out.
pub fn open_metered(directory: &Path) -> (Archive, Arc<Meter>) {
    let meter = Arc::<Meter>::default();
    let counter = Arc::clone(&meter);
    let disk = WatchedDisk::new(move |call, _| {
        counter.count(call);
        Ok(())
    });
    let env_options = EnvOptions { disk, threads: false, prewrite_bytes: 0, ..EnvOptions::default() };
    (Archive::open_in(directory, Options::default(), env_options).unwrap(), meter)
}
