//! A place in an S3 bucket. The client is asynchronous, so it runs on threads of its own, and callers wait.

use std::io;
use std::ops::Range;
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::runtime::Runtime;

use super::S3Options;
use super::place::{Address, Content, Object, Place, parts};
use crate::model::{Error, Result};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// For one request, which carries at most a part or a manifest.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);
const RETRIES: usize = 3;
/// No request is tried again after this long.
const RETRY_TIMEOUT: Duration = Duration::from_secs(15);

static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    // The client logs what the store answers, which may repeat a key.
    let silence = || std::mem::forget(tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::new()));
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).thread_name("s3").on_thread_start(silence).enable_all().build()
});

pub struct Bucket {
    store: AmazonS3,
    address: Address,
    prefix: String,
    options: S3Options,
}

impl Bucket {
    pub fn new(address: Address, bucket: &str, prefix: &str, options: &S3Options) -> Result<Self> {
        let options = options.clone().or_environment();
        let store = client(bucket, &options)
            .map_err(|problem| Error::invalid(format!("{address}: {}", options.scrub(problem))))?;
        let prefix = if prefix.is_empty() { String::new() } else { format!("{prefix}/") };
        Ok(Self { store, address, prefix, options })
    }

    /// Waits for what `request` does with the object `key`.
    fn ask<T: Send + 'static, Request: Future<Output = object_store::Result<T>> + Send + 'static>(
        &self,
        action: &'static str,
        key: &str,
        request: impl FnOnce(AmazonS3, Key) -> Request,
    ) -> Result<T> {
        let failed = |cause| Error::io(action, self.address.of(key), cause);
        let runtime = RUNTIME.as_ref().map_err(|error| failed(io::Error::other(error.to_string())))?;
        let location = Key::parse(format!("{}{key}", self.prefix)).map_err(|error| failed(io::Error::other(error)))?;
        let (request, (sender, receiver)) = (request(self.store.clone(), location), mpsc::sync_channel(1));
        runtime.spawn(async move { drop(sender.send(request.await)) });
        let answer = receiver.recv().map_err(|_| failed(io::Error::other("the request was not finished")))?;
        answer.map_err(|error| failed(self.explain(&error)))
    }

    fn explain(&self, error: &object_store::Error) -> io::Error {
        let mut text = error.to_string();
        let root = std::iter::successors(std::error::Error::source(error), |cause| cause.source()).last();
        if let Some(root) = root.map(ToString::to_string).filter(|root| !text.contains(root)) {
            text = format!("{text}: {root}");
        }
        // object_store hands on the error code of S3, and the status of a failed listing, only inside its message.
        match error {
            object_store::Error::NotFound { .. } if !text.contains("NoSuchBucket") => {
                io::Error::new(io::ErrorKind::NotFound, "there is no such object")
            }
            _ if text.contains("403 Forbidden") || text.contains("401 Unauthorized") => io::Error::new(
                io::ErrorKind::PermissionDenied,
                "the store refuses the keys; check them, their rights and this machine's clock",
            ),
            _ => io::Error::other(self.options.scrub(text)),
        }
    }

    fn put_in_parts(&self, key: &str, len: u64, content: Content) -> Result<()> {
        let upload = self.ask("store", key, |store, key| async move { store.create_multipart(&key).await })?;
        let put_part = |(number, part)| {
            let (bytes, upload) = (content(part)?, upload.clone());
            self.ask(
                "store",
                key,
                |store, key| async move { store.put_part(&key, &upload, number, bytes.into()).await },
            )
        };
        let stored = parts(len).enumerate().map(put_part).collect::<Result<Vec<_>>>().and_then(|parts| {
            let upload = upload.clone();
            self.ask("store", key, |store, key| async move { store.complete_multipart(&key, &upload, parts).await })
        });
        if stored.is_err() {
            // If this fails too, the parts are left to the bucket's life-cycle rule.
            let _ = self.ask("store", key, |store, key| async move { store.abort_multipart(&key, &upload).await });
        }
        stored.map(drop)
    }
}

