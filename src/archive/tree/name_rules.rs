//! The server's rules that go by names, and what it means for a stream if it gets another.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::archive::env::{Env, state};
use crate::model::{Pattern, Result, Stream};

const STATE: &str = "rules";

/// A rule of the server that goes by names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NameRule {
    /// What it does, in words.
    pub effect: String,
    /// The patterns that it covers.
    pub streams: Vec<String>,
    /// The patterns that it leaves out.
    pub except: Vec<String>,
    /// What it is about.
    pub kind: NameRuleKind,
}

/// Of the rules of access all that match count, and of each other kind only the first.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NameRuleKind {
    /// A rule of access that closes its streams to all others.
    Restriction,
    /// Any other rule of access.
    Access,
    /// How long data is kept.
    Retention,
    /// What becomes of repeated points.
    Repeats,
}

impl NameRule {
    fn covers(&self, stream: &Stream) -> bool {
        let matches = |text: &String| text.parse().is_ok_and(|pattern: Pattern| pattern.matches(stream));
        self.streams.iter().any(matches) && !self.except.iter().any(matches)
    }
}

/// One thing that changes with a name.
pub struct Effect {
    pub words: String,
    /// Whether it only closes the stream.
    pub is_harmless: bool,
}

/// The last server's rules are saved, so that a command knows them without a server.
pub struct NameRules {
    env: Arc<Env>,
    /// Those that this run was given.
    given: Mutex<Option<Vec<NameRule>>>,
}

impl NameRules {
    pub fn new(env: &Arc<Env>) -> Self {
        Self { env: Arc::clone(env), given: Mutex::default() }
    }

    /// They hold for this run even if they cannot be saved.
    pub fn set(&self, rules: &[NameRule]) -> Result<()> {
        *self.given.lock() = Some(rules.to_vec());
        let is_saved = self.saved().is_some_and(|saved| saved == rules);
        if is_saved { Ok(()) } else { state::save_hint(self.env.volume(), self.env.root(), STATE, &rules) }
    }

    /// `None` if there is a file that cannot be read.
    fn saved(&self) -> Option<Vec<NameRule>> {
        let (volume, root) = (self.env.volume(), self.env.root());
        let is_absent = || matches!(volume.stat(&state::hint_path(root, STATE)), Ok(None));
        state::load_hint(volume, root, STATE).or_else(|| is_absent().then(Vec::new))
    }

    /// What else changes if data that was known as `before` is known as `after`.
    pub fn effects(&self, before: &Stream, after: &Stream) -> Vec<Effect> {
        let given = self.given.lock().clone();
        let Some(rules) = given.or_else(|| self.saved()) else {
            let words = "it may come under other rules, as those of the last server cannot be read".into();
            return vec![Effect { words, is_harmless: false }];
        };
        let of_access =
            rules.iter().filter(|rule| matches!(rule.kind, NameRuleKind::Restriction | NameRuleKind::Access));
        let changed = of_access.filter(|rule| rule.covers(before) != rule.covers(after));
        let mut effects = Vec::from_iter(changed.map(|rule| {
            let (verb, is_harmless) = match rule.covers(after) {
                true => ("comes under", rule.kind == NameRuleKind::Restriction),
                false => ("leaves", false),
            };
            Effect { words: format!("it {verb} {}", rule.effect), is_harmless }
        }));
        for (kind, subject, default) in
            [(NameRuleKind::Retention, "it is kept", "for ever"), (NameRuleKind::Repeats, "its repeats go by", "keep")]
        {
            let [old, new] = [before, after].map(|stream| {
                rules.iter().find(|rule| rule.kind == kind && rule.covers(stream)).map_or(default, |rule| &rule.effect)
            });
            effects.extend(
                (old != new).then(|| Effect { words: format!("{subject} {new} instead of {old}"), is_harmless: false }),
            );
        }
        effects
    }
}

/// In one sentence.
pub fn in_words(effects: &[Effect]) -> String {
    Vec::from_iter(effects.iter().map(|effect| effect.words.as_str())).join(", and ")
}
