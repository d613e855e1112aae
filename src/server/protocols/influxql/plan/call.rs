//! The functions that work on many points, and what their arguments must be.

use super::Kind;
use super::bind::{Binder, wildcard_in_arithmetic};
use crate::model::{Error, NANOS_PER_SECOND, Result};
use crate::server::protocols::influxql::scalar::Scalar;
use crate::server::protocols::influxql::syntax::Expr;

/// The points of one field, perhaps reduced window by window, and then transformed.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Call {
    pub slot: usize,
    /// Of the field.
    pub kind: Kind,
    pub reducer: Option<Reducer>,
    /// The innermost comes first.
    pub transforms: Vec<Transform>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Reducer {
    Count,
    Sum,
    Mean,
    Min,
    Max,
    First,
    Last,
    Spread,
    Median,
    Mode,
    Stddev,
    /// The bits of a float.
    Percentile(u64),
    Distinct,
    CountDistinct,
    /// Takes one point at most for each combination of the values in the slots `by`.
    Top {
        count: usize,
        by: Vec<usize>,
        is_bottom: bool,
    },
    Integral {
        unit_nanos: i64,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Transform {
    Derivative { unit_nanos: i64, is_non_negative: bool },
    Difference { is_non_negative: bool },
    Elapsed { unit_nanos: i64 },
    MovingAverage(usize),
    CumulativeSum,
}

/// Whether the function of this name works on fields of that kind.
pub fn accepts(name: &str, kind: Kind) -> bool {
    match name {
        "count" | "first" | "last" | "distinct" | "elapsed" | "mode" => true,
        "min" | "max" => !matches!(kind, Kind::Text | Kind::Tag),
        _ => kind.is_number() || kind == Kind::Unknown,
    }
}

impl Reducer {
    /// Whether its result is one of the points.
    pub fn is_selector(&self) -> bool {
        matches!(self, Self::Min | Self::Max | Self::First | Self::Last | Self::Percentile(_) | Self::Top { .. })
    }

    /// Whether it gives one row for each window, so that `fill()` applies.
    pub fn is_filled(&self) -> bool {
        !matches!(self, Self::Distinct | Self::Top { .. } | Self::Integral { .. })
    }
}

impl Call {
    pub fn bind(binder: &mut Binder, name: &str, arguments: &[Expr]) -> Result<Self> {
        let (operand, options) = arguments.split_first().map_or((None, arguments), |(first, rest)| (Some(first), rest));
        let transform = transform(name, options, binder.interval_nanos)?;
        let mut call = match (transform, operand) {
            (Some(_), Some(Expr::Call(..))) if binder.interval_nanos.is_none() => {
                return Err(Error::invalid(format!("{name} aggregate requires a GROUP BY interval")));
            }
            (Some(_), Some(Expr::Call(inner, arguments))) => Self::bind(binder, inner, arguments)?,
            (Some(_), _) if binder.has_own_interval => {
                return Err(Error::invalid(format!("aggregate function required inside the call to {name}")));
            }
            (Some(_), _) => Self::of_field(binder, name, operand, None)?,
            (None, Some(Expr::Call(inner, operands)))
                if name == "count" && inner == "distinct" && options.is_empty() =>
            {
                Self { reducer: Some(Reducer::CountDistinct), ..Self::bind(binder, inner, operands)? }
            }
            (None, _) => {
                let reducer = reducer(binder, name, options)?;
                Self::of_field(binder, name, operand, Some(reducer))?
            }
        };
        let kind = if transform.is_some() { call.result_kind() } else { call.kind };
        if !accepts(name, kind) {
            return Err(Error::invalid(format!("{name}() is not supported on a {kind}")));
        }
        call.transforms.extend(transform);
        Ok(call)
    }

    fn of_field(binder: &mut Binder, name: &str, operand: Option<&Expr>, reducer: Option<Reducer>) -> Result<Self> {
        let (slot, kind) = match operand {
            Some(Expr::Name(field, role)) => binder.slot(field, *role),
            Some(Expr::Wildcard(_) | Expr::Regex(_)) => return Err(wildcard_in_arithmetic()),
            _ => return Err(Error::invalid(format!("expected field argument in {name}()"))),
        };
        Ok(Self { slot, kind, reducer, transforms: Vec::new() })
    }

    /// Before the transforms.
    pub fn reduced_kind(&self) -> Kind {
        match self.reducer {
            Some(Reducer::Count | Reducer::CountDistinct) => Kind::Integer,
            Some(Reducer::Mean | Reducer::Median | Reducer::Stddev | Reducer::Integral { .. }) => Kind::Float,
            _ => self.kind,
        }
    }

    pub fn result_kind(&self) -> Kind {
        self.transforms.iter().fold(self.reduced_kind(), |kind, transform| match transform {
            Transform::Derivative { .. } | Transform::MovingAverage(_) => Kind::Float,
            Transform::Elapsed { .. } => Kind::Integer,
            Transform::Difference { .. } | Transform::CumulativeSum => kind,
        })
    }

    pub fn is_selector(&self) -> bool {
        self.transforms.is_empty() && self.reducer.as_ref().is_some_and(Reducer::is_selector)
    }

    /// How many windows before the range it reads, so that the first in the range has one to compare with.
    pub fn windows_before(&self) -> i64 {
        self.transforms.iter().filter(|transform| **transform != Transform::CumulativeSum).count() as i64
    }
}

fn wrong_arguments(name: &str, expected: &str) -> Error {
    Error::invalid(format!("invalid arguments for {name}(), which takes a field{expected}"))
}

fn unit_nanos(name: &str, options: &[Expr], default: i64) -> Result<i64> {
    match options {
        [] => Ok(default),
        [Expr::Duration(nanos @ 1..)] => Ok(*nanos),
        _ => Err(wrong_arguments(name, " and perhaps a positive duration")),
    }
}

fn transform(name: &str, options: &[Expr], interval_nanos: Option<i64>) -> Result<Option<Transform>> {
    let is_non_negative = name.starts_with("non_negative");
    Ok(Some(match (name, options) {
        ("derivative" | "non_negative_derivative", _) => Transform::Derivative {
            unit_nanos: unit_nanos(name, options, interval_nanos.unwrap_or(NANOS_PER_SECOND))?,
            is_non_negative,
        },
        ("elapsed", _) => Transform::Elapsed { unit_nanos: unit_nanos(name, options, 1)? },
        ("difference" | "non_negative_difference", []) => Transform::Difference { is_non_negative },
        ("cumulative_sum", []) => Transform::CumulativeSum,
        ("difference" | "non_negative_difference" | "cumulative_sum", _) => return Err(wrong_arguments(name, "")),
        ("moving_average", [Expr::Literal(Scalar::Integer(count @ 2..))]) => Transform::MovingAverage(*count as usize),
        ("moving_average", _) => return Err(wrong_arguments(name, " and an integer above 1")),
        _ => return Ok(None),
    }))
}

fn reducer(binder: &mut Binder, name: &str, options: &[Expr]) -> Result<Reducer> {
    let plain = match (name, options) {
        ("count", _) => Reducer::Count,
        ("sum", _) => Reducer::Sum,
        ("mean", _) => Reducer::Mean,
        ("min", _) => Reducer::Min,
        ("max", _) => Reducer::Max,
        ("first", _) => Reducer::First,
        ("last", _) => Reducer::Last,
        ("spread", _) => Reducer::Spread,
        ("median", _) => Reducer::Median,
        ("mode", _) => Reducer::Mode,
        ("stddev", _) => Reducer::Stddev,
        ("distinct", _) => Reducer::Distinct,
        ("integral", _) => return Ok(Reducer::Integral { unit_nanos: unit_nanos(name, options, NANOS_PER_SECOND)? }),
        ("percentile", [Expr::Literal(rank)]) if let Some(rank) = rank.float() => {
            return Ok(Reducer::Percentile(rank.to_bits()));
        }
        ("percentile", _) => return Err(wrong_arguments(name, " and a number")),
        ("top" | "bottom", [keys @ .., Expr::Literal(Scalar::Integer(count @ 1..))]) => {
            let slot = |key: &Expr| match key {
                Expr::Name(key, role) => Ok(binder.slot(key, *role).0),
                _ => Err(Error::invalid(format!("only fields or tags are allowed in {name}()"))),
            };
            let by = keys.iter().map(slot).collect::<Result<_>>()?;
            return Ok(Reducer::Top { count: *count as usize, by, is_bottom: name == "bottom" });
        }
        ("top" | "bottom", _) => return Err(wrong_arguments(name, ", perhaps tags, and a positive integer")),
        _ => return Err(Error::invalid(format!("the function {name:.40}() is not supported"))),
    };
    if options.is_empty() { Ok(plain) } else { Err(wrong_arguments(name, "")) }
}
