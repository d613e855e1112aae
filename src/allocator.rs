//! Keeps glibc's allocator from holding on to freed memory. It is no part of the library, whose users choose their own.
//!
//! glibc spreads threads over up to eight arenas for each core, and what is freed in one arena serves no other. Large
//! requests run on whichever thread of the blocking pool is free, so in time every arena grows to the size of the
//! largest, and stays so.
//!
//! The threshold from which blocks are mapped is left to glibc. A low one would return more, but large writes would
//! then pay for fresh pages each time.

use std::num::NonZero;

/// One arena for each core keeps threads from waiting for each other. This bounds what a large machine holds on to.
const MOST_ARENAS: usize = 8;

/// To be called before a second thread starts. A limit that the operator has set in the environment stays.
#[expect(unsafe_code, reason = "mallopt has no safe wrapper")]
pub fn limit_arenas() {
    let is_tuned = std::env::var("GLIBC_TUNABLES").is_ok_and(|tunables| tunables.contains("glibc.malloc.arena_max"));
    if is_tuned || std::env::var_os("MALLOC_ARENA_MAX").is_some() {
        return;
    }
    let arenas = std::thread::available_parallelism().map_or(1, NonZero::get).min(MOST_ARENAS);
    // SAFETY: The call takes two integers, and no other thread is in the allocator. If it fails, the default stays.
    unsafe { libc::mallopt(libc::M_ARENA_MAX, arenas as libc::c_int) };
}
