//! The client of a request, as a handler sees it.

use std::future::poll_fn;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use tokio::sync::Notify;

use crate::model::Error;
use crate::server::access::{Rights, Visitor};
use crate::server::limits::budget::{Lease, Purpose, Share};
use crate::server::limits::slots::Slot;
use crate::server::net::entrance::{Entrance, Protocol};
use crate::server::net::link::in_time;
use crate::server::shared::Shared;

/// One connection. A handler gets it as an `Extension<Arc<Caller>>`.
pub(crate) struct Caller {
    pub address: SocketAddr,
    pub shared: Arc<Shared>,
    pub has_tls: bool,
    pub memory: Share,
    pub(super) protocol: Protocol,
    pub(super) visitor: Visitor,
    /// Those of a request without a login.
    pub(super) anonymous: Rights,
    /// Resets the connection, which is the only way to tell of a failure once a reply has begun.
    pub(super) abort: Notify,
}

/// Why the body of a request was not read.
#[derive(Clone, Copy, Debug)]
pub(crate) enum BodyProblem {
    TooLarge,
    NoMemory,
    /// It stalled, was cut short, or is no valid HTTP.
    Incomplete,
}

impl Caller {
    pub(super) fn new(address: SocketAddr, entrance: &Entrance, shared: Arc<Shared>) -> Arc<Self> {
        let (visitor, has_tls) = (entrance.visitor(address), entrance.tls.is_some());
        let anonymous = shared.access.rights(visitor);
        Arc::new(Self {
            address,
            memory: shared.memory.share(),
            shared,
            has_tls,
            protocol: entrance.protocol,
            visitor,
            anonymous,
            abort: Notify::new(),
        })
    }

    pub fn log(&self, error: &Error) {
        self.shared.log_failure(self.address, error);
    }

    /// A whole body of up to `most_bytes`. It counts against the shared memory until it is dropped.
    pub async fn read_body(&self, mut body: Body, most_bytes: usize) -> Result<Bytes, BodyProblem> {
        if body.size_hint().lower() > most_bytes as u64 {
            return Err(BodyProblem::TooLarge);
        }
        let (mut bytes, mut lease) = (Vec::new(), self.memory.lease(Purpose::Essential));
        while let Some(data) = self.read_piece(&mut body, None).await? {
            if bytes.len() + data.len() > most_bytes {
                return Err(BodyProblem::TooLarge);
            }
            bytes.extend_from_slice(&data);
            if !lease.resize(bytes.capacity()) {
                return Err(BodyProblem::NoMemory);
            }
        }
        Ok(leased(bytes, lease))
    }

    /// What arrives next of a body, or `None` at its end. A client that holds `slot` may not keep others waiting.
    pub async fn read_piece(&self, body: &mut Body, slot: Option<&Slot<'_>>) -> Result<Option<Bytes>, BodyProblem> {
        let frame = poll_fn(|context| Pin::new(&mut *body).poll_frame(context).map(Ok));
        match in_time(frame, self.shared.limits.stall_timeout(), slot, "the request stalled").await {
            Ok(Some(Ok(frame))) => Ok(Some(frame.into_data().unwrap_or_default())),
            Ok(None) => Ok(None),
            Ok(Some(Err(_))) | Err(_) => Err(BodyProblem::Incomplete),
        }
    }
}

/// Bytes that keep their `lease` for as long as anyone holds them.
pub(crate) fn leased(bytes: impl AsRef<[u8]> + Send + 'static, lease: Lease) -> Bytes {
    struct Leased<B> {
        bytes: B,
        _lease: Lease,
    }

    impl<B: AsRef<[u8]>> AsRef<[u8]> for Leased<B> {
        fn as_ref(&self) -> &[u8] {
            self.bytes.as_ref()
        }
    }

    Bytes::from_owner(Leased { bytes, _lease: lease })
}
