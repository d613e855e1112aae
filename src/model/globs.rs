//! Trying one name on many wildcard patterns, without trying it on each.

use wildmatch::WildMatchPattern;

/// Stands for `*` in a glob. No name has control characters, so `*` itself is free to be a letter.
pub(super) const ANY_TEXT: char = '\u{1}';
/// Stands for `?` in a glob.
pub(super) const ANY_CHARACTER: char = '\u{2}';
pub(super) const WILDCARDS: [char; 2] = [ANY_TEXT, ANY_CHARACTER];

/// The glob's character for one of a pattern that is not escaped.
pub(super) fn glob_character(character: char) -> char {
    match character {
        '*' => ANY_TEXT,
        '?' => ANY_CHARACTER,
        // These match no name, and must not pass for wildcards.
        ANY_TEXT | ANY_CHARACTER => '\0',
        other => other,
    }
}

#[derive(Debug)]
struct Glob {
    /// What comes before the first wildcard.
    prefix: Box<str>,
    /// A name that lacks one of these need not be tried.
    letters: u128,
    rest: WildMatchPattern<ANY_TEXT, ANY_CHARACTER>,
    number: usize,
}

/// Numbered globs.
#[derive(Debug)]
pub(super) struct Globs {
    /// Sorted by prefix.
    globs: Box<[Glob]>,
    prefix_lengths: Box<[usize]>,
}

impl Globs {
    pub fn new(numbered: impl IntoIterator<Item = (usize, String)>) -> Self {
        let compile = |(number, glob): (usize, String)| {
            let (prefix, rest) = glob.split_at(glob.find(WILDCARDS).unwrap_or(glob.len()));
            Glob { prefix: prefix.into(), letters: letters_of(rest), rest: WildMatchPattern::new(rest), number }
        };
        let mut globs: Box<[Glob]> = numbered.into_iter().map(compile).collect();
        globs.sort_unstable_by(|left, right| left.prefix.cmp(&right.prefix));
        let mut prefix_lengths: Vec<usize> = globs.iter().map(|glob| glob.prefix.len()).collect();
        prefix_lengths.sort_unstable();
        prefix_lengths.dedup();
        Self { globs, prefix_lengths: prefix_lengths.into() }
    }

    pub fn is_empty(&self) -> bool {
        self.globs.is_empty()
    }

    /// The numbers of the globs that match `name`.
    pub fn matching(&self, name: &str) -> impl Iterator<Item = usize> {
        let lengths = self.prefix_lengths.iter().take_while(|length| **length <= name.len());
        lengths.filter_map(|length| name.split_at_checked(*length)).flat_map(|(prefix, rest)| {
            let from = self.globs.partition_point(|glob| *glob.prefix < *prefix);
            let until = self.globs.partition_point(|glob| *glob.prefix <= *prefix);
            let lacking = if from < until { !letters_of(rest) } else { 0 };
            let globs = self.globs.get(from..until).unwrap_or_default().iter();
            globs.filter(move |glob| glob.letters & lacking == 0 && glob.rest.matches(rest)).map(|glob| glob.number)
        })
    }
}

/// A bit for each byte of `text`, other than wildcards. Bytes that differ only in their top bit share one.
fn letters_of(text: &str) -> u128 {
    let bit = |byte: u8| 1 << (byte & 0x7f);
    text.bytes().map(bit).fold(0, |all, one| all | one) & !(bit(ANY_TEXT as u8) | bit(ANY_CHARACTER as u8))
}
