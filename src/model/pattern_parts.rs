//! The ways in which the text of a pattern can be read: as a list of names, or as lists of a channel's codes.

use std::collections::HashSet;

use super::globs::{ANY_TEXT, Globs, WILDCARDS, glob_character};
use super::{Channel, Stream, StreamId};

const ESCAPE: char = '\\';
/// Before any other character, a backslash is itself.
const ESCAPED: [char; 4] = [',', '*', '?', ESCAPE];

/// Whether reading backslashes as escapes makes a difference to `text`.
pub(super) fn has_escape(text: &str) -> bool {
    text.chars().zip(text.chars().skip(1)).any(|(first, next)| first == ESCAPE && ESCAPED.contains(&next))
}

pub(super) fn id_of_name(name: &str) -> Option<StreamId> {
    name.parse().ok().map(|stream: Stream| stream.id())
}

/// One entry of a list.
#[derive(Debug)]
pub(super) struct Part {
    /// As it was written.
    pub text: Box<str>,
    /// The stream that has this very name, be there wildcards in it or not.
    pub name: Option<StreamId>,
}

/// Names and wildcard patterns, of which a stream has to match one.
#[derive(Debug)]
pub(super) struct List {
    pub parts: Box<[Part]>,
    /// The name and the number of each part that has one, sorted.
    by_name: Box<[(StreamId, usize)]>,
    globs: Globs,
    /// The globs with four codes once more, to be tried with `--` for an empty code.
    code_globs: Globs,
}

impl List {
    /// Takes `text` as one part, without escapes.
    pub fn whole(text: &str) -> Self {
        Self::new([text], false)
    }

    /// Cuts `text` at its commas. With `escapes`, a backslash makes a letter of a comma, a wildcard or a backslash.
    pub fn split(text: &str, escapes: bool) -> Self {
        let mut is_escaped = false;
        let parts: Vec<&str> = text
            .split(|character| {
                let was_escaped = is_escaped;
                is_escaped = escapes && character == ESCAPE && !was_escaped;
                character == ',' && !was_escaped
            })
            .collect();
        match parts.as_slice() {
            [only] => Self::new([*only], escapes),
            _ => Self::new(parts.into_iter().map(str::trim).filter(|part| !part.is_empty()), escapes),
        }
    }

    fn new<'a>(texts: impl IntoIterator<Item = &'a str>, escapes: bool) -> Self {
        let (mut parts, mut globs, mut code_globs, mut seen) = (Vec::new(), Vec::new(), Vec::new(), HashSet::new());
        for text in texts {
            let glob = glob_of(text, escapes);
            if !seen.insert(glob.clone()) {
                continue;
            }
            let is_wild = glob.contains(WILDCARDS);
            let name = if is_wild { id_of_name(text) } else { id_of_name(&glob) };
            if is_wild {
                if let Some(codes) = four_codes(&glob) {
                    code_globs.push((parts.len(), codes.map(str::trim).join(".")));
                }
                globs.push((parts.len(), glob));
            }
            parts.push(Part { text: text.into(), name });
        }
        let mut by_name: Box<[_]> = parts.iter().zip(0..).filter_map(|(part, at)| Some((part.name?, at))).collect();
        by_name.sort_unstable();
        Self { parts: parts.into(), by_name, globs: Globs::new(globs), code_globs: Globs::new(code_globs) }
    }

    pub fn has_wildcards(&self) -> bool {
        !self.globs.is_empty()
    }

    /// The numbers of the parts that give the stream outright.
    pub fn naming(&self, id: StreamId) -> impl Iterator<Item = usize> {
        let from = self.by_name.partition_point(|(name, _)| *name < id);
        self.by_name.iter().skip(from).take_while(move |(name, _)| *name == id).map(|(_, number)| *number)
    }

    /// The numbers of the parts that give the stream outright, also by its described name.
    pub fn naming_any(&self, stream: &Stream) -> impl Iterator<Item = usize> {
        stream.ids().flat_map(|id| self.naming(id))
    }

    /// Shows `found` the number of each part whose wildcards match `stream`, until it returns true.
    pub fn any_wildcard(&self, stream: &Stream, mut found: impl FnMut(usize) -> bool) -> bool {
        match (stream.name(), stream.id()) {
            _ if !self.has_wildcards() => false,
            // The seismic protocols go on knowing a channel by its codes, whatever it is called.
            (name, StreamId::Channel(channel)) => {
                name.into_iter().chain([channel.as_str()]).any(|name| self.globs.matching(name).any(&mut found))
                    || (!self.code_globs.is_empty()
                        && spellings(channel).iter().any(|name| self.code_globs.matching(name).any(&mut found)))
            }
            (Some(name), _) => self.globs.matching(name).any(found),
            (None, id) => self.globs.matching(&id.to_string()).any(found),
        }
    }

    pub fn matches(&self, stream: &Stream) -> bool {
        self.naming_any(stream).next().is_some() || self.any_wildcard(stream, |_| true)
    }
}

