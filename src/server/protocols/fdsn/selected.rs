//! From the selections of a request to channels, each with the union of its windows.

use std::collections::{BTreeMap, btree_map};

use super::request::Selection;
use crate::archive::Archive;
use crate::model::{Channel, Error, NANOS_PER_DAY, Pattern, Result, StreamId, Window};
use crate::server::access::listing;
use crate::server::access::{Right, Rights};
use crate::server::limits::matching::Cost;
use crate::server::limits::work_limit::WorkLimit;

/// The most windows of all channels together.
const MAX_WINDOWS: usize = 1 << 20;
/// Bounds the time that wildcards take: the bytes of each pattern, times the channels that it is tried on.
const MAX_MATCHING_BYTES: usize = 1 << 28;
/// So much of that counts as one try of a [`Cost`].
const BYTES_PER_TRY: usize = 256 << 10;
const CHANNELS_PER_TURN: usize = 64;
const QUICK_SELECTIONS: usize = 16;
const QUICK_WINDOW_NANOS: i64 = 3 * NANOS_PER_DAY;

/// In order of their names. A channel's windows are in order too, and apart.
pub(super) type Selected = btree_map::IntoIter<Channel, Vec<Window>>;

/// Whether few files are touched, none of them in another place, and no list of channels is needed.
pub(super) fn is_quick(archive: &Archive, selections: &[Selection]) -> bool {
    let is_short = |window: Window| window.end.nanos_since(window.start) <= QUICK_WINDOW_NANOS;
    let is_cold =
        |one: &Selection| one.pattern.parse().is_ok_and(|id| archive.is_cold(StreamId::Channel(id), one.window));
    selections.len() <= QUICK_SELECTIONS
        && selections.iter().all(|one| is_literal(&one.pattern) && is_short(one.window) && !is_cold(one))
}

pub(super) fn resolve(
    archive: &Archive,
    rights: &Rights,
    selections: &[Selection],
    limit: &WorkLimit,
) -> Result<Selected> {
    let open = selections.iter().filter(|selection| !is_literal(&selection.pattern)).map(|selection| selection.window);
    let hull = open.reduce(|hull, window| Window::new(hull.start.min(window.start), hull.end.max(window.end)));
    let known = hull.map(|hull| listing::readable(archive, rights, hull)).transpose()?.unwrap_or_default();

    let mut selected = BTreeMap::<Channel, Vec<Window>>::new();
    let (mut windows, mut matching_bytes) = (0, 0);
    for Selection { pattern, window } in selections {
        let channels: Vec<Channel> = if is_literal(pattern) {
            // No channel has a name that is not valid.
            pattern.parse().into_iter().filter(|channel| rights.allows(Right::Read, *channel)).collect()
        } else {
            let candidates = candidates(&known, pattern);
            matching_bytes += candidates.len() * pattern.len();
            if matching_bytes > MAX_MATCHING_BYTES {
                return Err(Error::TooLarge(
                    "there are too many wildcards for so many channels; split the request".into(),
                ));
            }
            limit.step()?;
            // Most requests are done before they have to take turns.
            let (pattern, cost) = (Pattern::of_codes(pattern), Cost(matching_bytes / BYTES_PER_TRY));
            let mut matching = Vec::new();
            for some in candidates.chunks(CHANNELS_PER_TURN) {
                limit.step()?;
                cost.pay(|| matching.extend(some.iter().filter(|channel| pattern.matches(&(**channel).into()))));
            }
            matching
        };
        windows += channels.len();
        if windows > MAX_WINDOWS {
            return Err(Error::TooLarge(format!("over {MAX_WINDOWS} windows are selected; split the request")));
        }
        channels.into_iter().for_each(|channel| selected.entry(channel).or_default().push(*window));
    }
    selected.values_mut().for_each(unite);
    Ok(selected.into_iter())
}

fn is_literal(pattern: &str) -> bool {
    !pattern.contains(['*', '?', ','])
}

/// Those of the sorted `channels` that begin with the codes that `pattern` spells out.
fn candidates<'a>(channels: &'a [Channel], pattern: &str) -> &'a [Channel] {
    let is_plain = |code: &&str| code.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'.');
    let prefix: String = pattern.split_inclusive('.').take_while(is_plain).collect();
    let (_, from_first) = channels.split_at(channels.partition_point(|channel| channel.as_str() < prefix.as_str()));
    from_first.split_at(from_first.partition_point(|channel| channel.as_str().starts_with(&prefix))).0
}

fn unite(windows: &mut Vec<Window>) {
    windows.sort_unstable_by_key(|window| window.start);
    windows.dedup_by(|later, earlier| {
        let joins = later.start <= earlier.end;
        if joins {
            earlier.end = earlier.end.max(later.end);
        }
        joins
    });
}
