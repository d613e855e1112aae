//! The blocking client of the binary protocol.

mod connection;
mod replies;

use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use self::connection::{Address, Connection};
pub use self::replies::Query;
use self::replies::{Replies, unexpected_frame};
use crate::archive::{ColdProgress, ItemWrites, Latest, WriteBatch, YearInfo};
use crate::model::{
    Corrected, Description, DescriptionChange, Error, Figures, IoContext, Item, Login, Malformed, Packet, Pattern,
    Report, Result, Segment, Selection, Stored, Stream, StreamId, StreamInfo, Table, Window,
};
use crate::wire::{
    self, AggregateOrder, CorrectionOrder, FAILED, Header, RECORD_BYTES, Reply, Request, Trust, Verb, Verifier, control,
};

/// How a [`Client`] connects. Start from [`ClientOptions::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClientOptions {
    /// How long the server may be silent before a call fails. It is a minute by default, and `None` is for ever.
    pub timeout: Option<Duration>,
    /// Given on every connection.
    pub login: Option<Login>,
    /// Set for a listener that speaks TLS.
    pub tls: Option<Trust>,
    /// Asks the server for the [kind](Error::kind) of each failure, at the cost of one round trip on connecting.
    ///
    /// Without it, and with a server that is too old, whatever is not [`Error::Invalid`] or [`Error::Denied`] comes as
    /// [`Error::Server`], which is never retryable. It is off by default, because programs match on that variant.
    /// Plain GET and PUT tell no kind either way.
    pub error_kinds: bool,
}

impl Default for ClientOptions {
    fn default() -> Self {
        Self { timeout: Some(Duration::from_secs(60)), login: None, tls: None, error_kinds: false }
    }
}

/// A connection to `riffstore serve`.
///
/// After a network error the next call connects anew. No request is ever sent twice: a write that failed that way is
/// stored whole or not at all, and [`Client::import`] is the one that is safe to repeat.
///
/// ```
/// use riffstore::{Client, Packet, Points, Stream, Time, Window};
/// # #[cfg(feature = "server")] {
/// # let directory = tempfile::tempdir()?;
/// # let mut server = riffstore::Server::new(riffstore::Archive::open(directory.path())?)?;
/// # let address = server.listen("127.0.0.1:0")?;
///
/// let mut client = Client::connect(address)?;
/// let boiler: Stream = "boiler/temperature".parse()?;
/// let noon: Time = "2024-05-01T12:00:00.25Z".parse()?;
///
/// let points = Packet::Points(Points::from_iter([(noon, 61.5_f64)]));
/// client.put(&boiler, points.clone())?;
///
/// let found: Vec<Packet> = client.query(boiler.id(), Window::ALL)?.collect::<Result<_, _>>()?;
/// assert_eq!(found, [points]);
/// assert_eq!(client.get_records(boiler.id(), 0..=u32::MAX)?, [(1_714_564_800, 61.5)]);
/// # server.stop()?;
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Client {
    address: Address,
    /// The address as errors show it.
    name: PathBuf,
    options: ClientOptions,
    /// Absent during a request, and after one whose reply was not read to its end.
    connection: Option<Connection>,
}

impl Client {
    /// Connects to `HOST:PORT`. A call fails when the server is silent for a minute.
    pub fn connect(address: impl ToSocketAddrs + ToString) -> Result<Self> {
        Self::connect_with(address, ClientOptions::default())
    }

    /// Connects with a login, with TLS, or with another timeout.
    pub fn connect_with(address: impl ToSocketAddrs + ToString, options: ClientOptions) -> Result<Self> {
        let name = address.to_string();
        let verifier = options.tls.as_ref().map(|trust| Verifier::new(&name, trust)).transpose()?;
        let addresses = address.to_socket_addrs().during("connect", &name)?.collect();
        Self::open(Address::Network(addresses, verifier), name.into(), options)
    }

    /// Connects to the server that holds the archive in `directory`.
    pub(crate) fn connect_to_control(directory: &Path) -> Result<Self> {
        let options = ClientOptions { timeout: None, ..ClientOptions::default() };
        Self::open(Address::Control(directory.into()), control::socket_path(directory), options)
    }

    fn open(address: Address, name: PathBuf, options: ClientOptions) -> Result<Self> {
        let mut client = Self { address, name, options, connection: None };
        client.connection = Some(client.new_connection()?);
        Ok(client)
    }

