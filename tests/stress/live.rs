//! Subscribers that follow a slot while it is written. They must get that write, and nothing that the slot had before.

use fastrand::Rng;

use crate::common::caps::Caps;
use crate::packets::cells_of_record;
use crate::readers::{cells_of_caps_frame, start_seedlink4, with_commas};
use crate::run::Outcome;
use crate::series::{Cell, SLOTS, Series, start_of};
use crate::server::Server;
use crate::writers::{fill, put};

pub fn seedlink(server: &Server, series: &Series, rng: &mut Rng) -> Outcome {
    follow(server, series, rng, |slot| {
        let mut peer = start_seedlink4(server, series, &(slot..slot + 1), "END");
        move || cells_of_record(&peer.packet().unwrap().record())
    })
}

pub fn caps(server: &Server, series: &Series, rng: &mut Rng) -> Outcome {
    follow(server, series, rng, |slot| {
        // A window with an end in the past would finish at once, so the later slots come too.
        let mut client = Caps::connect(server.caps);
        client.request(&format!("OUTOFORDER ON\nSTREAM ADD {}\nTIME {}:", series.name, with_commas(start_of(slot))));
        move || cells_of_caps_frame(series, client.data()).into_iter().filter(|cell| cell.slot() <= slot).collect()
    })
}

/// The claim lasts until the cells have come, so no purge takes them first.
fn follow<Next: FnMut() -> Vec<Cell>>(
    server: &Server,
    series: &Series,
    rng: &mut Rng,
    subscribe: impl FnOnce(usize) -> Next,
) -> Outcome {
    let Some(claim) = series.ledger.claim(rng.usize(..SLOTS), |held| held.cells.is_empty()) else { return Ok(false) };
    let mut next = subscribe(claim.slot);
    let batch = fill(&claim, series, rng, |cells| put(server, series, cells));
    let mut cells = Vec::new();
    while cells.len() < batch.cells.len() {
        cells.extend(next());
    }
    cells.sort_unstable();
    series.ledger.watch(claim.slot..claim.slot + 1).check(&cells).map(|()| true)
}
