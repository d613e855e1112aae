//! The channels that a client may know of. Every protocol that lists channels, or resolves wildcards, asks here.

use crate::archive::Archive;
use crate::model::{Channel, Result, StreamInfo, Window};
use crate::server::access::{Right, Rights};
use crate::server::limits::work_limit::WorkLimit;

/// The sorted channels that may have records in `window`.
pub(crate) fn readable(archive: &Archive, rights: &Rights, window: Window) -> Result<Vec<Channel>> {
    let mut channels = archive.channels(window)?;
    channels.retain(|channel| rights.allows(Right::Read, *channel));
    Ok(channels)
}

/// The chosen channels that hold data, sorted. Other streams cost nothing, however many there are.
pub(crate) fn channels(
    archive: &Archive,
    rights: &Rights,
    limit: &WorkLimit,
    is_chosen: impl Fn(Channel) -> bool,
) -> Result<Vec<(Channel, StreamInfo)>> {
    let mut listed = Vec::new();
    for channel in readable(archive, rights, Window::ALL)? {
        limit.step()?;
        if is_chosen(channel) {
            listed.extend(archive.streams(&channel.as_str().parse()?)?.into_iter().map(|info| (channel, info)));
        }
    }
    Ok(listed)
}
