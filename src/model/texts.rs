//! A setting that takes one text or a list of them.

use super::{Error, Pattern, Result};

#[derive(Clone, Debug, serde::Deserialize)]
#[serde(untagged, expecting = "expected a pattern, or a list of them")]
pub enum Texts {
    One(String),
    Several(Vec<String>),
}

impl Texts {
    /// A comma may list names or codes, and a rule that is misread covers the wrong streams without a sign.
    pub fn into_patterns(self) -> Result<Vec<Pattern>> {
        let parse = |text: String| match text.contains(',') {
            true => Err(Error::invalid(format!(r#"{text:?}: a rule lists its patterns as in ["XX.*", "YY.*"]"#))),
            false => text.parse(),
        };
        self.into_vec().into_iter().map(parse).collect()
    }

    pub fn into_vec(self) -> Vec<String> {
        match self {
            Self::One(text) => vec![text],
            Self::Several(texts) => texts,
        }
    }
}
