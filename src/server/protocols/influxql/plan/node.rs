//! An expression whose names are resolved, and its value in a row.

use regex_lite::Regex;

use crate::server::protocols::influxql::catalog::tag;
use crate::server::protocols::influxql::scalar::{Operator, Scalar, Text};

pub enum Node {
    Literal(Scalar),
    /// A position in [`Plan::references`](super::Plan::references).
    Slot(usize),
    /// A position in [`Plan::calls`](super::Plan::calls).
    Call(usize),
    /// A tag in a condition, with the empty text that stands for a missing one.
    Tag(Text, Text),
    Binary(Operator, Box<[Node; 2]>),
    Matches {
        operand: Box<Node>,
        regex: Regex,
        is_negated: bool,
    },
    Math(Math, Vec<Node>),
    And(Vec<Node>),
    Or(Vec<Node>),
}

/// A function of the values in one row.
#[derive(Clone, Copy)]
pub enum Math {
    Abs,
    /// It leaves an integer as it is.
    Rounding(fn(f64) -> f64),
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
}

#[derive(Clone, Copy, Default)]
pub struct Row<'a> {
    pub tags: &'a [(Text, Text)],
    pub slots: &'a [Scalar],
    pub calls: &'a [Scalar],
}

impl Math {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "abs" => Self::Abs,
            "ceil" => Self::Rounding(f64::ceil),
            "floor" => Self::Rounding(f64::floor),
            "round" => Self::Rounding(f64::round),
            "sqrt" => Self::Unary(f64::sqrt),
            "exp" => Self::Unary(f64::exp),
            "ln" => Self::Unary(f64::ln),
            "log2" => Self::Unary(f64::log2),
            "log10" => Self::Unary(f64::log10),
            "sin" => Self::Unary(f64::sin),
            "cos" => Self::Unary(f64::cos),
            "tan" => Self::Unary(f64::tan),
            "asin" => Self::Unary(f64::asin),
            "acos" => Self::Unary(f64::acos),
            "atan" => Self::Unary(f64::atan),
            "atan2" => Self::Binary(f64::atan2),
            "log" => Self::Binary(f64::log),
            "pow" => Self::Binary(f64::powf),
            _ => return None,
        })
    }

    fn apply(self, mut operands: impl Iterator<Item = Scalar>) -> Option<Scalar> {
        let first = operands.next()?;
        Some(match (self, first.whole()) {
            (Self::Abs, Some(whole)) => Scalar::from_whole(whole.abs()),
            (Self::Abs, None) => Scalar::finite(first.float()?.abs()),
            (Self::Rounding(_), Some(_)) => first,
            (Self::Rounding(function) | Self::Unary(function), _) => Scalar::finite(function(first.float()?)),
            (Self::Binary(function), _) => Scalar::finite(function(first.float()?, operands.next()?.float()?)),
        })
    }
}

impl Node {
    pub fn value(&self, row: Row) -> Scalar {
        match self {
            Self::Literal(value) => value.clone(),
            Self::Slot(slot) => row.slots.get(*slot).cloned().unwrap_or_default(),
            Self::Call(call) => row.calls.get(*call).cloned().unwrap_or_default(),
            Self::Tag(key, empty) => Scalar::Text(tag(row.tags, key).unwrap_or(empty).clone()),
            Self::Binary(operator, operands) => {
                let [left, right] = &**operands;
                operator.apply(&left.value(row), &right.value(row))
            }
            Self::Matches { operand, regex, is_negated } => Scalar::Boolean(
                matches!(operand.value(row), Scalar::Text(text) if regex.is_match(&text) != *is_negated),
            ),
            Self::Math(math, operands) => math.apply(operands.iter().map(|node| node.value(row))).unwrap_or_default(),
            Self::And(operands) => Scalar::Boolean(operands.iter().all(|node| node.holds(row))),
            Self::Or(operands) => Scalar::Boolean(operands.iter().any(|node| node.holds(row))),
        }
    }

    pub fn holds(&self, row: Row) -> bool {
        matches!(self.value(row), Scalar::Boolean(true))
    }

    /// Whether a condition holds for a whole series, or `None` if that depends on its fields.
    pub fn decide(&self, tags: &[(Text, Text)]) -> Option<bool> {
        let deciding = match self {
            Self::And(_) => false,
            Self::Or(_) => true,
            _ => return (!self.reads_fields()).then(|| self.holds(Row { tags, ..Row::default() })),
        };
        let mut verdict = Some(!deciding);
        for operand in self.operands() {
            match operand.decide(tags) {
                Some(found) if found == deciding => return Some(deciding),
                Some(_) => {}
                None => verdict = None,
            }
        }
        verdict
    }

    pub fn reads_fields(&self) -> bool {
        matches!(self, Self::Slot(_)) || self.operands().iter().any(Self::reads_fields)
    }

    /// About how much work its value is.
    pub fn cost(&self) -> usize {
        let own = if let Self::Matches { regex, .. } = self { 1 + regex.as_str().len() } else { 1 };
        own + self.operands().iter().map(Self::cost).sum::<usize>()
    }

    fn operands(&self) -> &[Node] {
        match self {
            Self::Binary(_, operands) => &**operands,
            Self::Matches { operand, .. } => std::slice::from_ref(operand),
            Self::Math(_, operands) | Self::And(operands) | Self::Or(operands) => operands,
            _ => &[],
        }
    }
}
