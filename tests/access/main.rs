//! Who may do what, through every protocol.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod logins;
mod matrix;
mod protocols;
mod stage;
