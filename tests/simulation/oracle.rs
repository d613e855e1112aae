//! The promises that are checked on a running archive, and on each one that a crash left.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use riffstore::internals::disk::{Access, Volume};
use riffstore::internals::file::{Lookup, Source, read_meta};
use riffstore::internals::format::Format;
use riffstore::internals::model::Stamp;
use riffstore::{Any, Archive, Error, Packet, Tag, Time, Window};

use crate::ledger::Found;
use crate::model::{Record, Verdict};
use crate::world::{CONTROL, NEW_YEAR_SECOND, ROOT, STREAMS, World};

pub fn read(archive: &Archive, stream: usize) -> riffstore::Result<Vec<Record>> {
    let mut found = Vec::new();
    for packet in archive.query(STREAMS[stream].id(), Window::ALL)? {
        found.extend(Record::all_in(stream, &packet?));
    }
    Ok(found)
}

impl World {
    /// Reads every stream and table and compares it with the model. Returns the records, if all could be read.
    pub fn judge_reads(&self) -> Verdict<Option<Vec<Record>>> {
        Ok(self.judge_all()?.map(|(records, _)| records))
    }

    pub fn judge_all(&self) -> Verdict<Option<(Vec<Record>, Found)>> {
        if self.archive.is_none() {
            return Ok(None);
        }
        let (mut found, mut damaged) = (Vec::new(), None);
        for stream in 0..STREAMS.len() {
            match self.unseen(|archive| read(archive, stream)) {
                Ok(records) => found.extend(records),
                Err(Error::Damaged { .. }) if self.model.is_harmed() && damaged.is_none() => damaged = Some(stream),
                Err(error) => return Err(format!("unreadable: {error}")),
            }
        }
        self.model.judge(&found, |stream| Some(stream) != damaged)?;
        let items = self.judge_tables()?;
        Ok((damaged.is_none() && items.iter().all(Option::is_some)).then_some((found, items)))
    }

    /// Starts on what a crash left, with the clock set back, and checks every promise.
    pub fn judge_recovery(&mut self) -> Verdict {
        self.clock_seconds.store(NEW_YEAR_SECOND - 400 * 86_400, Relaxed);
        self.start()?;
        let last = self.judge_writable()?;
        self.sync_by(Archive::flush)?;
        let report = self.unseen(Archive::verify).map_err(|error| format!("not verified: {error}"))?;
        if let Some(finding) = report.findings.first() {
            return Err(format!("damaged: {finding}"));
        }
        // The files of tables may also hold items that are replaced or repeated, so they are judged by reading them.
        self.judge_tables().map_err(|broken| format!("after a flush: {broken}"))?;
        let expected = self.model.records().count() as u64 + self.filed_items();
        if report.records != expected {
            return Err(format!("lost or doubled: the files hold {} records of {expected}", report.records));
        }
        let aside = self.disk.machine().image.files(&Path::new(CONTROL).join("damaged"));
        if self.model.harm.as_ref().is_some_and(|harm| aside.iter().all(|(_, bytes)| *bytes != harm.bytes)) {
            return Err("lost: the original of a repaired file".into());
        }
        self.judge_stamps(last)
    }

    /// Stores one more record, and returns it.
    pub fn judge_writable(&mut self) -> Verdict<Record> {
        let (time, stream) = (Time::from_seconds(NEW_YEAR_SECOND + 7), self.random.usize(..STREAMS.len()));
        let content = [self.random.u64(..), self.model.writes.len() as u64].map(u64::to_le_bytes).concat();
        let packet: Packet = Any::new(Tag::default(), time, time, content).unwrap().into();
        let (records, mut outcome) = (Record::all_in(stream, &packet), Err(Error::Closed));
        self.write(records.clone(), |archive| {
            outcome = archive.put(&STREAMS[stream], packet);
            outcome.clone()
        })?;
        outcome.map(|_| records[0]).map_err(|error| format!("takes no writes: {error}"))
    }

    pub fn archive_files(&self) -> Vec<(PathBuf, Arc<Vec<u8>>)> {
        let mut files = self.disk.machine().image.files(ROOT.as_ref());
        files.retain(|(path, _)| !path.to_str().unwrap().contains("/.") && path.extension() != Some("cold".as_ref()));
        files
    }

    fn filed_items(&self) -> u64 {
        if self.model.ledger.is_empty() {
            return 0;
        }
        let tables = self.unseen(|archive| archive.streams(&"@*".parse()?)).unwrap();
        tables.iter().map(|table| table.records).sum()
    }

    /// Whole records keep their own stamps, so these must rise with the writes. That of `last` is above all others,
    /// and above every one that was acknowledged or settled.
    fn judge_stamps(&self, last: Record) -> Verdict {
        let (volume, mut stamps, mut all) = (Volume::new(Arc::clone(&self.disk) as _), HashMap::default(), Vec::new());
        all.push(self.model.ledger.told);
        for (path, bytes) in self.archive_files() {
            let file = volume.open(&path, Access::Read).unwrap();
            let source = (&file, bytes.len() as u64);
            let meta = read_meta(&source).unwrap();
            let Some(stream) = STREAMS.iter().position(|stream| stream.id() == meta.stream.id()) else { continue };
            for entry in Lookup::new(source, Arc::new(meta), Window::ALL).map(Result::unwrap) {
                let stamp = entry.summary.stamp;
                all.push(stamp);
                // Repair cannot recover the stamps of records that only a damaged index had.
                if !matches!(entry.summary.format, Format::Points | Format::Raw { .. }) && stamp != Stamp::default() {
                    stamps.insert(Record::all_in(stream, &source.block(entry).unwrap().packet().unwrap())[0], stamp);
                }
            }
        }
        // Writes to different streams may have been under way together.
        let mut newest_of = vec![None; STREAMS.len()];
        for write in &self.model.writes {
            let newest = &mut newest_of[write.records[0].stream];
            let own = write.records.iter().filter_map(|record| stamps.get(record));
            if let Some(stamp) = own.clone().find(|stamp| Some(*stamp) <= *newest) {
                return Err(format!("stamp {stamp:?} follows {newest:?}"));
            }
            *newest = own.max().max(*newest);
        }
        match all.iter().filter(|stamp| Some(*stamp) >= stamps.get(&last)).count() {
            1 => Ok(()),
            _ => Err(format!("stamp {:?} of a new record is not the newest", stamps.get(&last))),
        }
    }
}
