//! Which statement it is, and `SHOW`.

use super::lexer::Token;
use super::select::{self, in_brackets, matcher};
use super::tokens::Tokens;
use super::{Matcher, Show, Statement, Subject};
use crate::model::Result;

const DELETING: [&str; 6] =
    ["DELETE", "DROP DATABASE", "DROP MEASUREMENT", "DROP SERIES", "DROP SHARD", "DROP RETENTION POLICY"];
const UNSUPPORTED: [&str; 9] = ["SHOW", "CREATE", "DROP", "ALTER", "GRANT", "REVOKE", "SET", "KILL", "EXPLAIN"];

pub fn parse(tokens: &mut Tokens) -> Result<Statement> {
    if tokens.takes("SELECT") {
        return Ok(Statement::Select(select::parse(tokens)?.into()));
    }
    let subjects = [
        ("SHOW DATABASES", Subject::Databases),
        ("SHOW RETENTION POLICIES", Subject::RetentionPolicies),
        ("SHOW MEASUREMENTS", Subject::Measurements),
        ("SHOW FIELD KEYS", Subject::FieldKeys),
        ("SHOW TAG KEYS", Subject::TagKeys),
        ("SHOW TAG VALUES", Subject::TagValues { keys: Vec::new(), is_negated: false }),
        ("SHOW SERIES", Subject::Series),
    ];
    let reason = if let Some((words, subject)) = subjects.into_iter().find(|(words, _)| tokens.takes(words)) {
        if !tokens.takes("CARDINALITY") && !tokens.takes("EXACT CARDINALITY") {
            return Ok(Statement::Show(show(tokens, subject)?.into()));
        }
        format!("{words} CARDINALITY is not supported")
    } else if tokens.takes("CREATE DATABASE") {
        tokens.name()?;
        if !tokens.takes("WITH") {
            return Ok(Statement::CreateDatabase);
        }
        "CREATE DATABASE WITH is not supported; retention is set in riffstore's configuration".into()
    } else if let Some(words) = DELETING.into_iter().find(|words| tokens.takes(words)) {
        format!("{words} is not supported; delete data with \"riffstore purge\"")
    } else if let Some(verb) = UNSUPPORTED.into_iter().find(|verb| tokens.takes(verb)) {
        // Only keywords are repeated, since what follows them may be a password.
        let nouns = std::iter::from_fn(|| tokens.take(noun)).take(4);
        format!("{} is not supported", Vec::from_iter([verb].into_iter().chain(nouns)).join(" "))
    } else {
        return Err(tokens.unexpected("SELECT, SHOW or CREATE DATABASE"));
    };
    tokens.skip_statement();
    Ok(Statement::Refused(reason))
}

fn noun(token: &Token) -> Option<&'static str> {
    const NOUNS: &str = "ANALYZE CARDINALITY CONTINUOUS DIAGNOSTICS EXACT FIELD GRANTS GROUPS KEY MEASUREMENT PASSWORD \
        POLICY QUERIES QUERY RETENTION SHARD SHARDS STATS SUBSCRIPTION SUBSCRIPTIONS TAG USER USERS";
    NOUNS.split(' ').find(|noun| matches!(token, Token::Word(word) if word.eq_ignore_ascii_case(noun)))
}

fn show(tokens: &mut Tokens, subject: Subject) -> Result<Show> {
    let mut show =
        Show { subject, database: None, measurements: Vec::new(), condition: None, rows: Default::default() };
    if matches!(show.subject, Subject::Databases) {
        return Ok(show);
    }
    show.database = tokens.takes("ON").then(|| tokens.name()).transpose()?;
    match show.subject {
        Subject::RetentionPolicies => return Ok(show),
        Subject::Measurements if tokens.takes("WITH MEASUREMENT") => {
            if !tokens.takes_mark("=~") {
                tokens.expect_mark("=")?;
            }
            show.measurements.push(select::measurement(tokens)?);
        }
        Subject::Measurements => {}
        _ if tokens.takes("FROM") => show.measurements = tokens.list(select::measurement)?,
        _ => {}
    }
    if let Subject::TagValues { keys, is_negated } = &mut show.subject {
        tokens.expect("WITH KEY")?;
        *is_negated = ["!=", "<>", "!~"].iter().any(|mark| tokens.takes_mark(mark));
        *keys = if *is_negated || tokens.takes_mark("=") || tokens.takes_mark("=~") {
            vec![matcher(tokens)?]
        } else {
            tokens.expect("IN")?;
            in_brackets(tokens, |tokens| tokens.list(|tokens| tokens.name().map(Matcher::Exactly)))?
        };
    }
    show.condition = select::condition(tokens)?;
    show.rows = select::slice(tokens, "LIMIT", "OFFSET")?;
    Ok(show)
}
