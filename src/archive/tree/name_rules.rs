//! The server's rules that go by names, and what it means for a stream if it gets another.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::archive::env::{Env, state};
use crate::model::{NameRule, NameRuleKind, Result, Stream};

const STATE: &str = "rules";

/// One thing that changes with a name.
#[derive(PartialEq)]
pub struct Effect {
    pub words: String,
    /// Whether it only closes the stream, or keeps its data longer.
    pub is_harmless: bool,
}

/// The last server's rules are saved, so that a command knows them without a server.
pub struct NameRules {
    env: Arc<Env>,
    /// Those of the server, if this run is one.
    served: Mutex<Option<Vec<NameRule>>>,
}

impl NameRules {
    pub fn new(env: &Arc<Env>) -> Self {
        Self { env: Arc::clone(env), served: Mutex::default() }
    }

    /// They hold for this run even if they cannot be saved.
    pub fn set(&self, rules: &[NameRule]) -> Result<()> {
        *self.served.lock() = Some(rules.to_vec());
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
    ///
    /// The rules of this run's configuration count beside the server's, and never take their place.
    pub fn effects(&self, before: &Stream, after: &Stream) -> Vec<Effect> {
        let (configured, served) = (&self.env.env_options().name_rules, self.served.lock().clone());
        let mut effects = match served.or_else(|| self.saved()) {
            Some(rules) => effects_under(&rules, before, after),
            None if configured.is_empty() => {
                let words = "it may come under other rules, as those of the last server cannot be read".into();
                vec![Effect { words, is_harmless: false }]
            }
            None => Vec::new(),
        };
        for effect in effects_under(configured, before, after) {
            if !effects.contains(&effect) {
                effects.push(effect);
            }
        }
        effects
    }
}

fn effects_under(rules: &[NameRule], before: &Stream, after: &Stream) -> Vec<Effect> {
    let of_access = rules.iter().filter(|rule| matches!(rule.kind, NameRuleKind::Restriction | NameRuleKind::Access));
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
        let [(old, old_days), (new, new_days)] = [before, after].map(|stream| {
            let rule = rules.iter().find(|rule| rule.kind == kind && rule.covers(stream));
            (rule.map_or(default, |rule| &rule.effect), rule.and_then(|rule| rule.keep_days).unwrap_or(u32::MAX))
        });
        let words = format!("{subject} {new} instead of {old}");
        effects.extend((old != new).then_some(Effect { words, is_harmless: new_days > old_days }));
    }
    effects
}

/// In one sentence.
pub fn in_words(effects: &[Effect]) -> String {
    Vec::from_iter(effects.iter().map(|effect| effect.words.as_str())).join(", and ")
}
