//! The FDSN web services dataselect and availability. `docs/fdsn.md` says what they take and give.

mod availability;
mod dataselect;
mod describe;
mod refusal;
#[doc(hidden)]
pub mod request;
mod segments;
mod selected;

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Extension, Request};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use self::availability::Listing;
use self::dataselect::Records;
use self::describe::Service;
use self::refusal::Refusal;
use self::request::{Availability, Dataselect, Detail, NoData};
use super::http::Caller;
use crate::model::Time;
use crate::server::access::Rights;

const MAX_BODY_BYTES: usize = 1 << 20;
/// Parsing a larger body would hold up the other connections of a thread.
const MAX_INLINE_BYTES: usize = 16 << 10;
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

/// A resource that takes a selection.
#[derive(Clone, Copy)]
enum Endpoint {
    Dataselect,
    Availability(Detail),
}

/// What is not here answers 404, from which clients learn that there is no station or event service.
pub(crate) fn routes() -> Router {
    let mut router = Router::new();
    for service in [&describe::DATASELECT, &describe::AVAILABILITY] {
        let path = service.path();
        let wadl = async |Extension(caller): Extension<Arc<Caller>>, headers: HeaderMap| {
            ([(header::CONTENT_TYPE, "application/xml")], service.wadl(&describe::origin(&caller, &headers)))
        };
        router = router
            .route(&path, get(async || service.usage()))
            .route(&format!("{path}version"), get(async || service.version))
            .route(&format!("{path}application.wadl"), get(wadl));
        for resource in service.resources {
            for (suffix, needs_login) in [("", false), (describe::WITH_LOGIN, true)] {
                let handler = move |Extension(caller): Extension<Arc<Caller>>, Extension(rights), request| async move {
                    match needs_login.then(|| caller.require_login(&rights)).flatten() {
                        Some(challenge) => challenge,
                        None => handle(service, resource.endpoint, caller, rights, request).await,
                    }
                };
                router = router.route(&format!("{path}{}{suffix}", resource.name), get(handler).post(handler));
            }
        }
    }
    router
}

async fn handle(
    service: &Service,
    endpoint: Endpoint,
    caller: Arc<Caller>,
    rights: Rights,
    request: Request,
) -> Response {
    let (submitted, (head, body)) = (Time::now(), request.into_parts());
    let query = head.uri.query().unwrap_or_default();
    let body = (head.method == Method::POST).then_some(body);
    answer(endpoint, &caller, rights, query, body).await.unwrap_or_else(|refusal| {
        refusal.log(&caller);
        refusal.into_response(service, &caller, &head, submitted)
    })
}

async fn answer(
    endpoint: Endpoint,
    caller: &Arc<Caller>,
    rights: Rights,
    query: &str,
    body: Option<Body>,
) -> Result<Response, Refusal> {
    let body = match body {
        Some(body) => Some(caller.read_body(body, MAX_BODY_BYTES).await?),
        None => None,
    };
    let (shared, is_large) = (&caller.shared, body.as_ref().is_some_and(|body| body.len() > MAX_INLINE_BYTES));
    let (reply, content_type, no_data) = match endpoint {
        Endpoint::Dataselect => {
            let request = Arc::new(shared.briefly_if(is_large, || Dataselect::parse(query, body.as_deref())).await?);
            let quick = selected::is_quick(&caller.shared.archive, &request.common.selections);
            let (content_type, no_data) = (request.format.content_type(), request.common.no_data);
            (
                caller.reply(quick, move || Records::new(Arc::clone(&request), rights.clone())).await?,
                content_type,
                no_data,
            )
        }
        Endpoint::Availability(detail) => {
            let request =
                Arc::new(shared.briefly_if(is_large, || Availability::parse(detail, query, body.as_deref())).await?);
            let (content_type, no_data) = (request.format.content_type(), request.common.no_data);
            (
                caller.reply(false, move || Listing::new(Arc::clone(&request), rights.clone())).await?,
                content_type,
                no_data,
            )
        }
    };
    match (reply, no_data) {
        (Some(reply), _) => Ok(([(header::CONTENT_TYPE, content_type)], reply).into_response()),
        (None, NoData::NoContent) => Ok(StatusCode::NO_CONTENT.into_response()),
        (None, NoData::NotFound) => Err(Refusal::new(StatusCode::NOT_FOUND, "no data matches the request")),
    }
}
