//! Reading a framed reply.

use super::{Client, Connection};
use crate::model::{Error, IoContext, Packet, Result};
use crate::wire::Reply;

/// The frames of one reply, without the last. At the last, the connection goes back to the client.
#[derive(Debug)]
pub(super) struct Replies<'a> {
    client: &'a mut Client,
    connection: Option<Connection>,
}

impl<'a> Replies<'a> {
    pub fn new(client: &'a mut Client, connection: Connection) -> Self {
        Self { client, connection: Some(connection) }
    }
}

impl Iterator for Replies<'_> {
    type Item = Result<Reply>;

    fn next(&mut self) -> Option<Self::Item> {
        let frame = self.connection.as_mut()?.read_frame().during("read", &self.client.name);
        match &frame {
            Ok(frame) if frame.is_last() => self.client.connection = self.connection.take(),
            Ok(_) => {}
            Err(_) => self.connection = None,
        }
        match frame {
            Ok(Reply::End) => None,
            Ok(Reply::Error(error)) => Some(Err(error)),
            other => Some(other),
        }
    }
}

/// The packets that [`Client::query`] finds. An error ends them, and dropping them early is fine.
#[derive(Debug)]
pub struct Query<'a>(pub(super) Replies<'a>);

impl Iterator for Query<'_> {
    type Item = Result<Packet>;

    fn next(&mut self) -> Option<Self::Item> {
        let reply = self.0.next()?;
        Some(reply.and_then(|reply| if let Reply::Packet(packet) = reply { Ok(packet) } else { unexpected_frame() }))
    }
}

pub(super) fn unexpected_frame<T>() -> Result<T> {
    Err(Error::internal("the server's reply does not fit the request"))
}
