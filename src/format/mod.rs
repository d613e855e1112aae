//! Bytes to values and back. Nothing here does I/O. `formats/` specifies every layout.

pub mod backup;
mod block;
pub mod caps;
mod chunk;
mod columns;
pub mod control;
mod coverage;
mod cursor;
pub mod deletion;
mod entry;
mod envelope;
pub mod journal;
pub mod keyed;
mod meta;
pub mod meter;
pub mod mseed;
pub mod names;
mod numbers;
pub mod packed;
mod page;
pub mod plan;
pub mod run;
pub mod superblock;

pub use block::{ANY, Block, Format, KEYED, MINISEED, PACKED, POINTS, RAW, RAW_BLOCK_BYTES, Summary};
pub use chunk::{BPT, ChunkHeader, DATA, HEAD, Head, META, SID, decode_head, decode_sid, encode_sid};
pub use columns::{Columns, Numbers, first_from};
pub use coverage::{MAX_OPEN_SEGMENTS, Segmenter, Span};
pub use cursor::{Cursor, Decoded, Put};
pub use entry::{Entry, SortKey};
pub use envelope::{Envelope, continue_crc};
pub use meta::{FORMAT_VERSION, Footer, Meta, Trailer, Watermark};
pub use page::{Child, Item, PAGE_BYTES, PAGE_CHUNK_BYTES, Page, PageRef};
