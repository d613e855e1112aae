//! The channels that a client may know of. Every door that lists channels, or resolves wildcards, asks here.

use super::access::{Right, Rights};
use super::shared::Shared;
use crate::archive::Archive;
use crate::model::{Channel, Result, StreamInfo, Window};

/// The sorted channels that may have records in `window`.
pub(super) fn readable(archive: &Archive, rights: &Rights, window: Window) -> Result<Vec<Channel>> {
    let mut channels = archive.channels(window)?;
    channels.retain(|channel| rights.allows(Right::Read, *channel));
    Ok(channels)
}

/// The chosen channels that hold data, sorted. Other streams cost nothing, however many there are.
pub(super) async fn channels(
    shared: &Shared,
    rights: &Rights,
    is_chosen: impl Fn(Channel) -> bool + Send + 'static,
) -> Result<Vec<(Channel, StreamInfo)>> {
    let rights = rights.clone();
    shared
        .blocking(move |archive| {
            let mut listed = Vec::new();
            for channel in readable(archive, &rights, Window::ALL)?.into_iter().filter(|channel| is_chosen(*channel)) {
                listed.extend(archive.streams(&channel.as_str().parse()?)?.into_iter().map(|info| (channel, info)));
            }
            Ok(listed)
        })
        .await
}
