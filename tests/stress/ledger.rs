//! The oracle: what each slot of a series may hold, at every moment.
//!
//! A slot's state changes before a request is sent and after it is answered. A read must give, for each slot, what one
//! of the states allows that the slot had while the read lasted. So a slot that nobody changed meanwhile has exactly one
//! right answer.

use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex};

use crate::series::{Cell, SLOTS};

/// What one write has put into a slot.
#[derive(Debug, Default)]
pub struct Batch {
    pub cells: Vec<Cell>,
    /// How a listing counts it.
    pub records: usize,
}

enum State {
    Holds(Arc<Batch>),
    /// A write is under way, or was never answered.
    Changing {
        old: Arc<Batch>,
        new: Arc<Batch>,
    },
    /// A purge has begun and not finished. It goes file by file, so any part may be left.
    Purging(Arc<Batch>),
}

/// A state and those after it. States that no read still watches are freed.
struct History {
    state: State,
    next: OnceLock<Arc<History>>,
}

impl History {
    fn of(state: State) -> Arc<Self> {
        Arc::new(Self { state, next: OnceLock::new() })
    }

    fn states(&self) -> impl Iterator<Item = &State> {
        std::iter::successors(Some(self), |history| history.next.get().map(Arc::as_ref)).map(|history| &history.state)
    }

    fn batches(&self) -> impl Iterator<Item = &Arc<Batch>> {
        self.states().flat_map(|state| match state {
            State::Holds(batch) | State::Purging(batch) => [batch, batch],
            State::Changing { old, new } => [old, new],
        })
    }

    fn met_purge(&self) -> bool {
        self.states().any(|state| matches!(state, State::Purging(_)))
    }
}

struct Slot {
    history: Arc<History>,
    /// A writer has it, so neither another nor a purge may.
    is_claimed: bool,
    /// A purge waits for it, or has it.
    is_reserved: bool,
}

impl Slot {
    fn enter(&mut self, state: State) {
        let next = History::of(state);
        assert!(self.history.next.set(Arc::clone(&next)).is_ok());
        self.history = next;
    }
}

pub struct Ledger {
    slots: Mutex<Vec<Slot>>,
    released: Condvar,
    /// Lines are promised only up to some line of their input; all other writes are whole or absent.
    keeps_prefixes: bool,
}

impl Ledger {
    pub fn new(keeps_prefixes: bool) -> Self {
        let empty =
            |_| Slot { history: History::of(State::Holds(Arc::default())), is_claimed: false, is_reserved: false };
        Self { slots: Mutex::new((0..SLOTS).map(empty).collect()), released: Condvar::new(), keeps_prefixes }
    }

    /// Takes the first free slot, from `first` on and around the end, whose content `suits`.
    pub fn claim(&self, first: usize, suits: impl Fn(&Batch) -> bool) -> Option<Claim<'_>> {
        let mut slots = self.slots.lock();
        (first..SLOTS).chain(0..first).find_map(|index| {
            let slot = &mut slots[index];
            let State::Holds(held) = &slot.history.state else { return None };
            (!slot.is_claimed && !slot.is_reserved && suits(held)).then(|| {
                slot.is_claimed = true;
                Claim { ledger: self, slot: index, held: Arc::clone(held) }
            })
        })
    }

    /// Waits for the writers of these slots, and keeps others out until `end_purge`.
    pub fn begin_purge(&self, range: Range<usize>) {
        let mut slots = self.slots.lock();
        slots[range.clone()].iter_mut().for_each(|slot| slot.is_reserved = true);
        self.released.wait_while(&mut slots, |slots| slots[range.clone()].iter().any(|slot| slot.is_claimed));
        for slot in &mut slots[range] {
            match &slot.history.state {
                State::Holds(batch) if !batch.cells.is_empty() => slot.enter(State::Purging(Arc::clone(batch))),
                // A write in doubt is one that a kill has cut off. It stays in doubt until the restart.
                _ => {}
            }
        }
    }

    /// The slots of a purge that did not finish stay as they are, until another covers them.
    pub fn end_purge(&self, range: Range<usize>, is_finished: bool) {
        for slot in &mut self.slots.lock()[range] {
            slot.is_reserved = false;
            if is_finished && matches!(slot.history.state, State::Purging(_)) {
                slot.enter(State::Holds(Arc::default()));
            }
        }
    }

    /// To be called before a read is sent.
    pub fn watch(&self, range: Range<usize>) -> Watch {
        let histories = self.slots.lock()[range.clone()].iter().map(|slot| Arc::clone(&slot.history)).collect();
        Watch { range, histories, keeps_prefixes: self.keeps_prefixes }
    }

    /// Holds each unanswered write to what a checked read of all slots found after the restart. Returns their number.
    pub fn settle(&self, found: &[Cell]) -> usize {
        let mut settled = 0;
        for (index, slot) in self.slots.lock().iter_mut().enumerate() {
            let State::Changing { old, new } = &slot.history.state else { continue };
            let cells = in_slot(found, index);
            let whole = [old, new].into_iter().find(|batch| batch.cells == cells).cloned();
            slot.enter(State::Holds(
                whole.unwrap_or_else(|| Batch { cells: cells.into(), records: cells.len() }.into()),
            ));
            settled += 1;
        }
        settled
    }
}

