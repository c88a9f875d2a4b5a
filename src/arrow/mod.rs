//! Tables as Arrow holds them: their files, and their cells as JSON. Nothing here knows Python.
//!
//! A table is written as one uncompressed batch, so that whoever maps the file can use its columns where they lie.

pub mod cells;
mod compact;
mod json_column;
mod read;
mod rows;
mod size;
pub mod temporal;
mod write;

pub use json_column::{JSON_EXTENSION, json_column};
pub use read::{MARK_BYTES, MAX_TRUSTED_CELLS, Unread, is_arrow, mapped, read};
pub use rows::JsonRows;
pub use size::unpacked_bytes;
pub use write::{is_ours, stream_parts, write_file};

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `work`, and turns a panic into `None`. Arrow's libraries panic on some arrays whose lengths disagree, as some
/// releases of polars export them.
pub fn unless_it_panics<T>(work: impl FnOnce() -> Option<T>) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok().flatten()
}

#[cfg(test)]
mod tests;
