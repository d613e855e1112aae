//! `riffdump index`

use std::collections::HashSet;

use riffstore::internals::file::Source;
use riffstore::internals::format::keyed::{KeySpan, describe_keys};
use riffstore::internals::format::{Entry, Page, PageRef};

use crate::describe::{self, counted};
use crate::output::{Output, fields};
use crate::{File, items, located};

/// Shows the tree of the last sound META.
pub fn show(file: &File, out: &mut Output) {
    let Some(meta) = &file.contents.meta else { return out.text("no riffstore index") };
    let trailer = &meta.trailer;
    let [first, last] = describe::times(file, trailer);
    let span = first.zip(last).map(|(first, last)| format!(": {first} to {last}")).unwrap_or_default();
    let mut tree = Tree { file, out, seen: HashSet::new() };
    tree.out.row(
        format_args!("META at {}{span}", trailer.offset),
        &fields![node: "meta", offset: trailer.offset, first: first, last: last, height: trailer.height],
    );
    if trailer.height > 0 {
        tree.page(trailer.root, None, trailer.offset, trailer.height.into(), 1);
    }
    meta.tail.iter().for_each(|entry| tree.entry(entry, trailer.offset, 1));
}

struct Tree<'a> {
    file: &'a File,
    out: &'a mut Output,
    seen: HashSet<u64>,
}

impl Tree<'_> {
    /// `keys` are what its parent says of it.
    fn page(&mut self, place: PageRef, keys: Option<&KeySpan>, parent: u64, height: usize, depth: usize) {
        // An index that is no tree is among the file's problems.
        if depth > height || !self.seen.insert(place.offset) {
            return;
        }
        let (indent, offset) = ("  ".repeat(depth), place.offset);
        let keys = self.file.contents.scheme().zip(keys);
        let mut node = |mut words: String, details| {
            let mut fields = [fields![node: "page", offset: offset, parent: parent], details].concat();
            if let Some((scheme, keys)) = keys {
                words += &format!(", {}", describe_keys(scheme, keys));
                fields.extend(items::key_span(scheme, keys));
            }
            self.out.row(format_args!("{indent}BPT at {offset}: {words}"), &fields);
        };
        match self.file.source.page(place).as_deref() {
            Ok(Page::Leaf(entries)) => {
                node(
                    format!("leaf of {}", counted(entries.len() as u64, "block")),
                    fields![level: 0, items: entries.len()],
                );
                entries.iter().for_each(|entry| self.entry(entry, offset, depth + 1));
            }
            Ok(Page::Branch { level, children }) => {
                let words = format!("level {level}, over {}", counted(children.len() as u64, "page"));
                node(words, fields![level: level, items: children.len()]);
                children.iter().for_each(|child| self.page(child.page, Some(&child.keys), offset, height, depth + 1));
            }
            Err(error) => {
                let (_, problem) = located(error);
                node(format!("DAMAGED: {problem}"), fields![problem: problem]);
            }
        }
    }

    fn entry(&mut self, entry: &Entry, parent: u64, depth: usize) {
        let Entry { ref summary, head_offset, offset, len, crc, .. } = *entry;
        let (indent, kind, crc) = ("  ".repeat(depth), summary.format.kind(), format!("{crc:08x}"));
        self.out.row(
            format_args!("{indent}{kind} at {offset}: {}, {}", describe::extent(summary), counted(len.into(), "byte")),
            &[
                fields![node: "entry", offset: offset, parent: parent],
                describe::extent_fields(summary),
                fields![bytes: len, head: head_offset, crc: crc, received: describe::received(summary.stamp)],
            ]
            .concat(),
        );
    }
}
