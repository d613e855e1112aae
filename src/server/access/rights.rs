//! What one client may do.

use std::fmt;
use std::sync::Arc;

use quick_cache::sync::Cache;

use super::{AccessRule, Visitor};
use crate::archive::Archive;
use crate::model::{Description, DescriptionChange, Error, Result, Stream, StreamId, StreamInfo};

const REMEMBERED_LABELS: usize = 1 << 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Right {
    Read,
    Write,
    Admin,
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        })
    }
}

pub(super) struct Policy {
    rules: Vec<AccessRule>,
    archive: Arc<Archive>,
    /// A UUID follows from its label, so one that was found never changes.
    labels: Cache<StreamId, Stream>,
}

impl Policy {
    pub fn new(rules: Vec<AccessRule>, archive: Arc<Archive>) -> Self {
        Self { rules, archive, labels: Cache::new(REMEMBERED_LABELS) }
    }

    pub fn rules(&self) -> &[AccessRule] {
        &self.rules
    }

    /// The stream with the label that the archive has for it: a rule for `boiler/*` holds for those UUIDs too.
    fn labelled(&self, id: StreamId) -> Result<Stream> {
        if let Some(stream) = self.labels.get(&id) {
            return Ok(stream);
        }
        let stream = self.archive.labelled(id)?.named(None);
        if stream.label().is_some() {
            self.labels.insert(id, stream.clone());
        }
        Ok(stream)
    }
}

/// Cheap to clone. The default is everything.
#[derive(Clone, Default)]
pub struct Rights {
    user: Option<Arc<str>>,
    limits: Option<Arc<Limits>>,
}

struct Limits {
    policy: Arc<Policy>,
    /// The positions of the rules that are for this client.
    held: Vec<usize>,
    /// By [`Right`]: whether it holds for every stream.
    on_all: [bool; 3],
}

impl Rights {
    pub(super) fn of(policy: &Arc<Policy>, visitor: Visitor, user: Option<&str>) -> Self {
        let own = || policy.rules.iter().enumerate().filter(|(_, rule)| rule.is_for(visitor.address, user));
        Self::holding(policy, own().map(|(position, _)| position).collect(), visitor.is_trusted, user)
    }

    /// Those that everyone has.
    pub(super) fn public(policy: &Arc<Policy>) -> Self {
        Self::holding(policy, Vec::new(), false, None)
    }

    fn holding(policy: &Arc<Policy>, held: Vec<usize>, is_trusted: bool, user: Option<&str>) -> Self {
        let mut limits = Limits { policy: Arc::clone(policy), held, on_all: [true; 3] };
        limits.on_all = [Right::Read, Right::Write, Right::Admin].map(|right| {
            is_trusted
                || limits.giving(right).any(AccessRule::covers_all)
                || (right == Right::Read && !policy.rules.iter().any(AccessRule::restricts))
        });
        Self { user: user.map(Arc::from), limits: Some(Arc::new(limits)) }
    }

    /// Who has logged in.
    pub fn user(&self) -> Option<&str> {
        self.user.as_deref()
    }

    /// Whether any rule is for this client.
    pub fn holds_a_rule(&self) -> bool {
        self.limits.as_ref().is_some_and(|limits| !limits.held.is_empty())
    }

    /// `None` where `right` holds for every stream.
    #[inline]
    fn limits_on(&self, right: Right) -> Option<&Limits> {
        self.limits.as_deref().filter(|limits| limits.on_all.get(right as usize) != Some(&true))
    }

    /// For a bare UUID of version 5 this may have to read the METAs of its files.
    #[inline]
    pub fn allows(&self, right: Right, stream: impl Into<Stream>) -> bool {
        self.limits_on(right).is_none_or(|limits| limits.allow(right, &stream.into()))
    }

    /// Whether a listing may have it.
    pub fn shows(&self, info: &StreamInfo) -> bool {
        self.shows_stream(&info.stream, !info.problems.is_empty())
    }