/// A writer's hold on one slot.
pub struct Claim<'a> {
    ledger: &'a Ledger,
    pub slot: usize,
    pub held: Arc<Batch>,
}

impl Claim<'_> {
    /// If `write` unwinds, the slot stays in doubt.
    pub fn change(&self, new: &Arc<Batch>, write: impl FnOnce()) {
        self.ledger.slots.lock()[self.slot]
            .enter(State::Changing { old: Arc::clone(&self.held), new: Arc::clone(new) });
        write();
        self.ledger.slots.lock()[self.slot].enter(State::Holds(Arc::clone(new)));
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.ledger.slots.lock()[self.slot].is_claimed = false;
        self.ledger.released.notify_all();
    }
}

/// The states of some slots since a read began.
pub struct Watch {
    range: Range<usize>,
    histories: Vec<Arc<History>>,
    keeps_prefixes: bool,
}

impl Watch {
    /// Checks cells, which must be in time order.
    pub fn check(&self, found: &[Cell]) -> Result<(), String> {
        self.check_by(found, |cell| *cell)
    }

    /// Checks an answer that tells which cells there are, and not their values.
    pub fn check_times(&self, found: &[Cell]) -> Result<(), String> {
        self.check_by(found, |cell| cell.second)
    }

    /// Checks an answer that tells only how much there is, by the measure `size`.
    pub fn check_count(&self, found: usize, size: fn(&Batch) -> usize) -> Result<(), String> {
        let (mut least, mut most) = (0, 0);
        for history in &self.histories {
            let sizes: Vec<_> = history.batches().map(|batch| size(batch)).collect();
            least += if history.met_purge() { 0 } else { *sizes.iter().min().unwrap() };
            most += sizes.iter().max().unwrap();
        }
        let allowed: RangeInclusive<usize> = least..=most;
        allowed.contains(&found).then_some(()).ok_or(format!("slots {:?} count {found}, not {allowed:?}", self.range))
    }

    fn check_by<T: Ord>(&self, found: &[Cell], view: fn(&Cell) -> T) -> Result<(), String> {
        if let Some([left, right]) = found.array_windows().find(|[left, right]| left.second >= right.second) {
            let slot = right.slot();
            return Err(format!("slot {slot}: {right:?} follows {left:?}, so it is doubled or out of order"));
        }
        if let Some(cell) =
            found.first().into_iter().chain(found.last()).find(|cell| !self.range.contains(&cell.slot()))
        {
            return Err(format!("{cell:?} is outside the slots {:?}", self.range));
        }
        for (slot, history) in self.range.clone().zip(&self.histories) {
            let found = in_slot(found, slot);
            let begins = |batch: &Batch| {
                found.len() <= batch.cells.len() && found.iter().zip(&batch.cells).all(|(a, b)| view(a) == view(b))
            };
            let is = |batch: &Batch| found.len() == batch.cells.len() && begins(batch);
            let has = |batch: &Batch, cell| batch.cells.binary_search_by_key(&view(cell), view).is_ok();
            let is_allowed = history.states().any(|state| match state {
                State::Holds(batch) => is(batch),
                State::Changing { old, new } => is(old) || is(new) || (self.keeps_prefixes && begins(new)),
                State::Purging(batch) => found.iter().all(|cell| has(batch, cell)),
            });
            if !is_allowed {
                let states: Vec<_> = history.states().map(describe).collect();
                return Err(format!("slot {slot} gives {}, while it {}", outline(found), states.join(", then ")));
            }
        }
        Ok(())
    }
}

fn in_slot(cells: &[Cell], slot: usize) -> &[Cell] {
    &cells[cells.partition_point(|cell| cell.slot() < slot)..cells.partition_point(|cell| cell.slot() <= slot)]
}

fn describe(state: &State) -> String {
    match state {
        State::Holds(batch) => format!("held {}", outline(&batch.cells)),
        State::Changing { new, .. } => format!("was being given {}", outline(&new.cells)),
        State::Purging(_) => "was being purged".into(),
    }
}

fn outline(cells: &[Cell]) -> String {
    cells.first().map_or("nothing".into(), |first| format!("{} cells from {first:?}", cells.len()))
}
