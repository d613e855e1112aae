//! Cuts a query into tokens.

use std::collections::BTreeMap;

use regex_lite::{Regex, RegexBuilder};

use crate::model::{self, Error, Result};
use crate::server::protocols::influxql::scalar::{Scalar, text};

const MAX_REGEXES: usize = 100;
const MAX_REGEX_BYTES: usize = 16 << 10;
const MAX_COMPILED_REGEX_BYTES: usize = 1 << 20;

/// Those that begin with another come first.
const MARKS: [&str; 23] = [
    "::", "!=", "<>", "<=", ">=", "=~", "!~", "=", "<", ">", "+", "-", "*", "/", "%", "&", "|", "^", "(", ")", ",",
    ";", ".",
];

#[derive(Clone, Debug)]
pub enum Token<'a> {
    /// A keyword, or a name without quotes.
    Word(&'a str),
    Quoted(String),
    Literal(Scalar),
    Duration(i64),
    Regex(Regex),
    Mark(&'static str),
}

/// Each token with the text that it was made of, and where that begins.
pub fn tokens<'a>(query: &'a str, parameters: &BTreeMap<String, Scalar>) -> Result<Vec<(Token<'a>, &'a str, usize)>> {
    let (mut rest, mut found, mut regexes) = (query, Vec::<(Token, &str, usize)>::new(), 0);
    loop {
        rest = after_blanks(rest).ok_or_else(|| Error::invalid("a comment has no end"))?;
        if rest.is_empty() {
            return Ok(found);
        }
        let start = query.len() - rest.len();
        let follows_value = found.last().is_some_and(|(token, ..)| ends_a_value(token));
        let token = next(&mut rest, follows_value, parameters)
            .map_err(|problem| Error::invalid(format!("{problem} {}", place(query, start))))?;
        regexes += usize::from(matches!(token, Token::Regex(_)));
        if regexes > MAX_REGEXES {
            return Err(Error::invalid(format!("a query may have {MAX_REGEXES} regular expressions")));
        }
        found.push((token, query.get(start..query.len() - rest.len()).unwrap_or_default(), start));
    }
}

pub fn place(query: &str, offset: usize) -> String {
    let before = query.get(..offset).unwrap_or(query);
    let column = before.chars().rev().take_while(|letter| *letter != '\n').count();
    format!("at line {}, char {}", before.matches('\n').count() + 1, column + 1)
}

fn after_blanks(mut rest: &str) -> Option<&str> {
    loop {
        rest = rest.trim_start();
        if rest.starts_with("--") {
            rest = rest.split_once('\n').map_or("", |(_, after)| after);
        } else if let Some(comment) = rest.strip_prefix("/*") {
            rest = comment.split_once("*/")?.1;
        } else {
            return Some(rest);
        }
    }
}

/// After a value a slash divides, and anywhere else it begins a regular expression.
fn ends_a_value(token: &Token) -> bool {
    match token {
        Token::Word(word) => !["select", "from", "by"].iter().any(|keyword| word.eq_ignore_ascii_case(keyword)),
        Token::Mark(mark) => *mark == ")",
        _ => true,
    }
}

fn next<'a>(
    rest: &mut &'a str,
    follows_value: bool,
    parameters: &BTreeMap<String, Scalar>,
) -> Result<Token<'a>, String> {
    let is_in_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let mut letters = rest.chars();
    match (letters.next().unwrap_or_default(), letters.clone().next().unwrap_or_default()) {
        ('"', _) => quoted(rest, '"').map(Token::Quoted),
        ('\'', _) => quoted(rest, '\'').map(|value| Token::Literal(Scalar::Text(text(value)))),
        ('/', _) if !follows_value => regex(rest).map(Token::Regex),
        ('$', second) => {
            *rest = letters.as_str();
            let name = if second == '"' { quoted(rest, '"')? } else { take_while(rest, is_in_word).to_owned() };
            parameters.get(&name).cloned().map(Token::Literal).ok_or_else(|| format!("missing parameter: {name:.40}"))
        }
        ('0'..='9', _) | ('.', '0'..='9') => number(rest),
        (first, _) if is_in_word(first) => Ok(Token::Word(take_while(rest, is_in_word))),
        (first, _) => {
            let found = MARKS.into_iter().find_map(|mark| Some((mark, rest.strip_prefix(mark)?)));
            let (mark, after) = found.ok_or_else(|| format!("found {first:?}, which needs quotes,"))?;
            *rest = after;
            Ok(Token::Mark(mark))
        }
    }
}

