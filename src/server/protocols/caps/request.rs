//! What the lines from `BEGIN REQUEST` to `END` add up to.

use foldhash::HashMap;
use parking_lot::Mutex;

use super::wire::{Command, Selector};
use crate::model::{self, Channel, Malformed, Pattern, StreamId, Time, Window};
use crate::server::limits::matching::{Cost, MAX_WILDCARDS};
use crate::server::limits::work_limit::WorkLimit;

/// What a line costs in memory, roughly.
const EXACT_BYTES: usize = 128;
const WILDCARD_BYTES: usize = 1024;

#[derive(Debug)]
pub(super) struct Request {
    pub real_time: bool,
    pub out_of_order: bool,
    /// When the records must have reached the archive.
    pub received: Window,
    /// The window is `None` for what was removed. The number tells how many wildcards came before the line.
    exact: HashMap<Channel, (Option<Window>, usize)>,
    wildcards: Vec<(Pattern, Option<Window>)>,
    /// The channels that a wildcard was found to ask for.
    matched: Mutex<HashMap<Channel, Window>>,
    /// From a TIME before the first stream.
    default_window: Window,
    /// What a TIME is about.
    latest: Latest,
}

#[derive(Clone, Copy, Debug)]
enum Latest {
    Nothing,
    Exact(Channel),
    Wildcard,
}

impl Request {
    pub fn new() -> Self {
        Self {
            real_time: true,
            out_of_order: false,
            received: Window::ALL,
            exact: HashMap::default(),
            wildcards: Vec::new(),
            matched: Mutex::default(),
            default_window: Window::ALL,
            latest: Latest::Nothing,
        }
    }

    /// Takes a line from inside the block.
    pub fn apply(&mut self, command: Command) -> Result<(), Malformed> {
        match command {
            Command::Nothing => {}
            Command::RealTime(on) => self.real_time = on,
            Command::OutOfOrder(on) => self.out_of_order = on,
            Command::Received(window) => self.received = window,
            Command::Add(selector) => self.latest = self.select(selector, Some(self.default_window))?,
            Command::Remove(selector) => {
                self.select(selector, None)?;
                self.latest = Latest::Nothing;
            }
            Command::Time(window) => match (self.latest, self.wildcards.last_mut()) {
                (Latest::Exact(channel), _) => drop(self.select(Selector::Exact(channel), Some(window))?),
                (Latest::Wildcard, Some((_, own))) => *own = Some(window),
                _ => self.default_window = window,
            },
            _ => return Err(Malformed::new("a request must be closed with END before other commands")),
        }
        Ok(())
    }

    fn select(&mut self, selector: Selector, window: Option<Window>) -> Result<Latest, Malformed> {
        match selector {
            Selector::Exact(channel) => {
                self.exact.insert(channel, (window, self.wildcards.len()));
                Ok(Latest::Exact(channel))
            }
            Selector::Wildcard(_) if self.wildcards.len() == MAX_WILDCARDS => {
                Err(Malformed::new(format!("a request is limited to {MAX_WILDCARDS} streams with wildcards")))
            }
            Selector::Wildcard(pattern) => {
                self.wildcards.push((pattern, window));
                Ok(Latest::Wildcard)
            }
        }
    }

    /// Drops the lines for single channels that a later wildcard has removed. To be called after the last line.
    pub fn apply_removals(&mut self, limit: &WorkLimit) -> model::Result<()> {
        let removals: Vec<_> = self.wildcards.iter().enumerate().filter(|(_, (_, window))| window.is_none()).collect();
        let (cost, mut removed) = (Cost(removals.len()), Vec::new());
        for (channel, (_, earlier)) in &self.exact {
            limit.step()?;
            let mut later = removals.iter().rev().take_while(|(position, _)| position >= earlier);
            if cost.pay(|| later.any(|(_, (pattern, _))| pattern.matches_id(StreamId::Channel(*channel)))) {
                removed.push(*channel);
            }
        }
        for channel in removed {
            self.exact.remove(&channel);
        }
        Ok(())
    }

    pub fn cost(&self) -> Cost {
        Cost(self.wildcards.len())
    }

    pub fn memory_bytes(&self) -> usize {
        self.exact.len() * EXACT_BYTES + self.wildcards.len() * WILDCARD_BYTES
    }

    /// What is wanted of `channel`.
    ///
    /// Its own line wins over any wildcard: a client that reconnects names each stream with the time that it has
    /// reached, and repeats its wildcards too. Otherwise the last line that matches counts.
    ///
    /// For a channel that is wanted, only the first call is costly.
    pub fn window_of(&self, channel: Channel) -> Option<Window> {
        if let Some((window, _)) = self.exact.get(&channel) {
            return *window;
        }
        let known = self.matched.lock().get(&channel).copied();
        known.or_else(|| {
            let window =
                self.wildcards.iter().rfind(|(pattern, _)| pattern.matches_id(StreamId::Channel(channel)))?.1?;
            self.matched.lock().insert(channel, window);
            Some(window)
        })
    }

    /// The channels that are asked for by name.
    pub fn named(&self) -> impl Iterator<Item = Channel> {
        self.exact.iter().filter(|(_, (window, _))| window.is_some()).map(|(channel, _)| *channel)
    }

    /// The shortest window that contains all others, or `None` if no stream is asked for.
    pub fn span(&self) -> Option<Window> {
        let windows = self
            .exact
            .values()
            .map(|(window, _)| window)
            .chain(self.wildcards.iter().map(|(_, window)| window))
            .flatten()
            .copied();
        windows.reduce(|all, one| Window::new(Time::min(all.start, one.start), all.end.max(one.end)))
    }
}