/// A run of `*` becomes one, so that patterns which mean the same are kept once.
fn glob_of(text: &str, escapes: bool) -> String {
    let (mut glob, mut characters) = (String::new(), text.chars().peekable());
    while let Some(character) = characters.next() {
        let escaped = characters.next_if(|next| escapes && character == ESCAPE && ESCAPED.contains(next));
        let next = escaped.unwrap_or(glob_character(character));
        if next != ANY_TEXT || !glob.ends_with(ANY_TEXT) {
            glob.push(next);
        }
    }
    glob
}

/// The name of a channel, with each empty code both as it is and as `--`.
fn spellings(channel: Channel) -> Vec<String> {
    let mut all = vec![channel.codes()];
    for position in 0..4 {
        let dashed = all.iter().copied().filter_map(|mut codes| {
            *codes.get_mut(position).filter(|code| code.is_empty())? = Channel::EMPTY_CODE;
            Some(codes)
        });
        all.extend(dashed.collect::<Vec<_>>());
    }
    all.iter().map(|codes| codes.join(".")).collect()
}

/// What stands between exactly three dots. No code has a slash, as names often do.
pub(super) fn four_codes(text: &str) -> Option<[&str; 4]> {
    text.splitn(5, '.').collect::<Vec<_>>().try_into().ok().filter(|_| !text.contains('/'))
}

/// A list for each code of a channel, as in `IU.ANMO.00,10.BH?`.
#[derive(Debug)]
pub(super) struct CodeLists {
    /// The entries of all four lists, as they were written.
    pub parts: Vec<Box<str>>,
    lists: [Globs; 4],
}

impl CodeLists {
    /// `None` unless `text` is four lists that some channel could match.
    pub fn new(text: &str) -> Option<Self> {
        let could_be_code = |position: usize, code: &str| {
            let letters = code.replace('*', "").replace('?', "X");
            let [network, station, location, channel] =
                std::array::from_fn(|other| if other == position { letters.as_str() } else { "" });
            Channel::new(network, station, location, channel).is_ok()
        };
        let lists = four_codes(text)?;
        if !(0..).zip(lists).all(|(position, list)| list.split(',').any(|code| could_be_code(position, code.trim()))) {
            return None;
        }
        let mut parts = Vec::new();
        let lists = lists.map(|list| {
            let mut seen = HashSet::new();
            Globs::new(list.split(',').map(str::trim).filter_map(|code| {
                let glob = glob_of(code, false);
                seen.insert(glob.clone()).then(|| {
                    parts.push(code.into());
                    (parts.len() - 1, glob)
                })
            }))
        });
        Some(Self { parts, lists })
    }

    /// For each code, the numbers of the parts that match it. An empty code also answers to `--`, and so to `??`.
    pub fn matching(&self, channel: &Channel) -> impl Iterator<Item = impl Iterator<Item = usize>> {
        self.lists.iter().zip(channel.codes()).map(|(list, code)| {
            let dashes = code.is_empty().then_some(Channel::EMPTY_CODE);
            [code].into_iter().chain(dashes).flat_map(|code| list.matching(code))
        })
    }

    pub fn matches(&self, id: StreamId) -> bool {
        matches!(id, StreamId::Channel(channel) if self.matching(&channel).all(|mut parts| parts.next().is_some()))
    }
}
