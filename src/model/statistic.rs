//! The figures that an aggregate can be asked for by name.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Error, Result, Time, Value};

/// One figure of an [`Aggregate`](crate::Aggregate).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "each is the method of that name")]
pub enum Statistic {
    Count,
    Sum,
    Mean,
    Min,
    Max,
    First,
    Last,
}

impl Statistic {
    const ALL: [Self; 7] = [Self::Count, Self::Sum, Self::Mean, Self::Min, Self::Max, Self::First, Self::Last];

    /// Reads a list such as `mean,max`.
    pub fn parse_list(text: &str) -> Result<Vec<Self>> {
        text.split(',').try_fold(Vec::new(), |list, name| match name.trim().parse()? {
            repeated if list.contains(&repeated) => Err(Error::invalid(format!("{repeated} is asked for twice"))),
            statistic => Ok([list, vec![statistic]].concat()),
        })
    }
}

impl fmt::Display for Statistic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for Statistic {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::ALL.into_iter().find(|known| known.to_string().eq_ignore_ascii_case(text)).ok_or_else(|| {
            Error::invalid(format!("{text:.40?} is no aggregate; write count, sum, mean, min, max, first or last"))
        })
    }
}

/// What was asked for of one stream in one interval.
#[derive(Clone, Debug, PartialEq)]
pub struct Figures {
    /// The position of the stream among those that were asked for.
    pub stream: usize,
    /// The start of the interval.
    pub start: Time,
    /// One for each statistic. Only the count has a value where no sample is a number.
    pub values: Vec<Option<Value>>,
}
