//! What clients and operators do with tables, and how their answers are judged.

use std::sync::Arc;
use std::sync::mpsc::channel;

use bytes::Bytes;
use riffstore::internals::archive::ItemWrites;
use riffstore::internals::format::keyed::NewItem;
use riffstore::internals::model::{Item, MeterKey, Selection};
use riffstore::{Archive, Error, Report, Time, Window, WriteBatch};

use crate::ledger::{BLOBS, Change, Found, LINES, METERS, TABLES};
use crate::model::Verdict;
use crate::workload;
use crate::world::{NEW_YEAR_SECOND, World};

const LINE_KEYS: [&[u8]; 5] = [b"", b"a", b"a", b"ab", &[b'z'; 64]];
const BLOB_KEYS: [&[u8]; 4] = [b"", b"\x80\0\0\0\0\0\0\x01", b"\x80\0\0\0\0\0\0\x02", b"\x80\0\0\0\0\0\0\x03"];

pub fn read(archive: &Archive, table: usize, selection: Selection) -> riffstore::Result<Vec<Item>> {
    archive.items(TABLES[table], selection)?.collect()
}

pub fn line(key: &'static str, value: &'static str) -> Change {
    Change { table: LINES, key: key.into(), stamp: None, value: Some(value.into()) }
}

pub fn blob(number: usize, value: Option<&'static str>) -> Change {
    Change { table: BLOBS, key: BLOB_KEYS[number].into(), stamp: None, value: value.map(Bytes::from) }
}

impl World {
    /// Now and then so long that two of them fill a group.
    fn payload(&mut self) -> Bytes {
        format!("{} ", self.value()).repeat(if self.random.u8(..25) == 0 { 3000 } else { 1 }).into()
    }

    pub fn meter_at(&mut self, second: i64) -> Change {
        let (mid, cap) = (self.random.i64(-1..1), MeterKey::cap_of(Time::from_seconds(second)));
        let key = Bytes::from_owner(MeterKey { cid: 1, mid, moid: 0, cap, acq: 0 }.item_key());
        Change { table: METERS, key, stamp: None, value: Some(self.payload()) }
    }

    fn change(&mut self, table: usize) -> Change {
        if table == METERS {
            // Far from now, a file takes a whole year.
            let second = self.second() + if self.random.u8(..10) == 0 { 3653 * 86_400 } else { 0 };
            return self.meter_at(second);
        }
        let keys: &[&[u8]] = if table == LINES { &LINE_KEYS } else { &BLOB_KEYS };
        let value = match (table, self.random.u8(..6)) {
            (BLOBS, 0 | 1) => None,
            (_, 0 | 1) => Some("same".into()),
            (_, 2) => Some(Bytes::new()),
            _ => Some(self.payload()),
        };
        Change { table, key: keys[self.random.usize(..keys.len())].into(), stamp: None, value }
    }

    fn changes(&mut self, table: usize) -> Vec<Change> {
        (0..self.random.usize(1..4)).map(|_| self.change(table)).collect()
    }

    pub fn write_items(&mut self, changes: &[Change]) -> Verdict {
        let (mut writes, promise) = (ItemWrites::default(), self.setup.promise());
        for Change { table, key, stamp, value } in changes {
            writes.push(TABLES[*table], NewItem { key, stamp: *stamp, value: value.as_deref() });
        }
        self.promises().ledger.begin_write(changes);
        let stamp = self.call(|archive| archive.store(writes).stamp)?;
        stamp.map_or(Ok(()), |stamp| self.promises().ledger.acknowledge_write(promise, Some(stamp)))
    }

    pub fn purge_table(&mut self, table: usize, window: Window) -> Verdict {
        self.promises().ledger.begin_purge(table, window);
        let report = self.call(|archive| archive.purge(&TABLES[table].to_string().parse()?, window))?;
        if self.is_complete(report)? {
            self.promises().ledger.finish_purge(table, window);
        }
        Ok(())
    }

    pub fn compact_table(&mut self, table: usize) -> Verdict {
        self.is_complete(self.call(|archive| archive.compact_table(TABLES[table]))?).map(drop)
    }

    /// Compacts a table, and does something else between writing the draft and putting it in place.
    pub fn compact_around(&mut self, table: usize, meanwhile: impl FnOnce(&mut Self) -> Verdict) -> Verdict {
        let Some(archive) = self.archive.clone() else { return Ok(()) };
        let ((halted, has_halted), (resume, resumed)) = (channel(), channel::<()>());
        let disk = Arc::clone(&self.disk);
        disk.before_next_rewrite_sync(Some(Box::new(move || {
            halted.send(()).unwrap();
            resumed.recv().unwrap_err();
        })));
        // Only one of the two threads runs at any time.
        let compaction = std::thread::spawn(move || {
            let report = archive.compact_table(TABLES[table]);
            disk.before_next_rewrite_sync(None);
            report
        });
        let verdict = has_halted.recv().map_or(Ok(()), |()| meanwhile(self));
        drop(resume);
        let report = compaction.join().unwrap();
        verdict.and_then(|()| self.is_complete(self.excuse(report)?).map(drop))
    }

    fn is_complete(&self, report: Option<Report>) -> Verdict<bool> {
        match report.as_ref().map(|report| report.findings.first()) {
            Some(Some(finding)) if self.failures() == 0 => Err(format!("left undone: {finding}")),
            outcome => Ok(matches!(outcome, Some(None))),
        }
    }

