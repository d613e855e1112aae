//! Fill values: those that a flag or a format names, and those that a column seems to have.

use super::Example;
use super::number::{self, Digits};
use crate::transfer::import::Decimal;

/// What stands for no value in a column, besides the usual words.
#[derive(Clone, Default)]
pub struct Missing {
    words: Vec<String>,
    numbers: Vec<f64>,
    /// The cells' mark, if a flag gives it.
    decimal: Option<Decimal>,
}

impl Missing {
    pub fn new<'a>(given: impl Iterator<Item = &'a String>, decimal: Option<Decimal>) -> Self {
        let words = Vec::from_iter(given.map(|word| word.trim().to_owned()));
        Self { numbers: words.iter().filter_map(|word| value_of(word)).collect(), words, decimal }
    }

    /// A number counts however it is written, so -9999 is also -9999.00.
    #[inline]
    pub fn has(&self, cell: &str) -> bool {
        !self.words.is_empty()
            && (self.words.iter().any(|word| word.eq_ignore_ascii_case(cell))
                || (!self.numbers.is_empty() && self.value(cell).is_some_and(|value| self.numbers.contains(&value))))
    }

    fn value(&self, cell: &str) -> Option<f64> {
        self.decimal.and_then(|decimal| number::parse(cell, decimal)).or_else(|| value_of(cell))
    }
}

fn value_of(cell: &str) -> Option<f64> {
    number::parse(cell, Decimal::Point).or_else(|| number::parse(cell, Decimal::Comma))
}

/// Looks for a number such as -9999 that is longer than all readings of its sign.
#[derive(Default)]
pub struct FillWatch {
    /// Each for positive and for negative numbers.
    most_digits: [usize; 2],
    suspects: [Option<(usize, Example)>; 2],
}

impl FillWatch {
    #[inline]
    pub fn add(&mut self, line: u64, cell: &str, digits: Digits) {
        let sign = usize::from(digits.is_negative);
        let (Some(most), Some(suspect)) = (self.most_digits.get_mut(sign), self.suspects.get_mut(sign)) else { return };
        if digits.whole <= *most && digits.whole < 4 {
            return;
        }
        if !looks_like_fill(cell, digits) {
            *most = digits.whole.max(*most);
        } else if suspect.as_ref().is_none_or(|(whole, _)| *whole < digits.whole) {
            *suspect = Some((digits.whole, Example { line, text: cell.replace(',', ".") }));
        }
    }

    pub fn likely(&self) -> impl Iterator<Item = &Example> {
        let suspects = self.suspects.iter().zip(self.most_digits);
        suspects
            .filter_map(|(suspect, most)| {
                suspect
                    .as_ref()
                    .filter(|(whole, example)| *whole > most || (*whole == most && example.text.starts_with("-9999")))
            })
            .map(|(_, example)| example)
    }
}

fn looks_like_fill(cell: &str, digits: Digits) -> bool {
    let Some(whole) = cell.get(..usize::from(digits.is_negative) + digits.whole) else { return false };
    let is_nines = whole.len() > 2 && whole.bytes().all(|digit| matches!(digit, b'9' | b'-'));
    let is_known =
        matches!(whole, "-6999" | "-7999" | "-8888" | "-9900" | "88888" | "-32767" | "-32768" | "32767" | "65535");
    (is_nines || is_known)
        && matches!(
            cell.get(whole.len()..).unwrap_or_default().trim_end_matches('0').trim_end_matches('9'),
            "" | "." | "," | ".25"
        )
}
