//! Files of other programs, in and out. Importers hand packets to a sink and exporters take packets.

pub mod export;
#[cfg(feature = "import")]
pub mod import;
#[doc(hidden)]
pub mod line_protocol;
#[cfg(feature = "cli")]
pub mod lines;
pub(crate) mod spreadsheet;
