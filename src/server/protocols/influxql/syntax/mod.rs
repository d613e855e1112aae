//! From the text of a query to its statements. It knows nothing of the archive.

mod expression;
mod lexer;
mod select;
mod statement;
mod tokens;

use std::collections::BTreeMap;

use regex_lite::Regex;

pub use self::lexer::unit_nanos;
use self::tokens::Tokens;
use super::scalar::{Operator, Scalar, text};
use crate::model::{Error, Result};

pub const MAX_QUERY_BYTES: usize = 256 << 10;
const MAX_STATEMENTS: usize = 100;

#[derive(Debug)]
pub enum Statement {
    Select(Box<Select>),
    Show(Box<Show>),
    CreateDatabase,
    /// InfluxQL that riffstore does not carry out, with the reason.
    Refused(String),
}

#[derive(Debug)]
pub struct Select {
    pub fields: Vec<Field>,
    pub sources: Vec<Source>,
    pub condition: Option<Expr>,
    pub dimensions: Vec<Expr>,
    pub fill: Fill,
    /// `None` without `ORDER BY`.
    pub is_descending: Option<bool>,
    pub rows: Slice,
    pub series: Slice,
    pub zone: Option<String>,
}

#[derive(Debug)]
pub struct Field {
    pub expr: Expr,
    pub alias: Option<String>,
}

#[derive(Debug)]
pub enum Source {
    Measurement(Measurement),
    Subquery(Box<Select>),
}

#[derive(Clone, Debug)]
pub struct Measurement {
    pub database: Option<String>,
    pub name: Matcher,
}

#[derive(Clone, Debug)]
pub enum Matcher {
    Exactly(String),
    Regex(Regex),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fill {
    Null,
    None,
    Previous,
    Linear,
    Number(Scalar),
}

/// `LIMIT` and `OFFSET`, or `SLIMIT` and `SOFFSET`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slice {
    pub limit: Option<usize>,
    pub offset: usize,
}

#[derive(Debug)]
pub struct Show {
    pub subject: Subject,
    pub database: Option<String>,
    /// Empty for all.
    pub measurements: Vec<Measurement>,
    pub condition: Option<Expr>,
    pub rows: Slice,
}

#[derive(Debug)]
pub enum Subject {
    Databases,
    RetentionPolicies,
    Measurements,
    FieldKeys,
    TagKeys,
    TagValues { keys: Vec<Matcher>, is_negated: bool },
    Series,
}

/// What follows `::`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Any,
    Tag,
    Field,
}

#[derive(Clone, Debug)]
pub enum Expr {
    Name(String, Role),
    Wildcard(Role),
    Regex(Regex),
    Literal(Scalar),
    /// In nanoseconds.
    Duration(i64),
    /// The name is in lower case.
    Call(String, Vec<Expr>),
    Binary(Operator, Box<[Expr; 2]>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
}

impl Expr {
    pub fn operands(&self) -> &[Expr] {
        match self {
            Self::Call(_, operands) | Self::And(operands) | Self::Or(operands) => operands,
            Self::Binary(_, operands) => &**operands,
            _ => &[],
        }
    }

    pub fn is_time(&self) -> bool {
        matches!(self, Self::Name(name, _) if name.eq_ignore_ascii_case("time"))
    }
}

impl Matcher {
    pub fn matches(&self, name: &str) -> bool {
        match self {
            Self::Exactly(wanted) => wanted == name,
            Self::Regex(regex) => regex.is_match(name),
        }
    }
}

impl Slice {
    /// How many items it takes to fill the slice.
    pub fn end(self) -> Option<usize> {
        self.limit.map(|limit| limit.saturating_add(self.offset))
    }

    pub fn of<I: IntoIterator>(self, items: I) -> impl Iterator<Item = I::Item> {
        items.into_iter().skip(self.offset).take(self.limit.unwrap_or(usize::MAX))
    }
}

/// The statements of `query`. `parameters` is a JSON object with the values of its `$names`, or empty.
pub fn parse(query: &str, parameters: &str) -> Result<Vec<Statement>> {
    if query.len() + parameters.len() > MAX_QUERY_BYTES {
        return Err(Error::invalid(format!("a query and its parameters may have {MAX_QUERY_BYTES} bytes")));
    }
    let parameters = parse_parameters(parameters)?;
    let statements = || {
        let (mut tokens, mut statements) = (Tokens::new(query, &parameters)?, Vec::new());
        loop {
            while tokens.takes_mark(";") {}
            if tokens.is_at_end() {
                return Ok(statements);
            } else if statements.len() == MAX_STATEMENTS {
                return Err(Error::invalid(format!("a query may have {MAX_STATEMENTS} statements")));
            }
            statements.push(statement::parse(&mut tokens)?);
            if !tokens.is_at_end() {
                tokens.expect_mark(";")?;
            }
        }
    };
    statements().map_err(|error| on_one_line(format!("error parsing query: {error}")))
}

/// A message may quote the query, and goes to the log.
fn on_one_line(message: String) -> Error {
    Error::invalid(message.replace(char::is_control, " "))
}

fn parse_parameters(json: &str) -> Result<BTreeMap<String, Scalar>> {
    use serde_json::Value;
    let refuse = |problem: String| on_one_line(format!("error parsing query parameters: {problem:.200}"));
    let values: BTreeMap<String, Value> = match json {
        "" => BTreeMap::new(),
        _ => serde_json::from_str(json).map_err(|cause| refuse(cause.to_string()))?,
    };
    let scalar = |value| match value {
        Value::Bool(value) => Some(Scalar::Boolean(value)),
        Value::String(value) => Some(Scalar::Text(text(value))),
        Value::Number(value) => value.as_i128().map(Scalar::from_whole).or(value.as_f64().map(Scalar::Float)),
        _ => None,
    };
    (values.into_iter())
        .map(|(name, value)| match scalar(value) {
            Some(value) => Ok((name, value)),
            None => Err(refuse(format!("{name} must be a string, a number or a boolean"))),
        })
        .collect()
}
