//! Which rule for repeats holds for a stream whose writer has named none.

use std::sync::Arc;

use quick_cache::sync::Cache;

use crate::archive::env::Env;
use crate::archive::tree::StreamIndex;
use crate::model::{Repeats, Stream, StreamId};

const REMEMBERED_STREAMS: usize = 1 << 18;

pub struct RepeatRules {
    env: Arc<Env>,
    index: Arc<StreamIndex>,
    for_all: Option<Repeats>,
    /// Each with the count of changes to names at which it was found.
    known: Cache<StreamId, (Repeats, u64)>,
}

impl RepeatRules {
    pub fn new(env: &Arc<Env>, index: &Arc<StreamIndex>) -> Self {
        let for_all = match env.options().repeats.first() {
            Some((pattern, rule)) => pattern.is_star().then_some(*rule),
            None => Some(Repeats::Keep),
        };
        if for_all.is_none() {
            // That reads the list now, and not on a thread of the network.
            index.labels().failure();
        }
        let known = Cache::new(if for_all.is_some() { 1 } else { REMEMBERED_STREAMS });
        Self { env: Arc::clone(env), index: Arc::clone(index), for_all, known }
    }

    /// The rule of every stream, if names make no difference.
    pub fn for_all(&self) -> Option<Repeats> {
        self.for_all
    }

    /// It calls no disk. `id` must not be an alias.
    #[inline]
    pub fn of_id(&self, id: StreamId) -> Repeats {
        self.for_all.unwrap_or_else(|| self.look_up(id))
    }

    /// A stream that is written by name for the first time is known by that name from now on.
    pub fn of(&self, stream: &Stream) -> Repeats {
        if self.for_all.is_none() {
            self.index.labels().note([stream]);
        }
        self.of_id(stream.id())
    }

    fn look_up(&self, id: StreamId) -> Repeats {
        let changes = self.index.name_changes();
        if let Some((rule, _)) = self.known.get(&id).filter(|(_, then)| *then == changes) {
            return rule;
        }
        let stream = self.index.descriptions().named(self.index.labels().get(id).ok().flatten().unwrap_or(id.into()));
        let mut rules = self.env.options().repeats.iter();
        let rule = rules.find(|(pattern, _)| pattern.matches(&stream)).map(|(_, rule)| *rule).unwrap_or_default();
        self.known.insert(id, (rule, changes));
        rule
    }
}
