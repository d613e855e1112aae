//! The `riffstore` binary under test: its server, and the commands that talk to it.

use std::io::{Seek, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;

use riffstore::Client;

use crate::common::{Ran, Served, Site};
use crate::http::Http;

/// The small buffers and journal keep checkpoints going, and the short files make sealing join and split them.
/// With so few open files, a reader cannot rely on a cached descriptor of a file that has been replaced.
const CONFIG: &str = r#"
listen = "127.0.0.1:0"
http = "127.0.0.1:0"
seedlink = "127.0.0.1:0"
datalink = "127.0.0.1:0"
caps = "127.0.0.1:0"
tstorage = "127.0.0.1:0"
blobs = "127.0.0.1:0"
buffer_bytes = 1_048_576
journal_bytes = 8_388_608
max_days_per_file = 2
open_files = 4
"#;

/// Where one process of the server is reached.
#[derive(Clone)]
pub struct Server {
    pub directory: PathBuf,
    pub binary: SocketAddr,
    pub http: SocketAddr,
    pub seedlink: SocketAddr,
    pub datalink: SocketAddr,
    pub caps: SocketAddr,
    pub tstorage: SocketAddr,
    pub blobs: SocketAddr,
}

impl Server {
    pub fn start(site: &Site) -> (Served, Self) {
        site.write("riffstore.toml", CONFIG);
        let directory = site.path("");
        let mut command = program();
        command.args(["serve", "--config", "riffstore.toml"]).current_dir(&directory);
        let served = Served::start(command);
        let [http, seedlink, datalink, caps, tstorage, blobs] =
            ["HTTP", "SeedLink", "DataLink", "CAPS", "TStorage", "Blobs"].map(|name| served.listener(name));
        let server = Self { directory, binary: served.address, http, seedlink, datalink, caps, tstorage, blobs };
        (served, server)
    }

    pub fn client(&self) -> Client {
        Client::connect(self.binary).unwrap()
    }

    /// The body of a successful GET.
    #[track_caller]
    pub fn get(&self, target: &str) -> Vec<u8> {
        Http::connect(self.http).get(target).data()
    }

    /// Runs a command on the archive's directory. If no server holds that, the command opens it by itself.
    pub fn run_locally(&self, arguments: &str, input: &str) -> Ran {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input.as_bytes()).and_then(|()| stdin.rewind()).unwrap();
        let output = program().args(arguments.split(' ')).current_dir(&self.directory).stdin(stdin).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Ran { code: output.status.code().unwrap(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    pub fn run(&self, arguments: &str, input: &str) -> Ran {
        self.run_locally(&format!("{arguments} --server {}", self.binary), input)
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &str, input: &str) -> String {
        let ran = self.run(arguments, input);
        assert_eq!(ran.code, 0, "riffstore {arguments}: {}", ran.stderr);
        ran.stdout
    }
}

fn program() -> Command {
    let path = std::env::var_os("RIFFSTORE_BIN").unwrap_or(env!("CARGO_BIN_EXE_riffstore").into());
    Command::new(std::path::absolute(path).unwrap())
}
