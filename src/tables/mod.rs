//! Reading the tables that people save into Arrow columns. Nothing here knows Python.
//!
//! The format, the encoding, the dialect and the header are judged from a sample. A column's type is not: it
//! converts whole, to its last row, or stays text.

pub mod cells;
mod delimited;
mod eight_bytes;
mod encoding;
mod formats;
pub mod json;
mod layout;
mod options;
mod parallel;
mod refusal;
mod shown_mark;
mod table;
pub mod typed;
mod unconverted;
mod unpack;
mod workbook;
pub mod write;

pub use formats::{Reading, read};
pub use options::{Header, Options, READING_OPTIONS, Sheet};
pub use refusal::Unreadable;
pub use table::{Cell, Cells, Table, loosely};
