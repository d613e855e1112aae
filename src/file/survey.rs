//! Reading a whole index past every cache, and past the pages that are damaged.

use std::collections::HashSet;

use super::Source;
use super::source::read_page;
use crate::format::{Child, Entry, Meta, Page, PageRef};
use crate::model::{Error, Malformed, Result, Time, Window};

/// What can be reached from a META.
#[derive(Default)]
pub struct Survey {
    /// Those of the pages in index order, then those of the META.
    pub entries: Vec<Entry>,
    /// The offsets of the pages.
    pub pages: HashSet<u64>,
    /// The spans of the subtrees that could not be read.
    pub holes: Vec<Window>,
    pub problems: Vec<Error>,
    /// The last entry of the pages so far.
    previous: Option<Entry>,
    part: Option<Part>,
}

/// Which entries are kept, where they may be too many.
#[derive(Clone, Copy)]
struct Part {
    from: u64,
    /// It comes down whenever twice `wanted` entries are held.
    until: Option<u64>,
    wanted: usize,
}

impl Survey {
    /// Fails only for an I/O error.
    pub fn of(source: &impl Source, meta: &Meta) -> Result<Self> {
        Self::default().take(source, meta)
    }

    /// Keeps just the entries with the lowest offsets `from` on, sorted by offset: `wanted` of them, or up to twice that.
    pub(super) fn of_part(source: &impl Source, meta: &Meta, from: u64, wanted: usize) -> Result<Self> {
        let mut survey =
            Self { part: Some(Part { from, until: None, wanted }), ..Self::default() }.take(source, meta)?;
        survey.entries.sort_by_key(|entry| entry.offset);
        Ok(survey)
    }

    /// Where the next part begins, if there is one.
    pub(super) fn rest(&self) -> Option<u64> {
        self.part.and_then(|part| part.until.filter(|until| *until > part.from))
    }

    fn take(mut self, source: &impl Source, meta: &Meta) -> Result<Self> {
        let trailer = &meta.trailer;
        if let Some(level) = trailer.height.checked_sub(1) {
            self.visit(source, trailer.root, level, span(trailer.first, trailer.last))?;
        }
        meta.tail.iter().for_each(|entry| self.keep(entry.clone()));
        Ok(self)
    }

    fn keep(&mut self, entry: Entry) {
        let Some(Part { from, until, wanted }) = &mut self.part else { return self.entries.push(entry) };
        if entry.offset < *from || until.is_some_and(|until| entry.offset >= until) {
            return;
        }
        self.entries.push(entry);
        if self.entries.len() >= 2 * *wanted {
            let (_, first_left_out, _) = self.entries.select_nth_unstable_by_key(*wanted, |entry| entry.offset);
            // A forged index may give any number of entries one offset. The part must still move on.
            let end = first_left_out.offset.max(from.saturating_add(1));
            self.entries.retain(|entry| entry.offset < end);
            (*until, *wanted) = (Some(end), self.entries.len().max(*wanted));
        }
    }

    /// Returns what the parent should say of the page.
    fn visit(&mut self, source: &impl Source, place: PageRef, level: u8, bounds: Window) -> Result<Option<Child>> {
        let fault = |problem: &'static str| source.damaged(place.offset, Malformed::new(problem));
        let page = if self.pages.insert(place.offset) { read_page(source, place) } else { Err(fault(NO_TREE)) };
        match page.and_then(|page| if page.level() == level { Ok(page) } else { Err(fault(NO_TREE)) }) {
            Ok(Page::Leaf(entries)) => {
                let previous = std::mem::replace(&mut self.previous, entries.last().cloned());
                if previous.zip(entries.first()).is_some_and(|(last, next)| last.sort_key() >= next.sort_key()) {
                    self.problems.push(fault("BPT chunk is out of order"));
                }
                let truth = Child::of(&entries, place);
                entries.into_iter().for_each(|entry| self.keep(entry));
                Ok(truth)
            }
            Ok(Page::Branch { children, .. }) => {
                for child in &children {
                    let truth = self.visit(source, child.page, level - 1, span(child.first, child.last))?;
                    if truth.is_some_and(|truth| truth != *child) {
                        self.problems.push(fault("BPT chunk has the wrong bounds for a page below it"));
                    }
                }
                Ok(Child::of(&children, place))
            }
            Err(error) => {
                self.problems.push(only_damage(error)?);
                self.holes.push(bounds);
                Ok(None)
            }
        }
    }
}

/// Shows `visit` every entry, holding one page for each level. It ends at the first error, or when `visit` says false.
pub(super) fn all_entries(source: &impl Source, meta: &Meta, visit: Visit) -> Result<bool> {
    let in_pages = meta.trailer.height.checked_sub(1).map(|level| all_below(source, meta.trailer.root, level, visit));
    Ok(in_pages.unwrap_or(Ok(true))? && all(&meta.tail, visit)?)
}

type Visit<'a> = &'a mut dyn FnMut(&Entry) -> Result<bool>;

fn all_below(source: &impl Source, place: PageRef, level: u8, visit: Visit) -> Result<bool> {
    match read_page(source, place)? {
        page if page.level() != level => Err(source.damaged(place.offset, Malformed::new(NO_TREE))),
        Page::Leaf(entries) => all(&entries, visit),
        Page::Branch { children, .. } => all(&children, |child| all_below(source, child.page, level - 1, visit)),
    }
}

fn all<T>(items: &[T], holds: impl FnMut(&T) -> Result<bool>) -> Result<bool> {
    items.iter().map(holds).find(|outcome| !matches!(outcome, Ok(true))).unwrap_or(Ok(true))
}

const NO_TREE: &str = "the index is not a tree";

/// From `first` to `last`, both included.
pub(super) fn span(first: Time, last: Time) -> Window {
    Window::new(first, last.plus_nanos(1))
}

/// Lets damage through as a value, and fails with any other error.
pub(super) fn only_damage(error: Error) -> Result<Error> {
    if matches!(error, Error::Damaged { .. }) { Ok(error) } else { Err(error) }
}
