//! The POST endpoints. Each that is allowed answers 200 with its outcome in `ret`, and 1 only when its work is done.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use super::body::Received;
use super::request::{Form, MAX_FIELDS_BYTES, MAX_FILE_BYTES, Upload};
use super::ret::{Refusal, Ret};
use super::stats::{Action, Work};
use super::{FREE_VID, Service};
use crate::archive::Batch;
use crate::model::{Error, Table};
use crate::server::access::{Right, Rights};
use crate::server::protocols::http::{Caller, denied};

pub(super) const JSON: &str = "application/json;charset=utf-8";
pub(super) const SLOT_BYTES: usize = 1 << 20;
/// All the files of `/uploads` are one write to the journal.
const MAX_UPLOADS_BYTES: usize = 32 << 20;
/// Up to here an upload is parsed by the thread that read it.
const MAX_INLINE_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Call {
    Upload,
    Uploads,
    Delete,
    AddFreeVolume,
    AddVolume,
    CompactVolume,
    BulkVolume,
}

impl Call {
    pub const ALL: [(&str, Self); 7] = [
        ("/upload", Self::Upload),
        ("/uploads", Self::Uploads),
        ("/del", Self::Delete),
        ("/add_free_volume", Self::AddFreeVolume),
        ("/add_volume", Self::AddVolume),
        ("/compact_volume", Self::CompactVolume),
        ("/bulk_volume", Self::BulkVolume),
    ];
}

