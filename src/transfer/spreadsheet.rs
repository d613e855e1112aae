//! Keeps a name from running as a formula when a CSV file is opened in a spreadsheet.

use std::borrow::Cow;

/// Whether `name` starts a formula once blanks and apostrophes are gone. Counting apostrophes in makes the guard
/// reversible for names that start with one.
fn could_be_formula(name: &str) -> bool {
    name.trim_start_matches(|letter: char| letter == '\'' || letter.is_whitespace())
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// Puts an apostrophe before a name that could run as a formula.
pub(crate) fn guard(name: &str) -> Cow<'_, str> {
    if could_be_formula(name) { format!("'{name}").into() } else { name.into() }
}

/// The inverse of [`guard`].
pub(crate) fn unguard(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|name| could_be_formula(name)).unwrap_or(cell)
}
