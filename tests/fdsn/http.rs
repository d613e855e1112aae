//! A small HTTP/1.1 client that hides nothing of the connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

pub struct Http(pub BufReader<TcpStream>);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    headers: Vec<String>,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body of a success, which is empty just if the status is 204.
    #[track_caller]
    pub fn data(self) -> Vec<u8> {
        assert_eq!(self.status, if self.body.is_empty() { 204 } else { 200 }, "{}", self.text());
        self.body
    }
}

impl Http {
    pub fn connect(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Self(BufReader::new(socket))
    }

    pub fn send(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    pub fn ask(&mut self, target: &str) {
        self.send(&format!("GET {target} HTTP/1.1\r\nHost: archive.localhost\r\n\r\n"));
    }

    pub fn get(&mut self, target: &str) -> Reply {
        self.ask(target);
        self.reply().unwrap()
    }

    pub fn post(&mut self, target: &str, body: &str) -> Reply {
        self.send(&format!(
            "POST {target} HTTP/1.1\r\nHost: archive.localhost\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        ));
        self.reply().unwrap()
    }

    pub fn reply(&mut self) -> io::Result<Reply> {
        let head = self.head()?;
        self.rest(head)
    }

    pub fn head(&mut self) -> io::Result<Reply> {
        let status = self.line()?.split(' ').nth(1).unwrap().parse().unwrap();
        let lines = std::iter::repeat_with(|| self.line());
        let headers = lines.take_while(|line| !line.as_ref().is_ok_and(String::is_empty)).collect::<io::Result<_>>()?;
        Ok(Reply { status, headers, body: Vec::new() })
    }

    pub fn rest(&mut self, mut reply: Reply) -> io::Result<Reply> {
        if reply.header("transfer-encoding").is_none() {
            reply.body = self.bytes(reply.header("content-length").map_or(0, |length| length.parse().unwrap()))?;
            return Ok(reply);
        }
        loop {
            let length = usize::from_str_radix(&self.line()?, 16).unwrap();
            reply.body.extend(self.bytes(length)?);
            self.line()?;
            if length == 0 {
                return Ok(reply);
            }
        }
    }

    fn bytes(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).map(|()| bytes)
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        line.strip_suffix("\r\n").map(str::to_owned).ok_or_else(|| io::ErrorKind::UnexpectedEof.into())
    }
}
