//! The model of the tables. Equal lines and replaced blobs cannot be traced one by one as records are, so the tables must
//! be what *some* choice of the unacknowledged events leaves.

use std::sync::Arc;

use bytes::Bytes;
use riffstore::internals::model::{Item, MeterKey, Stamp};
use riffstore::{Table, Time, Window};

use crate::model::{Promise, Verdict};

pub const METERS: usize = 0;
pub const LINES: usize = 1;
pub const BLOBS: usize = 2;
pub const TABLES: [Table; 3] = [Table::TStorage, Table::Lines(10), Table::Blobs(7)];

/// The items of each table, or `None` for one that is damaged.
pub type Found = [Option<Vec<Item>>; 3];

/// An item as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    pub table: usize,
    pub key: Bytes,
    /// Its own, or else that of its write.
    pub stamp: Option<Stamp>,
    pub value: Option<Bytes>,
}

impl Change {
    pub fn time(&self) -> Time {
        let item = Item { key: self.key.clone(), stamp: Stamp::default(), value: None };
        let cap = MeterKey::of(&item).filter(|_| self.table == METERS);
        cap.map_or(Time::default(), |key| Time::from_nanos(key.cap - MeterKey::cap_of(Time::default())))
    }
}

#[derive(Clone)]
enum Effect {
    Write(Arc<[Change]>),
    Purge(usize, Window),
}

/// Something that happens whole or not at all.
#[derive(Clone)]
struct Event {
    effect: Effect,
    promise: Promise,
    /// What its acknowledgement said.
    stamp: Option<Stamp>,
    /// This stamp was settled without it.
    above: Stamp,
}

#[derive(Clone, Default)]
pub struct Ledger {
    events: Vec<Event>,
    /// The highest stamp that a client was told.
    pub told: Stamp,
}

impl Ledger {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    pub fn has_cached(&self) -> bool {
        self.events.iter().any(|event| event.promise == Promise::Cached)
    }

    pub fn turn_cached_into(&mut self, promise: Promise) {
        let cached = self.events.iter_mut().filter(|event| event.promise == Promise::Cached);
        cached.for_each(|event| event.promise = promise);
    }

    fn begin(&mut self, effect: Effect) {
        self.events.push(Event { effect, promise: Promise::None, stamp: None, above: self.told });
    }

    pub fn begin_write(&mut self, changes: &[Change]) {
        self.begin(Effect::Write(changes.into()));
    }

    pub fn acknowledge_write(&mut self, promise: Promise, stamp: Option<Stamp>) -> Verdict {
        let event = self.events.last_mut().unwrap();
        (event.promise, event.stamp) = (promise, stamp);
        match stamp {
            Some(stamp) if stamp <= self.told => return Err(format!("stamp {stamp:?} follows {:?}", self.told)),
            Some(stamp) => self.told = stamp,
            None => {}
        }
        Ok(())
    }

    /// A purge goes file by file, so each day may go or stay.
    pub fn begin_purge(&mut self, table: usize, window: Window) {
        let mut days: Vec<_> = self.times(table).filter(|time| window.contains(*time)).map(day_of).collect();
        days.sort_by_key(|day| day.start);
        days.dedup();
        let inside = |day: Window| Window::new(day.start.max(window.start), day.end.min(window.end));
        days.into_iter().for_each(|day| self.begin(Effect::Purge(table, inside(day))));
    }

    pub fn finish_purge(&mut self, table: usize, window: Window) {
        let is_covered = |part: &Window| window.start <= part.start && part.end <= window.end;
        self.events
            .retain(|event| !matches!(&event.effect, Effect::Purge(of, part) if *of == table && is_covered(part)));
        self.begin(Effect::Purge(table, window));
        self.events.last_mut().unwrap().promise = Promise::Durable;
    }

    /// Of the items that a table holds if all that was begun has happened.
    pub fn times(&self, table: usize) -> impl Iterator<Item = Time> {
        self.expected(table, u64::MAX).into_iter().map(|(change, _)| change.time())
    }

