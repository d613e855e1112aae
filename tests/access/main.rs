//! Who may do what, through every door.

#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod doors;
mod logins;
mod matrix;
mod stage;
