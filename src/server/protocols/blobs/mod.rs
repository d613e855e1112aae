//! The blob protocol, with the HTTP interface of a bfs store. `docs/blobs.md` says what it takes and gives.

mod body;
mod calls;
mod get;
mod info;
mod media;
mod range;
#[doc(hidden)]
pub mod request;
#[doc(hidden)]
mod ret;
mod stats;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Extension, Request, State};
use axum::routing::{get, post};
use parking_lot::Mutex;
use tokio::sync::oneshot;

use self::calls::Call;
use self::ret::Refusal;
use self::stats::Stats;
use crate::model::Error;
use crate::server::limits::slots::Slots;
use crate::server::shared::Shared;
use crate::server::volumes::Volumes;

/// Uploads that are parsed and stored on the blocking pool take a slot for each [`calls::SLOT_BYTES`].
const UPLOAD_SLOTS: u32 = 64;
/// How many large blobs may be in memory without a share of the budget, just after they were read.
const LARGE_READS: usize = 4;
/// What a free volume is called, in `/info` and for the rules of access.
const FREE_VID: i32 = -1;

struct Service {
    shared: Arc<Shared>,
    volumes: Volumes,
    stats: Stats,
    uploads: Slots,
    /// For adding and attaching volumes.
    changes: Slots,
    compactions: Slots,
    large_reads: [Mutex<()>; LARGE_READS],
}

pub(crate) fn routes(shared: Arc<Shared>, volumes: Volumes) -> Router {
    let (uploads, changes, compactions) = (Slots::new(UPLOAD_SLOTS), Slots::new(1), Slots::new(1));
    let (stats, large_reads) = (Stats::default(), Default::default());
    let service = Arc::new(Service { shared, volumes, stats, uploads, changes, compactions, large_reads });
    let mut router = Router::new().route("/get", get(get::handle)).route("/info", get(info::handle));
    for (path, call) in Call::ALL {
        let handler = move |State(service), Extension(caller), Extension(rights), request: Request| {
            calls::handle(call, service, caller, rights, request)
        };
        router = router.route(path, post(handler));
    }
    router.with_state(service)
}

impl Service {
    /// Runs `work` on the blocking pool once it has `count` of `slots`. It keeps them to its end, though the client leave.
    async fn in_turn<T: Send + 'static>(
        self: &Arc<Self>,
        slots: fn(&Self) -> &Slots,
        count: u32,
        work: impl FnOnce(&Self) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (service, (mut tell, told)) = (Arc::clone(self), oneshot::channel());
        tokio::spawn(async move {
            let _slot = tokio::select! {
                slot = slots(&service).take(count) => slot,
                () = tell.closed() => return,
            };
            let worker = Arc::clone(&service);
            drop(tell.send(service.shared.blocking(move |_| Ok(work(&worker))).await));
        });
        told.await.map_err(|_| Error::internal("the request was not finished"))??
    }
}
