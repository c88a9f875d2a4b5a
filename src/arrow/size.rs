//! How large a table becomes when each cell has its own bytes.

use arrow_array::cast::AsArray;
use arrow_array::{Array, make_array};
use arrow_schema::DataType;

/// Returns the size that an array would have if no cells shared their text. Views and dictionaries let many cells share
/// one text, so a small file can stand for terabytes.
pub fn unpacked_bytes(array: &dyn Array) -> usize {
    let data = array.to_data();
    let of_views = |views: &[u128]| views.iter().map(|view| 16 + *view as u32 as usize).sum();
    match array.data_type() {
        DataType::Utf8View => of_views(array.as_string_view().views()),
        DataType::BinaryView => of_views(array.as_binary_view().views()),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let values = dictionary.values();
            if values.is_empty() {
                return array.len();
            }
            let sizes = sizes_of_cells(values);
            dictionary.normalized_keys().into_iter().map(|key| sizes[key]).fold(0, usize::saturating_add)
        }
        kind if kind.is_nested() => {
            let children = data.child_data().iter().map(|child| unpacked_bytes(&make_array(child.clone())));
            children.fold(array.len(), usize::saturating_add)
        }
        _ => data.get_slice_memory_size().unwrap_or(0).max(array.len()),
    }
}

fn sizes_of_cells(values: &dyn Array) -> Vec<usize> {
    if values.data_type().is_nested() {
        return vec![unpacked_bytes(values); values.len()]; // No cell can be larger.
    }
    (0..values.len()).map(|row| unpacked_bytes(&values.slice(row, 1))).collect()
}
