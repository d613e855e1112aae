//! The value of a point, in its own type.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Error, Result, Sample};

/// The type of a point's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ValueType {
    /// An f32 or an f64. The archive widens the first where they are neighbours, which loses nothing.
    #[default]
    Float = 0,
    /// A signed integer.
    I64 = 1,
    /// An unsigned integer.
    U64 = 2,
    /// True or false.
    Bool = 3,
    /// UTF-8 of up to [`Value::MAX_TEXT_BYTES`].
    Text = 4,
}

impl ValueType {
    pub(crate) const ALL: [Self; 5] = [Self::Float, Self::I64, Self::U64, Self::Bool, Self::Text];
}

impl fmt::Display for ValueType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Float => "float",
            Self::I64 => "i64",
            Self::U64 => "u64",
            Self::Bool => "bool",
            Self::Text => "text",
        })
    }
}

impl FromStr for ValueType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|known| known.to_string().eq_ignore_ascii_case(text));
        found.ok_or_else(|| Error::invalid(format!("{text:.40?} is no type; write float, i64, u64, bool or text")))
    }
}

/// What a point holds. A number prints as the shortest text that reads back to it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A 32-bit float.
    F32(f32),
    /// A 64-bit float.
    F64(f64),
    /// A signed integer.
    I64(i64),
    /// An unsigned integer.
    U64(u64),
    /// True or false.
    Bool(bool),
    /// Any text.
    Text(String),
}

/// Equal for two values that are the same measurement, whatever the width of a float.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ValueKey {
    Float(u64),
    Integer(i128),
    Bool(bool),
    Text(String),
}

impl Value {
    /// The longest text that a point holds.
    pub const MAX_TEXT_BYTES: usize = 64 << 10;

    /// Its type.
    pub fn value_type(&self) -> ValueType {
        match self {
            Self::F32(_) | Self::F64(_) => ValueType::Float,
            Self::I64(_) => ValueType::I64,
            Self::U64(_) => ValueType::U64,
            Self::Bool(_) => ValueType::Bool,
            Self::Text(_) => ValueType::Text,
        }
    }

    /// The nearest number. True is 1, false is 0, and text is NaN.
    pub fn to_sample(&self) -> Sample {
        match *self {
            Self::F32(value) => Sample::F32(value),
            Self::F64(value) => Sample::F64(value),
            Self::I64(value) => Sample::Int(value),
            Self::U64(value) => value.try_into().map_or(Sample::F64(value as f64), Sample::Int),
            Self::Bool(value) => Sample::Int(value.into()),
            Self::Text(_) => Sample::F64(f64::NAN),
        }
    }

    /// `None` unless `text` is just such a value. Integers are never rounded.
    pub(crate) fn parse(text: &str, value_type: ValueType) -> Option<Self> {
        let is_among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        match value_type {
            ValueType::Float => text.parse().ok().map(Self::F64),
            ValueType::I64 => without_zero_fraction(text).parse().ok().map(Self::I64),
            ValueType::U64 => without_zero_fraction(text).parse().ok().map(Self::U64),
            ValueType::Bool if is_among(["true", "t", "1", "on", "yes"]) => Some(Self::Bool(true)),
            ValueType::Bool => is_among(["false", "f", "0", "off", "no"]).then_some(Self::Bool(false)),
            ValueType::Text => (text.len() <= Self::MAX_TEXT_BYTES).then(|| Self::Text(text.to_owned())),
        }
    }

    /// Whether it is an integer that JavaScript's numbers do not hold safely.
    pub(crate) fn is_wide_integer(&self) -> bool {
        let is_wide = |magnitude: u64| magnitude >= 1 << f64::MANTISSA_DIGITS;
        matches!(*self, Self::I64(value) if is_wide(value.unsigned_abs()))
            || matches!(*self, Self::U64(value) if is_wide(value))
    }

    pub(crate) fn into_key(self) -> ValueKey {
        match self {
            Self::I64(value) => ValueKey::Integer(value.into()),
            Self::U64(value) => ValueKey::Integer(value.into()),
            Self::Bool(value) => ValueKey::Bool(value),
            Self::Text(text) => ValueKey::Text(text),
            float => ValueKey::Float(float.to_sample().to_f64().to_bits()),
        }
    }

    pub(super) fn text_bytes(&self) -> usize {
        if let Self::Text(text) = self { text.len() } else { 0 }
    }
}

impl From<Sample> for Value {
    fn from(sample: Sample) -> Self {
        match sample {
            Sample::Int(value) => Self::I64(value),
            Sample::F32(value) => Self::F32(value),
            Sample::F64(value) => Self::F64(value),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::U64(value) => value.fmt(f),
            Self::Bool(value) => value.fmt(f),
            Self::Text(text) => f.pad(text),
            number => number.to_sample().fmt(f),
        }
    }
}

/// JSON has no number for a float that is not finite, and JavaScript none for a wide integer, so those are strings.
impl Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self, self.to_sample().to_f64()) {
            (Self::Text(text), _) => serializer.serialize_str(text),
            (_, f64::INFINITY) => serializer.serialize_str("Infinity"),
            (_, f64::NEG_INFINITY) => serializer.serialize_str("-Infinity"),
            (_, number) if number.is_nan() || self.is_wide_integer() => serializer.collect_str(self),
            (Self::F32(value), _) => serializer.serialize_f32(*value),
            (Self::F64(value), _) => serializer.serialize_f64(*value),
            (Self::I64(value), _) => serializer.serialize_i64(*value),
            (Self::U64(value), _) => serializer.serialize_u64(*value),
            (Self::Bool(value), _) => serializer.serialize_bool(*value),
        }
    }
}

/// Whether `text` is an integer of which `float` has lost digits. The shortest text of a large float ends in zeros.
pub(crate) fn is_rounded(text: &str, float: f64) -> bool {
    let digits = without_zero_fraction(text);
    digits.parse::<i128>().is_ok_and(|whole| whole != float as i128) && digits != float.to_string()
}

fn without_zero_fraction(text: &str) -> &str {
    text.split_once('.')
        .filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'))
        .map_or(text, |(whole, _)| whole)
}
