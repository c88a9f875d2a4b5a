//! The cells of a column that stays text.

use std::sync::Arc;

use arrow_array::{ArrayRef, LargeStringArray, NullArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};

use super::Column;
use super::growth::append;

/// The room for a text beyond what the first one needs.
const SPARE_BYTES: usize = 8;

pub struct Texts {
    /// Where each text starts, and where the last one ends.
    offsets: Vec<i64>,
    bytes: Vec<u8>,
}

impl Texts {
    /// Copies the cells, without their padding. An empty one stands for a missing value.
    pub fn of<'a>(cells: impl Column<'a>) -> Self {
        let mut offsets = vec![0; cells.len() + 1];
        let mut bytes = Vec::with_capacity(cells.len() * (cells.clone().next().map_or(0, str::len) + SPARE_BYTES));
        for (cell, end) in cells.zip(&mut offsets[1..]) {
            let mut text = cell.as_bytes();
            while let [b' ' | b'\t', rest @ ..] | [rest @ .., b' ' | b'\t'] = text {
                text = rest;
            }
            bytes.extend_from_slice(text);
            *end = bytes.len() as i64;
        }
        Self { offsets, bytes }
    }

    pub fn append(&mut self, mut more: Self, rows: usize) {
        let start = self.bytes.len() as i64;
        more.offsets.iter_mut().for_each(|offset| *offset += start);
        append(&mut self.offsets, &more.offsets[1..], rows + 1);
        let expected_bytes = (self.bytes.len() + more.bytes.len()).saturating_mul(rows) / self.offsets.len();
        append(&mut self.bytes, &more.bytes, expected_bytes);
    }
}

/// Joins the stretches of a column into one array.
pub fn join_texts(parts: Vec<Texts>) -> ArrayRef {
    let height = parts.iter().map(|part| part.offsets.len() - 1).sum();
    let whole = parts.into_iter().reduce(|mut whole, part| {
        whole.append(part, height);
        whole
    });
    let Texts { offsets, bytes } = whole.unwrap_or(Texts { offsets: Vec::new(), bytes: Vec::new() });
    if bytes.is_empty() {
        return Arc::new(NullArray::new(height));
    }
    let present = NullBuffer::new(BooleanBuffer::collect_bool(height, |row| offsets[row] < offsets[row + 1]));
    let present = (present.null_count() > 0).then_some(present);
    text_array(offsets, bytes, present).expect("whole texts were joined")
}

/// Makes an array of texts, if each is UTF-8. Arrow's own check takes several times as long on text that is not ASCII.
pub fn text_array(offsets: Vec<i64>, bytes: Vec<u8>, present: Option<NullBuffer>) -> Option<ArrayRef> {
    let offsets = OffsetBuffer::new(offsets.into());
    let text = simdutf8::basic::from_utf8(&bytes).ok()?;
    let are_whole = offsets.iter().all(|offset| text.is_char_boundary(*offset as usize));
    let has_same_rows = present.as_ref().is_none_or(|present| present.len() == offsets.len() - 1);
    if !are_whole || !has_same_rows {
        return None;
    }
    // SAFETY: these are the three checks of `LargeStringArray::try_new`.
    Some(Arc::new(unsafe { LargeStringArray::new_unchecked(offsets, bytes.into(), present) }))
}
