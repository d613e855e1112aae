//! `/get`: a small blob is sent by the thread that read the request, a large one as a long reply.

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::body::Body;
use axum::extract::{Extension, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use super::range::ByteRange;
use super::request::Get;
use super::stats::{Action, Work};
use super::{LARGE_READS, Service, media};
use crate::archive::{Archive, Spool};
use crate::model::{Error, Result, Table};
use crate::server::access::{Right, Rights};
use crate::server::limits::budget::{Purpose, Share};
use crate::server::limits::work_limit::WorkLimit;
use crate::server::protocols::http::{BodyWriter, Caller, PIECE_BYTES, Progress, denied, leased};
use crate::server::volumes::Fetched;

/// The largest read that does not queue among the long replies.
const QUICK_BYTES: usize = 256 << 10;
/// For a key that is unknown or deleted, and for a wrong cookie: without the cookie nobody learns which.
const NO_BLOB: &str = "needle not exist\n";
const NO_VOLUME: &str = "volume not exist\n";

pub(super) async fn handle(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Arc<Caller>>,
    Extension(rights): Extension<Rights>,
    request: Request,
) -> Response {
    let (head, _) = request.into_parts();
    // No validator is ever sent, so none that a client has can match.
    let range = head.headers.get(header::RANGE).filter(|_| !head.headers.contains_key(header::IF_RANGE));
    let query = head.uri.query().unwrap_or_default();
    let mut response = match Get::parse(query, range.and_then(|range| range.to_str().ok())) {
        Ok(get) if let Err(error) = rights.check(Right::Read, Table::Blobs(get.vid)) => {
            caller.log(&error);
            denied(&rights, format!("{error}\n"))
        }
        Ok(get) => answer(service, &caller, get, head.method != Method::HEAD).await.unwrap_or_else(|error| {
            caller.log(&error);
            (StatusCode::INTERNAL_SERVER_ERROR, "the blob cannot be read; the server's log says why\n").into_response()
        }),
        Err(refusal) => {
            refusal.cause.iter().for_each(|cause| caller.log(cause));
            (StatusCode::BAD_REQUEST, refusal.cause.map(|cause| format!("{cause}\n")).unwrap_or_default())
                .into_response()
        }
    };
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
    response
}

async fn answer(service: Arc<Service>, caller: &Arc<Caller>, get: Get, with_body: bool) -> Result<Response> {
    let read = Read { get, with_body, began: Instant::now() };
    if let Some((head, part)) = service.shared.try_briefly(|| read.fetch(&service, QUICK_BYTES)).transpose()?.flatten()
    {
        let mut lease = caller.memory.lease(Purpose::Optional);
        if lease.resize(part.len()) {
            read.note(&service, &head);
            return Ok(head.into_response(leased(part, lease).into()));
        }
    }
    let head = Arc::new(OnceLock::new());
    let (reader, told, memory) = (Arc::clone(&service), Arc::clone(&head), caller.memory.clone());
    let open = move || Download {
        service: Arc::clone(&reader),
        memory: memory.clone(),
        read,
        head: Arc::clone(&told),
        rest: None,
    };
    let body = caller.reply(false, open).await?;
    let head = head.get().cloned().ok_or_else(|| Error::internal("the request was not finished"))?;
    read.note(&service, &head);
    Ok(head.into_response(body.unwrap_or_default()))
}

#[derive(Clone, Copy)]
struct Read {
    get: Get,
    with_body: bool,
    began: Instant,
}

impl Read {
    /// The head and the body of the reply, or `None` if that takes reading over `most_bytes`.
    fn fetch(&self, service: &Service, most_bytes: usize) -> Result<Option<(Head, Bytes)>> {
        let Get { vid, key, cookie, range } = self.get;
        let bare = |head| Ok(Some((head, Bytes::new())));
        let (data, read_bytes) = match service.volumes.fetch(vid, key, cookie, most_bytes)? {
            Fetched::Blob { data, read_bytes } => (data, read_bytes),
            Fetched::TooLarge => return Ok(None),
            Fetched::NoBlob => return bare(Head::NotFound(NO_BLOB)),
            Fetched::NoVolume => return bare(Head::NotFound(NO_VOLUME)),
        };
        let len = data.len();
        let Some(selected) = range.within(len) else { return bare(Head::Unsatisfiable { len }) };
        let part = data.slice(if self.with_body { selected.clone() } else { 0..0 });
        // A slice keeps all that was read in memory.
        let part = if part.len() + 256 < read_bytes { Bytes::copy_from_slice(&part) } else { part };
        let partial = (range != ByteRange::Whole).then_some(selected);
        Ok(Some((Head::Found { content_type: media::content_type(&data), len, partial }, part)))
    }

    fn note(&self, service: &Service, head: &Head) {
        if let Head::Found { len, .. } = *head {
            service.stats.note(Work {
                vid: self.get.vid,
                action: Action::Get,
                count: 1,
                bytes: len,
                began: self.began,
            });
        }
    }
}

#[derive(Clone)]
enum Head {
    Found { content_type: &'static str, len: usize, partial: Option<Range<usize>> },
    Unsatisfiable { len: usize },
    NotFound(&'static str),
}

impl Head {
    fn into_response(self, body: Body) -> Response {
        match self {
            Self::NotFound(message) => (StatusCode::NOT_FOUND, message).into_response(),
            Self::Unsatisfiable { len } => {
                let headers = [(header::CONTENT_RANGE, format!("bytes */{len}"))];
                (StatusCode::RANGE_NOT_SATISFIABLE, headers, "the range is malformed, or beyond the end\n")
                    .into_response()
            }
            Self::Found { content_type, len, partial } => {
                let mut response = Response::new(body);
                let headers = response.headers_mut();
                headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
                headers.insert(header::CONTENT_LENGTH, partial.as_ref().map_or(len, Range::len).into());
                headers.insert(header::ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
                let Some(Range { start, end }) = partial else { return response };
                let headers = [(header::CONTENT_RANGE, format!("bytes {start}-{}/{len}", end - 1))];
                (StatusCode::PARTIAL_CONTENT, headers, response).into_response()
            }
        }
    }
}

/// Reads a blob once, whole, since that is how it is checked. Then it hands it out in pieces.
struct Download {
    service: Arc<Service>,
    memory: Share,
    read: Read,
    /// Set by the first step.
    head: Arc<OnceLock<Head>>,
    rest: Option<Rest>,
}

/// What a client has yet to take. When slow ones hold all the memory, it waits in a scratch file.
enum Rest {
    Held(Bytes),
    Spooled { spool: Spool, offset: u64 },
}

impl Download {
    fn begin(&self, archive: &Archive) -> Result<Rest> {
        let turns = &self.service.large_reads;
        let own = || turns.get(self.read.get.key as usize % LARGE_READS).map(|turn| turn.lock());
        let _turn = turns.iter().find_map(|turn| turn.try_lock()).or_else(own);
        let fetched = self.read.fetch(&self.service, usize::MAX)?;
        let (head, part) = fetched.ok_or_else(|| Error::internal("the blob is too large to read"))?;
        self.head.get_or_init(|| head);
        let mut lease = self.memory.lease(Purpose::Optional);
        if part.len() <= PIECE_BYTES || lease.resize(part.len()) {
            return Ok(Rest::Held(leased(part, lease)));
        }
        let mut spool = archive.spool()?;
        spool.append(&part).map(|()| Rest::Spooled { spool, offset: 0 })
    }
}

impl BodyWriter for Download {
    fn step(&mut self, archive: &Archive, _: &WorkLimit, piece: &mut Vec<u8>) -> Result<Progress> {
        let mut rest = self.rest.take().map_or_else(|| self.begin(archive), Ok)?;
        let is_done = match &mut rest {
            Rest::Held(bytes) => {
                piece.extend_from_slice(&bytes.split_to(bytes.len().min(PIECE_BYTES)));
                bytes.is_empty()
            }
            Rest::Spooled { spool, offset } => {
                let (filled, len) = (piece.len(), PIECE_BYTES.min((spool.len() - *offset) as usize));
                piece.resize(filled + len, 0);
                spool.read(*offset, piece.get_mut(filled..).unwrap_or_default())?;
                *offset += len as u64;
                *offset == spool.len()
            }
        };
        self.rest = (!is_done).then_some(rest);
        Ok(if is_done { Progress::Done } else { Progress::More })
    }
}
