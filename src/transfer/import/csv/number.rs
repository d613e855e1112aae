//! Numbers as people write them.

use std::borrow::Cow;

use crate::transfer::import::Decimal;

/// What a cell in a column of values is, before the file's decimal mark is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Empty,
    /// A word for "no value".
    Missing,
    Text,
    /// The same number with either mark.
    Plain,
    /// A number with this mark only.
    Needs(Decimal),
    /// A different number with each, such as `1,234`.
    Either,
}

impl Shape {
    pub fn of(cell: &str) -> Self {
        if cell.is_empty() {
            return Self::Empty;
        }
        if let Some(digits) = Digits::of(cell).filter(|digits| digits.whole < 300) {
            return digits.shape(cell);
        }
        // Only NaN and the infinities begin with a letter.
        if cell.starts_with(|letter: char| letter.is_ascii_alphabetic() && !matches!(letter, 'n' | 'N' | 'i' | 'I')) {
            return if is_missing(cell) { Self::Missing } else { Self::Text };
        }
        let has_mark = cell.contains(['.', ',']);
        match (parse(cell, Decimal::Point).is_some(), has_mark && parse(cell, Decimal::Comma).is_some()) {
            (true, _) if !has_mark => Self::Plain,
            (true, true) => Self::Either,
            (true, false) => Self::Needs(Decimal::Point),
            (false, true) => Self::Needs(Decimal::Comma),
            (false, false) if is_missing(cell) => Self::Missing,
            (false, false) => Self::Text,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Plain | Self::Needs(_) | Self::Either)
    }
}

/// A number that has only digits, and perhaps a minus before them and a point or a comma between them.
#[derive(Clone, Copy)]
pub struct Digits {
    pub is_negative: bool,
    /// How many digits are before the mark, and after it.
    pub whole: usize,
    pub fraction: Option<usize>,
}

impl Digits {
    #[inline]
    pub fn of(cell: &str) -> Option<Self> {
        let unsigned = cell.strip_prefix('-').unwrap_or(cell).as_bytes();
        let whole = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let fraction = match unsigned.get(whole..)? {
            [] => None,
            [b'.' | b',', digits @ ..] if digits.iter().all(u8::is_ascii_digit) => Some(digits.len()),
            _ => return None,
        };
        (whole > 0).then_some(Self { is_negative: unsigned.len() < cell.len(), whole, fraction })
    }

    #[inline]
    pub fn shape(self, cell: &str) -> Shape {
        match self.fraction {
            None => Shape::Plain,
            Some(3) if self.whole <= 3 && !cell.trim_start_matches('-').starts_with('0') => Shape::Either,
            Some(digits) if cell.as_bytes().iter().nth_back(digits) == Some(&b',') => Shape::Needs(Decimal::Comma),
            Some(_) => Shape::Needs(Decimal::Point),
        }
    }
}

pub fn is_number(cell: &str) -> bool {
    Shape::of(cell).is_number()
}

pub fn is_missing(cell: &str) -> bool {
    ["", "-", "NA", "N/A", "#N/A", "null", "none"].iter().any(|word| word.eq_ignore_ascii_case(cell.trim()))
        || is_vague(cell)
}

/// Whether it is a word for "no value" that may also be an ordinary cell in a column of text.
pub fn is_vague(cell: &str) -> bool {
    ["?", "MM", "unavailable", "unknown", "--", "---"].iter().any(|word| word.eq_ignore_ascii_case(cell.trim()))
}

/// The nearest f64. NaN and infinities count when they are spelled out, not when digits overflow.
pub fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let plain = if decimal == Decimal::Point { cell.parse().ok() } else { parse_short_with_comma(cell) };
    let value: f64 = plain.or_else(|| normalize(cell, decimal)?.parse().ok())?;
    (value.is_finite() || !cell.contains(|letter: char| letter.is_ascii_digit())).then_some(value)
}

/// A short cut that needs no allocation.
fn parse_short_with_comma(cell: &str) -> Option<f64> {
    let mut buffer = [0; 24];
    let text = buffer.get_mut(..cell.len()).filter(|_| !cell.as_bytes().contains(&b'.'))?;
    text.iter_mut().zip(cell.bytes()).for_each(|(slot, byte)| *slot = if byte == b',' { b'.' } else { byte });
    str::from_utf8(text).ok()?.parse().ok()
}

/// Whether the cell is an integer of which `float` has lost digits.
pub fn is_rounded(cell: &str, decimal: Decimal, float: f64) -> bool {
    let digits = (float.abs() >= 2_f64.powi(53)).then(|| normalize(cell, decimal)).flatten();
    digits.is_some_and(|text| crate::model::is_rounded(&text, float))
}

/// The number as Rust writes it. Thousands separators must stand where thousands are.
pub fn normalize(cell: &str, decimal: Decimal) -> Option<Cow<'_, str>> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let is_separator = |letter| letter == other || matches!(letter, ' ' | '\'' | '’' | '\u{a0}' | '\u{202f}');
    let cell = cell.trim();
    if !cell.contains(|letter| is_separator(letter) || letter == ',' || letter == '−') {
        return Some(cell.into());
    }
    let unsigned = cell.strip_prefix(['+', '-', '−']).unwrap_or(cell);
    let (whole, fraction) = unsigned.split_once(mark).unwrap_or((unsigned, ""));
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let is_grouped = match whole.split_once(is_separator) {
        None => true,
        Some((first, rest)) => {
            (1..=3).contains(&first.len())
                && is_digits(first)
                && !first.starts_with('0')
                && rest.split(is_separator).all(|group| group.len() == 3 && is_digits(group))
        }
    };
    (is_grouped && !fraction.contains(is_separator)).then(|| {
        let letters = cell.chars().filter(|letter| !is_separator(*letter));
        letters
            .map(|letter| match letter {
                ',' => '.',
                '−' => '-',
                _ => letter,
            })
            .collect()
    })
}

/// A number in billionths, exactly: a time in epoch seconds has more digits than an f64.
pub fn billionths(cell: &str) -> Option<i128> {
    if let Ok(whole) = cell.parse::<u64>() {
        return Some(i128::from(whole) * 1_000_000_000);
    }
    let (mantissa, exponent) = cell.split_once(['e', 'E']).unwrap_or((cell, "0"));
    let unsigned = mantissa.strip_prefix(['+', '-']).unwrap_or(mantissa);
    let (whole, fraction) = unsigned.split_once(['.', ',']).unwrap_or((unsigned, ""));
    let digits = whole
        .chars()
        .chain(fraction.chars())
        .try_fold(0_i128, |number, digit| number.checked_mul(10)?.checked_add(digit.to_digit(10)?.into()));
    let digits = digits.filter(|_| !whole.is_empty())?;
    let shift = 9 + i64::from(exponent.parse::<i8>().ok()?) - fraction.len() as i64;
    let scale = 10_i128.checked_pow(shift.unsigned_abs().try_into().ok()?)?;
    let magnitude = if shift < 0 { digits / scale } else { digits.checked_mul(scale)? };
    Some(if mantissa.starts_with('-') { -magnitude } else { magnitude })
}
