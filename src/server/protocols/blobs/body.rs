//! The body of an upload: in memory while there is some to share, and otherwise in a scratch file.

use axum::body::{Body, HttpBody};
use bytes::Bytes;

use super::ret::{Refusal, Ret};
use crate::archive::{Archive, Spool};
use crate::model::Result;
use crate::server::limits::budget::Purpose;
use crate::server::protocols::http::{BodyProblem, Caller, leased};

pub(super) enum Received {
    Held(Bytes),
    Spooled(Spool),
}

impl Received {
    pub async fn read(caller: &Caller, mut body: Body, most_bytes: usize) -> Result<Self, Refusal> {
        if body.size_hint().lower() > most_bytes as u64 {
            return Err(BodyProblem::TooLarge.into());
        }
        let (mut bytes, mut lease) = (Vec::new(), caller.memory.lease(Purpose::Optional));
        while let Some(data) = caller.read_piece(&mut body, None).await? {
            let len = bytes.len() + data.len();
            if len > most_bytes {
                return Err(BodyProblem::TooLarge.into());
            }
            if len > bytes.capacity() {
                let expected = body.size_hint().exact().map_or(most_bytes, |rest| len + rest as usize);
                let capacity = (2 * len).min(expected);
                if !lease.resize(capacity) {
                    return Self::spool(caller, [leased(bytes, lease), data], body, most_bytes).await;
                }
                bytes.reserve_exact(capacity - bytes.len());
            }
            bytes.extend_from_slice(&data);
        }
        Ok(Self::Held(leased(bytes, lease)))
    }

    async fn spool(caller: &Caller, begun: [Bytes; 2], mut body: Body, most_bytes: usize) -> Result<Self, Refusal> {
        let shared = &caller.shared;
        let append = |mut spool: Spool, data: Bytes| shared.blocking(move |_| spool.append(&data).map(|()| spool));
        let slot = shared.spools.take(1).await;
        let mut spool = shared.blocking(Archive::spool).await?;
        for data in begun {
            spool = append(spool, data).await?;
        }
        while let Some(data) = caller.read_piece(&mut body, Some(&slot)).await? {
            if spool.len() + data.len() as u64 > most_bytes as u64 {
                return Err(BodyProblem::TooLarge.into());
            }
            spool = append(spool, data).await?;
        }
        Ok(Self::Spooled(spool))
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Held(bytes) => bytes.len(),
            Self::Spooled(spool) => spool.len() as usize,
        }
    }

    /// This may block.
    pub fn into_bytes(self) -> Result<Bytes> {
        match self {
            Self::Held(bytes) => Ok(bytes),
            Self::Spooled(spool) => {
                let mut bytes = vec![0; spool.len() as usize];
                spool.read(0, &mut bytes).map(|()| bytes.into())
            }
        }
    }
}

impl From<BodyProblem> for Refusal {
    fn from(problem: BodyProblem) -> Self {
        match problem {
            BodyProblem::TooLarge => Self::new(Ret::TooLarge, "the request is too large"),
            BodyProblem::NoMemory => Self::new(Ret::Internal, "there is no memory for the request now"),
            BodyProblem::Incomplete => Self::new(Ret::Internal, "the request stalled, or was cut short"),
        }
    }
}
