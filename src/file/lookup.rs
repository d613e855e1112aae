//! Finding the entries that overlap a window.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::{Source, packs};
use crate::format::packed::LastPack;
use crate::format::{Child, Entry, Meta, Page, PageRef, Summary};
use crate::model::{Malformed, Result, Selection, Stamp, StreamId, Table, Window};

/// Chooses among the entries in a window.
pub type Wanted = fn(&Summary) -> bool;

/// The entries of a file that touch a window, from its pages and its META, in index order. It ends after an error.
///
/// In place of a pack it gives the members.
pub struct Lookup<S> {
    source: S,
    meta: Arc<Meta>,
    filter: Filter,
    /// The page to enter next, and the level that it must have.
    descend: Option<(PageRef, u8)>,
    /// The pages from the root down, each with the positions that are left to look at.
    path: Vec<(Arc<Page>, Range<usize>)>,
    from_pages: Option<Entry>,
    tail_position: usize,
    /// A page is entered once, so more visits than this mean that subtrees are shared.
    visits_left: u64,
    /// Taken from the index, but perhaps not before all of `members`.
    indexed: Option<Entry>,
    /// What is left of the last pack.
    members: VecDeque<Entry>,
    last_pack: Option<LastPack>,
}

struct Filter {
    window: Window,
    wanted: Wanted,
    after: Option<Stamp>,
    from_offset: u64,
    selection: Option<Box<Selection>>,
}

impl Filter {
    fn takes(&self, summary: &Summary) -> bool {
        summary.touches(self.window)
            && Some(summary.stamp) > self.after
            && (summary.format.is_packed() || (self.wanted)(summary))
            && self.selection.as_ref().is_none_or(|selection| summary.may_hold(selection))
    }

    fn takes_entry(&self, entry: &Entry) -> bool {
        self.takes(&entry.summary) && entry.offset >= self.from_offset
    }

    fn enters(&self, child: &Child) -> bool {
        let may_hold = |selection: &Selection| {
            let (first, last) = child.keys.ends();
            child.newest >= selection.oldest() && selection.meets(first, last)
        };
        self.window.touches(child.first, child.last)
            && Some(child.newest) > self.after
            // A page is written after the blocks below it.
            && child.page.offset >= self.from_offset
            && self.selection.as_deref().is_none_or(may_hold)
    }
}

impl<S: Source> Lookup<S> {
    pub fn new(source: S, meta: Arc<Meta>, window: Window) -> Self {
        let trailer = &meta.trailer;
        let level = trailer.height.checked_sub(1).filter(|_| window.touches(trailer.first, trailer.last));
        let descend = level.map(|level| (trailer.root, level));
        let visits_left = source.size() / crate::format::PAGE_BYTES as u64 + 1;
        let filter = Filter { window, wanted: |_| true, after: None, from_offset: 0, selection: None };
        Self {
            source,
            meta,
            filter,
            descend,
            path: Vec::new(),
            from_pages: None,
            tail_position: 0,
            visits_left,
            indexed: None,
            members: VecDeque::new(),
            last_pack: None,
        }
    }

    #[must_use]
    pub fn only(self, wanted: Wanted) -> Self {
        Self { filter: Filter { wanted, ..self.filter }, ..self }
    }

    #[must_use]
    pub fn received_after(self, after: Stamp) -> Self {
        let descend = self.descend.filter(|_| self.meta.trailer.newest > after);
        Self { filter: Filter { after: Some(after), ..self.filter }, descend, ..self }
    }

    /// Only the groups that may hold selected items.
    #[must_use]
    pub fn selecting(self, selection: Selection) -> Self {
        let descend = self.descend.filter(|_| self.meta.trailer.newest >= selection.oldest());
        Self { filter: Filter { selection: Some(Box::new(selection)), ..self.filter }, descend, ..self }
    }

    /// Only what was appended to the file when it had this length, or later.
    #[must_use]
    pub fn appended_at(self, from_offset: u64) -> Self {
        Self { filter: Filter { from_offset, ..self.filter }, ..self }
    }

    pub fn window(&self) -> Window {
        self.filter.window
    }

    pub fn source(&self) -> &S {
        &self.source
    }

