//! Storing what an import finds, in an archive of this process or through a server.

mod gather;
mod timeless;

use std::borrow::Borrow;
use std::collections::BTreeSet;

use self::gather::Gathered;
pub(crate) use self::gather::MOST_STREAMS;
use self::timeless::Restorer;
use crate::archive::{Archive, ItemWrites, WriteBatch};
use crate::model::{Description, DescriptionChange, Item, Packet, Result, Selection, Stored, Stream, StreamId, Table};

pub(crate) type Items<'a> = Box<dyn Iterator<Item = Result<Item>> + 'a>;

/// What an import needs of an [`Archive`]. A client offers it too.
pub(crate) trait Destination {
    fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored>;
    fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored>;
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

    /// The items that follow come from another file than those before.
    pub fn begin_items(&mut self) {
        self.restorer = Restorer::default();
    }

    /// Stores the rest, and returns the counts of all.
    pub fn finish(self, to: &mut dyn Destination) -> Result<Stored> {
        let mut stored = self.gathered.finish(to)?;
        stored += self.items;
        Ok(stored)
    }
}
