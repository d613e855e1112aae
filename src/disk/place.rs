//! Somewhere outside the archive that holds whole objects: a folder, or a bucket.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;

use bytes::Bytes;

use super::folder::Folder;
use super::{Disk, S3Options};
use crate::model::{Error, IoContext, Result};

/// How much of an object is in memory at once. S3 wants parts of at least 5 MiB.
const PART_BYTES: u64 = 8 << 20;

/// Gives any range of the object that is being stored.
pub type Content<'a> = &'a dyn Fn(Range<u64>) -> Result<Bytes>;

/// Keys are names joined by slashes. Every call blocks.
pub trait Place: Send + Sync {
    /// Creates or replaces an object. Readers see all of it or none.
    fn put(&self, key: &str, len: u64, content: Content) -> Result<()>;
    /// Makes these objects survive a power cut, whichever run has put them.
    fn secure(&self, keys: &[String]) -> Result<()>;
    /// Exactly this range, which is not empty.
    fn get(&self, key: &str, range: Range<u64>) -> Result<Bytes>;
    /// One version of a whole object, or `None` if there is none.
    fn get_whole(&self, key: &str) -> Result<Option<Bytes>>;
    /// Every object below `folder`, in any order.
    fn list(&self, folder: &str) -> Result<Vec<Object>>;
    /// Deleting an object that is not there succeeds.
    fn delete(&self, key: &str) -> Result<()>;
}

#[derive(Clone, Debug)]
pub struct Object {
    pub key: String,
    pub len: u64,
    /// Changes with the content, if the place can tell.
    pub version: Option<String>,
}

/// The ranges in which an object of `len` bytes is moved.
pub fn parts(len: u64) -> impl Iterator<Item = Range<u64>> {
    (0..len).step_by(PART_BYTES as usize).map(move |start| start..len.min(start + PART_BYTES))
}

/// Where a place is: an absolute path, or `s3://BUCKET/PREFIX`. It never holds credentials.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Address {
    Folder(PathBuf),
    Bucket { bucket: String, prefix: String },
}

impl Address {
    /// Touches neither disk nor network.
    #[cfg_attr(not(feature = "s3"), expect(unused_variables, reason = "only a bucket has options"))]
    pub fn open(&self, disk: &Arc<dyn Disk>, s3: &S3Options) -> Result<Arc<dyn Place>> {
        match self {
            Self::Folder(path) => Ok(Arc::new(Folder::new(disk, path.clone()))),
            #[cfg(feature = "s3")]
            Self::Bucket { bucket, prefix } => {
                Ok(Arc::new(super::bucket::Bucket::new(self.clone(), bucket, prefix, s3)?))
            }
            #[cfg(not(feature = "s3"))]
            Self::Bucket { .. } => Err(Error::Other {
                kind: crate::model::ErrorKind::Unsupported,
                message: format!("{self}: this program cannot reach S3; build riffstore with its Cargo feature \"s3\""),
            }),
        }
    }

    /// What messages call an object.
    pub fn of(&self, key: &str) -> PathBuf {
        Path::new(&self.to_string()).join(key)
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if !text.contains("://") {
            return Ok(Self::Folder(std::path::absolute(text).during("use this place", text)?.components().collect()));
        }
        let is_name = |name: &str| {
            !matches!(name, "" | "." | "..") && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.=".contains(c))
        };
        // The text is not repeated, since a key may have been written into it.
        let names = text.strip_prefix("s3://").map(|names| names.trim_end_matches('/'));
        let names = names.filter(|names| names.split('/').all(is_name)).ok_or_else(|| {
            Error::invalid(
                "a place is a path, or s3://BUCKET/PREFIX of letters, digits and -_.=; \
                 the endpoint and the keys belong under [s3] in the configuration",
            )
        })?;
        let (bucket, prefix) = names.split_once('/').unwrap_or((names, ""));
        Ok(Self::Bucket { bucket: bucket.into(), prefix: prefix.into() })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(path) => path.display().fmt(f),
            Self::Bucket { bucket, prefix } if prefix.is_empty() => write!(f, "s3://{bucket}"),
            Self::Bucket { bucket, prefix } => write!(f, "s3://{bucket}/{prefix}"),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Address> for String {
    fn from(address: Address) -> Self {
        address.to_string()
    }
}

#[cfg(all(test, not(feature = "s3")))]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_names_the_feature_that_it_needs() {
        let disk: Arc<dyn Disk> = Arc::new(crate::disk::RealDisk::default());
        let error = "s3://a/b".parse::<Address>().unwrap().open(&disk, &S3Options::default()).err().unwrap();
        assert_eq!(error.kind(), crate::model::ErrorKind::Unsupported);
        assert!(error.to_string().contains("feature \"s3\""), "{error}");
    }
}
