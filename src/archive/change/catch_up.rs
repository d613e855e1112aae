//! Adding to the rewrite of a table what its files were given while it was made.
//!
//! A table's files are large and may be written without a pause, so its rewrite would otherwise never take their place.

use super::FileEditor;
use super::draft::Draft;
use super::plan::Plan;
use crate::archive::read::items_since;
use crate::archive::tree::FileRef;
use crate::disk::Access;
use crate::file::{FileWriter, read_meta};
use crate::model::{Days, Result, StreamId};

impl FileEditor {
    /// Makes a durable draft current again, if its sources have only grown.
    pub fn catch_up(&self, _: &Plan, draft: &mut Draft) -> Result<()> {
        let (id @ StreamId::Table(table), Some(trailer)) = (draft.sources.stream_files.id, draft.trailer) else {
            return Ok(());
        };
        let then = &draft.sources.files;
        let now: Vec<FileRef> = draft.sources.stream_files.list.lock().files_in(draft.sources.days.window()).to_vec();
        let have_grown = now.len() == then.len()
            && now.iter().zip(then).all(|(now, then)| now.view.is_same_file(&then.view))
            && now.iter().zip(then).any(|(now, then)| now.view.len > then.view.len);
        if !have_grown {
            return Ok(());
        }
        let metas = now.iter().map(|file| file.meta_on_disk(id)).collect::<Result<Vec<_>>>()?;
        let watermark = self.inherit(id, metas.iter()).watermark;
        let mut items = items_since(table, now.iter().cloned().zip(then.iter().map(|file| file.view.len)).collect());

        let (file, mut barrier) = (self.env.volume().open(&draft.temporary, Access::Write)?, self.rewrite_barrier(1));
        let meta = barrier.write(&file, || {
            let mut writer = FileWriter::resume(&file, read_meta(&(&file, trailer.used_bytes))?, &id.into());
            items.try_for_each(|item| writer.add_item(&item?))?;
            writer.finish(Some(watermark), self.env.env_options().index)
        })?;
        barrier.finish()?;
        draft.trailer = Some(meta.trailer);
        draft.sources.days = now.iter().map(|file| file.days).fold(draft.sources.days, Days::join);
        draft.sources.files = now;
        Ok(())
    }
}
