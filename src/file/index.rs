//! Adding entries to a file's B+ tree. Changed pages are appended, so the old tree stays whole for its readers.

use super::Source;
use super::output::Output;
use crate::format::{Child, Entry, Item, PAGE_CHUNK_BYTES, Page, PageRef, Trailer};
use crate::model::{Error, Malformed, Result};

pub(super) struct Inserter<'a, 'file> {
    pub output: &'a mut Output<'file>,
    /// The file's length before this append: every existing page is below it.
    pub committed: u64,
    pub page_items: usize,
    pub trailer: &'a mut Trailer,
}

impl Inserter<'_, '_> {
    /// Inserts `entries`, which are in index order, and puts the new root in the trailer.
    pub fn insert(mut self, entries: &[Entry]) -> Result<()> {
        let mut level = self.trailer.height.saturating_sub(1);
        let mut pages = match self.trailer.height {
            0 => self.write_pages(0, entries)?,
            _ => self.insert_below(self.trailer.root, level, entries)?,
        };
        while pages.len() > 1 {
            level = level.saturating_add(1);
            pages = self.write_pages(level, &pages)?;
        }
        if let Some(root) = pages.first() {
            (self.trailer.root, self.trailer.height) = (root.page, level.saturating_add(1));
        }
        Ok(())
    }

    /// Returns the pages that replace `page`.
    fn insert_below(&mut self, page: PageRef, level: u8, mut entries: &[Entry]) -> Result<Vec<Child>> {
        let source = (self.output.file, self.committed);
        self.trailer.dead_bytes = self.trailer.dead_bytes.saturating_add(PAGE_CHUNK_BYTES as u64);
        match &*source.page(page)? {
            found if found.level() != level => {
                Err(source.damaged(page.offset, Malformed::new("the index is not a tree")))
            }
            Page::Leaf(old) => {
                let mut all = [old, entries].concat();
                all.sort_by(|left, right| left.sort_key().cmp(&right.sort_key()));
                self.write_pages(0, &all)
            }
            Page::Branch { children, .. } => {
                let mut replaced = Vec::new();
                for (position, child) in children.iter().enumerate() {
                    let next = children.get(position + 1);
                    let count = entries.partition_point(|new| next.is_none_or(|next| new.sort_key() < next.sort_key()));
                    match entries.split_off(..count).unwrap_or_default() {
                        [] => replaced.push(child.clone()),
                        own => replaced.extend(self.insert_below(child.page, level - 1, own)?),
                    }
                }
                self.write_pages(level, &replaced)
            }
        }
    }

    /// Pages are filled greedily, but the last two share what is left. Otherwise backfill would split one item off
    /// a full page again and again, and the tree would grow tall.
    fn write_pages(&mut self, level: u8, mut items: &[impl Item]) -> Result<Vec<Child>> {
        let mut pages = Vec::new();
        while !items.is_empty() {
            let fitting = Page::capacity(items).min(self.page_items);
            if fitting < items.len().min(2) {
                return Err(Error::internal("a key is too long for an index page"));
            }
            let last_two = fitting < items.len() && items.len() < 2 * fitting;
            let own = items.split_off(..if last_two { items.len().div_ceil(2) } else { fitting }).unwrap_or_default();
            let offset = self.output.offset();
            let crc = Page::put(level, own, &mut self.output.buffer);
            pages.extend(Child::of(own, PageRef { offset, crc }));
            self.output.spill()?;
        }
        Ok(pages)
    }
}
