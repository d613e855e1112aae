//! Who may do what, through every door.

#![cfg(feature = "cli")]
#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod doors;
mod logins;
mod matrix;
mod stage;
