//! The archive as the subcommands see it: opened here, or reached through the server that holds it.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::bail;

use super::Status;
use super::closing::print_after_closing;
use super::config::Config;
use super::output::with_spinner;
use crate::archive::{Archive, EnvOptions, ItemWrites, Latest, Staged, WriteBatch, YearInfo};
use crate::client::{Client, ClientOptions};
use crate::model::{
    Corrected, Correction, Description, DescriptionChange, Error, Figures, Item, Login, Packet, Pattern, Report,
    Result, Segment, Selection, Stored, Stream, StreamId, StreamInfo, Table, Window,
};
use crate::transfer::import::store::{Destination, Items, MOST_STREAMS};
use crate::wire::{AggregateOrder, CorrectionOrder, Request, Trust};

/// How long to wait for a server that is starting or stopping, or for another command.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);
/// Listing a large archive, or writing to a busy one, keeps a server silent for a while.
const SERVER_TIMEOUT: Duration = Duration::from_secs(600);

pub(super) type Packets<'a> = Box<dyn Iterator<Item = Result<Packet>> + 'a>;
pub(super) type Rows<'a> = Box<dyn Iterator<Item = Result<Figures>> + 'a>;

/// The methods of [`Archive`] that a [`Client`] can offer too.
pub(super) trait Store: Destination {
    fn query(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>>;
    /// It keeps the types of points, which a server of the first release cannot be asked for.
    fn query_typed(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>>;
    fn latest(&mut self, id: StreamId) -> Result<Option<Latest>>;
    fn aggregate(&mut self, order: AggregateOrder) -> Result<Rows<'_>>;
    fn forget(&mut self, path: &str) -> Result<Report>;
    /// Adds to the records of the next correction.
    fn stage(&mut self, staging: &mut Staging, stream: &Stream, packets: Vec<Packet>) -> Result<()>;
    fn correct(&mut self, correction: Correction, staging: Staging, dry_run: bool) -> Result<Corrected>;
    fn streams(&mut self, pattern: &Pattern) -> Result<Vec<StreamInfo>>;
    fn segments(&mut self, id: StreamId, window: Window) -> Result<Vec<Segment>>;
    fn flush(&mut self) -> Result<()>;
    fn compact(&mut self) -> Result<Report>;
    fn set_packed(&mut self, year: i32, packed: bool) -> Result<Report>;
    fn verify(&mut self) -> Result<Report>;
    fn repair(&mut self) -> Result<Report>;
    fn purge(&mut self, pattern: &Pattern, window: Window) -> Result<Report>;
    fn years(&mut self) -> Result<Vec<YearInfo>>;
    /// Does what a server would do in the background after many writes.
    fn tidy(&mut self) -> Result<()>;
    /// Lets go of the archive. Unlike dropping, it reports a failure.
    fn close(&mut self) -> Result<()>;
}

/// The records of a correction so far.
#[derive(Default)]
pub(super) struct Staging {
    /// `None` if a server holds them.
    local: Option<Staged>,
    calls: u64,
    /// Whether the next come from another file.
    pub is_new_input: bool,
}

/// Who has the archive.
pub(super) enum Holder {
    ThisProcess(Archive),
    Server(Client),
}

/// Opens the archive, or connects to the server that has. `create` allows it to be new.
pub(super) fn find_holder(config: &Config, create: bool) -> anyhow::Result<Holder> {
    let directory = config.directory();
    if !create && matches!(directory.try_exists(), Ok(false)) {
        bail!("{}: there is no archive here; name its directory with --data", directory.display());
    }
    let began = Instant::now();
    loop {
        let env_options = EnvOptions { name_rules: config.name_rules(), ..EnvOptions::default() };
        match Archive::open_in(directory, config.options(create), env_options) {
            Err(Error::Locked(_)) => {}
            Err(error) if error.io_kind() == Some(ErrorKind::ReadOnlyFilesystem) => bail!(
                "{0}: the file system is read-only, and even reading an archive needs its lock and its journal; to read \
                 its files, run \"mkdir view && ln -s {0}/* view/\" elsewhere and give --data view",
                std::path::absolute(directory)?.display()
            ),
            opened => return Ok(Holder::ThisProcess(opened?)),
        }
        match Client::connect_to_control(directory) {
            Err(error) if matches!(error.io_kind(), Some(ErrorKind::NotFound | ErrorKind::ConnectionRefused)) => {}
            connected => return Ok(Holder::Server(connected?)),
        }
        if began.elapsed() > LOCK_PATIENCE {
            bail!(
                "{}: another process holds this archive, and no server answers for it; \
                 try again when the other command has finished or the server has started",
                directory.display()
            );
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// The flags of the subcommands that also work over the network.
#[derive(Debug, clap::Args)]
pub(super) struct Remote {
    /// Use this server's archive instead of a local one; tls://HOST:PORT for TLS. A login is taken from RIFFSTORE_TOKEN,
    /// or RIFFSTORE_USER and RIFFSTORE_PASSWORD
    #[arg(long, value_name = "HOST:PORT", help_heading = "Archive")]
    server: Option<String>,

    /// Speak TLS, and believe the certificates in this PEM file instead of the system's
    #[arg(long, value_name = "FILE", requires = "server", help_heading = "Archive")]
    ca: Option<PathBuf>,
}

impl Remote {
    /// `create` allows a local archive to be new.
    pub fn open(&self, config: &Config, create: bool) -> anyhow::Result<Box<dyn Store>> {
        self.open_waiting(config, create, Some(SERVER_TIMEOUT))
    }

    /// Like [`Remote::open`], for work during which a server may be silent for hours.
    pub fn open_for_long(&self, config: &Config, create: bool) -> anyhow::Result<Box<dyn Store>> {
        self.open_waiting(config, create, None)
    }

    /// Whether opening would have to create the archive.
    pub fn is_missing(&self, config: &Config) -> bool {
        self.server.is_none() && matches!(config.directory().try_exists(), Ok(false))
    }

    /// For work on a whole archive, during which a server may be silent for hours.
    pub fn open_patiently(&self, config: &Config) -> anyhow::Result<Box<dyn Store>> {
        self.open_waiting(config, false, None)
    }

    fn open_waiting(&self, config: &Config, create: bool, timeout: Option<Duration>) -> anyhow::Result<Box<dyn Store>> {
        if let Some(server) = &self.server {
            let secure = server.strip_prefix("tls://");
            let tls = self.ca.clone().map(Trust::File).or(secure.map(|_| Trust::System));
            let options = ClientOptions { timeout, login: login_of_environment()?, tls, ..ClientOptions::default() };
            return Ok(Box::new(Client::connect_with(secure.unwrap_or(server), options)?));
        }
        Ok(match find_holder(config, create)? {
            Holder::ThisProcess(archive) => Box::new(archive),
            Holder::Server(client) => Box::new(client),
        })
    }

    /// Runs `work` on an archive that exists, while a spinner shows `activity`. Then `print` shows its outcome.
    pub fn run<T>(
        &self,
        config: &Config,
        activity: &'static str,
        work: impl FnOnce(&mut dyn Store) -> Result<T>,
        print: impl FnOnce(T) -> anyhow::Result<Status>,
    ) -> anyhow::Result<Status> {
        let mut store = self.open_patiently(config)?;
        let outcome = with_spinner(activity, || work(&mut *store))?;
        print_after_closing(store.close(), || print(outcome))
    }
}

/// A flag would show the secret to every user of the machine.
fn login_of_environment() -> anyhow::Result<Option<Login>> {
    let [token, user, password] = ["RIFFSTORE_TOKEN", "RIFFSTORE_USER", "RIFFSTORE_PASSWORD"]
        .map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()));
    match (token, user, password) {
        (None, None, None) => Ok(None),
        (Some(token), None, None) => Ok(Some(Login::Token(token))),
        (None, Some(user), Some(password)) => Ok(Some(Login::Password { user, password })),
        _ => bail!("set either RIFFSTORE_TOKEN, or RIFFSTORE_USER and RIFFSTORE_PASSWORD"),
    }
}

impl Store for Archive {
    fn query_typed(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>> {
        Ok(Box::new(Archive::query_typed(self, id, window)?))
    }

    fn latest(&mut self, id: StreamId) -> Result<Option<Latest>> {
        Archive::latest(self, id)
    }

    fn aggregate(&mut self, order: AggregateOrder) -> Result<Rows<'_>> {
        let bins = Archive::aggregate(self, order.streams.iter().map(Stream::id), order.window, order.intervals()?)?;
        Ok(Box::new(bins.map(move |bin| Ok(bin?.figures(&order.statistics)))))
    }

    fn forget(&mut self, path: &str) -> Result<Report> {
        Archive::forget(self, path.as_ref())
    }

    fn stage(&mut self, staging: &mut Staging, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        let staged = match &mut staging.local {
            Some(staged) => staged,
            none => none.insert(Archive::stage(self)?),
        };
        if std::mem::take(&mut staging.is_new_input) {
            staged.begin_input();
        }
        staged.add(stream, packets)
    }

    fn correct(&mut self, correction: Correction, staging: Staging, dry_run: bool) -> Result<Corrected> {
        Archive::correct(self, &correction, staging.local.as_ref(), dry_run)
    }

    fn query(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>> {
        Ok(Box::new(Archive::query(self, id, window)?))
    }

    fn streams(&mut self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        Archive::streams(self, pattern)
    }

    fn segments(&mut self, id: StreamId, window: Window) -> Result<Vec<Segment>> {
        Archive::segments(self, id, window)
    }

    fn flush(&mut self) -> Result<()> {
        Archive::flush(self)
    }

    fn compact(&mut self) -> Result<Report> {
        Archive::compact(self)
    }

    fn set_packed(&mut self, year: i32, packed: bool) -> Result<Report> {
        if packed { self.pack(year) } else { self.unpack(year) }
    }

    fn verify(&mut self) -> Result<Report> {
        Archive::verify(self)
    }

    fn repair(&mut self) -> Result<Report> {
        Archive::repair(self)
    }

    fn purge(&mut self, pattern: &Pattern, window: Window) -> Result<Report> {
        Archive::purge(self, pattern, window)
    }

    fn years(&mut self) -> Result<Vec<YearInfo>> {
        Archive::years(self)
    }

    fn tidy(&mut self) -> Result<()> {
        self.flush_and_tidy()
    }

    fn close(&mut self) -> Result<()> {
        Archive::close(self)
    }
}

// An import gathers no more streams than one request can name.
const _: () = assert!(MOST_STREAMS <= Request::MAX_STREAMS);

impl Destination for Client {
    fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        Client::import(self, stream, packets)
    }

    fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored> {
        Client::import_many(self, writes)
    }

    fn write_batch(&mut self, batch: WriteBatch) -> Result<Stored> {
        Client::write(self, batch)
    }

    fn stored(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>> {
        Ok(Box::new(Client::query_typed(self, id, window)?))
    }

    fn describe(&mut self, stream: &Stream, change: &DescriptionChange) -> Result<Description> {
        Client::describe(self, stream, change)
    }

    fn write_items(&mut self, writes: ItemWrites) -> Result<()> {
        Client::write_items(self, writes)
    }

    fn import_items(&mut self, table: Table, items: Vec<Item>) -> Result<Stored> {
        Client::import_items(self, table, items)
    }

    fn items(&mut self, table: Table, selection: Selection) -> Result<Items<'_>> {
        Ok(Box::new(Client::items(self, table, selection)?))
    }
}

impl Store for Client {
    fn query_typed(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>> {
        Ok(Box::new(Client::query_typed(self, id, window)?))
    }

    fn latest(&mut self, id: StreamId) -> Result<Option<Latest>> {
        Client::latest(self, id)
    }

    fn aggregate(&mut self, order: AggregateOrder) -> Result<Rows<'_>> {
        Ok(Box::new(Client::aggregate(self, order)?))
    }

    fn forget(&mut self, path: &str) -> Result<Report> {
        ask_for_report(self, Request::Forget { path: path.to_owned() })
    }

    fn stage(&mut self, staging: &mut Staging, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        let (writes, is_new_input) = (vec![(stream.clone(), packets)], std::mem::take(&mut staging.is_new_input));
        self.administer(Request::Stage { writes, is_new_input }).map(|_| staging.calls += 1)
    }

    fn correct(&mut self, correction: Correction, staging: Staging, dry_run: bool) -> Result<Corrected> {
        Client::correct(self, CorrectionOrder { correction, dry_run, staged: staging.calls })
    }

    fn query(&mut self, id: StreamId, window: Window) -> Result<Packets<'_>> {
        Ok(Box::new(Client::query(self, id, window)?))
    }

    fn streams(&mut self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        Client::streams(self, pattern)
    }

    fn segments(&mut self, id: StreamId, window: Window) -> Result<Vec<Segment>> {
        Client::segments(self, id, window)
    }

    fn flush(&mut self) -> Result<()> {
        self.administer(Request::Flush).map(drop)
    }

    fn compact(&mut self) -> Result<Report> {
        ask_for_report(self, Request::Compact)
    }

    fn set_packed(&mut self, year: i32, packed: bool) -> Result<Report> {
        ask_for_report(self, if packed { Request::Pack { year } } else { Request::Unpack { year } })
    }

    fn verify(&mut self) -> Result<Report> {
        ask_for_report(self, Request::Verify)
    }

    fn repair(&mut self) -> Result<Report> {
        ask_for_report(self, Request::Repair)
    }

    fn purge(&mut self, pattern: &Pattern, window: Window) -> Result<Report> {
        ask_for_report(self, Request::Purge { pattern: pattern.clone(), window })
    }

    fn years(&mut self) -> Result<Vec<YearInfo>> {
        Client::years(self)
    }

    fn tidy(&mut self) -> Result<()> {
        Ok(())
    }

    fn close(&mut self) -> Result<()> {
        Ok(())
    }
}

pub(super) fn ask_for_report(client: &mut Client, request: Request) -> Result<Report> {
    client.administer(request)?.ok_or_else(|| Error::internal("the server's reply holds no report"))
}
