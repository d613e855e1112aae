//! Units: after a number in a cell, in a heading, and in the row below the header.

use super::number;
use crate::transfer::import::Decimal;

const MAX_BYTES: usize = 64;
/// Units that take a prefix.
const BASES: &str = "W Wh V A Ah VA VAh var VAr VAR varh Hz Pa bar J N m g s l L B b Ω S T lx Bq Sv";
const OTHERS: &str = "C F K degC degF deg ppm ppb ppt dB dBm dBA rpm RPM psi atm Torr mmHg inHg in ft mi mph kn kt kts knots \
                      gal gpm cfs lb lbs oz t h min sec d lux NTU FNU PSU pH RH m2 m3 KB KiB MiB GiB TiB KW KWh kwh mb";
const PREFIXES: [(&str, i32); 14] = [
    ("", 0),
    ("p", -12),
    ("n", -9),
    ("µ", -6),
    ("μ", -6),
    ("u", -6),
    ("m", -3),
    ("c", -2),
    ("d", -1),
    ("h", 2),
    ("k", 3),
    ("M", 6),
    ("G", 9),
    ("T", 12),
];

/// A number and its unit, as in `41.5 °C` or `80%`.
pub fn split(cell: &str) -> Option<(&str, &str)> {
    let is_in_number = |letter: char| letter.is_ascii_digit() || letter.is_whitespace() || "+-−.,'’".contains(letter);
    let (front, unit) = cell.split_at_checked(cell.find(|letter| !is_in_number(letter))?)?;
    let digits = front.trim_end();
    // Without a blank, 12A or 5G is more likely a name.
    let is_set_off = digits.len() < front.len() || unit.len() > 1 || ["%", "V", "W"].contains(&unit);
    (!digits.is_empty() && is_set_off && is_unit(unit) && number::is_number(digits)).then_some((digits, unit))
}

fn is_unit(text: &str) -> bool {
    let is_simple = |text: &str| prefixed(text).is_some() || OTHERS.split_whitespace().any(|known| known == text);
    let is_ratio = text.split_once('/').is_some_and(|(above, below)| is_simple(above) && below.len() <= 8);
    let has_sign = text.contains(['°', 'º', '℃', '℉', '%', '‰', '²', '³', 'µ', 'μ']) && text.chars().count() <= 12;
    is_simple(text) || is_ratio || has_sign
}

/// The unit without its prefix, and the power of ten that the prefix stands for.
pub fn prefixed(unit: &str) -> Option<(&str, i32)> {
    PREFIXES.iter().find_map(|(prefix, power)| {
        unit.strip_prefix(prefix).filter(|base| BASES.split(' ').any(|known| known == *base)).map(|base| (base, *power))
    })
}

/// The number times a power of ten, rounded only once.
pub fn scaled(digits: &str, power: i32, decimal: Decimal) -> Option<f64> {
    format!("{}e{power}", number::normalize(digits, decimal)?).parse().ok()
}

/// The unit in a heading such as `Flow (l/min)`. Brackets hold much else, so it must be a known one.
pub fn in_heading(heading: &str) -> Option<String> {
    let (_, inside) = heading.strip_suffix([')', ']'])?.rsplit_once(['(', '['])?;
    stated(inside).filter(|unit| is_unit(unit))
}

/// What a format or a row of units gives, if a description can hold it.
pub fn stated(text: &str) -> Option<String> {
    let text = text.trim();
    let text = text.strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']'])).unwrap_or(text).trim();
    let is_garbled = text.contains(|letter: char| letter.is_control() || letter == char::REPLACEMENT_CHARACTER);
    (!number::is_missing(text) && !is_garbled && text.len() <= MAX_BYTES).then(|| text.to_owned())
}
