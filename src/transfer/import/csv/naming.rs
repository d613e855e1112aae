//! Which stream each column goes to.

use super::Fault;
use super::layout::Layout;
use super::times::Part;
use crate::model::{Error, Result, Stream};
use crate::transfer::import::{ImportOptions, Input};

pub struct Naming {
    /// The name that all rows share, unless a column holds it.
    base: Option<String>,
    is_after_file: bool,
    /// For each imported column, what follows the base: nothing, or `/COLUMN`.
    suffixes: Vec<String>,
}

/// The columns of a file that bear on its streams' names.
pub struct Offer {
    /// Those that are imported.
    pub chosen: Vec<usize>,
    /// Those that hold values, whether they are imported or not.
    pub offered: Vec<usize>,
}

impl Naming {
    pub fn new(
        input: &Input,
        layout: &Layout,
        options: &ImportOptions,
        offer: &Offer,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (columns, dialect) = (&offer.chosen, &layout.dialect);
        let keys = Vec::from_iter(layout.key_columns.iter().map(|column| layout.describe(*column))).join(" and ");
        let base = match (&options.stream, &dialect.stream) {
            (Some(_), _) if !keys.is_empty() => {
                return Err(Error::invalid(format!("streams are named by {keys}; leave out --stream")));
            }
            (Some(_), Some(_)) => return Err(Error::invalid("the file names several streams; leave out --stream")),
            (None, _) if !keys.is_empty() => None,
            (Some(stream), _) if columns.len() > 1 && stream.label().is_none() && !dialect.is_one_value => {
                return Err(Error::invalid(format!(
                    "{} columns hold values, but --stream {stream} is one stream; pick one with --column",
                    columns.len()
                )));
            }
            (Some(stream), _) => Some(stream.to_string()),
            (None, Some(stated)) => Some(stated.clone()),
            (None, None) => Some(input.stem().ok_or_else(|| Error::invalid("a pipe has no name; give --stream"))?),
        };
        let base = base.map(|base| input.sheet().map_or(base.clone(), |sheet| format!("{base}/{sheet}")));
        // Without --stream a column has the same name whether it is imported alone or with the others. Text that is
        // kept beside the numbers does not change theirs.
        let is_given = options.stream.is_some();
        let mut rivals = Vec::from_iter(offer.offered.iter().filter(|column| !is_given || columns.contains(column)));
        if rivals.is_empty() {
            rivals.extend(columns);
        }
        // A column such as "ms" is a part of the time in one file, and values in the next.
        let has_parts =
            options.time_column.is_empty() && layout.times.parts.iter().any(|(_, part)| *part != Part::Clock);
        let is_alone = |column: usize| {
            dialect.is_one_value || (rivals == [&column] && (is_given || !(dialect.names_columns || has_parts)))
        };
        let headings: Vec<String> = (0..layout.width).map(|column| layout.heading(column)).collect();
        let suffix = |column: &usize| match layout.heading(*column) {
            _ if is_alone(*column) => String::new(),
            name if name.is_empty() => format!("/{}", column + 1),
            name if headings.iter().filter(|other| **other == name).count() > 1 => format!("/{name} ({})", column + 1),
            name => format!("/{name}"),
        };
        let naming = Self {
            base,
            is_after_file: !is_given && dialect.stream.is_none(),
            suffixes: columns.iter().map(suffix).collect(),
        };
        if !keys.is_empty() {
            notes.push(format!("streams are named by {keys}"));
        } else {
            let streams = naming.streams("").map_err(|fault| match fault {
                Fault::Row(reason) => Error::invalid(format!("{reason}; give --column and --stream")),
                Fault::File(reason) => Error::invalid(reason),
            })?;
            let mapping = columns.iter().zip(streams);
            notes.extend(mapping.map(|(column, stream)| format!("{} -> {stream}", layout.describe(*column))));
        }
        Ok(naming)
    }

    /// What the streams' names begin with, if that comes from the file's name.
    pub fn stem(&self) -> Option<&str> {
        self.base.as_deref().filter(|_| self.is_after_file)
    }

    /// A stream for each imported column, in a row that has `cell` in its columns of streams.
    pub fn streams(&self, cell: &str) -> Result<Vec<Stream>, Fault> {
        let base = self.base.as_deref().unwrap_or(cell);
        let stream = |suffix| match format!("{base}{suffix}") {
            _ if base.is_empty() => Err(Fault::row("the row names no stream")),
            name if name.contains(char::REPLACEMENT_CHARACTER) => Err(Fault::File(format!(
                "the name {name:?} is in an unknown code page; give --encoding, such as windows-1252"
            ))),
            name => name.parse().map_err(|error: Error| Fault::Row(error.to_string())),
        };
        self.suffixes.iter().map(stream).collect()
    }
}
