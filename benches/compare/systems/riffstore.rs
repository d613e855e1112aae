//! riffstore with its default settings.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use super::wire::GetPut;
use super::{Protocol, System, wire};
use crate::args::Args;
use crate::data::Record;
use crate::load::Connection;
use crate::process::{self, Process};

pub struct Riffstore {
    process: Process,
    address: SocketAddr,
    binary: PathBuf,
}

impl Riffstore {
    pub fn start(directory: TempDir, args: &Args) -> Result<Self> {
        let [address] = process::free_addresses()?;
        let mut command = Command::new(&args.binary);
        command
            .args(["serve", "--listen", &address.to_string(), "--http", "127.0.0.1:0", "--data"])
            .arg(process::data_in(&directory));
        if let Some(rule) = &args.repeats {
            let config = directory.path().join("riffstore.toml");
            std::fs::write(&config, format!("[[repeats]]\nstreams = '*'\nrule = '{rule}'\n"))?;
            command.arg("--config").arg(config);
        }
        let process = Process::start(directory, &command, args.wrap.as_deref(), address)?;
        Ok(Self { process, address, binary: args.binary.clone() })
    }

    fn run(&self, verb: &str, arguments: &[&OsStr]) -> Result<()> {
        let mut command = Command::new(&self.binary);
        let output = command.args([verb, "--data"]).arg(self.process.data()).args(arguments).output()?;
        ensure!(output.status.success(), "riffstore {verb}: {}", String::from_utf8_lossy(&output.stderr).trim());
        Ok(())
    }
}

impl System for Riffstore {
    fn connect(&self) -> Result<Connection> {
        Connection::open(self.address)
    }

    fn protocol(&self) -> &'static dyn Protocol {
        &GetPut
    }

    fn process(&self) -> Option<&Process> {
        Some(&self.process)
    }

    fn flush(&self) -> Result<()> {
        self.run("flush", &[])
    }

    fn compact(&self) -> Result<()> {
        self.run("compact", &[])
    }

    /// A PUT would narrow the values to f32, and so have less to store than the peers.
    fn import(&self, file: &Path, stream: u32, _records: &[Record]) -> Result<()> {
        self.run("import", &["--stream".as_ref(), wire::uuid(stream).as_ref(), file.as_ref()])
    }
}
