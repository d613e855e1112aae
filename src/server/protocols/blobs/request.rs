//! What a request says, from its query and its body. No I/O.

use std::convert::Infallible;
use std::str::FromStr;

use bytes::Bytes;
use futures_util::{FutureExt, stream};

use super::range::ByteRange;
pub use super::ret::{Refusal, Ret};
use crate::server::volumes::Blob;

pub const MAX_FILE_BYTES: usize = 10 << 20;
pub const MAX_FILES: usize = 1024;
/// Of a body without files, and of all the fields beside the files.
pub const MAX_FIELDS_BYTES: usize = 64 << 10;
/// A key and a cookie for each file, and a few more.
const MAX_PARTS: usize = 3 * MAX_FILES + 16;

/// The parameters of a POST: those of its body, then those of its query.
#[derive(Debug, Default)]
pub struct Form {
    fields: Vec<(String, String)>,
    /// `None` unless the body is multipart.
    files: Option<Vec<Bytes>>,
}

impl Form {
    pub fn parse(query: &str, content_type: &str, body: Bytes) -> Result<Self, Refusal> {
        let mut form = Self::default();
        if let Ok(boundary) = multer::parse_boundary(content_type) {
            // With all of the body at hand, the parser has nothing to wait for.
            let parsed = form.add_parts(body, boundary).now_or_never();
            parsed.unwrap_or_else(|| Err(multer::Error::IncompleteStream.into()))?;
        } else if body.len() <= MAX_FIELDS_BYTES {
            form.fields.extend(form_urlencoded::parse(&body).into_owned());
        } else {
            return Err(Refusal::new(Ret::Internal, "a body of this size must be multipart/form-data"));
        }
        form.fields.extend(form_urlencoded::parse(query.as_bytes()).into_owned());
        Ok(form)
    }

    async fn add_parts(&mut self, body: Bytes, boundary: String) -> Result<(), Refusal> {
        let mut parts = multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary);
        let (files, mut count, mut fields_bytes) = (self.files.insert(Vec::new()), 0, 0);
        while let Some(part) = parts.next_field().await? {
            let (name, is_file) = (part.name().unwrap_or_default().to_owned(), part.file_name().is_some());
            let content = part.bytes().await?;
            count += 1;
            fields_bytes += if is_file { 0 } else { name.len() + content.len() };
            if count > MAX_PARTS || fields_bytes > MAX_FIELDS_BYTES {
                return Err(Refusal::new(Ret::TooLarge, "the form has too many parts, or too much beside its files"));
            } else if !is_file {
                self.fields.push((name, String::from_utf8_lossy(&content).into_owned()));
            } else if name == "file" {
                files.push(content);
            }
        }
        Ok(())
    }

    fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(move |(known, _)| known == name).map(|(_, value)| value.as_str())
    }

    /// Empty if it is missing.
    pub fn text(&self, name: &'static str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    pub fn number<T: FromStr>(&self, name: &'static str) -> Result<T, Refusal> {
        number(name, self.text(name))
    }

    /// From a repeated field, or a list with commas.
    fn numbers<T: FromStr>(&self, name: &'static str) -> Result<Vec<T>, Refusal> {
        self.all(name).flat_map(|list| list.split(',')).map(|text| number(name, text)).collect()
    }
}

fn number<T: FromStr>(name: &str, text: &str) -> Result<T, Refusal> {
    text.parse().map_err(|_| Refusal::new(Ret::Parameter, format!("{name} is missing, or no whole number in range")))
}

impl From<multer::Error> for Refusal {
    fn from(error: multer::Error) -> Self {
        Self::new(
            Ret::Internal,
            format!("the multipart body is malformed: {:.200}", error.to_string().escape_debug().to_string()),
        )
    }
}

/// Blobs for one volume.
#[derive(Debug)]
pub struct Upload {
    pub vid: i32,
    pub blobs: Vec<Blob>,
}

impl Upload {
    /// Of `/upload`.
    pub fn single(form: Form) -> Result<Self, Refusal> {
        let (vid, key, cookie) = (form.number("vid")?, form.number("key")?, form.number("cookie")?);
        match form.files.as_deref() {
            Some([data]) => Ok(Self { vid, blobs: vec![checked(key, cookie, data.clone())?] }),
            Some([_, _, ..]) => Err(Refusal::new(Ret::Parameter, "/upload takes one file; /uploads takes more")),
            _ => Err(no_file()),
        }
    }

    /// Of `/uploads`.
    pub fn several(form: Form) -> Result<Self, Refusal> {
        let (vid, keys, cookies) = (form.number("vid")?, form.numbers("keys")?, form.numbers("cookies")?);
        let files = form.files.ok_or_else(no_file)?;
        if keys.len() != files.len() || cookies.len() != files.len() {
            return Err(Refusal::new(Ret::Parameter, "keys, cookies and files differ in number"));
        }
        if files.len() > MAX_FILES {
            return Err(Refusal::new(Ret::TooLarge, format!("/uploads takes at most {MAX_FILES} files")));
        }
        let blobs = keys.into_iter().zip(cookies).zip(files).map(|((key, cookie), data)| checked(key, cookie, data));
        Ok(Self { vid, blobs: blobs.collect::<Result<_, _>>()? })
    }
}

fn no_file() -> Refusal {
    Refusal::new(Ret::Internal, "there is no multipart part \"file\" with a file name")
}

fn checked(key: i64, cookie: i32, data: Bytes) -> Result<Blob, Refusal> {
    match data.len() {
        0 => Err(Refusal::new(Ret::Internal, format!("the file of key {key} is empty"))),
        1..=MAX_FILE_BYTES => Ok(Blob { key, cookie, data }),
        _ => Err(Refusal::new(Ret::TooLarge, format!("the file of key {key} is over 10 MiB"))),
    }
}

/// Of `/get`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Get {
    pub vid: i32,
    pub key: i64,
    pub cookie: i32,
    pub range: ByteRange,
}

impl Get {
    /// The header's range comes before the query's.
    pub fn parse(query: &str, range_header: Option<&str>) -> Result<Self, Refusal> {
        let (mut vid, mut key, mut cookie, mut range) = (None, None, None, range_header.map(ByteRange::of_header));
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            match &*name {
                "vid" => vid = vid.or(Some(value)),
                "key" => key = key.or(Some(value)),
                "cookie" => cookie = cookie.or(Some(value)),
                "Range" | "range" => range = range.or(Some(ByteRange::of_parameter(&value))),
                _ => {}
            }
        }
        Ok(Self {
            vid: number("vid", &vid.unwrap_or_default())?,
            key: number("key", &key.unwrap_or_default())?,
            cookie: number("cookie", &cookie.unwrap_or_default())?,
            range: range.unwrap_or(ByteRange::Whole),
        })
    }
}
