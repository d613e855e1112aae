//! One archive file: looking up, reading, appending and rewriting. It knows nothing of the tree around it.

mod blocks;
mod cache;
mod check;
mod contents;
mod handle;
mod index;
mod items;
mod lookup;
mod mapped;
mod merge;
mod output;
mod packs;
mod remote;
mod salvage;
mod source;
mod survey;
#[cfg(test)]
mod tests;
mod unpack;
mod walk;
mod writer;

pub use blocks::Blocks;
pub use cache::Caches;
pub use check::{Checked, check, check_frugally, check_ours_or_caps};
pub use contents::Contents;
pub use handle::{Handle, View, without_waiting};
pub use items::{Group, MergedItems};
pub use lookup::{Lookup, Wanted};
pub use mapped::Mapped;
pub use merge::{Merge, Piece, mergeable};
pub use remote::Remote;
pub use salvage::{Salvage, salvage};
pub use source::{Source, read_meta};
pub use survey::Survey;
pub use unpack::{SampleChunk, Unpacked, unpack};
pub use walk::{Chunk, Content, InForce, Walker, chunk_name};
pub use writer::{FileWriter, IndexShape, State};
