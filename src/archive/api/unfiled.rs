//! Reading what another archive has acknowledged and not yet filed in its tree. Nothing of it is changed or locked.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::replay::Replay;
use crate::archive::env::{CONTROL_DIRECTORY, Env, EnvOptions, Options};
use crate::archive::journal::{Log, log};
use crate::archive::memory::{Buffer, buffered_groups, decode};
use crate::archive::tree::{Catalog, Labels, layout};
use crate::file::MergedItems;
use crate::model::{Days, Error, Item, Packet, Points, Result, Selection, Stream, StreamId, Table, Time, Window};

const OPEN_FILES: usize = 16;

/// Something that an archive holds outside its tree.
pub enum Unfiled {
    /// From the journal. Points come in one packet.
    Packets(Stream, Vec<Packet>),
    /// From the journal, with tombstones.
    Items(Table, Vec<Item>),
    /// An archive file.
    Parked(PathBuf),
    /// A part of the journal that cannot be read.
    Damage(Error),
}

/// The archive that `directory` is, or is a part of. `directory` must be absolute.
pub fn archive_around(directory: &Path) -> Option<&Path> {
    /// `YEAR/NET/STA/CHA`.
    const DEEPEST: usize = 4;
    let has_journal = |root: &&Path| root.join(CONTROL_DIRECTORY).symlink_metadata().is_ok();
    directory.ancestors().take(DEEPEST + 1).find(has_journal)
}

/// Visits what the archive in `root` would file in or below the directory `part`.
///
/// If a server holds it, records move on into the tree, so that has to be read after this.
pub fn read_unfiled(root: &Path, part: &Path, visit: &mut dyn FnMut(Unfiled) -> Result<()>) -> Result<()> {
    let env = Env::new(
        root.to_owned(),
        Options { open_files: OPEN_FILES, ..Options::default() },
        EnvOptions::default(),
        None,
    );
    let (volume, control, catalog) = (env.volume(), env.control(), Catalog::open(&env, true)?);
    let is_wanted = |id, days: Days| root.join(layout::directory(id, days.first.year())).starts_with(part);

    catalog.load_parked()?;
    let (mut replay, mut damage) = (Replay::new(&catalog, Time::now()), Vec::new());
    let on_damage = &mut |found| {
        damage.push(found);
        Ok(())
    };
    let segments = log::list(volume, &control)?;
    Log::read(&env, &segments, &mut |frame| replay.frame(&frame), on_damage)?;
    damage.into_iter().try_for_each(|found| visit(Unfiled::Damage(found)))?;
    let (buffers, names) = (replay.into_buffers()?, Labels::new(Arc::clone(volume), &control));

    for stream_files in catalog.parking().streams() {
        let files = stream_files.list.lock().parked_in(Window::ALL).to_vec();
        let mut wanted = files.iter().filter(|file| is_wanted(stream_files.id, file.days));
        wanted.try_for_each(|file| visit(Unfiled::Parked(file.view.handle.path())))?;
    }
    for id in buffers.ids() {
        let mut buffer = buffers.select(id, Window::ALL);
        buffer.sort();
        let stream = names.get(id).ok().flatten().into_iter().fold(buffers.stream(id), Ord::max);
        for days in buffer.days().into_iter().map(Days::only).filter(|days| is_wanted(id, *days)) {
            visit(records_in(&stream, &buffer, days.window())?)?;
        }
    }
    Ok(())
}

/// What starts in `window` of a sorted buffer.
fn records_in(stream: &Stream, buffer: &Buffer, window: Window) -> Result<Unfiled> {
    let (id, blocks) = (stream.id(), buffer.blocks_in_order_of_arrival(window));
    if let StreamId::Table(table) = id {
        let groups = buffered_groups(id, blocks.into_iter().cloned().collect(), Selection::All);
        return Ok(Unfiled::Items(table, MergedItems::new(table.scheme(), groups).collect::<Result<_>>()?));
    }
    let (mut packets, mut points) = (Vec::new(), Points::default());
    for block in blocks {
        match decode(id, block)? {
            Packet::Points(run) => points.append(&run),
            other => packets.push(other),
        }
    }
    points.append_range(buffer.points(), buffer.points().range_in(window));
    points.sort();
    packets.extend((!points.is_empty()).then(|| points.into()));
    Ok(Unfiled::Packets(stream.clone(), packets))
}
