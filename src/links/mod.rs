//! Links: tables in the store, which pass from one tool to the next without going through the caller.

mod summary;

pub use summary::Summary;

pub const FILENAME: &str = "table.json";
