//! The bytes of the CAPS client protocol: requests are lines of text, and replies are frames.

mod command;
mod reply;

pub use command::{Command, MAX_LINE_BYTES, Selector};
pub use reply::{Encoder, put_error, put_text};
