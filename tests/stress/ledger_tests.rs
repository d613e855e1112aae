//! The oracle refuses each kind of wrong answer.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use crate::ledger::{Batch, Ledger};
use crate::series::{Cell, start_of};

fn cells(value: i64) -> Vec<Cell> {
    (0..3).map(|index| Cell { second: start_of(0) + index, value }).collect()
}

fn write(ledger: &Ledger, value: i64, request: impl FnOnce()) {
    ledger.claim(0, |_| true).unwrap().change(&Arc::new(Batch { cells: cells(value), records: 3 }), request);
}

#[test]
fn acknowledged_write_must_be_there_exactly_once() {
    let ledger = Ledger::new(false);
    write(&ledger, 1, || {});
    let (watch, right) = (ledger.watch(0..2), cells(1));
    assert_eq!(watch.check(&right), Ok(()));
    let stray = |slot| [right.clone(), vec![Cell { second: start_of(slot), value: 1 }]].concat();
    for wrong in [vec![], right[..2].to_vec(), right.repeat(2), cells(2), stray(1), stray(2)] {
        assert!(watch.check(&wrong).is_err(), "{wrong:?}");
    }
    let accepted = [2, 3, 4].map(|count| watch.check_count(count, |batch| batch.records).is_ok());
    assert_eq!(accepted, [false, true, false]);
}

#[test]
fn unanswered_write_is_whole_or_absent_and_stays_as_the_restart_found_it() {
    for (found, other) in [(cells(1), vec![]), (vec![], cells(1))] {
        let ledger = Ledger::new(false);
        catch_unwind(AssertUnwindSafe(|| write(&ledger, 1, || resume_unwind(Box::new(()))))).unwrap_err();
        assert_eq!(ledger.watch(0..1).check(&found), Ok(()));
        assert!(ledger.watch(0..1).check(&cells(1)[..2]).is_err());
        assert_eq!(ledger.settle(&found), 1);
        assert_eq!(ledger.watch(0..1).check(&found), Ok(()));
        assert!(ledger.watch(0..1).check(&other).is_err());
    }
}

#[test]
fn purged_cells_are_only_for_reads_that_began_before_the_purge_ended() {
    let ledger = Ledger::new(false);
    write(&ledger, 1, || {});
    ledger.begin_purge(0..1);
    let during = ledger.watch(0..1);
    ledger.end_purge(0..1, true);
    assert_eq!(during.check(&cells(1)[1..]), Ok(()));
    assert!(during.check(&cells(2)).is_err());
    assert!(ledger.watch(0..1).check(&cells(1)).is_err());
}
