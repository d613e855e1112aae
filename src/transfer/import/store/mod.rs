//! Storing what an import finds, in an archive of this process or through a server.

mod gather;
mod timeless;

use std::borrow::Borrow;

use self::gather::Gathered;
pub(crate) use self::gather::MOST_STREAMS;
use self::timeless::Restorer;
use crate::archive::{Archive, ItemWrites, Repeats, WriteBatch};
use crate::model::{Item, Packet, Result, Selection, Stored, Stream, Table};

pub(crate) type Items<'a> = Box<dyn Iterator<Item = Result<Item>> + 'a>;

/// What an import needs of an [`Archive`]. A client offers it too.
pub(crate) trait Destination {
    fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored>;
    fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored>;
    fn write_items(&mut self, writes: ItemWrites) -> Result<()>;
    fn import_items(&mut self, table: Table, items: Vec<Item>) -> Result<Stored>;
    fn items(&mut self, table: Table, selection: Selection) -> Result<Items<'_>>;
}

impl<A: Borrow<Archive>> Destination for A {
    fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        Archive::import(A::borrow(self), stream, packets)
    }

    fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored> {
        A::borrow(self).write(WriteBatch::of(writes, Repeats::Skip))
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
