//! Runs the real `riffstore` binary for the tests, on loopback.

#![allow(dead_code, reason = "each test binary uses a part")]
#![allow(clippy::unwrap_used, clippy::panic, clippy::indexing_slicing, reason = "a test fails by panicking")]

pub mod caps;
pub mod plain;

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::JoinHandle;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// A temporary directory that commands run in. The archive is `data` inside it, unless they say otherwise.
pub struct Site(TempDir);

/// What a finished command left.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Site {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.0.path().join(relative)
    }

    pub fn write(&self, relative: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(relative).parent().unwrap()).unwrap();
        fs::write(self.path(relative), content).unwrap();
    }

    /// `riffstore` with `arguments`, which are separated by blanks.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_riffstore"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        let output = self.command(arguments).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran { code: output.status.code().unwrap(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let ran = self.run(arguments);
        assert_eq!(ran.code, 0, "riffstore {arguments}: {ran:?}");
        ran.stdout
    }

    /// Starts `riffstore serve` on a free port.
    pub fn serve(&self, arguments: &str) -> Served {
        Served::start(self.command(&format!("serve --listen 127.0.0.1:0 --http 127.0.0.1:0 {arguments}")))
    }

    /// Starts a server with this configuration file.
    pub fn serve_with(&self, config: &str) -> Served {
        self.write("riffstore.toml", config);
        self.serve("--config riffstore.toml")
    }

    /// The archive's files, sorted, relative to it, without `.riffstore` and the years' indexes.
    pub fn files(&self) -> Vec<String> {
        let data = self.path("data");
        let relative = |path: PathBuf| path.strip_prefix(&data).unwrap().to_str().unwrap().to_owned();
        files_under(&data).into_iter().map(relative).filter(|name| !name.starts_with('.')).collect()
    }
}

/// Every file below `directory`, sorted, except the indexes of years.
pub fn files_under(directory: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect();
    files.retain(|path| !path.ends_with(".riffstore-index"));
    files.sort();
    files
}

/// A path in the corpus of real recordings.
pub fn corpus(relative: &str) -> PathBuf {
    Path::new(&std::env::var_os("RIFFSTORE_CORPUS").unwrap()).join(relative)
}

/// A running server. Dropping it is `kill -9`.
pub struct Served {
    pub address: SocketAddr,
    /// The log until it was ready.
    opening: String,
    child: Child,
    log: Option<JoinHandle<String>>,
}

impl Served {
    /// Runs a `serve` command, and waits until its log gives the address.
    pub fn start(mut command: Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut stderr = BufReader::new(child.stderr.take().unwrap());
        let mut log = String::new();
        let address = loop {
            let read = stderr.read_line(&mut log).unwrap();
            assert_ne!(read, 0, "the server ended, {:?}: {log}", child.wait());
            if let Some((_, address)) = log.split_once("listening on ") {
                break address.trim().parse().unwrap();
            }
        };
        let opening = log.clone();
        let log = std::thread::spawn(move || stderr.read_to_string(&mut log).map(|_| log).unwrap());
        Self { address, opening, child, log: Some(log) }
    }

    /// The address of another listener, from the log's line `NAME on ADDRESS`.
    pub fn listener(&self, name: &str) -> SocketAddr {
        let (_, rest) = self.opening.split_once(&format!("{name} on ")).unwrap();
        rest.lines().next().unwrap().parse().unwrap()
    }

    /// The status of a GET on the HTTP listener, and its body.
    pub fn http_get(&self, path: &str) -> (u16, String) {
        self.http(&format!("GET {path} HTTP/1.0\r\n\r\n"))
    }

    /// The status of a POST on the HTTP listener, and its body.
    pub fn http_post(&self, path: &str, body: &str) -> (u16, String) {
        self.http(&format!("POST {path} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len()))
    }

    fn http(&self, request: &str) -> (u16, String) {
        let (mut socket, mut reply) = (plain::Plain::connect(self.listener("HTTP")), String::new());
        socket.send(request.as_bytes());
        socket.0.read_to_string(&mut reply).unwrap();
        (reply.split(' ').nth(1).unwrap().parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    pub fn connect(&self) -> plain::Plain {
        plain::Plain::connect(self.address)
    }

    pub fn client(&self) -> riffstore::Client {
        riffstore::Client::connect(self.address).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends `signal`, waits for the end, and returns the exit status and the whole log.
    pub fn end_with(mut self, signal: Signal) -> (ExitStatus, String) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        (self.child.wait().unwrap(), self.log.take().unwrap().join().unwrap())
    }

    /// Stops it with SIGTERM, which must succeed, and returns the log.
    #[track_caller]
    pub fn stop(self) -> String {
        let (status, log) = self.end_with(Signal::TERM);
        assert!(status.success(), "{status}: {log}");
        log
    }

    pub fn kill(self) {
        self.end_with(Signal::KILL);
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
