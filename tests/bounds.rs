//! The memory and the work that one request or connection can cause are bounded, and others do not pay for them.

#![cfg(feature = "cli")]
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod common;

mod bounds {
    mod leaving;
    mod overlap;
    mod shares;
    mod stage;
    mod threads;
}
