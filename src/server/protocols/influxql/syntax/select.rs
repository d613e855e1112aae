//! `SELECT`, and the clauses that `SHOW` shares with it.

use super::lexer::Token;
use super::tokens::Tokens;
use super::{Expr, Field, Fill, Matcher, Measurement, Select, Slice, Source, expression};
use crate::model::{Error, Result};
use crate::server::protocols::influxql::scalar::Scalar;

/// Evaluating a subquery takes more of the stack than a bracket does.
const SUBQUERY_LEVELS: usize = 6;

/// What follows the word `SELECT`.
pub fn parse(tokens: &mut Tokens) -> Result<Select> {
    let fields = tokens.list(|tokens| {
        let expr = expression::parse(tokens)?;
        Ok(Field { expr, alias: tokens.takes("AS").then(|| tokens.name()).transpose()? })
    })?;
    if tokens.takes("INTO") {
        return Err(Error::invalid("SELECT INTO is not supported"));
    }
    tokens.expect("FROM")?;
    Ok(Select {
        fields,
        sources: tokens.list(source)?,
        condition: condition(tokens)?,
        dimensions: if tokens.takes("GROUP BY") { tokens.list(expression::parse)? } else { Vec::new() },
        fill: if tokens.takes("fill") { in_brackets(tokens, fill)? } else { Fill::Null },
        is_descending: tokens.takes("ORDER BY").then(|| is_descending(tokens)).transpose()?,
        rows: slice(tokens, "LIMIT", "OFFSET")?,
        series: slice(tokens, "SLIMIT", "SOFFSET")?,
        zone: tokens.takes("tz").then(|| in_brackets(tokens, zone)).transpose()?,
    })
}

pub fn in_brackets<T>(tokens: &mut Tokens, inner: impl FnOnce(&mut Tokens) -> Result<T>) -> Result<T> {
    tokens.expect_mark("(")?;
    inner(tokens).and_then(|inner| tokens.expect_mark(")").map(|()| inner))
}

fn source(tokens: &mut Tokens) -> Result<Source> {
    if !matches!(tokens.peek(), Some(Token::Mark("("))) {
        return measurement(tokens).map(Source::Measurement);
    }
    let subquery =
        in_brackets(tokens, |tokens| tokens.expect("SELECT").and_then(|()| tokens.nested(SUBQUERY_LEVELS, parse)));
    Ok(Source::Subquery(subquery?.into()))
}

/// `[[DATABASE.][POLICY].]NAME`. All policies are the same here.
pub fn measurement(tokens: &mut Tokens) -> Result<Measurement> {
    let (mut before, mut name) = (Vec::new(), matcher(tokens)?);
    while let Matcher::Exactly(part) = &name
        && before.len() < 2
        && tokens.takes_mark(".")
    {
        before.push(part.clone());
        if before.len() == 1 && tokens.takes_mark(".") {
            before.push(String::new());
        }
        name = matcher(tokens)?;
    }
    Ok(Measurement { database: before.into_iter().rev().nth(1), name })
}

pub fn matcher(tokens: &mut Tokens) -> Result<Matcher> {
    match tokens.take(|token| if let Token::Regex(regex) = token { Some(regex.clone()) } else { None }) {
        Some(regex) => Ok(Matcher::Regex(regex)),
        None => tokens.name().map(Matcher::Exactly),
    }
}

pub fn condition(tokens: &mut Tokens) -> Result<Option<Expr>> {
    tokens.takes("WHERE").then(|| expression::parse(tokens)).transpose()
}

fn fill(tokens: &mut Tokens) -> Result<Fill> {
    let named = [("null", Fill::Null), ("none", Fill::None), ("previous", Fill::Previous), ("linear", Fill::Linear)];
    if let Some((_, fill)) = named.into_iter().find(|(word, _)| tokens.takes(word)) {
        return Ok(fill);
    }
    match expression::parse(tokens)? {
        Expr::Literal(number) if number.kind().is_number() => Ok(Fill::Number(number)),
        _ => Err(Error::invalid("fill() takes null, none, previous, linear or a number")),
    }
}

fn is_descending(tokens: &mut Tokens) -> Result<bool> {
    let direction = |tokens: &mut Tokens| tokens.takes("DESC").then_some(true).or(tokens.takes("ASC").then_some(false));
    match direction(tokens) {
        Some(is_descending) => Ok(is_descending),
        None if tokens.name()?.eq_ignore_ascii_case("time") => Ok(direction(tokens).unwrap_or(false)),
        None => Err(Error::invalid("only ORDER BY time is supported")),
    }
}

pub fn slice(tokens: &mut Tokens, limit: &str, offset: &str) -> Result<Slice> {
    let mut count = |word| {
        if !tokens.takes(word) {
            return Ok(0);
        }
        let count = tokens.take(|token| match token {
            Token::Literal(number) => usize::try_from(number.whole()?).ok(),
            _ => None,
        });
        count.ok_or_else(|| tokens.unexpected("integer"))
    };
    Ok(Slice { limit: Some(count(limit)?).filter(|limit| *limit > 0), offset: count(offset)? })
}

fn zone(tokens: &mut Tokens) -> Result<String> {
    let name =
        tokens.take(|token| if let Token::Literal(Scalar::Text(name)) = token { Some(name.to_string()) } else { None });
    name.ok_or_else(|| tokens.unexpected("string"))
}
