//! Which files and streams there are: in the years, parked, and in cold places.

mod catalog;
mod channels;
mod cold_layer;
mod file_list;
mod filling;
pub mod foreign;
mod index;
mod labels;
pub mod layout;
pub mod manifest;
mod name_index;
mod parking;
mod safety_links;
mod selector;
mod years;

pub use self::catalog::Catalog;
pub use self::channels::Channels;
pub use self::cold_layer::{ColdFile, Layer};
pub use self::file_list::{Changing, FileList, FileRef, StreamFiles, files_in};
pub use self::index::label_in_sid;
pub use self::labels::Labels;
pub use self::layout::{BLOBS, CONTROL_DIRECTORY, Found, LINES, parse_parked_path, path_in_layer};
pub use self::manifest::{MANIFESTS, Manifest, ManifestEntry, Sha256, marker_revision};
pub use self::name_index::{Known, Listed, NameIndex, Page};
pub use self::parking::Parking;
pub use self::safety_links::{Link, SafetyLinks};
pub use self::selector::Inventory;
pub use self::years::{Absences, Years};
