//! A TCP connection, with or without TLS.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::FutureExt;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, ReadBuf, Ready};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

use super::link::{BOTH_WAYS, Socket};

/// What is written may wait inside it until it is flushed.
pub(crate) enum Transport {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

impl Transport {
    pub fn tls(stream: impl Into<TlsStream<TcpStream>>) -> Self {
        Self::Tls(Box::new(stream.into()))
    }

    /// Waits for input, and shows `look` its first few bytes without consuming them.
    pub async fn peek<T>(&mut self, look: impl FnOnce(&[u8]) -> T) -> io::Result<T> {
        let mut bytes = [0; 32];
        match self {
            Self::Plain(socket) => socket.peek(&mut bytes).await.map(|count| look(bytes.split_at(count).0)),
            Self::Tls(stream) => stream.fill_buf().await.map(look),
        }
    }

    /// Has the runtime of this task watch the socket. Under TLS the first one goes on doing that, at a small cost.
    pub fn moved_here(self) -> io::Result<Self> {
        match self {
            Self::Plain(socket) => TcpStream::from_std(socket.into_std()?).map(Self::Plain),
            tls => Ok(tls),
        }
    }

    fn tcp(&self) -> &TcpStream {
        match self {
            Self::Plain(socket) => socket,
            Self::Tls(stream) => stream.get_ref().0,
        }
    }

    #[inline]
    fn writer(self: Pin<&mut Self>) -> Pin<&mut (dyn AsyncWrite + Unpin)> {
        match self.get_mut() {
            Self::Plain(socket) => Pin::new(socket),
            Self::Tls(stream) => Pin::new(stream),
        }
    }
}

impl Socket for Transport {
    fn reset_on_close(&self) {
        // This fails only if the connection is reset already.
        let _ = self.tcp().set_zero_linger();
    }

    fn readiness(&self) -> Option<io::Result<Ready>> {
        self.tcp().ready(BOTH_WAYS).now_or_never()
    }
}

impl AsyncRead for Transport {
    #[inline]
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        match self.get_mut() {
            Self::Plain(socket) => Pin::new(socket).poll_read(context, buffer),
            // Most clients close without saying so first. Every protocol here notices a request that is cut short.
            Self::Tls(stream) => match Pin::new(stream).poll_read(context, buffer) {
                Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => Poll::Ready(Ok(())),
                other => other,
            },
        }
    }
}

impl AsyncWrite for Transport {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.writer().poll_write(context, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.writer().poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.writer().poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.writer().poll_shutdown(context)
    }
}
