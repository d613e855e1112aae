//! The values of fields, and timestamps.

use memchr::memchr2;

use super::Problem;
use crate::model::Value;

/// An f64 holds each of these exactly, and so it does every integer with fewer digits than there are of them.
const POWERS_OF_TEN: [f64; 16] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// The value at the start of `text`, and what follows it.
#[inline]
pub(super) fn value(text: &[u8]) -> Result<(Value, &[u8]), Problem> {
    match short_decimal(text) {
        Some((number, rest)) => Ok((Value::F64(number), rest)),
        None => any_value(text),
    }
}

/// A number such as sensors give. One division of exact operands rounds correctly.
#[inline]
fn short_decimal(text: &[u8]) -> Option<(f64, &[u8])> {
    let (is_negative, unsigned) = text.strip_prefix(b"-").map_or((false, text), |rest| (true, rest));
    let (whole, after_whole) = digits(0, unsigned);
    let fraction = after_whole.strip_prefix(b".").unwrap_or(after_whole);
    let (mantissa, rest) = digits(whole, fraction);
    let decimals = fraction.len() - rest.len();
    let count = unsigned.len() - after_whole.len() + decimals;
    if !(1..POWERS_OF_TEN.len()).contains(&count) || !matches!(rest.first(), None | Some(b',' | b' ')) {
        return None;
    }
    let magnitude = mantissa as f64 / POWERS_OF_TEN.get(decimals)?;
    Some((if is_negative { -magnitude } else { magnitude }, rest))
}

/// Appends the digits at the start of `text` to `number`. It wraps, so the caller has to count them.
#[inline]
fn digits(mut number: i64, mut text: &[u8]) -> (i64, &[u8]) {
    while let [digit @ b'0'..=b'9', rest @ ..] = text {
        number = number.wrapping_mul(10).wrapping_add((digit - b'0').into());
        text = rest;
    }
    (number, text)
}

fn any_value(text: &[u8]) -> Result<(Value, &[u8]), Problem> {
    if let Some(quoted) = text.strip_prefix(b"\"") {
        return string(quoted);
    }
    let (word, rest) = text.split_at(text.iter().position(|byte| matches!(byte, b',' | b' ')).unwrap_or(text.len()));
    let value = match word {
        b"t" | b"T" | b"true" | b"True" | b"TRUE" => Some(Value::Bool(true)),
        b"f" | b"F" | b"false" | b"False" | b"FALSE" => Some(Value::Bool(false)),
        [number @ .., b'i'] => integer(number).map(Value::I64),
        [number @ .., b'u'] => parsed(number).map(Value::U64),
        number => parsed(number).filter(|number: &f64| number.is_finite()).map(Value::F64),
    };
    Ok((value.ok_or(Problem::BadValue)?, rest))
}

#[inline]
pub(super) fn integer(text: &[u8]) -> Option<i64> {
    match digits(0, text) {
        (number, []) if (1..=18).contains(&text.len()) => Some(number),
        _ => parsed(text),
    }
}

/// Rust takes a plus sign, and line protocol does not.
fn parsed<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok().filter(|text| !text.starts_with('+'))?.parse().ok()
}

/// `text` follows the opening quote.
fn string(mut text: &[u8]) -> Result<(Value, &[u8]), Problem> {
    let mut bytes = Vec::new();
    let rest = loop {
        let (plain, special) = text.split_at(memchr2(b'"', b'\\', text).unwrap_or(text.len()));
        bytes.extend_from_slice(plain);
        match special {
            [] => return Err(Problem::OpenString),
            [b'"', rest @ ..] => break rest,
            [b'\\', byte @ (b'"' | b'\\'), rest @ ..] | [byte, rest @ ..] => {
                bytes.push(*byte);
                text = rest;
            }
        }
    };
    if bytes.len() > Value::MAX_TEXT_BYTES {
        return Err(Problem::LongString);
    }
    bytes.shrink_to_fit();
    Ok((Value::Text(String::from_utf8(bytes).map_err(|_| Problem::NotUtf8)?), rest))
}
