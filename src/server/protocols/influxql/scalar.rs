//! The values that InfluxQL computes with, and its operators.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use crate::model::Value;

/// A thin pointer, which keeps a [`Scalar`] at 16 bytes.
pub type Text = Arc<String>;

pub fn text(text: impl Into<String>) -> Text {
    Arc::new(text.into())
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Scalar {
    #[default]
    Null,
    Float(f64),
    Integer(i64),
    Unsigned(u64),
    Boolean(bool),
    Text(Text),
}

/// The type of a field or a column. Where streams disagree, the first in this order counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Float,
    Integer,
    Unsigned,
    Text,
    Boolean,
    Tag,
    /// Nothing has that name.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    BitAnd,
    BitOr,
    BitXor,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Matches,
    NotMatches,
}

impl Kind {
    pub fn is_number(self) -> bool {
        self <= Self::Unsigned
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Float => "float",
            Self::Integer => "integer",
            Self::Unsigned => "unsigned",
            Self::Text => "string",
            Self::Boolean => "boolean",
            Self::Tag => "tag",
            Self::Unknown => "unknown",
        })
    }
}

/// InfluxQL knows no NaN or infinity, so those are no values.
impl From<Value> for Scalar {
    fn from(value: Value) -> Self {
        match value {
            Value::F32(value) => Self::finite(value.into()),
            Value::F64(value) => Self::finite(value),
            Value::I64(value) => Self::Integer(value),
            Value::U64(value) => Self::Unsigned(value),
            Value::Bool(value) => Self::Boolean(value),
            Value::Text(value) => Self::Text(text(value)),
        }
    }
}

impl Scalar {
    pub fn finite(value: f64) -> Self {
        if value.is_finite() { Self::Float(value) } else { Self::Null }
    }

    /// What fits no integer becomes a float, and does not wrap around.
    pub fn from_whole(value: i128) -> Self {
        (value.try_into().map(Self::Integer))
            .or_else(|_| value.try_into().map(Self::Unsigned))
            .unwrap_or(Self::Float(value as f64))
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Null => Kind::Unknown,
            Self::Float(_) => Kind::Float,
            Self::Integer(_) => Kind::Integer,
            Self::Unsigned(_) => Kind::Unsigned,
            Self::Boolean(_) => Kind::Boolean,
            Self::Text(_) => Kind::Text,
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn whole(&self) -> Option<i128> {
        match *self {
            Self::Integer(value) => Some(value.into()),
            Self::Unsigned(value) => Some(value.into()),
            _ => None,
        }
    }

    pub fn float(&self) -> Option<f64> {
        match *self {
            Self::Float(value) => Some(value),
            Self::Integer(value) => Some(value as f64),
            Self::Unsigned(value) => Some(value as f64),
            _ => None,
        }
    }

    /// A float loses its fraction in a column of integers.
    pub fn cast(&self, kind: Kind) -> Self {
        match (self, kind) {
            (Self::Float(value), Kind::Integer | Kind::Unsigned) => Self::from_whole(*value as i128),
            _ => self.clone(),
        }
    }

    /// The memory that it may take.
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + if let Self::Text(text) = self { text.len() + size_of::<String>() } else { 0 }
    }

    /// A total order: numbers by value, and others by type first.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => left.cmp(right),
            (Self::Boolean(left), Self::Boolean(right)) => left.cmp(right),
            _ => match self.float().zip(other.float()) {
                Some((left, right)) => {
                    // Wide integers that round to the same float are told apart by their digits.
                    let digits = |scalar: &Self, float: f64| scalar.whole().unwrap_or(float as i128);
                    (left + 0.0).total_cmp(&(right + 0.0)).then_with(|| digits(self, left).cmp(&digits(other, right)))
                }
                None => self.kind().cmp(&other.kind()),
            },
        }
    }
}

impl Operator {
    pub fn is_comparison(self) -> bool {
        use Operator::*;
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual | Matches | NotMatches)
    }

    /// Null where the types do not fit, but false for a comparison. A division by zero gives 0, as in InfluxDB.
    pub fn apply(self, left: &Scalar, right: &Scalar) -> Scalar {
        if self.is_comparison() {
            return Scalar::Boolean(self.compares(left, right));
        }
        if let (Some(left), Some(right), false) = (left.whole(), right.whole(), self == Self::Divide) {
            return match self {
                Self::Add => Scalar::from_whole(left + right),
                Self::Subtract => Scalar::from_whole(left - right),
                Self::Multiply => {
                    left.checked_mul(right).map_or(Scalar::Float(left as f64 * right as f64), Scalar::from_whole)
                }
                Self::Remainder => Scalar::from_whole(left.checked_rem(right).unwrap_or(0)),
                Self::BitAnd => Scalar::from_whole(left & right),
                Self::BitOr => Scalar::from_whole(left | right),
                _ => Scalar::from_whole(left ^ right),
            };
        }
        let truths = match (left, right) {
            (Scalar::Boolean(left), Scalar::Boolean(right)) => Some((*left, *right)),
            _ => None,
        };
        match (self, left.float().zip(right.float()), truths) {
            (Self::Add, Some((left, right)), _) => Scalar::finite(left + right),
            (Self::Subtract, Some((left, right)), _) => Scalar::finite(left - right),
            (Self::Multiply, Some((left, right)), _) => Scalar::finite(left * right),
            (Self::Divide, Some((left, right)), _) => Scalar::finite(if right == 0.0 { 0.0 } else { left / right }),
            (Self::Remainder, Some((left, right)), _) => Scalar::finite(left % right),
            (Self::BitAnd, _, Some((left, right))) => Scalar::Boolean(left & right),
            (Self::BitOr, _, Some((left, right))) => Scalar::Boolean(left | right),
            (Self::BitXor, _, Some((left, right))) => Scalar::Boolean(left ^ right),
            _ => Scalar::Null,
        }
    }

    /// Only numbers are less or greater.
    fn compares(self, left: &Scalar, right: &Scalar) -> bool {
        let are_numbers = left.kind().is_number() && right.kind().is_number();
        if !are_numbers && (left.is_null() || left.kind() != right.kind()) {
            return false;
        }
        let order = left.order(right);
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => are_numbers && order.is_lt(),
            Self::LessOrEqual => are_numbers && order.is_le(),
            Self::Greater => are_numbers && order.is_gt(),
            Self::GreaterOrEqual => are_numbers && order.is_ge(),
            _ => false,
        }
    }
}
