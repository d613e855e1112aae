//! A column of values.

use std::ops::Range;

use super::{Sample, Value, ValueType, widen};

/// The values of some [`Points`](crate::Points). Adding an f64 to f32 values widens them all, without loss.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// 32-bit floats.
    F32(Vec<f32>),
    /// 64-bit floats.
    F64(Vec<f64>),
    /// Signed integers.
    I64(Vec<i64>),
    /// Unsigned integers.
    U64(Vec<u64>),
    /// Booleans.
    Bool(Vec<bool>),
    /// Texts.
    Text(Vec<String>),
    /// Values of several types. A read never gives these: it begins another packet where the type changes.
    Mixed(Vec<Value>),
}

/// Evaluates the same expression for the vector of any variant.
macro_rules! of_any {
    ($values:expr, $column:ident => $result:expr) => {
        match $values {
            Values::F32($column) => $result,
            Values::F64($column) => $result,
            Values::I64($column) => $result,
            Values::U64($column) => $result,
            Values::Bool($column) => $result,
            Values::Text($column) => $result,
            Values::Mixed($column) => $result,
        }
    };
}

impl Default for Values {
    fn default() -> Self {
        Self::F32(Vec::new())
    }
}

impl Values {
    pub(crate) fn len(&self) -> usize {
        of_any!(self, column => column.len())
    }

    pub(crate) fn is_float(&self) -> bool {
        matches!(self, Self::F32(_) | Self::F64(_))
    }

    pub(crate) fn get(&self, index: usize) -> Option<Value> {
        match self {
            Self::F32(values) => values.get(index).copied().map(Value::F32),
            Self::F64(values) => values.get(index).copied().map(Value::F64),
            Self::I64(values) => values.get(index).copied().map(Value::I64),
            Self::U64(values) => values.get(index).copied().map(Value::U64),
            Self::Bool(values) => values.get(index).copied().map(Value::Bool),
            Self::Text(values) => values.get(index).cloned().map(Value::Text),
            Self::Mixed(values) => values.get(index).cloned(),
        }
    }

    #[inline]
    pub(crate) fn sample(&self, index: usize) -> Option<Sample> {
        match self {
            Self::F32(values) => values.get(index).copied().map(Sample::F32),
            Self::F64(values) => values.get(index).copied().map(Sample::F64),
            Self::Text(values) => values.get(index).map(|_| Sample::F64(f64::NAN)),
            typed => typed.get(index).map(|value| value.to_sample()),
        }
    }

    pub(crate) fn type_at(&self, index: usize) -> ValueType {
        match self {
            Self::F32(_) | Self::F64(_) => ValueType::Float,
            Self::I64(_) => ValueType::I64,
            Self::U64(_) => ValueType::U64,
            Self::Bool(_) => ValueType::Bool,
            Self::Text(_) => ValueType::Text,
            Self::Mixed(values) => values.get(index).map(Value::value_type).unwrap_or_default(),
        }
    }

    /// The length of the text at `index`, or 0 for another value.
    pub(crate) fn text_bytes_at(&self, index: usize) -> usize {
        match self {
            Self::Text(values) => values.get(index).map_or(0, String::len),
            Self::Mixed(values) => values.get(index).map_or(0, Value::text_bytes),
            _ => 0,
        }
    }

    pub(crate) fn may_hold_text(&self) -> bool {
        matches!(self, Self::Text(_) | Self::Mixed(_))
    }

    #[inline]
    pub(super) fn push(&mut self, value: Value) {
        match (&mut *self, value) {
            (Self::F32(values), Value::F32(value)) => values.push(value),
            (Self::F64(values), Value::F64(value)) => values.push(value),
            (Self::F64(values), Value::F32(value)) => values.push(widen(value)),
            (Self::I64(values), Value::I64(value)) => values.push(value),
            (Self::U64(values), Value::U64(value)) => values.push(value),
            (Self::Bool(values), Value::Bool(value)) => values.push(value),
            (Self::Text(values), Value::Text(value)) => values.push(value),
            (Self::Mixed(values), value) => values.push(value),
            (_, value) => self.change_type_for(value),
        }
    }

    #[cold]
    fn change_type_for(&mut self, value: Value) {
        *self = match (&*self, value) {
            (Self::F32(values), Value::F64(value)) => {
                Self::F64(values.iter().copied().map(widen).chain([value]).collect())
            }
            (_, value) if self.len() > 0 => {
                Self::Mixed((0..self.len()).filter_map(|index| self.get(index)).chain([value]).collect())
            }
            (_, Value::F32(value)) => Self::F32(vec![value]),
            (_, Value::F64(value)) => Self::F64(vec![value]),
            (_, Value::I64(value)) => Self::I64(vec![value]),
            (_, Value::U64(value)) => Self::U64(vec![value]),
            (_, Value::Bool(value)) => Self::Bool(vec![value]),
            (_, Value::Text(value)) => Self::Text(vec![value]),
        };
    }

    pub(super) fn append_range(&mut self, other: &Self, mut range: Range<usize>) {
        // The first value settles the type, after which the rest are usually copied at once.
        if std::mem::discriminant(self) != std::mem::discriminant(other) {
            range.next().and_then(|first| other.get(first)).into_iter().for_each(|first| self.push(first));
        }
        match (self, other) {
            (Self::F32(values), Self::F32(more)) => values.extend_from_slice(more.get(range).unwrap_or_default()),
            (Self::F64(values), Self::F64(more)) => values.extend_from_slice(more.get(range).unwrap_or_default()),
            (Self::I64(values), Self::I64(more)) => values.extend_from_slice(more.get(range).unwrap_or_default()),
            (values, more) => range.filter_map(|index| more.get(index)).for_each(|value| values.push(value)),
        }
    }

    pub(super) fn reserve(&mut self, more: usize) {
        of_any!(self, column => column.reserve(more));
    }

    pub(super) fn rotate_left(&mut self, first: usize, count: usize) {
        of_any!(self, column => rotate_left(column, first, count));
    }

    pub(super) fn clear(&mut self) {
        of_any!(self, column => column.clear());
    }

    /// Keeps the values at these positions, in this order.
    pub(super) fn pick(&mut self, positions: &[usize]) {
        of_any!(self, column => pick(column, positions));
    }

    /// The memory of the column itself, spare capacity included, and without that of its texts.
    #[inline]
    pub(super) fn column_bytes(&self) -> usize {
        fn bytes<T>(column: &Vec<T>) -> usize {
            column.capacity() * size_of::<T>()
        }
        of_any!(self, column => bytes(column))
    }
}

pub(super) fn pick<T: Clone>(column: &mut Vec<T>, positions: &[usize]) {
    *column = positions.iter().filter_map(|position| column.get(*position)).cloned().collect();
}

/// Moves the `count` entries from `first` on to the end, if there are that many.
pub(super) fn rotate_left<T>(column: &mut [T], first: usize, count: usize) {
    if let Some(tail) = column.get_mut(first..).filter(|tail| count <= tail.len()) {
        tail.rotate_left(count);
    }
}