    /// The same for a stream that has its label, unless that `is_in_doubt`.
    pub fn shows_stream(&self, stream: &Stream, is_in_doubt: bool) -> bool {
        match self.limits_on(Right::Read) {
            None => true,
            Some(limits) if is_in_doubt => limits.allow(Right::Read, stream),
            Some(limits) => limits.decide(Right::Read, stream),
        }
    }

    /// Whether it is closed to those who have no rule.
    pub fn is_restricted(&self, stream: &Stream) -> bool {
        let named = |limits: &Limits| limits.policy.archive.named(stream.clone());
        self.limits.as_ref().is_some_and(|limits| named(limits).map_or(true, |stream| limits.is_restricted(&stream)))
    }

    #[inline]
    pub fn check(&self, right: Right, stream: impl Into<Stream>) -> Result<()> {
        let Some(limits) = self.limits_on(right) else { return Ok(()) };
        let stream = stream.into();
        if limits.allow(right, &stream) { Ok(()) } else { Err(self.denial(right, &stream)) }
    }

    /// An empty change only reads. A name needs `admin` on the stream and on that name, and any other part `write`.
    pub fn check_describing(&self, stream: &Stream, change: &DescriptionChange) -> Result<()> {
        match change.name.as_deref() {
            _ if *change == DescriptionChange::default() => self.check(Right::Read, stream.clone()),
            None => self.check(Right::Write, stream.clone()),
            Some(name) => {
                self.check(Right::Admin, stream.clone())?;
                let Some(limits) = self.limits_on(Right::Admin) else { return Ok(()) };
                // Without a name it goes back to its label or its id.
                let own = || limits.policy.labelled(limits.policy.archive.resolve(stream.id()));
                let new = if name.is_empty() { own() } else { name.parse() }?;
                if limits.decide(Right::Admin, &new) { Ok(()) } else { Err(self.denial(Right::Admin, &new)) }
            }
        }
    }

    /// Makes the change, and returns what the client may see of the description.
    pub fn describe(&self, archive: &Archive, stream: &Stream, change: &DescriptionChange) -> Result<Description> {
        let id = archive.resolve(stream.id());
        let description = archive.describe(stream, change)?;
        Ok(if self.allows(Right::Read, id) { description } else { Description::default() })
    }

    /// For what concerns the whole archive.
    pub fn check_all(&self, right: Right) -> Result<()> {
        self.limits_on(right).map_or(Ok(()), |_| Err(self.denial(right, &"all streams")))
    }

    /// Fails for a client that may change nothing in this way, so that its request need not be read.
    pub fn check_any(&self, right: Right) -> Result<()> {
        match self.limits_on(right) {
            Some(limits) if right != Right::Read && limits.giving(right).next().is_none() => {
                Err(self.denial(right, &"any stream"))
            }
            _ => Ok(()),
        }
    }

    #[cold]
    fn denial(&self, right: Right, what: &dyn fmt::Display) -> Error {
        let who = self.user().map_or("this address, without a login,".into(), |user| format!("the user {user}"));
        Error::LacksRight(format!("{who} lacks the right \"{right}\" on {what}"))
    }
}

impl Limits {
    fn giving(&self, right: Right) -> impl Iterator<Item = &AccessRule> {
        self.held.iter().filter_map(|position| self.policy.rules.get(*position)).filter(move |rule| rule.gives(right))
    }

    fn is_restricted(&self, stream: &Stream) -> bool {
        self.policy.rules.iter().any(|rule| rule.restricts() && rule.covers(stream))
    }

    /// For a stream that has its label, if there is one.
    fn decide(&self, right: Right, stream: &Stream) -> bool {
        self.giving(right).any(|rule| rule.covers(stream)) || (right == Right::Read && !self.is_restricted(stream))
    }

