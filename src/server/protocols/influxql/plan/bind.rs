//! Resolves the names in an expression, and checks its types.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::IndexSet;

use super::call::Call;
use super::node::{Math, Node};
use crate::model::{Error, Result};
use crate::server::protocols::influxql::catalog::Catalog;
use crate::server::protocols::influxql::scalar::{Kind, Operator, Text, text};
use crate::server::protocols::influxql::syntax::{Expr, Role};

/// The names that the sources of a statement have.
#[derive(Default)]
pub struct Schema {
    pub fields: BTreeMap<String, Kind>,
    pub tags: BTreeSet<Text>,
}

/// A field or a tag that a statement reads. A row has a slot for each.
#[derive(PartialEq, Eq, Hash)]
pub struct Reference {
    pub name: String,
    pub is_tag: bool,
}

#[derive(Default)]
pub struct Binder {
    pub schema: Schema,
    pub references: IndexSet<Reference>,
    /// The slots that columns use outside of any call, with their types.
    pub selected: BTreeMap<usize, Kind>,
    pub calls: IndexSet<Call>,
    /// Of the statement's windows, which a subquery may have from the statement around it.
    pub interval_nanos: Option<i64>,
    pub has_own_interval: bool,
}

impl Schema {
    /// The types of the fields are not known yet.
    pub fn of(catalog: &Catalog) -> Self {
        let (mut tags, mut is_used) = (BTreeSet::new(), vec![false; catalog.fields.len()]);
        for series in &catalog.series {
            tags.extend(series.tags.iter().map(|(key, _)| key.clone()));
            for stream in &series.streams {
                is_used.get_mut(stream.field).into_iter().for_each(|is_used| *is_used = true);
            }
        }
        let used = catalog.fields.iter().zip(is_used).filter(|(_, is_used)| *is_used);
        Self { fields: used.map(|(name, _)| (name.clone(), Kind::Unknown)).collect(), tags }
    }

    pub fn add_field(&mut self, name: &str, kind: Kind) {
        match self.fields.get_mut(name) {
            Some(known) => *known = kind.min(*known),
            None => drop(self.fields.insert(name.into(), kind)),
        }
    }

    /// A field hides a tag of the same name, and an unknown name is a tag that no series has.
    fn is_tag(&self, name: &str, role: Role) -> bool {
        role == Role::Tag || (role == Role::Any && !self.fields.contains_key(name))
    }
}

impl Binder {
    pub fn slot(&mut self, name: &String, role: Role) -> (usize, Kind) {
        let is_tag = self.schema.is_tag(name, role);
        let kind = match is_tag {
            true => self.schema.tags.contains(name).then_some(Kind::Tag),
            false => self.schema.fields.get(name).copied(),
        };
        (self.references.insert_full(Reference { name: name.clone(), is_tag }).0, kind.unwrap_or(Kind::Unknown))
    }

    /// A condition that has lost its range of time.
    pub fn condition(&mut self, expr: &Expr) -> Result<Node> {
        let mut all = |operands: &[Expr]| operands.iter().map(|operand| self.condition(operand)).collect::<Result<_>>();
        match expr {
            Expr::And(operands) => all(operands).map(Node::And),
            Expr::Or(operands) => all(operands).map(Node::Or),
            Expr::Binary(operator, _) if operator.is_comparison() => self.operand(expr),
            Expr::Literal(value) if value.kind() == Kind::Boolean => self.operand(expr),
            _ => Err(Error::invalid("invalid condition: expected a comparison")),
        }
    }

