//! Files of other programs, in and out. Importers hand packets to a sink and exporters take packets.

pub mod export;
pub mod import;
pub mod lines;
mod spreadsheet;
