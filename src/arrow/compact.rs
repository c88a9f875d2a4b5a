//! Leaving out of an array what is no cell of it.
//!
//! A filtered column of polars still holds the text of the rows that were dropped, and a masked cell its old value.
//! Whoever downloads the table as Arrow must not find them there.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::ByteViewType;
use arrow_array::{Array, ArrayRef, GenericByteViewArray, UInt64Array, make_array};
use arrow_schema::{ArrowError, DataType};
use arrow_select::take::take;

pub fn compact(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let is_list = matches!(array.data_type(), DataType::List(_) | DataType::LargeList(_) | DataType::Map(..));
    let array = if array.null_count() > 0 || is_list { cells_alone(array)? } else { array.clone() };
    match array.data_type() {
        DataType::Utf8View => Ok(without_spare_text(array.as_string_view())),
        DataType::BinaryView => Ok(without_spare_text(array.as_binary_view())),
        kind if kind.is_nested() || matches!(kind, DataType::Dictionary(..)) => {
            let data = array.to_data();
            let children = data.child_data().iter().map(|child| Ok(compact(&make_array(child.clone()))?.to_data()));
            let children = children.collect::<Result<_, ArrowError>>()?;
            Ok(make_array(data.into_builder().child_data(children).build()?))
        }
        _ => Ok(array),
    }
}

/// Copies the cells. For a null index past the end, `take` writes zeros and not the value that lies under the gap.
fn cells_alone(array: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    if array.null_count() == array.len() && !matches!(array.data_type(), DataType::Dictionary(..)) {
        return Ok(arrow_array::new_null_array(array.data_type(), array.len()));
    }
    let past_the_end = array.len() as u64;
    let places = (0..array.len()).map(|row| if array.is_null(row) { past_the_end } else { row as u64 });
    take(array, &UInt64Array::new(places.collect(), array.nulls().cloned()), None)
}

fn without_spare_text<T: ByteViewType>(array: &GenericByteViewArray<T>) -> ArrayRef {
    // Cells may share text, so the sum of their lengths cannot show that every byte is in use.
    Arc::new(array.gc())
}
