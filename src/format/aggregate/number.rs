//! Finite values of any type, in one order.

use std::cmp::Ordering;

use crate::model::Value;

/// A finite value. True and false count as 1 and 0.
#[derive(Clone, Copy, Debug)]
pub enum Number {
    Integer(i64),
    /// It is above `i64::MAX`.
    Large(u64),
    F32(f32),
    F64(f64),
}

impl Number {
    #[inline]
    pub fn of(value: &Value) -> Option<Self> {
        match *value {
            Value::I64(value) => Some(Self::Integer(value)),
            Value::U64(value) => Some(value.try_into().map_or(Self::Large(value), Self::Integer)),
            Value::Bool(value) => Some(Self::Integer(value.into())),
            Value::F32(value) => value.is_finite().then_some(Self::F32(value)),
            Value::F64(value) => value.is_finite().then_some(Self::F64(value)),
            Value::Text(_) => None,
        }
    }

    pub fn value(self) -> Value {
        match self {
            Self::Integer(value) => Value::I64(value),
            Self::Large(value) => Value::U64(value),
            Self::F32(value) => Value::F32(value),
            Self::F64(value) => Value::F64(value),
        }
    }

    #[inline]
    pub fn nearest_float(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Large(value) => value as f64,
            Self::F32(value) => value.into(),
            Self::F64(value) => value,
        }
    }

    /// What tells apart two that have the same nearest float.
    fn rank(self) -> (i128, u8) {
        match self {
            Self::Integer(value) => (value.into(), 0),
            Self::Large(value) => (value.into(), 0),
            Self::F32(value) => (value as i128, 1),
            Self::F64(value) => (value as i128, 2),
        }
    }
}

/// By value. Among equals, -0 comes before 0, and then an integer before an f32 before an f64.
impl Ord for Number {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.nearest_float().total_cmp(&other.nearest_float()).then_with(|| self.rank().cmp(&other.rank()))
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}
