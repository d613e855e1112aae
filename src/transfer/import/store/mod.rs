//! Storing what an import finds, in an archive of this process or through a server.

mod gather;
mod replace;
mod timeless;

use std::borrow::Borrow;
use std::collections::BTreeSet;

use self::gather::Gathered;
pub(crate) use self::gather::MOST_STREAMS;
use self::replace::Replacer;
use self::timeless::Restorer;
use crate::archive::{Archive, ItemWrites, WriteBatch};
use crate::model::{
    Description, DescriptionChange, Item, Packet, Points, Result, Selection, Stored, Stream, StreamId, Table, Window,
};

pub(crate) type Items<'a> = Box<dyn Iterator<Item = Result<Item>> + 'a>;
pub(crate) type Packets<'a> = Box<dyn Iterator<Item = Result<Packet>> + 'a>;

/// What an import needs of an [`Archive`]. A client offers it too.
pub(crate) trait Destination {
    fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored>;
    fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored>;
    fn write_batch(&mut self, batch: WriteBatch) -> Result<Stored>;
    /// What a stream has, with the types of its points.
    fn stored(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>>;
    /// An empty change only reads the description.
    fn describe(&mut self, stream: &Stream, change: &DescriptionChange) -> Result<Description>;
    fn write_items(&mut self, writes: ItemWrites) -> Result<()>;
    fn import_items(&mut self, table: Table, items: Vec<Item>) -> Result<Stored>;
    fn items(&mut self, table: Table, selection: Selection) -> Result<Items<'_>>;
}

impl<A: Borrow<Archive>> Destination for A {
    fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        Archive::import(A::borrow(self), stream, packets)
    }

    fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored> {
        A::borrow(self).write(WriteBatch::imported(writes))
    }

    fn write_batch(&mut self, batch: WriteBatch) -> Result<Stored> {
        A::borrow(self).write(batch)
    }

    fn stored(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>> {
        Ok(Box::new(Archive::query_typed(A::borrow(self), id, window)?))
    }

    fn describe(&mut self, stream: &Stream, change: &DescriptionChange) -> Result<Description> {
        Archive::describe(A::borrow(self), stream, change)
    }

    fn write_items(&mut self, writes: ItemWrites) -> Result<()> {
        A::borrow(self).store(writes).stamp.map(drop)
    }

    fn import_items(&mut self, table: Table, items: Vec<Item>) -> Result<Stored> {
        A::borrow(self).write(WriteBatch::imported_items(table, items))
    }

    fn items(&mut self, table: Table, selection: Selection) -> Result<Items<'_>> {
        Ok(Box::new(Archive::items(A::borrow(self), table, selection)?))
    }
}

/// Takes the packets and items of one import to their destination, and counts them.
#[derive(Default)]
pub(crate) struct Loader {
    gathered: Gathered,
    replacer: Replacer,
    restorer: Restorer,
    items: Stored,
    /// The streams that have their description from this import.
    described: BTreeSet<StreamId>,
}

impl Loader {
    /// Small writes may wait for [`Loader::finish`].
    pub fn packets(&mut self, to: &mut dyn Destination, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        self.gathered.import(to, stream, packets)
    }

    /// `points` are sorted, one for each time, and take the place of what the stream has at their times.
    pub fn replacing_points(&mut self, to: &mut dyn Destination, stream: &Stream, points: Points) -> Result<()> {
        self.gathered.store_if_held(to, stream.id())?;
        let new = self.replacer.sort_out(to, stream, &points)?;
        if new.is_empty() { Ok(()) } else { self.gathered.import(to, stream, vec![Packet::Points(new)]) }
    }

    pub fn items(&mut self, to: &mut dyn Destination, table: Table, items: Vec<Item>) -> Result<()> {
        self.items += match table.scheme().is_timeless() {
            true => self.restorer.import(to, table, &items)?,
            false => to.import_items(table, items)?,
        };
        Ok(())
    }

    /// Gives a stream the description that its file has, unless it has one of its own. Returns what was not taken, and why.
    pub fn describe(&mut self, to: &mut dyn Destination, stream: &Stream, found: &Description) -> Option<String> {
        // The files of a stream come in time order, so what this import has given is older than `found`.
        let own = to.describe(stream, &DescriptionChange::default());
        let own = own.ok().filter(|own| own != found && (own.is_empty() || self.described.contains(&stream.id())))?;
        self.described.insert(stream.id());
        let untagged = own.tags.into_keys().map(|key| (key, None));
        let tags = untagged.chain(found.tags.iter().map(|(key, value)| (key.clone(), Some(value.clone())))).collect();
        let [unit, note] = [&found.unit, &found.note].map(|text| Some(text.clone().unwrap_or_default()));
        let changes = [
            DescriptionChange { unit, tags, note, ..Default::default() },
            DescriptionChange { name: found.name.clone(), ..Default::default() },
        ];
        let failure = changes.iter().find_map(|change| to.describe(stream, change).err());
        failure.map(|error| format!("{stream} does not get all of its description: {error}"))
    }

    /// Gives a stream the unit that its file states, unless it has one. Returns what the user should know.
    pub fn give_unit(&mut self, to: &mut dyn Destination, stream: &Stream, unit: &str) -> Option<String> {
        match to.describe(stream, &DescriptionChange::default()).ok()?.unit {
            Some(own) if own == unit => None,
            Some(own) => {
                Some(format!("{stream} has the unit {own}, but a file gives it {unit}; no value is converted"))
            }
            None => {
                (to.describe(stream, &DescriptionChange { unit: Some(unit.to_owned()), ..Default::default() }).err())
                    .map(|error| format!("{stream} does not get its unit: {error}"))
            }
        }
    }

    /// The items that follow come from another file than those before.
    pub fn begin_items(&mut self) {
        self.restorer = Restorer::default();
    }

    /// Stores the rest, and returns the counts of all.
    pub fn finish(self, to: &mut dyn Destination) -> Result<Stored> {
        let mut stored = self.gathered.finish(to)?;
        stored += self.replacer.finish(to)?;
        stored += self.items;
        Ok(stored)
    }
}