    /// Reads every table of the open archive, whole and in part, and compares it with the ledger.
    pub fn judge_tables(&self) -> Verdict<Found> {
        if self.model.ledger.is_empty() {
            return Ok(TABLES.map(|_| Some(Vec::new())));
        }
        let mut found = Found::default();
        for (table, slot) in found.iter_mut().enumerate() {
            let answers = self.unseen(|archive| {
                let all = read(archive, table, Selection::All)?;
                Ok((judge_part(archive, table, &all)?, all))
            });
            *slot = match answers {
                Ok((verdict, all)) => verdict.map(|()| Some(all))?,
                Err(Error::Damaged { .. }) if self.model.is_harmed() => None,
                Err(error) => return Err(format!("unreadable: {error}")),
            };
        }
        self.model.ledger.judge(&found).map(|_| found)
    }
}

/// A narrow read takes other paths, and must agree with the read of `all`.
fn judge_part(archive: &Archive, table: usize, all: &[Item]) -> riffstore::Result<Verdict> {
    let Some(middle) = all.get(all.len() / 2) else { return Ok(Ok(())) };
    let only = |keep: &dyn Fn(&Item) -> bool| all.iter().filter(|item| keep(item)).cloned().collect::<Vec<_>>();
    let (expected, found) = match (table, MeterKey::of(middle)) {
        (METERS, Some(MeterKey { mid, acq, .. })) => {
            let (first, last) = (MeterKey { mid, acq, ..MeterKey::MIN }, MeterKey { mid, ..MeterKey::MAX });
            let is_inside = |item: &Item| MeterKey::of(item).is_some_and(|key| key.mid == mid && key.acq >= acq);
            (only(&is_inside), read(archive, table, Selection::Meters { first, last })?)
        }
        (BLOBS, _) => {
            let newest: riffstore::Result<Vec<_>> =
                BLOB_KEYS.iter().map(|key| archive.item(TABLES[table], key)).collect();
            (all.to_vec(), newest?.into_iter().flatten().filter(|item| item.value.is_some()).collect())
        }
        _ => (only(&|item| item.key == middle.key), read(archive, table, Selection::Key(middle.key.clone()))?),
    };
    Ok(if found == expected { Ok(()) } else { Err(format!("a narrow read gives {found:?} for {expected:?}")) })
}

/// Puts a record at the start of each of these days of 2012, counted from 0.
pub fn put_days(world: &mut World, days: &[i64]) -> Verdict {
    let changes: Vec<_> = days.iter().map(|day| world.meter_at(NEW_YEAR_SECOND + day * 86_400)).collect();
    world.write_items(&changes)
}

pub fn put_items(world: &mut World) -> Verdict {
    let table = world.random.usize(..TABLES.len());
    let changes = world.changes(table);
    world.write_items(&changes)
}

pub fn put_across(world: &mut World) -> Verdict {
    let changes = [METERS, LINES, BLOBS].map(|table| world.changes(table)).concat();
    world.write_items(&changes)
}

/// Records that bring a stamp from the past or the future are put, and then imported with more.
pub fn put_stamped(world: &mut World) -> Verdict {
    let acq = MeterKey::cap_of(Time::from_seconds(NEW_YEAR_SECOND + world.random.i64(-1..2) * 900 * 86_400));
    let stamp = MeterKey { acq, ..MeterKey::default() }.stamp();
    let mut changes = world.changes(METERS);
    changes.iter_mut().for_each(|change| change.stamp = Some(stamp));
    for _ in 0..world.random.usize(..3) {
        world.write_items(&changes[..1])?;
    }
    let items = changes.iter().cloned().map(|Change { key, value, .. }| Item { key, stamp, value }).collect();
    let promise = world.setup.promise();
    world.promises().ledger.begin_write(&changes);
    let stored = world.call(|archive| archive.write(WriteBatch::imported_items(TABLES[METERS], items)))?;
    stored.map_or(Ok(()), |_| world.promises().ledger.acknowledge_write(promise, None))
}

/// Unlike the oracle's reads, this one meets faults.
pub fn read_items(world: &mut World) -> Verdict {
    let (table, mut found) = (world.random.usize(..TABLES.len()), Found::default());
    found[table] = world.call(|archive| read(archive, table, Selection::All))?;
    world.model.ledger.judge(&found).map(drop)
}

pub fn settle_stamp(world: &mut World) -> Verdict {
    let Some(stamp) = world.call(Archive::settled_stamp)? else { return Ok(()) };
    let found = world.judge_tables()?;
    world.promises().ledger.note_settled(stamp, &found)
}

pub fn compact_table(world: &mut World) -> Verdict {
    let table = world.random.usize(..TABLES.len());
    world.compact_table(table)
}

/// The table's files grow while they are rewritten.
pub fn compact_among_writes(world: &mut World) -> Verdict {
    let table = world.random.usize(..TABLES.len());
    let [before, during] = [(); 2].map(|()| world.changes(table));
    world.write_items(&before)?;
    world.compact_around(table, |world| world.write_items(&during).and_then(|()| workload::flush(world)))
}

pub fn purge_table(world: &mut World) -> Verdict {
    let (table, first) = ([METERS, METERS, LINES, BLOBS][world.random.usize(..4)], world.second());
    let end = first + [1, 86_400, 2 * 86_400][world.random.usize(..3)];
    let window = Window::new(Time::from_seconds(first), Time::from_seconds(end));
    world.purge_table(table, if table == METERS { window } else { Window::ALL })
}