pub(super) async fn handle(
    call: Call,
    service: Arc<Service>,
    caller: Arc<Caller>,
    rights: Rights,
    request: Request,
) -> Response {
    let mut added = 0;
    let outcome = async {
        let right =
            if matches!(call, Call::Upload | Call::Uploads | Call::Delete) { Right::Write } else { Right::Admin };
        rights.check_any(right)?;
        let permitted_form = async |request| -> Result<Form, Refusal> {
            let form = read_form(&caller, request).await?;
            let vid = if call == Call::AddFreeVolume { FREE_VID } else { form.number("vid")? };
            rights.check(right, Table::Blobs(vid))?;
            Ok(form)
        };
        match call {
            Call::Upload => {
                upload(&service, &caller, rights.clone(), request, MAX_FILE_BYTES + MAX_FIELDS_BYTES, Upload::single)
                    .await
            }
            Call::Uploads => {
                upload(&service, &caller, rights.clone(), request, MAX_UPLOADS_BYTES, Upload::several).await
            }
            Call::Delete => delete(&service, permitted_form(request).await?).await,
            Call::AddFreeVolume => add_free(&service, permitted_form(request).await?).await.map(|count| added = count),
            Call::AddVolume => add(&service, permitted_form(request).await?).await,
            Call::CompactVolume => compact(&service, permitted_form(request).await?).await,
            Call::BulkVolume => attach(&service, permitted_form(request).await?).await,
        }
    };
    let refusal = outcome.await.err();
    refusal.iter().flat_map(|refusal| &refusal.cause).for_each(|cause| caller.log(cause));
    let is_denied = matches!(refusal, Some(Refusal { cause: Some(Error::Denied(_) | Error::LacksRight(_)), .. }));
    let ret = refusal.map_or(Ret::Success, |refusal| refusal.ret) as u16;
    let body = match call {
        Call::AddFreeVolume => format!(r#"{{"ret":{ret},"succeed":{added}}}"#),
        _ => format!(r#"{{"ret":{ret}}}"#),
    };
    let response = ([(CONTENT_TYPE, JSON)], body);
    if is_denied { denied(&rights, response) } else { response.into_response() }
}

async fn read_form(caller: &Caller, request: Request) -> Result<Form, Refusal> {
    let (head, body) = request.into_parts();
    parse_form(&head, caller.read_body(body, MAX_FIELDS_BYTES).await?)
}

fn parse_form(head: &Parts, body: Bytes) -> Result<Form, Refusal> {
    let content_type = head.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    Form::parse(head.uri.query().unwrap_or_default(), content_type.unwrap_or_default(), body)
}

async fn upload(
    service: &Arc<Service>,
    caller: &Caller,
    rights: Rights,
    request: Request,
    most_bytes: usize,
    parse: fn(Form) -> Result<Upload, Refusal>,
) -> Result<(), Refusal> {
    let (head, body) = request.into_parts();
    let received = Received::read(caller, body, most_bytes).await?;
    let began = Instant::now();
    let prepare = move |service: &Service, body| -> Result<(Batch, Work), Refusal> {
        let Upload { vid, blobs } = parse(parse_form(&head, body)?)?;
        rights.check(Right::Write, Table::Blobs(vid))?;
        let (count, bytes) = (blobs.len(), blobs.iter().map(|blob| blob.data.len()).sum());
        Ok((service.volumes.prepare_put(vid, blobs)?, Work { vid, action: Action::Write, count, bytes, began }))
    };
    match &received {
        // The body is kept, so that its share of the memory covers the batch.
        Received::Held(body) if body.len() <= MAX_INLINE_BYTES => {
            let (batch, work) = service.shared.briefly(|| prepare(service, body.clone())).await?;
            commit(service, batch, work).await
        }
        _ => {
            let slots = (received.len() / SLOT_BYTES + 1) as u32;
            let store = move |service: &Service| {
                let (batch, work) = prepare(service, received.into_bytes()?)?;
                service.shared.archive.store(batch).stamp?;
                service.stats.note(work);
                Ok(())
            };
            service.in_turn(|service| &service.uploads, slots, store).await
        }
    }
}

async fn delete(service: &Service, form: Form) -> Result<(), Refusal> {
    let (vid, key, began) = (form.number("vid")?, form.number("key")?, Instant::now());
    let batch = service.shared.briefly(|| service.volumes.prepare_delete(vid, key)).await?;
    commit(service, batch, Work { vid, action: Action::Delete, count: 1, bytes: 0, began }).await
}

async fn commit(service: &Service, batch: Batch, work: Work) -> Result<(), Refusal> {
    service.shared.archive.commit(batch).await?;
    service.stats.note(work);
    Ok(())
}

async fn add_free(service: &Arc<Service>, form: Form) -> Result<u32, Refusal> {
    let (count, [blocks, indexes]) = (form.number("n")?, ["bdir", "idir"].map(|name| PathBuf::from(form.text(name))));
    let work = move |service: &Service| Ok(service.volumes.add_free(count, &blocks, &indexes)?);
    service.in_turn(|service| &service.changes, 1, work).await.map(|()| count)
}

async fn add(service: &Arc<Service>, form: Form) -> Result<(), Refusal> {
    let vid = form.number("vid")?;
    service.in_turn(|service| &service.changes, 1, move |service| Ok(service.volumes.add(vid)?)).await
}

async fn compact(service: &Arc<Service>, form: Form) -> Result<(), Refusal> {
    let vid = form.number("vid")?;
    let work = move |service: &Service| {
        let (began, _compacting) = (Instant::now(), service.stats.compacting(vid));
        service.volumes.compact(vid)?;
        service.stats.note(Work { vid, action: Action::Compact, count: 1, bytes: 0, began });
        Ok(())
    };
    service.in_turn(|service| &service.compactions, 1, work).await
}

async fn attach(service: &Arc<Service>, form: Form) -> Result<(), Refusal> {
    let vid = form.number("vid")?;
    let work = move |service: &Service| {
        let path = |name| Some(form.text(name)).filter(|text| !text.is_empty()).map(Path::new);
        let source = path("bfile").ok_or_else(|| Refusal::new(Ret::Parameter, "bfile is missing"))?;
        Ok(service.volumes.attach(vid, source, path("ifile"), path("bdir"))?)
    };
    service.in_turn(|service| &service.changes, 1, work).await
}
