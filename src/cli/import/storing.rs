//! Where the command's import goes: into the archive or a correction, with its messages to the terminal.

use std::collections::BTreeMap;
use std::path::Path;

use indicatif::ProgressBar;
use uuid::Uuid;

use super::Import;
use super::preview::Preview;
use crate::cli::output::tell;
use crate::cli::quota::{Quota, TOLD_PER_FILE};
use crate::cli::store::{Staging, Store};
use crate::model::{
    Channel, Description, DescriptionChange, Error, Item, Packet, Points, Result, Stream, StreamId, Table,
};
use crate::transfer::import::store::Loader;
use crate::transfer::import::{Place, Sink, Skipped};

/// A message may quote its input, which can be of any length.
const MAX_MESSAGE_CHARS: usize = 2000;

pub struct Storing<'a> {
    command: &'a Import,
    finished: Finished,
    bar: ProgressBar,
    quotas: Quotas,
    /// Where the points go that came under a name of four parts.
    four_parts: BTreeMap<Channel, Stream>,
}

/// What is left to do when all is read.
pub struct Finished {
    pub store: Box<dyn Store>,
    pub loader: Loader,
    /// Set for a correction or a dry run.
    pub staging: Option<Staging>,
    /// Rows, damaged stretches and whole files.
    pub skipped: u64,
    /// Set for a dry run.
    pub detected: Option<Preview>,
}

/// Each kind of message has its own bound, so that bad rows never hide a file that was refused.
struct Quotas {
    parts: Quota,
    files: Quota,
    notes: Quota,
}

impl<'a> Storing<'a> {
    pub fn new(store: Box<dyn Store>, bar: ProgressBar, command: &'a Import) -> Self {
        let staging = command.correction().map(|_| Staging::default());
        // A wide CSV file has a note for each column.
        let notes = Quota::new(10 * TOLD_PER_FILE);
        let quotas = Quotas { parts: Quota::new(TOLD_PER_FILE), files: Quota::new(TOLD_PER_FILE), notes };
        let finished = Finished {
            store,
            loader: Loader::default(),
            staging,
            skipped: 0,
            detected: command.dry_run.then(Preview::default),
        };
        Self { command, finished, bar, quotas, four_parts: BTreeMap::new() }
    }

    pub fn finish(self) -> Finished {
        self.bar.finish_and_clear();
        self.quotas.parts.tell_the_rest("more skipped");
        self.quotas.files.tell_the_rest("more skipped in whole or in part");
        self.quotas.notes.tell_the_rest("more notes");
        self.finished
    }

    /// The stream for points that came under these codes, which may have been meant as a name.
    fn stream_for_points(&mut self, channel: Channel) -> Result<Stream> {
        let (store, name) = (&mut self.finished.store, channel.to_string());
        let [network, _, _, code] = channel.codes();
        let is_seismic = network.len() <= 2 && code.len() <= 3 && !name.contains(char::is_lowercase);
        let mut is_plain = || {
            store.describe(&channel.into(), &Default::default()).is_ok_and(|found| found.name.as_ref() == Some(&name))
        };
        if (is_seismic && !self.command.plain_names) || is_plain() {
            return Ok(channel.into());
        } else if self.command.plain_names {
            let stream = StreamId::Uuid(Uuid::new_v5(&Uuid::NAMESPACE_URL, name.as_bytes())).into();
            // It may have got another name since an earlier import.
            if store.describe(&stream, &Default::default()).is_ok_and(|found| found.name.is_some()) {
                return Ok(stream);
            }
            // It is no change of name, since the stream has had none.
            let change = DescriptionChange { name: Some(name), confirm: true, ..Default::default() };
            return if self.command.dry_run {
                Ok(channel.into())
            } else {
                store.describe(&stream, &change).map(|_| stream)
            };
        }
        let note = "has four parts, so it is a channel, with a file for each day; --plain-names takes it for a name";
        self.note(Path::new("warning"), &format!("{channel} {note}"));
        Ok(channel.into())
    }
}

impl Sink for Storing<'_> {
    fn packets(&mut self, stream: &Stream, packets: Vec<Packet>) -> Result<()> {
        let stream = match (stream.id(), packets.first()) {
            (StreamId::Channel(channel), Some(Packet::Points(_))) if !self.four_parts.contains_key(&channel) => {
                let stream = self.stream_for_points(channel)?;
                self.four_parts.entry(channel).or_insert(stream)
            }
            (StreamId::Channel(channel), Some(Packet::Points(_))) => self.four_parts.get(&channel).unwrap_or(stream),
            _ => stream,
        };
        let Finished { store, loader, staging, detected, .. } = &mut self.finished;
        detected.iter_mut().for_each(|detected| detected.add_packets(stream, &packets));
        match staging {
            Some(staging) => store.stage(staging, stream, packets),
            None => loader.packets(&mut **store, stream, packets),
        }
    }

    fn replacing_points(&mut self, stream: &Stream, points: Points) -> Result<()> {
        match &mut self.finished {
            Finished { store, loader, staging: None, .. } => loader.replacing_points(&mut **store, stream, points),
            _ => self.packets(stream, vec![Packet::Points(points)]),
        }
    }

    fn items(&mut self, table: Table, items: Vec<Item>) -> Result<()> {
        match &mut self.finished {
            Finished { staging: Some(_), .. } => {
                Err(Error::invalid("keyed data takes neither --replace, --fill nor --dry-run"))
            }
            Finished { store, loader, .. } => loader.items(&mut **store, table, items),
        }
    }

    fn begin_items(&mut self) {
        self.finished.loader.begin_items();
    }

    fn begin_file(&mut self) {
        self.finished.staging.iter_mut().for_each(|staging| staging.is_new_input = true);
    }

    fn describe(&mut self, stream: &Stream, description: &Description) {
        let Finished { store, loader, .. } = &mut self.finished;
        if let Some(problem) =
            (!self.command.dry_run).then(|| loader.describe(&mut **store, stream, description)).flatten()
        {
            self.note(Path::new("warning"), &problem);
        }
    }

    fn unit(&mut self, stream: &Stream, unit: &str) {
        let Finished { store, loader, detected, .. } = &mut self.finished;
        match detected {
            Some(detected) => detected.add_unit(stream, unit),
            None => loader
                .give_unit(&mut **store, stream, unit)
                .iter()
                .for_each(|problem| self.note(Path::new("warning"), problem)),
        }
    }

    fn detected(&mut self, path: &Path, fact: &str) {
        self.finished.detected.iter_mut().for_each(|detected| detected.add_fact(path, fact));
    }

    fn skipped(&mut self, skipped: Skipped) {
        self.finished.skipped += 1;
        let quota = if skipped.place == Place::File { &mut self.quotas.files } else { &mut self.quotas.parts };
        if quota.admits(&skipped.path) {
            self.bar.suspend(|| tell(format_args!("{:.MAX_MESSAGE_CHARS$}", skipped.to_string())));
        }
    }

    fn note(&mut self, path: &Path, note: &str) {
        if self.quotas.notes.admits(path) {
            self.bar.suspend(|| tell(format_args!("{}: {note:.MAX_MESSAGE_CHARS$}", path.display())));
        }
    }

    fn progress(&mut self, bytes: u64) {
        self.bar.inc(bytes);
    }
}
