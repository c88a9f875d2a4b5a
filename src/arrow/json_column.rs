//! A column whose cells no one type holds. Each is JSON text.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::StringBuilder;
use arrow_schema::{DataType, Field};

pub const JSON_EXTENSION: &str = "arrow.json";

/// Makes a column of JSON texts, or `None` if they have over 2 GiB together.
pub fn json_column(name: String, texts: impl Iterator<Item = impl AsRef<str>>) -> Option<(Field, ArrayRef)> {
    let mut cells = StringBuilder::new();
    for text in texts {
        let text = text.as_ref();
        i32::try_from(cells.values_slice().len() + text.len()).ok()?;
        cells.append_option((text != "null").then_some(text));
    }
    let extension = [("ARROW:extension:name", JSON_EXTENSION), ("ARROW:extension:metadata", "")];
    Some((Field::new(name, DataType::Utf8, true).with_metadata(extension), Arc::new(cells.finish())))
}
