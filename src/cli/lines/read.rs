//! `riffstore lines read`

use std::ffi::OsString;
use std::io::{self, BufWriter, Seek, Write};
use std::os::unix::ffi::OsStrExt;

use anyhow::anyhow;

use crate::cli::Status;
use crate::cli::closing::print_after_closing;
use crate::cli::config::Config;
use crate::cli::store::{Remote, Store};
use crate::model::Selection;
use crate::transfer::lines::{self, Line};

/// More keys than this wait in a temporary file.
const HELD_KEYS_BYTES: usize = 16 << 20;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Read {
    /// The key whose values to print [default: the empty key]
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    key: Option<OsString>,

    /// Print each key once instead, in no useful order
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL")]
    #[arg(value_parser = clap::builder::BoolishValueParser::new(), hide_possible_values = true)]
    keys: Option<bool>,

    #[command(flatten)]
    remote: Remote,
}

impl Read {
    pub fn run(self, config: &Config) -> anyhow::Result<Status> {
        let (mut store, mut out) = (self.remote.open(config, false)?, BufWriter::new(io::stdout().lock()));
        if self.keys == Some(true) {
            // The archive is let go before the first key is printed, so that whoever gets them can read each.
            let mut held = BufWriter::new(tempfile::spooled_tempfile(HELD_KEYS_BYTES));
            list_keys(&mut *store, &mut held)?;
            print_after_closing(store.close(), || {
                let mut held = held.into_inner().map_err(|error| cannot_hold(error.into_error()))?;
                held.rewind()?;
                io::copy(&mut held, &mut out)?;
                Ok(out.flush().map(|()| Status::Success)?)
            })
        } else {
            let (section, selection) = lines::place_of(self.key.unwrap_or_default().as_bytes());
            for item in store.items(section, selection)? {
                [Line::of(&item?).value, b"\n"].into_iter().try_for_each(|part| out.write_all(part))?;
            }
            print_after_closing(store.close(), || Ok(out.flush().map(|()| Status::Success)?))
        }
    }
}

fn list_keys(store: &mut dyn Store, out: &mut impl Write) -> anyhow::Result<()> {
    for section in lines::sections() {
        let mut last = None;
        for item in store.items(section, Selection::All)? {
            let item = item?;
            if last.as_ref() != Some(&item.key) {
                let [front, rest] = Line::of(&item).key;
                [front, rest, b"\n"].into_iter().try_for_each(|part| out.write_all(part)).map_err(cannot_hold)?;
                last = Some(item.key);
            }
        }
    }
    Ok(())
}

fn cannot_hold(cause: io::Error) -> anyhow::Error {
    anyhow!("cannot keep the keys in a temporary file: {cause}; TMPDIR says where it is made")
}
