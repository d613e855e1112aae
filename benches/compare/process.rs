//! A server process in a temporary directory, and what the kernel says about it.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// Dropping it ends the server and removes its directory.
pub struct Process {
    child: Child,
    directory: TempDir,
}

impl Process {
    /// Runs `command`, under the shell command `wrap` if there is one, and waits until it listens on `address`.
    pub fn start(directory: TempDir, command: &Command, wrap: Option<&str>, address: SocketAddr) -> Result<Self> {
        let log_path = directory.path().join("log");
        let log = File::create(&log_path)?;
        // The inner shell notes its id and becomes the server, so the id is the server's whatever wraps it.
        let child = Command::new("sh")
            .args(["-c", &format!(r#"exec {} "$@""#, wrap.unwrap_or_default()), "sh"])
            .args(["sh", "-c", r#"echo $$ >"$0" && exec "$@""#])
            .arg(directory.path().join("pid"))
            .arg(command.get_program())
            .args(command.get_args())
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(if wrap.is_some() { Stdio::inherit() } else { log.into() })
            .spawn()?;
        let mut process = Self { child, directory };
        let program = command.get_program().display();
        wait_until("the server to listen", || match process.child.try_wait()? {
            Some(status) => bail!("{program} ended with {status}: {}", fs::read_to_string(&log_path)?.trim()),
            None => Ok(TcpStream::connect(address).is_ok()),
        })?;
        eprintln!("  started {program} on {address}, pid {}", process.pid()?.as_raw_nonzero());
        Ok(process)
    }

    pub fn data(&self) -> PathBuf {
        data_in(&self.directory)
    }

    pub fn peak_memory_bytes(&self) -> Result<u64> {
        Ok(self.counter("status", "VmHWM:")? << 10)
    }

    pub fn written_bytes(&self) -> Result<u64> {
        self.counter("io", "write_bytes:")
    }

    /// Waits until the files have kept their size for a while, for a server that does not say when it is done.
    pub fn settle(&self, quiet: Duration) -> Result<()> {
        let (mut size, mut since) = (0, Instant::now());
        wait_until("the files to settle", || {
            let now = file_bytes(&self.data());
            if now != size {
                (size, since) = (now, Instant::now());
            }
            Ok(since.elapsed() >= quiet)
        })
    }

    fn pid(&self) -> Result<Pid> {
        Pid::from_raw(fs::read_to_string(self.directory.path().join("pid"))?.trim().parse()?).context("bad process id")
    }

    fn counter(&self, file: &str, name: &str) -> Result<u64> {
        let path = format!("/proc/{}/{file}", self.pid()?.as_raw_nonzero());
        let text = fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))?;
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
        value.with_context(|| format!("{path} has no {name}"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            // The data is thrown away, so there is no clean stop to wait for. A wrapper gets to finish by itself.
            if !self.pid().is_ok_and(|pid| kill_process(pid, Signal::KILL).is_ok()) {
                let _ = self.child.kill();
            }
            let _ = self.child.wait();
        }
    }
}

/// Where a server that is started in `directory` keeps its data.
pub fn data_in(directory: &TempDir) -> PathBuf {
    directory.path().join("data")
}

pub fn free_addresses<const N: usize>() -> Result<[SocketAddr; N]> {
    let mut addresses = [SocketAddr::from((Ipv4Addr::LOCALHOST, 0)); N];
    // All are held until the end, so that they differ.
    let mut listeners = Vec::new();
    for address in &mut addresses {
        let listener = TcpListener::bind(*address)?;
        *address = listener.local_addr()?;
        listeners.push(listener);
    }
    Ok(addresses)
}

pub fn is_on_path(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|path| path.join(program).is_file())
}

/// The bytes of all files under `path`, without their holes. The names of one file share its bytes, and a file that
/// goes away meanwhile counts as nothing.
pub fn file_bytes(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| file_bytes(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len().min(file.blocks() * 512) / file.nlink().max(1)),
    }
}

pub fn wait_until(what: &str, mut done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !done()? {
        ensure!(start.elapsed() < Duration::from_secs(300), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