fn client(bucket: &str, options: &S3Options) -> Result<AmazonS3, String> {
    let mut builder = match (&options.access_key_id, &options.secret_access_key) {
        (Some(id), Some(secret)) => {
            let keys = [Some(id), Some(secret), options.session_token.as_ref()];
            if !keys.iter().flatten().all(|key| key.0.bytes().all(|byte| byte.is_ascii_graphic())) {
                return Err("a key holds a blank, a line break or another character that no key has".into());
            }
            AmazonS3Builder::new().with_access_key_id(&id.0).with_secret_access_key(&secret.0)
        }
        (None, None) if options.metadata_service => AmazonS3Builder::from_env(),
        _ => {
            return Err("there are no keys; give access_key_id and secret_access_key under [s3] in the \
                        configuration, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
                .into());
        }
    };
    if let Some(token) = &options.session_token {
        builder = builder.with_token(&token.0);
    }
    if let Some(region) = &options.region {
        if !region.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
            return Err(format!("{region:?} is not a region"));
        }
        builder = builder.with_region(region);
    }
    let mut transport = ClientOptions::new().with_connect_timeout(CONNECT_TIMEOUT).with_timeout(REQUEST_TIMEOUT);
    if let Some(endpoint) = &options.endpoint {
        let is_plain = |url: &reqwest::Url| matches!(url.scheme(), "http" | "https") && !endpoint.contains(['@', '?']);
        let url = reqwest::Url::parse(endpoint).ok().filter(is_plain);
        let url = url.ok_or("the endpoint must be http://HOST:PORT or https://HOST:PORT, without keys")?;
        (builder, transport) = (builder.with_endpoint(url.as_str()), transport.with_allow_http(url.scheme() == "http"));
    }
    // It fails only if the program has chosen a provider already.
    let _ = super::crypto().install_default();
    let retry = RetryConfig { max_retries: RETRIES, retry_timeout: RETRY_TIMEOUT, ..RetryConfig::default() };
    let builder = builder.with_bucket_name(bucket).with_client_options(transport).with_retry(retry);
    builder.with_disable_bulk_delete(true).build().map_err(|error| error.to_string())
}

fn unless_missing<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.io_kind() == Some(io::ErrorKind::NotFound) => Ok(None),
        other => other.map(Some),
    }
}

impl Place for Bucket {
    fn put(&self, key: &str, len: u64, content: Content) -> Result<()> {
        if parts(len).nth(1).is_some() {
            return self.put_in_parts(key, len, content);
        }
        let bytes = content(0..len)?;
        self.ask("store", key, |store, key| async move { store.put(&key, bytes.into()).await }).map(drop)
    }

    /// A store answers a put only when the object is durable.
    fn secure(&self, _: &[String]) -> Result<()> {
        Ok(())
    }

    fn get(&self, key: &str, range: Range<u64>) -> Result<Bytes> {
        let len = range.end - range.start;
        let bytes = self.ask("read", key, |store, key| async move { store.get_range(&key, range).await })?;
        if bytes.len() as u64 != len {
            return Err(Error::io(
                "read",
                self.address.of(key),
                io::Error::new(io::ErrorKind::InvalidData, "the object is cut short"),
            ));
        }
        Ok(bytes)
    }

    fn get_whole(&self, key: &str) -> Result<Option<Bytes>> {
        unless_missing(self.ask("read", key, |store, key| async move { store.get(&key).await?.bytes().await }))
    }

    fn list(&self, folder: &str) -> Result<Vec<Object>> {
        let listed: Vec<_> =
            self.ask("list", folder, |store, key| async move { store.list(Some(&key)).try_collect().await })?;
        let object = |found: object_store::ObjectMeta| {
            let key = found.location.as_ref().strip_prefix(&self.prefix)?.to_owned();
            Some(Object { key, len: found.size, version: found.e_tag })
        };
        Ok(listed.into_iter().filter_map(object).collect())
    }

    fn delete(&self, key: &str) -> Result<()> {
        unless_missing(self.ask("delete", key, |store, key| async move { store.delete(&key).await })).map(drop)
    }
}
