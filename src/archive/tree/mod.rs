//! Which files and streams there are: in the years, parked, and in cold places.

mod admission;
mod catalog;
mod cold_layer;
mod damage;
mod descriptions;
mod fences;
mod file_list;
mod filling;
pub mod foreign;
mod index;
mod labels;
mod layers;
pub mod layout;
mod list_files;
pub mod manifest;
mod name_index;
mod name_rules;
mod parking;
mod safety_links;
mod selector;
mod year_index;
mod years;

pub use self::catalog::Catalog;
pub use self::cold_layer::{ColdFile, ColdLayer};
pub use self::fences::streams_of;
pub use self::file_list::{Changing, FileList, FileRef, StreamFiles, files_in};
pub use self::index::{StreamIndex, label_in_sid};
pub use self::labels::Labels;
pub use self::layers::{Freshness, Layers, Unlisted};
pub use self::layout::{BLOBS, LINES, parse_parked_path, path_in_layer, year_of};
pub use self::manifest::{MANIFESTS, Manifest, ManifestEntry, Sha256, marker_revision};
pub use self::name_index::{NamedStream, Page};
pub use self::name_rules::{Effect, in_words};
pub use self::safety_links::{Link, Origins, SafetyLinks};
pub use self::selector::{Inventory, Selected, Selector};
pub use self::years::{Absences, Years};
