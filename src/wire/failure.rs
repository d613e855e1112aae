//! The payload of an ERROR frame: a class, and a message.

use bytes::{Buf, BufMut};

use crate::model::{Error, ErrorKind, Malformed};

const SERVER_FAILED: u32 = 2;
/// Every client knows the classes up to this one.
const LAST_BASIC: u32 = 3;
const CLASSES: [(u32, ErrorKind); 11] = [
    (1, ErrorKind::Invalid),
    (SERVER_FAILED, ErrorKind::Internal),
    (3, ErrorKind::Denied),
    (4, ErrorKind::TooLarge),
    (5, ErrorKind::Busy),
    (6, ErrorKind::Unavailable),
    (7, ErrorKind::DiskFull),
    (8, ErrorKind::Damaged),
    (9, ErrorKind::Unsupported),
    (10, ErrorKind::Io),
    (11, ErrorKind::WritesStopped),
];

/// Which classes of error a connection gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorClasses {
    /// The first three, which stand for all others.
    Basic,
    /// One for each kind, after an ERROR KINDS request.
    All,
}

pub(super) fn encode(error: &Error, classes: ErrorClasses, out: &mut Vec<u8>) {
    let kind = match error.kind() {
        // The server is stopping, and the client may find it there again.
        ErrorKind::Closed => ErrorKind::Unavailable,
        kind => kind,
    };
    let class = CLASSES.into_iter().find(|(_, known)| *known == kind).map(|(class, _)| class);
    out.put_u32_le(class.filter(|class| classes == ErrorClasses::All || *class <= LAST_BASIC).unwrap_or(SERVER_FAILED));
    out.put_slice(error.to_string().as_bytes());
}

pub(super) fn decode(mut payload: &[u8]) -> Result<Error, Malformed> {
    let class = payload.try_get_u32_le()?;
    let message = String::from_utf8_lossy(payload).into_owned();
    Ok(match CLASSES.into_iter().find(|(known, _)| *known == class).map(|(_, kind)| kind) {
        Some(ErrorKind::Invalid) => Error::Invalid(message),
        Some(ErrorKind::Denied) => Error::Denied(message),
        Some(ErrorKind::TooLarge) => Error::TooLarge(message),
        Some(ErrorKind::Internal) | None => Error::Server(message),
        Some(kind) => Error::Other { kind, message },
    })
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::sync::Arc;

    use super::*;

    #[test]
    fn classes_are_those_of_the_specification_and_the_message_is_untouched() {
        for (error, basic, full, kind) in [
            (Error::invalid("a"), 1_u32, 1_u32, ErrorKind::Invalid),
            (Error::internal("a"), 2, 2, ErrorKind::Internal),
            (Error::Denied("a".into()), 3, 3, ErrorKind::Denied),
            (Error::LacksRight("a".into()), 3, 3, ErrorKind::Denied),
            (Error::TooLarge("a".into()), 2, 4, ErrorKind::TooLarge),
            (Error::busy("a"), 2, 5, ErrorKind::Busy),
            (Error::Closed, 2, 6, ErrorKind::Unavailable),
            (Error::DiskFull { free_bytes: 1, needed_bytes: 2 }, 2, 7, ErrorKind::DiskFull),
            (Malformed::new("a").at("b", 0), 2, 8, ErrorKind::Damaged),
            (Error::NewerFormat { path: "a".into(), version: 9 }, 2, 9, ErrorKind::Unsupported),
            (Error::io("open", "a", io::ErrorKind::NotFound.into()), 2, 10, ErrorKind::Io),
            (Error::WritesStopped(Arc::new(Error::Closed)), 2, 11, ErrorKind::WritesStopped),
        ] {
            let mut payload = Vec::new();
            for (classes, class) in [(ErrorClasses::Basic, basic), (ErrorClasses::All, full)] {
                payload.clear();
                encode(&error, classes, &mut payload);
                assert_eq!(payload, [&class.to_le_bytes(), error.to_string().as_bytes()].concat());
            }
            let decoded = decode(&payload).unwrap();
            assert_eq!((decoded.kind(), decoded.to_string()), (kind, error.to_string()));
        }
    }

    #[test]
    fn a_class_of_a_later_server_is_a_failure_of_the_server() {
        assert!(matches!(decode(b"\x63\0\0\0why"), Ok(Error::Server(message)) if message == "why"));
    }
}