fn take_while<'a>(rest: &mut &'a str, belongs: impl Fn(char) -> bool) -> &'a str {
    let taken;
    (taken, *rest) = rest.split_at(rest.find(|letter| !belongs(letter)).unwrap_or(rest.len()));
    taken
}

fn quoted(rest: &mut &str, quote: char) -> Result<String, String> {
    let (mut letters, mut value) = (rest.chars(), String::new());
    letters.next();
    loop {
        value.push(match letters.next() {
            None | Some('\n') => return Err("a quotation has no end".into()),
            Some(letter) if letter == quote => break,
            Some('\\') => match letters.next() {
                Some('n') => '\n',
                Some(letter @ ('\\' | '"' | '\'')) => letter,
                _ => return Err("a backslash must stand before n, a quote or a backslash".into()),
            },
            Some(letter) => letter,
        });
    }
    *rest = letters.as_str();
    Ok(value)
}

fn regex(rest: &mut &str) -> Result<Regex, String> {
    let (mut letters, mut pattern) = (rest.chars(), String::new());
    letters.next();
    loop {
        match letters.next() {
            None | Some('\n') => return Err("a regular expression has no end".into()),
            Some('/') => break,
            Some('\\') => match letters.next() {
                // Go's syntax, for which clients write, reads these as themselves.
                Some(letter @ ('/' | '<' | '>')) => pattern.push(letter),
                letter => pattern.extend(['\\'].into_iter().chain(letter)),
            },
            Some(letter) => pattern.push(letter),
        }
    }
    *rest = letters.as_str();
    if pattern.len() > MAX_REGEX_BYTES {
        return Err(format!("a regular expression may have {MAX_REGEX_BYTES} bytes"));
    }
    let built = RegexBuilder::new(&pattern).size_limit(MAX_COMPILED_REGEX_BYTES).build();
    built.map_err(|cause| format!("invalid regular expression: {cause}"))
}

fn number<'a>(rest: &mut &'a str) -> Result<Token<'a>, String> {
    let word = take_while(rest, |letter| letter.is_ascii_alphanumeric() || matches!(letter, '.' | 'µ'));
    let token = if word.contains(char::is_alphabetic) {
        duration(word).map(Token::Duration)
    } else if word.contains('.') {
        word.parse().ok().map(Scalar::finite).filter(|number| !number.is_null()).map(Token::Literal)
    } else {
        word.parse::<u64>().ok().map(|whole| Token::Literal(Scalar::from_whole(whole.into())))
    };
    token.ok_or_else(|| format!("invalid number or duration {word:.40}"))
}

/// Such as `1h30m`.
fn duration(mut rest: &str) -> Option<i64> {
    let mut total = 0_i64;
    while !rest.is_empty() {
        let count: i64 = take_while(&mut rest, |letter| letter.is_ascii_digit()).parse().ok()?;
        total = total.checked_add(count.checked_mul(unit_nanos(take_while(&mut rest, char::is_alphabetic))?)?)?;
    }
    Some(total)
}

/// InfluxQL has two more spellings of a microsecond.
pub fn unit_nanos(unit: &str) -> Option<i64> {
    model::unit_nanos(if matches!(unit, "u" | "µ") { "us" } else { unit })
}
