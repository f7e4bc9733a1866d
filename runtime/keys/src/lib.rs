//! Reads the files that users write, as keys that each remember their place. `config` does the layering.
//!
//! This crate knows no key. Whoever owns a table asks for its keys, and whatever nobody asks for is an error.

#![forbid(unsafe_code)]

mod document;
mod error;
mod keys;
mod text;
pub mod written;

pub use document::{BuiltIn, Document, canonical};
pub use error::FileError;
pub use keys::Keys;

/// The [`BuiltIn`] files with these names, from a folder under `config`.
#[macro_export]
macro_rules! built_in {
    ($kind:literal, $folder:literal: $($name:literal),*) => {
        $crate::BuiltIn {
            kind: $kind,
            files: &[$(($name, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../../config/", $folder, $name, ".toml")))),*],
        }
    };
}
