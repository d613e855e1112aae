//! The records that wait in memory for their files, and the copies that readers take of them.

mod block_set;
mod budget;
mod buffer;
mod decode;
mod group_set;
mod table;

use parking_lot::{Mutex, MutexGuard};

pub use self::budget::{ReadBudget, ReadLease, SMALL_COPY_BYTES};
pub use self::buffer::Buffer;
pub use self::decode::{buffered_groups, decode, unreadable};
pub use self::table::{Arrival, StreamBuffers, Waiting};

/// The buffers of all streams, behind one lock.
#[derive(Default)]
pub struct Buffers(Mutex<StreamBuffers>);

impl Buffers {
    pub fn new(table: StreamBuffers) -> Self {
        Self(Mutex::new(table))
    }

    pub fn lock(&self) -> MutexGuard<'_, StreamBuffers> {
        self.0.lock()
    }
}
