//! An `[[access]]` entry of the configuration.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::Deserialize;

use super::Right;
use crate::model::{Error, NameRule, NameRuleKind, Pattern, Result, Stream, StreamId, Texts};

/// In `users`: whoever has logged in.
const ANY_USER: &str = "*";

/// Gives rights on some streams to some clients.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "RuleText")]
pub struct AccessRule {
    allow: Vec<Right>,
    /// `None` is every stream.
    streams: Option<Vec<Pattern>>,
    except: Vec<Pattern>,
    /// `None` is every address.
    from: Option<Vec<IpNet>>,
    /// `None` needs no login.
    users: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RuleText {
    allow: Vec<Right>,
    streams: Option<Texts>,
    except: Option<Texts>,
    from: Option<Vec<String>>,
    users: Option<Vec<String>>,
}

impl TryFrom<RuleText> for AccessRule {
    type Error = Error;

    fn try_from(RuleText { allow, streams, except, from, users }: RuleText) -> Result<Self> {
        if allow.is_empty() {
            return Err(Error::invalid(r#"allow needs at least one of "read", "write" and "admin""#));
        }
        if from.is_none() && users.is_none() {
            return Err(Error::invalid(r#"a rule needs from or users; everyone is from = ["0.0.0.0/0", "::/0"]"#));
        }
        let range = |text: String| {
            let range = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            range.map_err(|_| {
                Error::invalid(format!("{text:?} is no address or range; write 192.0.2.7 or 192.0.2.0/24"))
            })
        };
        let streams = streams.map(Texts::into_patterns).transpose()?;
        Ok(Self {
            allow,
            streams: streams.filter(|patterns| patterns.iter().all(|pattern| pattern.to_string() != "*")),
            except: except.map_or(Ok(Vec::new()), Texts::into_patterns)?,
            from: from.map(|ranges| ranges.into_iter().map(range).collect()).transpose()?,
            users,
        })
    }
}

impl AccessRule {
    /// `number` counts the rules from 1.
    pub(crate) fn name_rule(&self, number: usize) -> NameRule {
        let texts = |patterns: &[Pattern]| patterns.iter().map(Pattern::to_string).collect();
        let rights = Vec::from_iter(self.allow.iter().map(Right::to_string)).join(", ");
        NameRule {
            effect: format!("access rule {number} ({rights})"),
            streams: texts(self.streams.as_deref().unwrap_or(&[Pattern::all()])),
            except: texts(&self.except),
            kind: if self.restricts() { NameRuleKind::Restriction } else { NameRuleKind::Access },
            keep_days: None,
        }
    }

    /// The users that it names.
    pub(super) fn users(&self) -> impl Iterator<Item = &str> {
        self.users.iter().flatten().map(String::as_str).filter(|name| *name != ANY_USER)
    }

    /// Whether it is for this client. With both `from` and `users`, both must hold.
    pub(super) fn is_for(&self, address: IpAddr, user: Option<&str>) -> bool {
        let is_named =
            |names: &Vec<String>| user.is_some_and(|user| names.iter().any(|name| name == user || name == ANY_USER));
        self.from.as_ref().is_none_or(|ranges| ranges.iter().any(|range| range.contains(&address.to_canonical())))
            && self.users.as_ref().is_none_or(is_named)
    }

    /// Admin includes the other two.
    pub(super) fn gives(&self, right: Right) -> bool {
        self.allow.contains(&right) || self.allow.contains(&Right::Admin)
    }

    /// To say who may read some streams is to close them to everyone else.
    pub(super) fn restricts(&self) -> bool {
        self.allow.contains(&Right::Read)
    }

    pub(super) fn covers(&self, stream: &Stream) -> bool {
        let is_among = |patterns: &Vec<Pattern>| patterns.iter().any(|pattern| pattern.matches(stream));
        self.streams.as_ref().is_none_or(is_among) && !is_among(&self.except)
    }

    /// Whether it covers the stream whatever label that may have.
    pub(super) fn covers_any_label(&self, id: StreamId) -> bool {
        self.except.is_empty() && self.streams.as_ref().is_none_or(|all| all.iter().any(|pattern| pattern.names(id)))
    }

    pub(super) fn covers_all(&self) -> bool {
        self.streams.is_none() && self.except.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_are_listed_in_an_array_and_never_by_commas() {
        let rule =
            |streams| toml::from_str::<AccessRule>(&format!("allow = ['read']\nusers = []\nstreams = {streams}"));
        assert!(rule("['XX.A*', 'YY.B*', 'ZZ.C*']").unwrap().covers(&"YY.BFO..BHZ".parse().unwrap()));
        assert!(rule("'XX.A*,YY.B*,ZZ.C*'").unwrap_err().message().contains("lists its patterns"));
    }
}
