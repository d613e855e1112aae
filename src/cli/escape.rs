//! Showing text that users and clients have supplied.

use std::fmt::{self, Display, Write};

/// Prints on one line, with `\n` or `\u{1b}` for each character that would move the cursor or command a terminal.
pub(super) struct Escaped<T>(pub T);

impl<T: Display> Display for Escaped<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(Escaping(f), "{}", self.0)
    }
}

struct Escaping<W>(W);

impl<W: Write> Write for Escaping<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(|character| match acts_on_display(character) {
            true => write!(self.0, "{}", character.escape_default()),
            false => self.0.write_char(character),
        })
    }
}

/// Control characters, Unicode's own line breaks, and the marks that reverse the direction of what follows.
fn acts_on_display(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_acts_on_a_display_is_escaped() {
        let shown = Escaped("a\r\n\u{1b}[2J\u{85}\u{2028}\u{202e} \"é\" \\").to_string();
        assert_eq!(shown, r#"a\r\n\u{1b}[2J\u{85}\u{2028}\u{202e} "é" \"#);
    }
}
