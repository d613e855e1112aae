//! Finding the label of a stream that is known by its UUID.

use super::file_list::FileRef;
use crate::archive::engine::Engine;
use crate::archive::maintain::set_aside;
use crate::archive::memory::Buffer;
use crate::archive::read::Freshness;
use crate::file::{Content, Walker};
use crate::model::{Finding, Report, Result, Stream, StreamId, Window};

impl Engine {
    /// The stream with its label, if it has ever had one. Fails if something that may tell cannot be read.
    pub fn labelled(&self, id: StreamId) -> Result<Stream> {
        // Before the files, so that a label which moves there meanwhile is not missed.
        let stream = self.buffers.lock().stream(id);
        if !stream.may_lack_label() {
            return Ok(stream);
        }
        let mut failure = match self.names.get(id) {
            Ok(Some(known)) => return Ok(known),
            unknown => unknown.err(),
        };
        let years = self.catalog.years_in(Window::ALL);
        let (snapshot, unlisted) = self.gather(id, &years, [Window::ALL; 2], Freshness::Checked, |_| Buffer::default());
        for file in snapshot.all_files().rev() {
            let found = file.meta(id).map(|meta| Some(meta.stream.clone())).unwrap_or_else(|cause| {
                failure = Some(cause);
                label_in_sid(id, file)
            });
            if let Some(found) = found.filter(|found| found.label().is_some()) {
                self.names.note([&found]);
                return Ok(found);
            }
        }
        failure.or(unlisted.into_iter().find_map(|(_, cause)| cause)).map_or(Ok(stream), Err)
    }

    /// Makes a new list of labels from the files, if the old one is damaged or incomplete.
    pub fn repair_names(&self, report: &mut Report) -> Result<()> {
        let Some(cause) = self.names.failure() else { return Ok(()) };
        for id in self.inventory(&mut Vec::new())?.into_keys() {
            // A stream that has data now stays closed. Only one that has none left can lose its name unnoticed.
            self.labelled(id).map_or_else(|_| self.names.note_lost(id), |stream| self.names.note([&stream]));
        }
        self.names.paths().try_for_each(|path| set_aside(&self.volume, &self.control(), path).map(drop))?;
        self.names.accept_loss()?;
        let mut finding = Finding::of(cause, self.control());
        finding.problem += "; the list of names was made anew from the files";
        finding.problem +=
            "\n  lost: the names of streams that have no files; rules know each again after one write by name";
        report.findings.push(finding);
        report.changed += 1;
        Ok(())
    }
}

/// The stream with the label that the SID chunks of a file give it. They outlast damage to its end.
pub fn label_in_sid(id: StreamId, file: &FileRef) -> Option<Stream> {
    let chunks = Stream::from(id).may_lack_label().then(|| Walker::new(&file.view))?;
    chunks.map_while(Result::ok).find_map(|chunk| match chunk.content {
        Content::Sid(stream) if stream.id() == id && stream.label().is_some() => Some(stream),
        _ => None,
    })
}