    /// The archive has settled `stamp`, and then shown `found`. What is missing must never turn up at or below it.
    pub fn note_settled(&mut self, stamp: Stamp, found: &Found) -> Verdict {
        if let Some(event) = self.events.iter().find(|event| event.stamp > Some(stamp)) {
            return Err(format!("stamp {:?} was acknowledged before {stamp:?} was settled", event.stamp));
        }
        if found.iter().all(Option::is_some) {
            let choice = self.judge(found)?;
            let open = self.events.iter_mut().filter(|event| event.promise == Promise::None);
            let missing = open.enumerate().filter(|(bit, _)| choice >> bit & 1 == 0);
            missing.for_each(|(_, event)| event.above = event.above.max(stamp));
        }
        self.told = self.told.max(stamp);
        self.turn_cached_into(Promise::Durable);
        Ok(())
    }

    /// Recovery has decided all that was open, stamps too, and must never go back on it.
    pub fn settle(&mut self, found: &Found) {
        let mut changes = Vec::new();
        for (table, items) in found.iter().enumerate() {
            let change = |Item { key, stamp, value }| Change { table, key, stamp: Some(stamp), value };
            changes.extend(items.clone().unwrap().into_iter().map(change));
        }
        if !self.is_empty() {
            self.events.clear();
            self.begin_write(&changes);
            self.events[0].promise = Promise::Durable;
        }
    }

    /// Returns a least choice of the open events that explains `found`, a bit for each.
    pub fn judge(&self, found: &Found) -> Verdict<u64> {
        let open = self.events.iter().filter(|event| event.promise == Promise::None).count();
        let difference = |choice| {
            let mut tables = found.iter().enumerate().filter_map(|(table, items)| Some((table, items.as_ref()?)));
            tables.find_map(|(table, items)| Some((table, differ(&self.expected(table, choice), items)?)))
        };
        (0..1 << open).find(|choice| difference(*choice).is_none()).ok_or_else(|| {
            let (table, position) = difference(0).unwrap();
            let (expected, items) = (self.expected(table, 0), found[table].as_ref().unwrap());
            let harm = if items.len() < expected.len() { "lost" } else { "doubled, changed, torn or back" };
            let wanted = expected.get(position).map(|(change, event)| (change, event.stamp, event.above));
            let details = format!("{:.300} for {:.300}", format!("{:?}", items.get(position)), format!("{wanted:?}"));
            format!("{harm}: with {open} events open, item {position} of {} is {details}", TABLES[table])
        })
    }

    /// What a read must give if those of the open events have happened that have their bit in `choice`.
    fn expected(&self, table: usize, mut choice: u64) -> Vec<(&Change, &Event)> {
        let mut items: Vec<(&Change, &Event)> = Vec::new();
        let mut is_chosen = || {
            choice = choice.rotate_right(1);
            choice >> 63 == 1
        };
        for event in self.events.iter().filter(|event| event.promise > Promise::None || is_chosen()) {
            match &event.effect {
                Effect::Purge(of, window) => items.retain(|(item, _)| *of != table || !window.contains(item.time())),
                Effect::Write(changes) => {
                    for change in changes.iter().filter(|change| change.table == table) {
                        if table == BLOBS {
                            items.retain(|(item, _)| item.key != change.key);
                        }
                        let is_repeat = table == METERS && items.iter().any(|(item, _)| *item == change);
                        items.extend((change.value.is_some() && !is_repeat).then_some((change, event)));
                    }
                }
            }
        }
        items.sort_by_key(|(item, _)| &item.key);
        items
    }
}

fn day_of(time: Time) -> Window {
    let first = time.seconds().div_euclid(86_400) * 86_400;
    Window::new(Time::from_seconds(first), Time::from_seconds(first + 86_400))
}

/// The position of the first item that is wrong.
fn differ(expected: &[(&Change, &Event)], found: &[Item]) -> Option<usize> {
    let is_right = |((change, event), item): &(&(&Change, &Event), &Item)| {
        let has_its_stamp = match change.stamp {
            Some(own) => item.stamp == own,
            None => item.stamp > event.above && event.stamp.is_none_or(|stamp| item.stamp == stamp),
        };
        has_its_stamp && item.key == change.key && item.value == change.value
    };
    let right = expected.iter().zip(found).take_while(is_right).count();
    (right < expected.len().max(found.len())).then_some(right)
}