    fn allow(&self, right: Right, stream: &Stream) -> bool {
        let archive = &self.policy.archive;
        // The name that the client gives is not believed.
        let stream = &stream.clone().named(None);
        if archive.has_described_names() {
            let id = archive.resolve(stream.id());
            match archive.named(id.into()) {
                Ok(named) if named.described_name().is_some() => return self.decide(right, &named),
                Ok(_) => {}
                Err(_) => return self.giving(right).any(|rule| rule.covers_any_label(id)),
            }
        }
        if !stream.may_lack_label() || (right != Right::Read && self.giving(right).next().is_none()) {
            return self.decide(right, stream);
        }
        // Damage that hides a label must not open a stream.
        self.giving(right).any(|rule| rule.covers_any_label(stream.id()))
            || self.policy.labelled(stream.id()).is_ok_and(|stream| self.decide(right, &stream))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Points, Time};

    const RULES: &str = r#"
        access = [
            { allow = ["read"], streams = ["XX.*", "boiler/*"], except = "XX.OPEN.*", users = ["ann"] },
            { allow = ["write"], streams = "boiler/*", from = ["192.0.2.0/24", "2001:db8::1"] },
            { allow = ["admin"], users = ["*"], from = ["198.51.100.9"] },
            { allow = ["write"], streams = "*-*", from = ["198.51.100.10"] },
        ]"#;

    /// As `rwa`, with `-` for a right that is lacking.
    fn rights_on(stream: &str, address: &str, user: Option<&str>) -> String {
        let directory = tempfile::tempdir().unwrap();
        let archive = Arc::new(Archive::open(&directory).unwrap());
        archive.put(&"boiler/flow".parse().unwrap(), Points::from_iter([(Time::from_seconds(1), 1.0)])).unwrap();
        archive.flush().unwrap();
        let rules = toml::from_str::<toml::Table>(RULES).unwrap()["access"].clone().try_into().unwrap();
        let visitor = Visitor { address: address.parse().unwrap(), is_trusted: false };
        let (rights, stream) =
            (Rights::of(&Arc::new(Policy::new(rules, archive)), visitor, user), stream.parse::<Stream>().unwrap());
        let letter = |(right, letter)| if rights.allows(right, stream.clone()) { letter } else { '-' };
        [(Right::Read, 'r'), (Right::Write, 'w'), (Right::Admin, 'a')].into_iter().map(letter).collect()
    }

    #[test]
    fn rules_add_up_and_a_read_rule_closes_its_streams_to_others() {
        let by_uuid = "boiler/flow".parse::<Stream>().unwrap().id().to_string();
        for (stream, address, user, expected) in [
            ("IU.ANMO..BHZ", "203.0.113.1", None, "r--"),
            ("XX.OPEN..BHZ", "203.0.113.1", None, "r--"),
            ("XX.SHUT..BHZ", "203.0.113.1", None, "---"),
            ("XX.SHUT..BHZ", "203.0.113.1", Some("bob"), "---"),
            ("XX.SHUT..BHZ", "203.0.113.1", Some("ann"), "r--"),
            ("boiler/flow", "192.0.2.5", None, "-w-"),
            ("boiler/flow", "::ffff:192.0.2.5", Some("ann"), "rw-"),
            ("boiler/flow", "2001:db8::1", None, "-w-"),
            ("boiler/flow", "2001:db8::2", None, "---"),
            (&by_uuid, "192.0.2.5", None, "-w-"),
            (&by_uuid, "203.0.113.1", Some("ann"), "r--"),
            ("b731a7d0-774b-012f-582a-482a14096e91", "192.0.2.5", None, "r--"),
            ("boiler/flow", "198.51.100.10", None, "---"),
            (&by_uuid, "198.51.100.10", None, "---"),
            ("XX.SHUT..BHZ", "198.51.100.9", None, "---"),
            ("XX.SHUT..BHZ", "198.51.100.9", Some("bob"), "rwa"),
        ] {
            assert_eq!(rights_on(stream, address, user), expected, "{stream} from {address} as {user:?}");
        }
    }
}
