//! What a write does with points that are there already.

use std::str::FromStr;

use super::{Error, Result};

/// What a write does with points that the stream already has. RAW samples and whole records are never stored twice.
///
/// It parses from `keep`, `skip` and `replace`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Repeats {
    /// All points are kept.
    #[default]
    Keep,
    /// A point is left out for each stored one with the same time and value, so the write is safe to repeat.
    Skip,
    /// A point takes the place of all that arrived before it with the same time. That is safe to repeat too, and
    /// quicker, since nothing has to be read.
    Replace,
}

impl FromStr for Repeats {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "keep" => Ok(Self::Keep),
            "skip" => Ok(Self::Skip),
            "replace" => Ok(Self::Replace),
            _ => Err(Error::invalid(format!("repeats is {text:.40?}; write keep, skip or replace"))),
        }
    }
}
