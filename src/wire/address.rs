//! A host may have several addresses.

use std::io;
use std::net::SocketAddr;

/// Tries the addresses of one host in turn. If all fail, the error is the last one's.
pub(crate) fn first_that_works<T>(
    addresses: impl IntoIterator<Item = SocketAddr>,
    attempt: impl Fn(SocketAddr) -> io::Result<T>,
) -> io::Result<T> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in addresses {
        outcome = outcome.or_else(|_| attempt(address));
    }
    outcome
}
