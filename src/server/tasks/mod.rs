//! What the server does without being asked by a client.

pub(super) mod acquire;
pub(crate) mod demo;
mod retention;
