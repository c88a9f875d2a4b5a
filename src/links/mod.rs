//! Links: tables in the store, which pass from one tool to the next without going through the caller.
//!
//! A link is a file of the kind `Table` that is called `table.json`, since JSON rows are what its address gives. It
//! holds Arrow if it was a table with typed columns, and JSON if it was a list of objects. The content says which.

mod content;
mod formats;
mod summary;

pub use content::{arrow_in, get, open};
pub use formats::{Format, Unwritable, Written};
pub use summary::Summary;

use crate::files::{Kind, Stored};

pub const FILENAME: &str = "table.json";
pub const MIME_TYPE: &str = "application/json";

/// Whether a stored file is a link. Version 1 of the store knew no kinds, so there the name alone decides.
pub fn is_link(file: &Stored) -> bool {
    file.filename == FILENAME && (file.id.kind == Kind::Table || file.id.is_of_version_1())
}