    fn operand(&mut self, expr: &Expr) -> Result<Node> {
        Ok(match expr {
            _ if expr.is_time() => return Err(Error::invalid("arithmetic on time is not supported")),
            Expr::Name(name, role) if self.schema.is_tag(name, *role) => Node::Tag(text(name), Text::default()),
            Expr::Name(name, role) => Node::Slot(self.slot(name, *role).0),
            Expr::Literal(value) => Node::Literal(value.clone()),
            Expr::Binary(operator, operands) => match &**operands {
                [operand, Expr::Regex(regex)] if matches!(operator, Operator::Matches | Operator::NotMatches) => {
                    let (operand, is_negated) = (self.operand(operand)?.into(), *operator == Operator::NotMatches);
                    Node::Matches { operand, regex: regex.clone(), is_negated }
                }
                [left, right] => Node::Binary(*operator, [self.operand(left)?, self.operand(right)?].into()),
            },
            Expr::Call(name, arguments) => {
                let unsupported = || Error::invalid(format!("{name:.40}() is not supported in a condition"));
                let math = math(name, arguments)?.ok_or_else(unsupported)?;
                Node::Math(math, arguments.iter().map(|argument| self.operand(argument)).collect::<Result<_>>()?)
            }
            Expr::And(_) | Expr::Or(_) => self.condition(expr)?,
            Expr::Wildcard(_) | Expr::Regex(_) | Expr::Duration(_) => {
                return Err(Error::invalid("invalid condition: a wildcard, regex or duration is out of place"));
            }
        })
    }

    /// A column whose wildcards are expanded.
    pub fn column(&mut self, expr: &Expr) -> Result<(Node, Kind)> {
        Ok(match expr {
            _ if expr.is_time() => return Err(Error::invalid("arithmetic on time is not supported")),
            Expr::Name(name, role) => {
                let (slot, kind) = self.slot(name, *role);
                self.selected.insert(slot, kind);
                (Node::Slot(slot), kind)
            }
            Expr::Literal(value) => (Node::Literal(value.clone()), value.kind()),
            Expr::Binary(operator, operands) if !operator.is_comparison() => {
                let [left, right] = &**operands;
                let ((left, one), (right, other)) = (self.column(left)?, self.column(right)?);
                (Node::Binary(*operator, [left, right].into()), result_kind(*operator, one, other)?)
            }
            Expr::Call(name, arguments) if let Some(math) = math(name, arguments)? => {
                let bound = arguments.iter().map(|argument| self.column(argument));
                let (nodes, kinds): (Vec<_>, Vec<_>) = bound.collect::<Result<_>>()?;
                if let Some(kind) = kinds.iter().find(|kind| !kind.is_number() && **kind != Kind::Unknown) {
                    return Err(Error::invalid(format!("{name}() is not supported on a {kind}")));
                }
                let kept = kinds.first().filter(|_| matches!(math, Math::Abs | Math::Rounding(_)));
                (Node::Math(math, nodes), kept.copied().unwrap_or(Kind::Float))
            }
            Expr::Call(name, arguments) => {
                let call = Call::bind(self, name, arguments)?;
                let kind = call.result_kind();
                (Node::Call(self.calls.insert_full(call).0), kind)
            }
            Expr::Wildcard(_) | Expr::Regex(_) => return Err(wildcard_in_arithmetic()),
            _ => return Err(Error::invalid("a comparison or a duration is not supported as a column")),
        })
    }
}

pub fn wildcard_in_arithmetic() -> Error {
    Error::invalid("a wildcard or regex is not supported in arithmetic")
}

fn math(name: &str, arguments: &[Expr]) -> Result<Option<Math>> {
    let Some(math) = Math::named(name) else { return Ok(None) };
    match (if matches!(math, Math::Binary(_)) { 2 } else { 1 }, arguments.len()) {
        (expected, given) if expected == given => Ok(Some(math)),
        (expected, given) => {
            Err(Error::invalid(format!("invalid number of arguments for {name}, expected {expected}, got {given}")))
        }
    }
}

fn result_kind(operator: Operator, one: Kind, other: Kind) -> Result<Kind> {
    let is_bitwise = matches!(operator, Operator::BitAnd | Operator::BitOr | Operator::BitXor);
    match (one.min(other), one.max(other)) {
        (kind, Kind::Unknown) => Ok(kind),
        (Kind::Boolean, Kind::Boolean) if is_bitwise => Ok(Kind::Boolean),
        (kind, other) if other.is_number() && !(is_bitwise && kind == Kind::Float) => {
            Ok(if operator == Operator::Divide { Kind::Float } else { kind })
        }
        _ => Err(Error::invalid(format!("incompatible types: {one} and {other}"))),
    }
}
