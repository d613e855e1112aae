//! A socket to a server, and reading replies from it.

use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use rustls::{ClientConnection, StreamOwned};

use crate::model::{HungUp, Malformed};
use crate::wire::{FAILED, FrameHead, Header, Reply, Verb, Verifier, control, first_that_works};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const BUFFER_BYTES: usize = 64 << 10;

/// Where a server is.
#[derive(Clone, Debug)]
pub(super) enum Address {
    /// The addresses of one host, to be tried in turn.
    Network(Vec<SocketAddr>, Option<Verifier>),
    /// The directory of the archive that it holds.
    Control(PathBuf),
}

trait Socket: Read + Write + Send + Sync + std::fmt::Debug {}
impl Socket for TcpStream {}
impl Socket for UnixStream {}
impl Socket for StreamOwned<ClientConnection, TcpStream> {}

#[derive(Debug)]
pub(super) struct Connection(BufReader<Box<dyn Socket>>);

impl Connection {
    /// `timeout` bounds each wait on the network. The control socket's requests may take hours, and have none.
    pub fn open(address: &Address, timeout: Option<Duration>) -> io::Result<Self> {
        let socket: Box<dyn Socket> = match address {
            Address::Control(directory) => Box::new(control::connect(directory)?),
            Address::Network(addresses, verifier) => {
                let connect = |address| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT);
                let socket = first_that_works(addresses.iter().copied(), connect)?;
                socket.set_nodelay(true)?;
                socket.set_read_timeout(timeout)?;
                socket.set_write_timeout(timeout)?;
                match verifier.clone() {
                    Some(Verifier { config, name }) => {
                        let mut stream =
                            StreamOwned::new(ClientConnection::new(config, name).map_err(io::Error::other)?, socket);
                        // The handshake happens here, so that a bad certificate is an error of connecting.
                        stream.flush().map_err(reworded)?;
                        Box::new(stream)
                    }
                    None => Box::new(socket),
                }
            }
        };
        Ok(Self(BufReader::with_capacity(BUFFER_BYTES, socket)))
    }

    pub fn send(&mut self, header: &Header, body: &[u8]) -> io::Result<()> {
        // A small request leaves in one segment, and a large one is not copied.
        let (front, back) = body.split_at(body.len().min(BUFFER_BYTES));
        let socket = self.0.get_mut();
        socket
            .write_all(&[header.as_bytes(), front].concat())
            .and_then(|()| socket.write_all(back))
            .and_then(|()| socket.flush())
            .map_err(reworded)
    }

    /// Asks for errors with their kinds. An older server lacks the request, and the connection goes on without them.
    pub fn ask_for_error_kinds(&mut self) -> io::Result<()> {
        self.send(&Header::new(Verb::ErrorKinds, None, 0, [0, 0]), &[])?;
        match self.read_u32()? {
            FAILED => Ok(()),
            // The rest of the END frame is its length.
            _ => self.read_u32().map(drop),
        }
    }

    pub fn read_u32(&mut self) -> io::Result<u32> {
        let mut bytes = [0; 4];
        self.0.read_exact(&mut bytes).map_err(reworded)?;
        Ok(u32::from_le_bytes(bytes))
    }

    /// Memory grows with what arrives, whatever `count` says.
    pub fn read_bytes(&mut self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count.min(1 << 20) as usize);
        if (self.0.by_ref().take(count).read_to_end(&mut bytes).map_err(reworded)? as u64) < count {
            return Err(reworded(io::ErrorKind::UnexpectedEof.into()));
        }
        Ok(bytes)
    }

    pub fn read_frame(&mut self) -> io::Result<Reply> {
        let invalid = |problem: Malformed| io::Error::new(io::ErrorKind::InvalidData, problem);
        let kind = self.read_u32()?;
        let length = self.read_u32().map_err(|cause| match kind {
            FAILED => {
                io::Error::new(cause.kind(), HungUp("the server has too many connections, or lacks this request type"))
            }
            _ => cause,
        })?;
        let head = FrameHead::new(kind, length).map_err(invalid)?;
        Reply::decode(head.kind, &self.read_bytes(head.payload_bytes as u64)?).map_err(invalid)
    }
}

/// The system's words for these two would puzzle a user.
fn reworded(error: io::Error) -> io::Error {
    match error.kind() {
        io::ErrorKind::WouldBlock => io::Error::new(io::ErrorKind::TimedOut, "the server does not answer in time"),
        io::ErrorKind::UnexpectedEof => io::Error::new(error.kind(), HungUp("the server has closed the connection")),
        _ => error,
    }
}
