//! Expressions, by the precedence of their operators.

use super::lexer::Token;
use super::tokens::{MAX_DEPTH, Tokens, too_deep};
use super::{Expr, Role};
use crate::model::{Error, Result};
use crate::server::protocols::influxql::scalar::{Operator, Scalar};

pub fn parse(tokens: &mut Tokens) -> Result<Expr> {
    tokens.nested(1, |tokens| joined(tokens, "OR", Expr::Or, |tokens| joined(tokens, "AND", Expr::And, comparison)))
}

/// A chain of `AND` or `OR` is one level, however long it is.
fn joined(
    tokens: &mut Tokens,
    word: &str,
    join: fn(Vec<Expr>) -> Expr,
    operand: fn(&mut Tokens) -> Result<Expr>,
) -> Result<Expr> {
    let first = operand(tokens)?;
    let mut operands = Vec::new();
    while tokens.takes(word) {
        operands.push(operand(tokens)?);
    }
    Ok(if operands.is_empty() { first } else { join([first].into_iter().chain(operands).collect()) })
}

fn comparison(tokens: &mut Tokens) -> Result<Expr> {
    binary(tokens, 0)
}

/// With its precedence.
fn operator(token: &Token) -> Option<(Operator, u8)> {
    let Token::Mark(mark) = token else { return None };
    Some(match *mark {
        "=" => (Operator::Equal, 0),
        "!=" | "<>" => (Operator::NotEqual, 0),
        "<" => (Operator::Less, 0),
        "<=" => (Operator::LessOrEqual, 0),
        ">" => (Operator::Greater, 0),
        ">=" => (Operator::GreaterOrEqual, 0),
        "=~" => (Operator::Matches, 0),
        "!~" => (Operator::NotMatches, 0),
        "+" => (Operator::Add, 1),
        "-" => (Operator::Subtract, 1),
        "|" => (Operator::BitOr, 1),
        "^" => (Operator::BitXor, 1),
        "*" => (Operator::Multiply, 2),
        "/" => (Operator::Divide, 2),
        "%" => (Operator::Remainder, 2),
        "&" => (Operator::BitAnd, 2),
        _ => return None,
    })
}

fn binary(tokens: &mut Tokens, least: u8) -> Result<Expr> {
    let mut left = unary(tokens)?;
    while let Some((operator, precedence)) = tokens.take(|token| operator(token).filter(|found| found.1 >= least)) {
        if matches!(operator, Operator::Matches | Operator::NotMatches)
            && !matches!(tokens.peek(), Some(Token::Regex(_)))
        {
            return Err(tokens.unexpected("regex"));
        }
        left = Expr::Binary(operator, [left, binary(tokens, precedence + 1)?].into());
        if height(&left) > MAX_DEPTH {
            return Err(too_deep());
        }
    }
    Ok(left)
}

fn height(expr: &Expr) -> usize {
    1 + expr.operands().iter().map(height).max().unwrap_or(0)
}

fn unary(tokens: &mut Tokens) -> Result<Expr> {
    if tokens.takes_mark("+") {
        return tokens.nested(1, unary);
    } else if !tokens.takes_mark("-") {
        return primary(tokens);
    }
    let minus_one = Scalar::Integer(-1);
    Ok(match tokens.nested(1, unary)? {
        Expr::Duration(nanos) => Expr::Duration(-nanos),
        Expr::Literal(number) if number.kind().is_number() => {
            Expr::Literal(Operator::Multiply.apply(&minus_one, &number))
        }
        other => Expr::Binary(Operator::Multiply, [Expr::Literal(minus_one), other].into()),
    })
}

fn primary(tokens: &mut Tokens) -> Result<Expr> {
    let constant = tokens.take(|token| match token {
        Token::Literal(value) => Some(Expr::Literal(value.clone())),
        Token::Duration(nanos) => Some(Expr::Duration(*nanos)),
        Token::Regex(regex) => Some(Expr::Regex(regex.clone())),
        Token::Word(word) => word.to_ascii_lowercase().parse().ok().map(Scalar::Boolean).map(Expr::Literal),
        _ => None,
    });
    if let Some(constant) = constant {
        Ok(constant)
    } else if tokens.takes_mark("(") {
        parse(tokens).and_then(|inner| tokens.expect_mark(")").map(|()| inner))
    } else if tokens.takes_mark("*") {
        role(tokens).map(Expr::Wildcard)
    } else if tokens.takes("DISTINCT") {
        let operands = if tokens.takes_mark("(") { arguments(tokens)? } else { vec![tokens.nested(1, primary)?] };
        Ok(Expr::Call("distinct".into(), operands))
    } else {
        named(tokens)
    }
}

fn named(tokens: &mut Tokens) -> Result<Expr> {
    let is_word = matches!(tokens.peek(), Some(Token::Word(_)));
    let mut name = tokens.name().map_err(|_| tokens.unexpected("identifier, string, number, bool"))?;
    if is_word && tokens.takes_mark("(") {
        return Ok(Expr::Call(name.to_ascii_lowercase(), arguments(tokens)?));
    }
    while tokens.takes_mark(".") {
        name.extend([".", &tokens.name()?]);
    }
    Ok(Expr::Name(name, role(tokens)?))
}

/// What follows the opening bracket of a call.
fn arguments(tokens: &mut Tokens) -> Result<Vec<Expr>> {
    if tokens.takes_mark(")") {
        return Ok(Vec::new());
    }
    tokens.list(parse).and_then(|arguments| tokens.expect_mark(")").map(|()| arguments))
}

fn role(tokens: &mut Tokens) -> Result<Role> {
    if !tokens.takes_mark("::") {
        return Ok(Role::Any);
    }
    match tokens.name()?.to_ascii_lowercase().as_str() {
        "tag" => Ok(Role::Tag),
        "field" => Ok(Role::Field),
        other => Err(Error::invalid(format!("the cast ::{other:.40} is not supported; only ::tag and ::field are"))),
    }
}