    /// The part of `page` that may hold what is selected. A group of blobs has one key, so in a volume the last keys are
    /// in order as the first ones are, and one key is found by bisection.
    fn candidates(&self, page: &Page) -> Range<usize> {
        fn around<T>(items: &[T], key: &[u8], ends: impl Fn(&T) -> (&[u8], &[u8])) -> Range<usize> {
            items.partition_point(|item| ends(item).1 < key)..items.partition_point(|item| ends(item).0 <= key)
        }
        let (StreamId::Table(Table::Blobs(_)), Some(Selection::Key(key))) =
            (self.meta.stream.id(), self.filter.selection.as_deref())
        else {
            return 0..usize::MAX;
        };
        match page {
            Page::Leaf(entries) => around(entries, key, |entry| entry.summary.keys.ends()),
            Page::Branch { children, .. } => around(children, key, |child| child.keys.ends()),
        }
    }

    fn next_from_pages(&mut self) -> Result<Option<Entry>> {
        loop {
            if let Some((reference, level)) = self.descend.take() {
                let page = self.source.page(reference)?;
                if page.level() != level || self.visits_left == 0 {
                    return Err(self.source.damaged(reference.offset, Malformed::new("the index is not a tree")));
                }
                self.visits_left -= 1;
                let positions = self.candidates(&page);
                self.path.push((page, positions));
            }
            let Some((page, Range { start: position, end })) = self.path.last_mut() else { return Ok(None) };
            match &**page {
                Page::Leaf(entries) => {
                    let entries = entries.get(..*end).unwrap_or(entries);
                    if let Some(entry) = advance(entries, position, |entry| self.filter.takes_entry(entry)) {
                        return Ok(Some(entry.clone()));
                    }
                }
                Page::Branch { level, children } => {
                    let children = children.get(..*end).unwrap_or(children);
                    let child = advance(children, position, |child| self.filter.enters(child));
                    self.descend = child.map(|child| (child.page, level - 1));
                }
            }
            if self.descend.is_none() {
                self.path.pop();
            }
        }
    }
}

/// The next wanted item from `position` on, which then points behind it.
fn advance<'a, T>(items: &'a [T], position: &mut usize, wanted: impl Fn(&T) -> bool) -> Option<&'a T> {
    let rest = items.get(*position..)?;
    let skipped = rest.iter().position(wanted).unwrap_or(rest.len());
    *position += skipped + 1;
    rest.get(skipped)
}

impl<S: Source> Iterator for Lookup<S> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_block().transpose();
        if !matches!(next, Some(Ok(_))) {
            (self.path, self.tail_position, self.from_pages) = (Vec::new(), usize::MAX, None);
            self.members.clear();
            // Entries that are kept for later must not keep a pack in memory.
            self.last_pack.take().inspect(|last_pack| *last_pack.lock() = None);
        }
        next
    }
}

impl<S: Source> Lookup<S> {
    fn next_block(&mut self) -> Result<Option<Entry>> {
        loop {
            let indexed = self.indexed.take().map_or_else(|| self.next_indexed(), |entry| Ok(Some(entry)))?;
            let is_next =
                |member: &mut Entry| indexed.as_ref().is_none_or(|entry| member.sort_key() < entry.sort_key());
            if let Some(member) = self.members.pop_front_if(is_next) {
                self.indexed = indexed;
                return Ok(Some(member));
            }
            match indexed {
                Some(pack) if pack.summary.format.is_packed() => self.enter_pack(pack)?,
                other => return Ok(other),
            }
        }
    }

    fn enter_pack(&mut self, pack: Entry) -> Result<()> {
        if !self.members.is_empty() {
            return Err(self.source.damaged(pack.offset, Malformed::new("a pack starts amid the members of another")));
        }
        let members = packs::members(&self.source, pack, self.last_pack.get_or_insert_default())?;
        self.members.extend(members.into_iter().filter(|member| self.filter.takes(&member.summary)));
        Ok(())
    }

    fn next_indexed(&mut self) -> Result<Option<Entry>> {
        if self.from_pages.is_none() {
            self.from_pages = self.next_from_pages()?;
        }
        let from_tail = advance(&self.meta.tail, &mut self.tail_position, |entry| self.filter.takes_entry(entry));
        match (from_tail, &self.from_pages) {
            (Some(tail), Some(paged)) if paged.sort_key() < tail.sort_key() => self.tail_position -= 1,
            (Some(tail), _) => return Ok(Some(tail.clone())),
            (None, _) => {}
        }
        Ok(self.from_pages.take())
    }
}
