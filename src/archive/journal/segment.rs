//! The segment that is being written.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use crate::archive::env::Counters;
use crate::disk::{Opened, SyncKind, Volume};
use crate::format::journal::{FrameHeader, SEGMENT_HEADER_BYTES, SegmentHeader};
use crate::model::Result;

/// Smaller bodies are copied together, to save system calls.
const OWN_WRITE_BYTES: usize = 64 << 10;

pub struct Segment {
    file: Opened,
    salt: u32,
    last_sequence: u64,
    end: u64,
    synced: u64,
    /// At least this much of the file exists.
    size: u64,
    tail: Tail,
    counters: Arc<Counters>,
}

/// What is known of the last frames.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Tail {
    Unsynced,
    JustSynced,
    Idle,
    /// A later frame says that they were synced, so damage to them cannot pass for a torn tail.
    Marked,
}

impl Segment {
    /// Writes the header and the `carried` frames to `file`, syncs them, and only then gives it the name `path`.
    pub fn create(
        volume: &Volume,
        file: Opened,
        path: PathBuf,
        header: SegmentHeader,
        carried: &[(FrameHeader, Vec<u8>)],
        counters: &Arc<Counters>,
    ) -> Result<Self> {
        let mut bytes = header.encode();
        for (frame, body) in carried {
            let frame = FrameHeader { synced: SEGMENT_HEADER_BYTES as u64, ..*frame };
            bytes.extend(frame.encode(header.salt, bytes.len() as u64));
            bytes.extend(body);
        }
        if !carried.is_empty() {
            let offset = bytes.len() as u64;
            bytes.extend(FrameHeader { synced: offset, ..FrameHeader::default() }.encode(header.salt, offset));
        }
        file.write(0, &bytes)?;
        let (end, size) = (bytes.len() as u64, file.size()?);
        volume.sync(&file, SyncKind::SegmentHeader)?;
        volume.rename(file.path(), &path)?;
        let last_sequence = u64::from(header.number) << 32;
        Ok(Self {
            file: file.renamed(path),
            salt: header.salt,
            last_sequence,
            end,
            synced: end,
            size,
            tail: Tail::Marked,
            counters: Arc::clone(counters),
        })
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn synced(&self) -> u64 {
        self.synced
    }

    pub fn append(
        &mut self,
        volume: &Volume,
        frames: &mut [(FrameHeader, &[u8])],
        prewrite_bytes: usize,
    ) -> Result<()> {
        let Err(error) = self.write(frames, prewrite_bytes) else { return Ok(()) };
        // The writers are told that nothing was stored, so no part of it may turn up after a restart.
        self.file.truncate(self.end).map_err(|cause| volume.stop_writes(cause))?;
        (self.size, self.tail) = (self.end, Tail::Unsynced);
        self.sync(volume).and(Err(error))
    }

    fn write(&mut self, frames: &mut [(FrameHeader, &[u8])], prewrite_bytes: usize) -> Result<()> {
        let (mut gathered, mut written) = (Vec::new(), self.end);
        for (header, body) in frames {
            self.last_sequence += 1;
            (header.sequence, header.synced) = (self.last_sequence, self.synced);
            gathered.extend(header.encode(self.salt, written + gathered.len() as u64));
            if body.len() < OWN_WRITE_BYTES {
                gathered.extend_from_slice(body);
                continue;
            }
            for bytes in [&std::mem::take(&mut gathered), *body] {
                self.file.write(written, bytes)?;
                written += bytes.len() as u64;
            }
        }
        let end = written + gathered.len() as u64;
        if end > self.size && end - self.end < prewrite_bytes as u64 / 8 {
            gathered.resize(prewrite_bytes, 0);
        }
        if !gathered.is_empty() {
            self.file.write(written, &gathered)?;
        }
        (self.end, self.size, self.tail) = (end, self.size.max(written + gathered.len() as u64), Tail::Unsynced);
        Ok(())
    }

    pub fn sync(&mut self, volume: &Volume) -> Result<()> {
        if self.tail == Tail::Unsynced {
            let began = Instant::now();
            volume.sync(&self.file, SyncKind::Journal)?;
            self.counters.journal_syncs.observe(began.elapsed());
            (self.synced, self.tail) = (self.end, Tail::JustSynced);
        }
        Ok(())
    }

    pub fn mark_if_idle(&mut self) {
        match self.tail {
            Tail::JustSynced => self.tail = Tail::Idle,
            Tail::Idle => self.mark(),
            Tail::Unsynced | Tail::Marked => {}
        }
    }

    /// Adds an empty frame that vouches for the synced ones. Nothing depends on it, so it may fail or be lost.
    pub fn mark(&mut self) {
        let mark = FrameHeader { synced: self.synced, ..FrameHeader::default() }.encode(self.salt, self.end);
        if self.tail != Tail::Marked && self.file.write(self.end, &mark).is_ok() {
            (self.end, self.tail) = (self.end + mark.len() as u64, Tail::Marked);
        }
    }
}