    fn new_connection(&self) -> Result<Connection> {
        let mut connection = Connection::open(&self.address, self.options.timeout).during("connect", &self.name)?;
        if self.options.error_kinds {
            connection.ask_for_error_kinds().during("connect", &self.name)?;
        }
        let Some(login) = self.options.login.clone() else { return Ok(connection) };
        let (header, body) = Request::Login(login).encode().map_err(Malformed::in_input)?;
        match connection.send(&header, &body).and_then(|()| connection.read_frame()).during("log in", &self.name)? {
            Reply::End => Ok(connection),
            Reply::Error(error) => Err(error),
            _ => unexpected_frame(),
        }
    }

    /// Stores a packet. It is synced when this returns.
    pub fn put(&mut self, stream: &Stream, packet: impl Into<Packet>) -> Result<Stored> {
        self.put_all(stream, vec![packet.into()])
    }

    /// Stores up to 64 MiB of packets, all or none.
    pub fn put_all(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        match has_short_label(stream) {
            true => self.store(Request::PutPackets { stream: stream.clone(), packets, import: false }),
            false => self.store(Request::Write { writes: vec![(stream.clone(), packets)], repeats: None }),
        }
    }

    /// Stores up to 64 MiB of packets as [`Archive::import`](crate::Archive::import) does, skipping what is there.
    pub fn import(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<Stored> {
        match has_short_label(stream) {
            true => self.store(Request::PutPackets { stream: stream.clone(), packets, import: true }),
            false => self.import_many(vec![(stream.clone(), packets)]),
        }
    }

    /// Stores the packets of up to 65,536 streams, all or none, as [`Archive::write`](crate::Archive::write) does.
    pub fn write(&mut self, batch: WriteBatch) -> Result<Stored> {
        let (writes, repeats) = batch.into_packets();
        self.store(Request::Write { writes, repeats })
    }

    /// Changes a description as [`Archive::describe`](crate::Archive::describe) does. An empty change only reads it.
    pub fn describe(&mut self, stream: &Stream, change: &DescriptionChange) -> Result<Description> {
        match self.only_reply(Request::Describe { stream: stream.clone(), change: change.clone() })? {
            Some(Reply::Description(description)) => Ok(description),
            _ => unexpected_frame(),
        }
    }

    /// The last point or sample of a stream.
    pub fn latest(&mut self, id: StreamId) -> Result<Option<Latest>> {
        match self.only_reply(Request::Latest { id })? {
            Some(Reply::Packet(Packet::Points(points))) => {
                Ok(points.iter_typed().next().map(|(time, value)| Latest { time, value }))
            }
            other => other.map_or(Ok(None), |_| unexpected_frame()),
        }
    }

    /// Like [`Client::query`], with each point in the type that it was written in.
    pub fn query_typed(&mut self, id: StreamId, window: Window) -> Result<Query<'_>> {
        self.request(Request::GetTyped { id, window }).map(Query)
    }

