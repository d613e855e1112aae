//! The codes in the `ret` of a reply, which are those of bfs.

use crate::model::Error;
use crate::server::volumes::VolumeError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ret {
    Success = 1,
    VolumeFull = 3003,
    NoKey = 5001,
    AlreadyDeleted = 5010,
    TooLarge = 5011,
    NoFreeVolume = 7001,
    VolumeExists = 8000,
    NoVolume = 8001,
    Parameter = 65534,
    Internal = 65535,
}

/// Why a call did nothing.
#[derive(Clone, Debug)]
pub struct Refusal {
    pub ret: Ret,
    /// For the log, where the code does not say it all.
    pub cause: Option<Error>,
}

impl Refusal {
    pub fn new(ret: Ret, problem: impl Into<String>) -> Self {
        let kind = if ret == Ret::TooLarge { Error::TooLarge } else { Error::Invalid };
        Self { ret, cause: Some(kind(problem.into())) }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let ret = match error {
            Error::Invalid(_) => Ret::Parameter,
            Error::TooLarge(_) => Ret::TooLarge,
            _ => Ret::Internal,
        };
        Self { ret, cause: Some(error) }
    }
}

impl From<VolumeError> for Refusal {
    fn from(error: VolumeError) -> Self {
        let ret = match error {
            VolumeError::Full => Ret::VolumeFull,
            VolumeError::NoKey => Ret::NoKey,
            VolumeError::AlreadyDeleted => Ret::AlreadyDeleted,
            VolumeError::NoFreeVolume => Ret::NoFreeVolume,
            VolumeError::Exists => Ret::VolumeExists,
            VolumeError::NoVolume => Ret::NoVolume,
            VolumeError::Failed(error) => return error.into(),
        };
        Self { ret, cause: None }
    }
}
