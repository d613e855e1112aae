//! The bytes of SeedLink 3.1 and 4.0. No I/O: the listener and acquisition share it.

mod command;
pub mod frame;
mod selector;

pub use command::{Command, InfoQuery, MAX_LINE_BYTES, Start, comma_time, split_line};
pub use frame::Frame;
pub use selector::{Filter, Selector, station_id, stream_id};

pub const OK: &[u8] = b"OK\r\n";
/// What follows the last packet of a transfer that has an end.
pub const END: &[u8] = b"END";

/// A connection speaks version 3 until it asks for 4.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Version {
    #[default]
    V3,
    V4,
}

/// Why a command is not accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// One of version 4's error codes.
    pub code: &'static str,
    pub message: String,
}

impl Refusal {
    pub fn new(code: &'static str, message: impl Into<String>) -> Self {
        Self { code, message: message.into().replace(char::is_control, " ") }
    }

    pub fn arguments(message: impl Into<String>) -> Self {
        Self::new("ARGUMENTS", message)
    }

    /// Clients of version 3 take anything after the word for a broken reply.
    pub fn encode(&self, version: Version) -> Vec<u8> {
        match version {
            Version::V3 => b"ERROR\r\n".into(),
            Version::V4 => format!("ERROR {} {}\r\n", self.code, self.message).into(),
        }
    }
}

#[cfg(test)]
mod tests;