    /// The packets of a stream in `window`, in time order, as they arrive. All points come as floats.
    pub fn query(&mut self, id: StreamId, window: Window) -> Result<Query<'_>> {
        self.request(Request::GetPackets { id, window }).map(Query)
    }

    /// The streams that `pattern` selects, sorted by name.
    pub fn streams(&mut self, pattern: &Pattern) -> Result<Vec<StreamInfo>> {
        let replies = self.request(Request::Streams { pattern: pattern.clone() })?;
        replies.map(|reply| if let Reply::Stream(stream) = reply? { Ok(stream) } else { unexpected_frame() }).collect()
    }

    /// The segments, gaps and overlaps of a stream in `window`, in time order.
    pub fn segments(&mut self, id: StreamId, window: Window) -> Result<Vec<Segment>> {
        let replies = self.request(Request::Segments { id, window })?;
        replies.map(|reply| if let Reply::Segment(part) = reply? { Ok(part) } else { unexpected_frame() }).collect()
    }

    /// A plain PUT of (epoch seconds, value) records to a UUID stream. They are synced when this returns.
    pub fn put_records(&mut self, id: StreamId, records: &[(u32, f32)]) -> Result<()> {
        let count = u32::try_from(records.len()).map_err(|_| Error::invalid("too many records for one PUT"))?;
        let (inline, body) = match *records {
            [(seconds, value)] => ([seconds, value.to_bits()], Vec::new()),
            _ => ([0, 0], records.iter().copied().flat_map(wire::encode_record).collect()),
        };
        let (connection, stored) = self.plain_request(&Header::new(Verb::Put, Some(id), count, inline), &body)?;
        if stored != count {
            return Err(Error::internal(format!("the server has stored {stored} of {count} records")));
        }
        self.connection = Some(connection);
        Ok(())
    }

    /// A plain GET: the (epoch seconds, value) records of a UUID stream, in time order.
    pub fn get_records(&mut self, id: StreamId, seconds: std::ops::RangeInclusive<u32>) -> Result<Vec<(u32, f32)>> {
        let header = Header::new(Verb::Get, Some(id), 0, [*seconds.start(), *seconds.end()]);
        let (mut connection, count) = self.plain_request(&header, &[])?;
        let bytes = connection.read_bytes(u64::from(count) * RECORD_BYTES as u64).during("read", &self.name)?;
        self.connection = Some(connection);
        Ok(bytes.as_chunks().0.iter().copied().map(wire::decode_record).collect())
    }

    /// Sends one of the owner's requests. FLUSH has no report.
    pub(crate) fn administer(&mut self, request: Request) -> Result<Option<Report>> {
        let (mut findings, mut report) = (Vec::new(), None);
        for reply in self.request(request)? {
            match reply? {
                Reply::Finding(finding) => findings.push(finding),
                Reply::Report(totals) => report = Some(totals),
                _ => return unexpected_frame(),
            }
        }
        Ok(report.map(|totals| Report { findings, ..totals }))
    }

    pub(crate) fn years(&mut self) -> Result<Vec<YearInfo>> {
        let year = |reply| if let Reply::Year(year) = reply? { Ok(year) } else { unexpected_frame() };
        self.request(Request::Years)?.map(year).collect()
    }

    pub(crate) fn cold_progress(&mut self) -> Result<ColdProgress> {
        if let Some(Reply::Progress(progress)) = self.only_reply(Request::Progress)? {
            Ok(progress)
        } else {
            unexpected_frame()
        }
    }

    pub(crate) fn correct(&mut self, order: CorrectionOrder) -> Result<Corrected> {
        if let Some(Reply::Corrected(done)) = self.only_reply(Request::Correct(order))? {
            Ok(done)
        } else {
            unexpected_frame()
        }
    }

    pub(crate) fn aggregate(&mut self, order: AggregateOrder) -> Result<impl Iterator<Item = Result<Figures>>> {
        let figures = |reply| if let Reply::Figures(figures) = reply? { Ok(figures) } else { unexpected_frame() };
        Ok(self.request(Request::Aggregate(order))?.map(figures))
    }

    pub(crate) fn import_many(&mut self, writes: Vec<(Stream, Vec<Packet>)>) -> Result<Stored> {
        self.store(Request::ImportMany(writes))
    }

    pub(crate) fn write_items(&mut self, writes: ItemWrites) -> Result<()> {
        self.request(Request::PutItems(writes))?.try_for_each(|reply| reply.and_then(|_| unexpected_frame()))
    }

    pub(crate) fn import_items(&mut self, table: Table, items: Vec<Item>) -> Result<Stored> {
        self.store(Request::ImportItems { table, items })
    }

    pub(crate) fn items(&mut self, table: Table, selection: Selection) -> Result<impl Iterator<Item = Result<Item>>> {
        let item = |reply| if let Reply::Item(item) = reply? { Ok(item) } else { unexpected_frame() };
        Ok(self.request(Request::GetItems { table, selection })?.map(item))
    }

    fn store(&mut self, request: Request) -> Result<Stored> {
        if let Some(Reply::Stored(stored)) = self.only_reply(request)? { Ok(stored) } else { unexpected_frame() }
    }

    /// For a request whose reply has at most one frame.
    fn only_reply(&mut self, request: Request) -> Result<Option<Reply>> {
        let mut replies = self.request(request)?;
        match (replies.next().transpose()?, replies.next().transpose()?) {
            (reply, None) => Ok(reply),
            _ => unexpected_frame(),
        }
    }

    fn request(&mut self, request: Request) -> Result<Replies<'_>> {
        let (header, body) = request.encode().map_err(Malformed::in_input)?;
        let connection = self.send(&header, &body)?;
        Ok(Replies::new(self, connection))
    }

    /// Sends a GET or a PUT, and reads the count that begins the reply.
    fn plain_request(&mut self, header: &Header, body: &[u8]) -> Result<(Connection, u32)> {
        header.uuid().map_err(|_| Error::invalid("plain GET and PUT reach only streams that have a UUID"))?;
        let mut connection = self.send(header, body)?;
        match connection.read_u32().during("read", &self.name)? {
            FAILED => Err(Error::internal(format!("{} refuses the request; its log says why", self.name.display()))),
            count => Ok((connection, count)),
        }
    }

    /// The caller puts the connection back once it has read the whole reply.
    fn send(&mut self, header: &Header, body: &[u8]) -> Result<Connection> {
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.new_connection()?,
        };
        connection.send(header, body).during("send", &self.name)?;
        Ok(connection)
    }
}

/// Whether the label fits a PUT PACKETS, which every server knows.
fn has_short_label(stream: &Stream) -> bool {
    stream.label().is_none_or(|label| label.len() <= u8::MAX.into())
}
