//! Making the parts of the engine from what is on the disk: the plan is settled, and then the journal is replayed.

use std::sync::Arc;

use super::replay::Replay;
use crate::archive::arrivals::{Sequencer, Stamps};
use crate::archive::change::{FileEditor, Plan, Unsealed};
use crate::archive::checkpoint::Checkpointer;
use crate::archive::env::{Env, state};
use crate::archive::journal::{Journal, Log, log};
use crate::archive::maintain::Parts;
use crate::archive::memory::Buffers;
use crate::archive::read::Reader;
use crate::archive::tree::{Catalog, StreamIndex, layout};
use crate::disk::SyncKind;
use crate::model::{Error, Result, Window};

/// Damage in the control directory goes to `on_damage`. If that succeeds, recovery goes on without the damaged part.
pub fn recover(env: &Arc<Env>, on_damage: &mut dyn FnMut(Error) -> Result<()>) -> Result<Parts> {
    let (volume, control) = (env.volume(), env.control());
    let has_plan = volume.stat(&Plan::path(&control))?.is_some_and(|stat| stat.len > 0);
    let segments = log::list(volume, &control)?;
    let catalog = Arc::new(Catalog::open(env, !has_plan && segments.is_empty())?);
    let plan = Plan::open(env, &catalog, on_damage)?;
    let mut stamps = match Stamps::open(volume, &control) {
        Err(damage @ Error::Damaged { .. }) => {
            on_damage(damage)?;
            volume.remove(&state::stamp_path(&control))?;
            Stamps::open(volume, &control)?
        }
        other => other?,
    };
    let mut unsealed = Unsealed::take_saved(volume, &control)?;
    [&control, env.root()].into_iter().try_for_each(|directory| volume.sync_directory(directory, SyncKind::Setup))?;

    catalog.load_parked()?.iter().for_each(|temporary| _ = volume.remove(temporary));
    let mut replay = Replay::new(&catalog, env.now());
    let mut log = Log::open(env, &segments, &mut |frame| replay.frame(&frame), on_damage)?;
    let (newest, frames, mut table) = (replay.newest, replay.frames, replay.into_buffers()?);
    if frames > 0 {
        tracing::info!("replayed {frames} journal frames; {} streams have records to write", table.stream_count());
    }
    table.set_applied(log.sequence_at_start());
    table.report_size(env.counters());
    stamps.skip_past(newest);
    let (sequencer, has_timeless) = (Arc::new(Sequencer::open(env, stamps)?), layout::has_timeless(volume, env.root()));
    if has_timeless {
        table.note_timeless();
    }
    let replayed_streams = if env.options().repeats.is_empty() { Vec::new() } else { table.labelled_streams() };
    let buffers = Arc::new(Buffers::new(table));
    let index = Arc::new(StreamIndex::new(env, &catalog, &buffers));
    let (moved_in, lacks_labels) = (catalog.years().take_moved_in(), index.labels().begin_if_new());
    let (has_new_years, lacks_descriptions) = (!moved_in.is_empty(), lacks_labels || !index.descriptions().has_list());
    for year in catalog.years_in(Window::ALL).into_iter().filter(|year| lacks_descriptions || moved_in.contains(year)) {
        index.adopt_year(year);
    }
    // The rules for repeats go by the list alone, so it needs the labels that only the journal has.
    index.labels().note(&replayed_streams);
    let is_empty = catalog.years_in(Window::ALL).is_empty() && !has_timeless;
    unsealed.set_complete(is_empty || (unsealed.is_complete() && !has_new_years && !lacks_labels));
    // On a full disk this fails, and the first write tries again. What is served meanwhile should outlast a power cut.
    log.sync().or_else(|_| log.sync_replayed_in_place()).or_else(|_| volume.writable())?;

    let journal = Arc::new(Journal::new(env, log));
    let editor = Arc::new(FileEditor::new(env, journal.id(), &catalog, &index, &sequencer, plan, unsealed));
    let checkpointer = Arc::new(Checkpointer::new(env, &journal, &buffers, &catalog, &editor));
    let for_reader = Arc::clone(&checkpointer);
    // Reads go on when writes fail, and the checkpoint logs why.
    let write_out = Box::new(move |id| _ = for_reader.checkpoint_stream(id));
    let reader = Arc::new(Reader::new(env, &buffers, &catalog, &index, &sequencer, write_out));
    Ok(Parts { env: Arc::clone(env), journal, buffers, catalog, index, sequencer, reader, editor, checkpointer })
}
