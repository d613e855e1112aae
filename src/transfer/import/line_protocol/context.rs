//! What the comments of an export say about the lines that follow them.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Error, Result};
use crate::transfer::import::{ImportOptions, Input};
use crate::transfer::line_protocol::Line;

const DEFAULT_POLICY: &str = "autogen";
const MAX_PLACES: usize = 10_000;

/// Where a line was in InfluxDB. What the file does not say is empty.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    database: String,
    policy: String,
}

#[derive(Default)]
pub struct Context {
    place: Place,
    /// Whether [`Context::take_change`] has given this place.
    is_taken: bool,
    is_in_statements: bool,
    is_export: bool,
    is_by_inspect: bool,
}

impl Context {
    /// False for an empty line, a comment and a statement.
    pub fn is_data(&mut self, line: &Line) -> bool {
        let Some(comment) = line.text.strip_prefix(b"#") else {
            let is_statement = self.is_in_statements
                && [&b"CREATE "[..], b"DROP ", b"ALTER "]
                    .iter()
                    .any(|verb| line.text.get(..verb.len()).is_some_and(|start| start.eq_ignore_ascii_case(verb)));
            return !line.text.is_empty() && !is_statement;
        };
        let comment = String::from_utf8_lossy(comment);
        match comment.split_once(':').map_or((comment.trim(), ""), |(key, value)| (key.trim(), value.trim())) {
            ("INFLUXDB EXPORT", _) => self.is_by_inspect = true,
            ("DDL", "") => self.is_in_statements = true,
            ("DML", "") => self.is_in_statements = false,
            ("CONTEXT-DATABASE", name) => {
                (self.place, self.is_taken) = (Place { database: name.to_owned(), policy: String::new() }, false);
                self.is_export = true;
            }
            ("CONTEXT-RETENTION-POLICY", name) => (self.place.policy, self.is_taken) = (name.to_owned(), false),
            _ => {}
        }
        false
    }

    pub fn is_export(&self) -> bool {
        self.is_export || self.is_by_inspect
    }

    /// Files that people write for `influx -import` have the same comments, and may have any precision.
    pub fn is_in_nanoseconds(&self) -> bool {
        self.is_by_inspect
    }

    /// The place of the line in hand, if it is the first there.
    pub fn take_change(&mut self) -> Option<&Place> {
        (!std::mem::replace(&mut self.is_taken, true)).then_some(&self.place)
    }
}

/// The places of a file that have lines.
#[derive(Default)]
pub struct Databases(BTreeSet<Place>);

impl Databases {
    pub fn add(&mut self, place: &Place) -> Result<()> {
        self.0.insert(place.clone());
        match self.0.len() > MAX_PLACES {
            true => Err(Error::invalid("the file names over 10,000 databases and retention policies; split it")),
            false => Ok(()),
        }
    }

    /// The database that each place goes to. Policies stay apart, since one often holds the means of another.
    pub fn names(
        &self,
        input: &Input,
        options: &ImportOptions,
        mut note: impl FnMut(&str),
    ) -> Result<BTreeMap<Place, String>> {
        let stated = BTreeSet::from_iter(self.0.iter().map(|place| &place.database).filter(|name| !name.is_empty()));
        if options.database.is_some() && stated.len() > 1 {
            return Err(Error::invalid(format!(
                "--database would merge the file's {} databases; leave it out, and give --rename 'OLD/*=NEW/*'",
                stated.len()
            )));
        }
        let mut names = BTreeMap::new();
        for place in &self.0 {
            let database = match (&options.database, place.database.as_str()) {
                (Some(given), _) => given.clone(),
                (None, "") => {
                    let stem = input.stem().ok_or_else(|| Error::invalid("a pipe has no name; give --database"))?;
                    note(&format!("the lines go to the database {stem:?}; --database changes that"));
                    stem
                }
                (None, stated) => stated.to_owned(),
            };
            let is_alone = || self.0.iter().all(|other| other.database != place.database || other == place);
            let name = match place.policy.as_str() {
                policy if policy.is_empty() || policy == DEFAULT_POLICY || is_alone() => database,
                policy => {
                    note(&format!("the retention policy {policy:?} goes to the database \"{database}/{policy}\""));
                    format!("{database}/{policy}")
                }
            };
            names.insert(place.clone(), name);
        }
        Ok(names)
    }
}
