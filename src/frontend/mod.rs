//! What `k2`, `k2dump` and the Python package share. It is not part of the stable API.

pub mod bindings;
mod files;
mod info;
pub mod inspect;
mod process;
#[cfg(feature = "cli")]
pub mod render;
mod report;
pub mod table;

pub use files::{evict_file, write_atomically};
pub use info::info;
pub use process::{STANDARD_OUTPUT, exit_code, in_shell_terms, peak_memory_bytes, print};
pub use report::{Report, printable, write_json_text};

pub use crate::formats::panics::silence_contained_panics;
pub use crate::store::FeatureFile;

/// Applies a builder's method if its option was given.
pub fn with<B, T>(builder: B, option: Option<T>, set: impl FnOnce(B, T) -> B) -> B {
    match option {
        Some(value) => set(builder, value),
        None => builder,
    }
}
