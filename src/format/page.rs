//! BPT chunks: the pages of a file's B+ tree.

use binrw::binrw;

use super::keyed::KeySpan;
use super::{BPT, ChunkHeader, Cursor, Decoded, Entry, Put, SortKey};
use crate::model::{Malformed, Stamp, Time};

pub const PAGE_BYTES: usize = 4096;
pub const PAGE_CHUNK_BYTES: usize = ChunkHeader::BYTES + PAGE_BYTES;
/// What the checksum, the level and the count leave.
const ITEM_BYTES: usize = PAGE_BYTES - 7;

/// Names a page together with its content, so that checksums chain from META down to every block.
#[binrw]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PageRef {
    /// Of the chunk header.
    pub offset: u64,
    pub crc: u32,
}

/// What a branch knows of the subtree below it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Child {
    /// The lowest and the highest key of any entry. With `start` and `offset`, the sort key of the first entry.
    pub keys: KeySpan,
    pub start: Time,
    pub offset: u64,
    /// The first and the last instant that any entry covers.
    pub first: Time,
    pub last: Time,
    pub newest: Stamp,
    pub page: PageRef,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Page {
    Leaf(Vec<Entry>),
    /// The children are pages of the level below; leaves are level 0.
    Branch {
        level: u8,
        children: Vec<Child>,
    },
}

/// An entry of a leaf or a child of a branch.
pub trait Item: Sized {
    fn put_after(&self, previous: Option<&Self>, out: &mut Vec<u8>);
    /// The description of a subtree that holds just this item.
    fn alone(&self) -> Child;
}

impl Item for Entry {
    fn put_after(&self, previous: Option<&Self>, out: &mut Vec<u8>) {
        match previous {
            Some(previous) => self.put(previous, out),
            None => self.put(&Self::default(), out),
        }
    }

    fn alone(&self) -> Child {
        let (summary, page) = (&self.summary, PageRef::default());
        let (keys, start, last) = (summary.keys.clone(), summary.start, summary.last());
        Child { keys, start, offset: self.offset, first: start, last, newest: summary.stamp, page }
    }
}

impl Item for Child {
    fn put_after(&self, _: Option<&Self>, out: &mut Vec<u8>) {
        self.keys.put(out);
        let (start, first, last) = (self.start.nanos(), self.first.nanos(), self.last.nanos());
        out.put_layout(&(start, self.offset, first, last, self.newest.0, self.page));
    }

    fn alone(&self) -> Child {
        self.clone()
    }
}

impl Child {
    pub fn sort_key(&self) -> SortKey<'_> {
        (self.keys.rank(), self.start, self.offset)
    }

    /// Describes `page`, which holds `items`.
    pub fn of(items: &[impl Item], page: PageRef) -> Option<Self> {
        let joined = items.iter().map(Item::alone).reduce(|all, next| Self {
            keys: all.keys.joined(&next.keys),
            first: all.first.min(next.first),
            last: all.last.max(next.last),
            newest: all.newest.max(next.newest),
            ..all
        });
        joined.map(|child| Self { page, ..child })
    }

    fn read(cursor: &mut Cursor) -> Decoded<Self> {
        let keys = KeySpan::read(cursor)?;
        let (start, offset, first, last, newest, page) = cursor.layout()?;
        let [start, first, last] = [start, first, last].map(Time::from_nanos);
        Ok(Self { keys, start, offset, first, last, newest: Stamp(newest), page })
    }
}

impl Page {
    /// Appends a BPT chunk with `items`, which must be within [`Page::capacity`]. Returns the page's CRC.
    pub fn put(level: u8, items: &[impl Item], out: &mut Vec<u8>) -> u32 {
        let mut coded = Vec::with_capacity(2 * PAGE_BYTES);
        let count = Self::fill(items, &mut coded);
        coded.resize(ITEM_BYTES, 0);
        let body = [&[level][..], &(count as u16).to_le_bytes(), &coded].concat();
        let crc = crc32fast::hash(&body);
        ChunkHeader::new(BPT, PAGE_BYTES).put(out);
        out.extend(crc.to_le_bytes());
        out.extend(body);
        crc
    }

    /// How many of `items` fit in a page.
    pub fn capacity(items: &[impl Item]) -> usize {
        Self::fill(items, &mut Vec::new())
    }

    fn fill<T: Item>(items: &[T], coded: &mut Vec<u8>) -> usize {
        let mut previous = None;
        let fits = |item: &&T, previous: Option<&T>, coded: &mut Vec<u8>| {
            let before = coded.len();
            item.put_after(previous, coded);
            let fits = coded.len() <= ITEM_BYTES;
            coded.truncate(if fits { coded.len() } else { before });
            fits
        };
        items.iter().take_while(|item| fits(item, previous.replace(*item), coded)).count()
    }

    /// Reads the body of a BPT chunk. Returns the page and its CRC.
    pub fn decode(body: &[u8]) -> Decoded<(Self, u32)> {
        let mut cursor = Cursor::new(body);
        let crc = cursor.u32()?;
        if body.len() != PAGE_BYTES || crc32fast::hash(cursor.rest()) != crc {
            return Err(Malformed::new("BPT chunk fails its checksum"));
        }
        let page = match cursor.layout::<(u8, u16)>()? {
            (_, 0) => return Err(Malformed::new("BPT chunk is empty")),
            (0, count) => Self::Leaf(Entry::read_all(count, &mut cursor)?),
            (level, count) => {
                Self::Branch { level, children: (0..count).map(|_| Child::read(&mut cursor)).collect::<Decoded<_>>()? }
            }
        };
        Ok((page, crc))
    }

    pub fn level(&self) -> u8 {
        match self {
            Self::Leaf(_) => 0,
            Self::Branch { level, .. } => *level,
        }
    }
}
