//! Listeners and connections. Nothing here knows what a protocol's bytes mean.

pub(super) mod accept;
pub(super) mod activity;
pub(super) mod control;
pub(super) mod entrance;
mod inbox;
pub(super) mod link;
pub(crate) mod tls;
pub(super) mod transport;
