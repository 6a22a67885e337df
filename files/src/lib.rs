//! The files that Vers reads and writes outside its database.
//!
//! People write keys, configurations, scenarios and lists of accounts in editors and spreadsheets. [`text`]
//! and [`sheet`] read those however they were saved, and name the file and the line in every error.
//! [`durable`] writes a file so that a power cut cannot leave half of it. [`genesis`] and `key` read and write
//! those two formats. `key` needs the feature `keys`.

pub mod durable;
pub mod genesis;
#[cfg(feature = "keys")]
pub mod key;
#[doc(hidden)]
pub mod lock;
mod mirror_folder;
pub mod sheet;
mod source;
pub mod text;
mod utf8;
mod version;

pub use mirror_folder::MirrorFolder;
pub use source::Source;
pub use version::{Versioned, check_version};
