//! The parser's place among the tokens.

use std::collections::BTreeMap;

use super::lexer::{self, Token};
use crate::model::{Error, Result};
use crate::server::protocols::influxql::scalar::Scalar;

/// Of brackets, calls, operators and subqueries. It bounds every recursion over a statement.
pub const MAX_DEPTH: usize = 64;

/// Words that are names only in quotes.
const RESERVED: [&str; 16] = [
    "and", "as", "by", "from", "group", "into", "limit", "offset", "on", "or", "order", "select", "slimit", "soffset",
    "where", "with",
];

pub struct Tokens<'a> {
    query: &'a str,
    tokens: Vec<(Token<'a>, &'a str, usize)>,
    position: usize,
    depth: usize,
}

impl<'a> Tokens<'a> {
    pub fn new(query: &'a str, parameters: &BTreeMap<String, Scalar>) -> Result<Self> {
        Ok(Self { query, tokens: lexer::tokens(query, parameters)?, position: 0, depth: 0 })
    }

    pub fn is_at_end(&self) -> bool {
        self.peek().is_none()
    }

    pub fn peek(&self) -> Option<&Token<'a>> {
        self.tokens.get(self.position).map(|(token, ..)| token)
    }

    /// Moves on if `convert` makes something of the next token.
    pub fn take<T>(&mut self, convert: impl FnOnce(&Token<'a>) -> Option<T>) -> Option<T> {
        self.peek().and_then(convert).inspect(|_| self.position += 1)
    }

    pub fn takes_mark(&mut self, mark: &str) -> bool {
        self.take(|token| matches!(token, Token::Mark(found) if *found == mark).then_some(())).is_some()
    }

    /// Takes all of these words, which have blanks between them, or none.
    pub fn takes(&mut self, words: &str) -> bool {
        let start = self.position;
        let is_word = |token: &Token, word| matches!(token, Token::Word(found) if found.eq_ignore_ascii_case(word));
        let is_there = words.split(' ').all(|word| self.take(|token| is_word(token, word).then_some(())).is_some());
        if !is_there {
            self.position = start;
        }
        is_there
    }

    pub fn expect_mark(&mut self, mark: &str) -> Result<()> {
        if self.takes_mark(mark) { Ok(()) } else { Err(self.unexpected(mark)) }
    }

    pub fn expect(&mut self, words: &str) -> Result<()> {
        if self.takes(words) { Ok(()) } else { Err(self.unexpected(words)) }
    }

    pub fn name(&mut self) -> Result<String> {
        let name = self.take(|token| match token {
            Token::Word(word) if !RESERVED.iter().any(|known| known.eq_ignore_ascii_case(word)) => Some((*word).into()),
            Token::Quoted(name) => Some(name.clone()),
            _ => None,
        });
        name.ok_or_else(|| self.unexpected("identifier"))
    }

    /// One or more, with commas between them.
    pub fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.takes_mark(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Parses something that counts as this many `levels` of nesting.
    pub fn nested<T>(&mut self, levels: usize, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.depth += levels;
        let parsed = if self.depth > MAX_DEPTH { Err(too_deep()) } else { parse(self) };
        self.depth -= levels;
        parsed
    }

    pub fn skip_statement(&mut self) {
        while self.take(|token| (!matches!(token, Token::Mark(";"))).then_some(())).is_some() {}
    }

    pub fn unexpected(&self, expected: &str) -> Error {
        let (found, offset) =
            self.tokens.get(self.position).map_or(("EOF", self.query.len()), |(_, text, offset)| (*text, *offset));
        Error::invalid(format!("found {found:.40}, expected {expected} {}", lexer::place(self.query, offset)))
    }
}

pub fn too_deep() -> Error {
    Error::invalid(format!("a statement may be nested {MAX_DEPTH} levels deep"))
}
